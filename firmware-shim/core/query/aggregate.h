/* SPDX-License-Identifier: MIT */
/*
 * The running totals of one group, and the row that they end as. A record is first reduced to its
 * inputs, which are plain bytes, so that they can be spilled and added later.
 *
 * Invariant: a group's row does not depend on the order in which inputs were added.
 */
#ifndef KVSSD_QUERY_AGGREGATE_H
#define KVSSD_QUERY_AGGREGATE_H

#include "json/sum.h"
#include "query/search.h"

/* A value has under 2^20 elements, so below this no count of a group's numbers overflows. */
#define GROUP_COUNT_MAX (1ULL << 43)

union total {
	struct sum sum;
	struct buffer extreme; /* the key of the least or the greatest value */
};

struct group {
	uint64_t hash;
	uint64_t count;
	uint32_t charge; /* against the budget of its table */
	uint32_t key_len;
	uint8_t *key; /* the keys of its GROUP_BY values, joined */
	union total totals[];
};

/* The bytes of a group, without the keys of its minimums and maximums. Never waits. */
size_t group_size(const struct query *query, uint32_t key_len);
/* NULL without memory. May wait for memory, if firmly is set. */
struct group *group_create(struct query_run *run, const uint8_t *key, uint32_t key_len,
			   bool firmly);
/* Takes NULL too. Never waits. */
void group_free(struct query_run *run, struct group *group);

/* Replaces inputs with what a record gives to the aggregates. May wait. */
int group_inputs(struct query_run *run, const struct match *match, struct buffer *inputs);
/*
 * Counts a record weight times, and adds its inputs as often. -KVSSD_SC_TOO_BIG if the count
 * passes GROUP_COUNT_MAX. May wait.
 */
int group_add(struct query_run *run, struct group *group, const uint8_t *inputs, uint64_t weight);
/*
 * Writes the group's cells, and the key by which its row sorts. It decodes the group in place,
 * which can then only be freed. May wait.
 */
int group_finish(struct query_run *run, struct group *group, struct buffer *order,
		 struct buffer *cells);

#endif
