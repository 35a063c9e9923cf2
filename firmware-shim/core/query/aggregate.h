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

#define LONG_SUM_BYTES (sizeof(struct sum) + 16) /* with the allocator's share */

/* A long sum takes the rare terms that a short one cannot. The run counts those that are made. */
struct total_sum {
	struct short_sum most;
	struct sum *rest; /* or NULL */
};

union total {
	struct total_sum sum;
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

/* For each aggregate, inputs have their length in 4 bytes, and then the keys of values. */
#define INPUT_HEADER 4U

/* Never waits. */
static inline bool aggregate_is_extreme(enum kvssd_aggregate aggregate)
{
	return aggregate == KVSSD_MIN || aggregate == KVSSD_MAX;
}

/* Whether a value counts for the aggregate, by the first byte of its key. Never waits. */
static inline bool aggregate_takes(enum kvssd_aggregate aggregate, uint8_t tag)
{
	return tag < KEY_STRING || (tag == KEY_STRING && aggregate_is_extreme(aggregate));
}

/* The bytes of a group, without its long sums and the keys of its extremes. Never waits. */
size_t group_size(const struct query *query, uint32_t key_len);
/* The most that a group's long sums can take. Never waits. */
uint32_t group_long_sums_size(const struct query *query);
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
