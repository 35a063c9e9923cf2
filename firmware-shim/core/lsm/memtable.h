/* SPDX-License-Identifier: MIT */
/*
 * A memtable holds a tree's newest entries, in memory. An insert appends, and in a unique tree a
 * hash table serves lookups. Entries are sorted only when an iterator or a flush needs that. So
 * that a scan after each insert need not sort them all again, there are two sorted stretches: a
 * long one, and a short one that takes in later entries. Nothing here waits.
 *
 * Invariants:
 * 1. long_end <= short_end <= count <= capacity. In order, the long stretch comes first, then the
 *    short one, and then the unsorted entries.
 * 2. A frozen memtable takes no more entries.
 * 3. An entry never moves, though its place in order does.
 */
#ifndef KVSSD_LSM_MEMTABLE_H
#define KVSSD_LSM_MEMTABLE_H

#include "base/sort.h"
#include "lsm/tree.h"

struct memtable_entry {
	struct record_ref ref;
	uint16_t key_len;
	uint8_t key[];
};

struct memtable_slot {
	uint32_t tag; /* the low half of the hash */
	uint32_t place; /* of the entry in the heap, in 8 bytes; 0 is none */
};

struct memtable {
	struct memtable *older;
	uint32_t refs;
	bool hashed, frozen;
	bool sorting; /* on another core: order is off limits */
	uint32_t count, capacity;
	uint32_t long_end, short_end;
	uint64_t saved_end; /* savepoints_end() when it froze; a checkpoint may still hold those */
	uint32_t prefix; /* bytes that all keys share */
	const struct memtable_entry *first;
	struct sort_item *order;
	struct memtable_slot *slots; /* 2 * capacity */
	void *chunks;
	uint8_t *room, *room_end;
	size_t bytes;
	uint64_t flash_bytes;
	struct run *run; /* what it was flushed to */
};

/* capacity is a power of two, of at least 16. NULL without memory. */
struct memtable *memtable_create(struct forest *forest, bool hashed, uint32_t capacity);
void memtable_put(struct forest *forest, struct memtable *memtable);
/* Frees the entries, once the run has them. */
void memtable_empty(struct forest *forest, struct memtable *memtable);
/* In a hashed one, a newer record takes over its key's newest entry, from the number spare_from on. */
int memtable_insert(struct forest *forest, struct memtable *memtable, const struct tree_entry *new,
		    uint64_t hash, uint64_t spare_from);
/* The key's newest entry, or NULL. The memtable must be hashed. */
const struct memtable_entry *memtable_find(const struct forest *forest,
					   const struct memtable *memtable, const uint8_t *key,
					   uint32_t key_len, uint64_t hash);
/* Sorts into one stretch. It touches only order and its ends, so another core may run it. */
void memtable_sort_all(struct memtable *memtable);
/* Sorts into two, as cheaply as it can. False if there was nothing to do. */
bool memtable_sort(struct memtable *memtable);
/* The first place in [low, high) whose key is not below key. */
uint32_t memtable_search(const struct memtable *memtable, uint32_t low, uint32_t high,
			 const uint8_t *key, uint32_t key_len);

static inline struct tree_entry memtable_at(const struct memtable *memtable, uint32_t i)
{
	const struct memtable_entry *entry = memtable->order[i].item;

	return (struct tree_entry){ entry->key, entry->key_len, entry->ref };
}

static inline const struct memtable *tree_newest_memtable(const struct tree *tree)
{
	return tree->active ?: tree->frozen;
}

static inline const struct memtable *tree_older_memtable(const struct tree *tree,
							 const struct memtable *memtable)
{
	return memtable == tree->active ? tree->frozen : memtable->older;
}

/* Even one with a short key mostly lies in two lines of the processor's cache. */
static inline void memtable_prefetch_entry(const struct memtable_entry *entry)
{
	__builtin_prefetch(entry);
	__builtin_prefetch((const void *)((uintptr_t)entry + 47));
}

static inline void memtable_prefetch(const struct memtable *memtable, uint64_t hash)
{
	__builtin_prefetch(&memtable->slots[hash & (2 * memtable->capacity - 1)]);
}

#endif
