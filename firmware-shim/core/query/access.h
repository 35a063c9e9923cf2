/* SPDX-License-Identifier: MIT */
/* What one index can tell about one group of conditions. */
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
	/* A record with several values may satisfy each condition with another. */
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

/* The pieces of a bounds, in rising order. Starts zeroed. */
struct bounds_cursor {
	uint32_t next;
	struct range range;
};

/* The query's own copy of the index's attribute, if it has one and the index is whole. */
const struct attr *index_usable_attr(const struct query_run *run, const struct index *index);
/* Whether the index can help with any of these conditions. */
bool index_helps(const struct query_run *run, const struct index *index, uint64_t group);

/* With no condition that it helps with, it reaches every value. NULL without memory. */
struct access *access_create(struct query_run *run, struct index *index, uint64_t group);
void access_free(struct query_run *run, struct access *access);
/* Adds an access to a group's, and owns it. False if there are too many. */
bool accesses_add(struct query_run *run, struct accesses *accesses, uint32_t group,
		  struct access *access);
void accesses_clear(struct query_run *run, struct accesses *accesses);

/* 1 with the next piece in cursor->range, 0 at the end, or an error. */
int bounds_next(const struct index_bounds *bounds, struct bounds_cursor *cursor);

#endif
