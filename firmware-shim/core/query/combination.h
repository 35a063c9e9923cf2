/* SPDX-License-Identifier: MIT */
/*
 * The groups that one record joins: one for each combination of its GROUP_BY values. An array
 * gives each of its elements, repeats included, and an attribute with no value gives null.
 *
 * Invariant: the weights that come with a key add up to the number of such combinations. So
 * long arrays with few distinct elements take few steps.
 */
#ifndef KVSSD_QUERY_COMBINATION_H
#define KVSSD_QUERY_COMBINATION_H

#include "query/search.h"

/* Starts zeroed, but for run. */
struct combinations {
	struct query_run *run;
	struct buffer values; /* their keys, attribute by attribute */
	uint32_t starts[KVSSD_GROUP_BY_MAX + 1], at[KVSSD_GROUP_BY_MAX];
	uint32_t counted; /* a bit for each attribute whose keys are each followed by a count */
	bool ended;
};

/* Starts on a record, and forgets the one before. May wait. */
int combinations_start(struct combinations *combinations, const struct match *match);
/*
 * 1 with a group's key and how often the record joins it, 0 at the end, or an error. A weight
 * is at most GROUP_COUNT_MAX. May wait.
 */
int combinations_next(struct combinations *combinations, struct buffer *key, uint64_t *weight);
/* Gives the memory back. It can be started again. Never waits. */
void combinations_free(struct combinations *combinations);

#endif
