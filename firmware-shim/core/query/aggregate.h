/* SPDX-License-Identifier: MIT */
/* The running totals of one group, and the row that they end as. */
#ifndef KVSSD_QUERY_AGGREGATE_H
#define KVSSD_QUERY_AGGREGATE_H

#include "json/sum.h"
#include "query/search.h"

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

size_t group_size(const struct query *query, uint32_t key_len);
/* NULL without memory. If firmly is not set, that is likelier and nothing waits. */
struct group *group_create(struct query_run *run, const uint8_t *key, uint32_t key_len,
			   bool firmly);
void group_free(struct query_run *run, struct group *group);

/* Puts what a record gives to the aggregates into a form that can be spilled. */
int group_inputs(struct query_run *run, const struct match *match, struct buffer *inputs);
int group_add(struct query_run *run, struct group *group, const uint8_t *inputs);
/* Writes the group's cells, and the key by which its row sorts. It uses the group up. */
int group_finish(struct query_run *run, struct group *group, struct buffer *order,
		 struct buffer *cells);

#endif
