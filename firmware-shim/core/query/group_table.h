/* SPDX-License-Identifier: MIT */
/*
 * A hash table of groups, with open addressing, within a budget of memory. It owns its groups.
 *
 * Invariants:
 * 1. slot_count is a power of two, and at most half of the slots are taken.
 * 2. used is the sum of the groups' charges.
 * 3. A slot's tag is 0 if it is empty, and else the group_tag() of its group's hash.
 */
#ifndef KVSSD_QUERY_GROUP_TABLE_H
#define KVSSD_QUERY_GROUP_TABLE_H

#include "query/aggregate.h"

struct group_key {
	const uint8_t *bytes;
	uint32_t len;
	uint64_t hash;
};

struct group_table {
	struct query_run *run;
	struct group **slots;
	uint8_t *tags; /* for each slot, so that a search seldom touches another group */
	uint32_t key_offset; /* in each group */
	uint32_t slot_count, count;
	uint64_t seed; /* random, so that no data can be made to collide */
	size_t budget, used;
};

/* Returns 0 or -KVSSD_SC_NO_MEMORY. group_table_close() follows either way. May wait. */
int group_table_open(struct group_table *table, struct query_run *run, size_t budget);
/* Frees the groups that are still in the slots. Never waits. */
void group_table_close(struct group_table *table);

/* Never waits. */
static inline uint8_t group_tag(uint64_t hash)
{
	return (uint8_t)(hash >> 56 | 1);
}

/* A job may call this. Never waits. */
static inline struct group_key group_table_key(const struct group_table *table,
					       const uint8_t *bytes, uint32_t len)
{
	return (struct group_key){ bytes, len, bytes_hash(table->seed, bytes, len) };
}

/* The first slot from probe on that is empty, or may have this hash. Never waits. */
static inline uint32_t group_table_probe(const struct group_table *table, uint64_t hash,
					 uint32_t probe)
{
	uint32_t mask = table->slot_count - 1;

	while (table->tags[probe & mask] && table->tags[probe & mask] != group_tag(hash))
		probe++;
	return probe & mask;
}

/* The slot that has the key's group, or the empty one where it belongs. Never waits. */
static inline uint32_t group_table_slot(const struct group_table *table,
					const struct group_key *key)
{
	for (uint32_t slot = (uint32_t)key->hash;; slot++) {
		const struct group *group;

		slot = group_table_probe(table, key->hash, slot);
		group = table->slots[slot];
		if (!group || (group->key_len == key->len &&
			       common_prefix(group->key, key->bytes, key->len) == key->len))
			return slot;
	}
}

/* NULL if there is no such group. Never waits. */
static inline struct group *group_table_find(const struct group_table *table,
					     const struct group_key *key)
{
	return table->slots[group_table_slot(table, key)];
}

/* A search soon after these two, in this order, finds its memory in the processor's cache. */
static inline __attribute__((always_inline)) void group_table_prefetch_slot(
	const struct group_table *table, uint64_t hash)
{
	__builtin_prefetch(&table->tags[hash & (table->slot_count - 1)]);
	__builtin_prefetch(&table->slots[hash & (table->slot_count - 1)]);
}

static inline __attribute__((always_inline)) void group_table_prefetch_group(
	const struct group_table *table, uint64_t hash)
{
	const struct group *group = table->slots[group_table_probe(table, hash, (uint32_t)hash)];

	if (!group)
		return;
	__builtin_prefetch(&group->count);
	__builtin_prefetch((const uint8_t *)group + table->key_offset);
}

/*
 * Adds a group that is not there yet, and charges the budget for it and for extra bytes more.
 * NULL if the budget or memory is short. The first two groups are added whatever the budget,
 * and for those it may wait.
 */
struct group *group_table_add(struct group_table *table, const struct group_key *key,
			      uint32_t extra);
/*
 * Frees about an eighth of the groups, those with the greatest keys: at least one, and never
 * all. There must be two. Sets ceiling to the greatest key that stays. May wait.
 */
int group_table_evict(struct group_table *table, struct buffer *ceiling);

#endif
