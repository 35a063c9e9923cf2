/* SPDX-License-Identifier: MIT */
/*
 * Gathers the addresses of records, so that they are read together.
 *
 * Invariant: records are visited in the order in which they were added, and the snapshot sees
 * them.
 */
#ifndef KVSSD_QUERY_FETCH_H
#define KVSSD_QUERY_FETCH_H

#include "log/record.h"
#include "query/run.h"

struct fetcher {
	struct query_run *run;
	int (*visit)(void *context, const struct record *record);
	void *context;
	struct buffer refs;
	bool has_neighbours; /* it is given the records of a range of keys, in order */
};

/* The records that are waiting to be read. Never waits. */
static inline uint32_t fetcher_count(const struct fetcher *fetcher)
{
	return fetcher->refs.len / sizeof(struct record_ref);
}

/* Flushes the batch once it is full. May wait. */
int fetcher_add(struct fetcher *fetcher, const struct record_ref *ref);
/* Reads and visits the batch. A visit that does not return 0 ends it with that result. May wait. */
int fetcher_flush(struct fetcher *fetcher);
/* Drops the batch, unread. Never waits. */
void fetcher_free(struct fetcher *fetcher);

#endif
