/* SPDX-License-Identifier: MIT */
/*
 * A hash table of groups, with open addressing, within a budget of memory. It owns its groups.
 *
 * Invariants:
 * 1. slot_count is a power of two, and at most half of the slots are taken.
 * 2. used is the sum of the groups' charges.
 */
#ifndef KVSSD_QUERY_GROUP_TABLE_H
#define KVSSD_QUERY_GROUP_TABLE_H

#include "query/aggregate.h"

struct group_table {
	struct query_run *run;
	struct group **slots;
	uint32_t slot_count, count;
	uint64_t seed; /* random, so that no data can be made to collide */
	size_t budget, used;
};

/* Returns 0 or -KVSSD_SC_NO_MEMORY. group_table_close() follows either way. May wait. */
int group_table_open(struct group_table *table, struct query_run *run, size_t budget);
/* Frees the groups that are still in the slots. Never waits. */
void group_table_close(struct group_table *table);

/* NULL if there is no such group. Never waits. */
struct group *group_table_find(const struct group_table *table, const struct buffer *key);
/*
 * Adds a group that is not there yet, and charges the budget for it and for extra bytes more.
 * NULL if the budget or memory is short. The first two groups are added whatever the budget,
 * and for those it may wait.
 */
struct group *group_table_add(struct group_table *table, const struct buffer *key, uint32_t extra);
/*
 * Frees about an eighth of the groups, those with the greatest keys: at least one, and never
 * all. There must be two. Sets ceiling to the greatest key that stays. May wait.
 */
int group_table_evict(struct group_table *table, struct buffer *ceiling);

#endif
