/* SPDX-License-Identifier: MIT */
/*
 * The query engine, as the layers above see it. A host's program is compiled into a query,
 * which runs on one snapshot, in one fiber, and writes its rows to a sink.
 *
 * Invariants:
 * 1. All of a query's memory is borrowed (sched/memory.h), and is back when it has been freed.
 * 2. The answer depends on the snapshot alone. Indexes, memory and the room to spill change
 *    only the time that it takes, and the order of rows for which no order was asked.
 */
#ifndef KVSSD_QUERY_QUERY_H
#define KVSSD_QUERY_QUERY_H

#include "base/util.h"

struct sched;
struct query;
struct snapshot;
struct tenant;

/*
 * Where a query's rows go. The caller embeds it in its own state. Both callbacks may wait.
 * They return 0, or an error such as -KVSSD_SC_STALE, with which the query then ends.
 */
struct query_sink {
	int (*row)(struct query_sink *sink, enum kvssd_row_type type, const void *key,
		   uint32_t key_len, const void *value, uint32_t value_len);
	/* Reports work, in rough nanoseconds, so that other fibers can have their turn. */
	int (*tick)(struct query_sink *sink, uint32_t work);
};

/* Checks a host's program, which must stay in place until query_free(). May wait. */
int query_compile(struct sched *sched, const uint8_t *program, uint32_t len, struct query **query);
/*
 * Has the query delete the records that would be its rows, and write counts in their place. It
 * must ask for neither groups nor selected paths. Never waits.
 */
int query_make_deleting(struct query *query);
/* Writes the rows, and then the report as a last row. May wait. */
int query_run(struct query *query, struct tenant *tenant, struct snapshot *snapshot,
	      struct query_sink *sink);
/* Of a query that has run: the reads that values in key order would have saved. Never waits. */
uint64_t query_scattered_reads(const struct query *query);
/* Takes NULL too. Never waits. */
void query_free(struct query *query);

#endif
