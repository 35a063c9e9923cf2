/* SPDX-License-Identifier: MIT */
/*
 * An access path is one index, with the values to look for in it, for one group of conditions.
 *
 * Invariants:
 * 1. Every record that satisfies the group has a value within the bounds. Others may have one
 *    too, so a record is checked unless the bounds prove its conditions.
 * 2. An access holds its index, so it stays readable even if it is dropped meanwhile.
 */
#ifndef KVSSD_QUERY_ACCESS_H
#define KVSSD_QUERY_ACCESS_H

#include "index/summary.h"
#include "query/run.h"

#define ACCESSES_MAX 64

/* The values to look for, and the conditions that any record with one of them satisfies. */
struct index_bounds {
	struct ranges ranges;
	struct set *set; /* if not NULL, only its members within the ranges */
	uint64_t proves;
};

struct access {
	struct index *index; /* held */
	const struct attr *attr; /* the query's own */
	/*
	 * For records with one value, and with several. The latter may satisfy each condition
	 * with another value, so their bounds come from one condition only.
	 */
	struct index_bounds single, multiple;
	uint64_t entries; /* an estimate, in a value index */
	struct bucket_set single_buckets, multiple_buckets; /* in a summary */
};

/* For each group of a filter, the accesses that all of its records pass. */
struct accesses {
	uint32_t count;
	struct access *at[ACCESSES_MAX];
	uint64_t of_group[KVSSD_TERMS_MAX];
};

/* Walks the ranges of some bounds in rising order, each member of a set as one. Starts zeroed. */
struct bounds_cursor {
	uint32_t next;
	struct range range;
};

/*
 * The query's own copy of the index's attribute. NULL if the query does not name it, or the index
 * does not cover the whole snapshot. Never waits.
 */
const struct attr *index_usable_attr(const struct query_run *run, const struct index *index);
/* Whether the index can help with any of these conditions. Never waits. */
bool index_helps(const struct query_run *run, const struct index *index, uint64_t group);

/*
 * If the index helps with no condition, the bounds take in every value. NULL without memory.
 * May wait.
 */
struct access *access_create(struct query_run *run, struct index *index, uint64_t group);
/* Takes NULL too. May wait. */
void access_free(struct query_run *run, struct access *access);
/* Adds an access to a group's, and owns it from then on. False if there are too many. May wait. */
bool accesses_add(struct query_run *run, struct accesses *accesses, uint32_t group,
		  struct access *access);
/* Frees them all. May wait. */
void accesses_clear(struct query_run *run, struct accesses *accesses);

/* 1 with the next range in cursor->range, 0 at the end, or an error. May wait. */
int bounds_next(const struct index_bounds *bounds, struct bounds_cursor *cursor);

#endif
