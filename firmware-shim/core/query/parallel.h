/* SPDX-License-Identifier: MIT */
/*
 * A parallel scan of the log. Jobs check the values of a chunk's records, apply the filter, and
 * reduce the matches for the consumer. The query's own fiber then decides which of those the
 * snapshot sees, and hands them over.
 *
 * Invariants:
 * 1. The consumer gets the same matches in the same order as from a plain scan.
 * 2. A job reports no error. A record that is damaged, or needs more than a job has, is left to
 *    the query's fiber, which treats it as a plain scan does.
 */
#ifndef KVSSD_QUERY_PARALLEL_H
#define KVSSD_QUERY_PARALLEL_H

#include "log/scan.h"
#include "query/search.h"

struct parallel_shape {
	uint64_t serial_bytes; /* of records that a plain scan reads first */
	uint32_t chunk_bytes, findings_bytes; /* multiples of 8 */
};

/* Whether jobs can do a search's work. Never waits. */
bool parallel_is_possible(const struct search *search);
/* Whether they would also save time, and if so in what shape. Never waits. */
bool parallel_plan(const struct search *search, struct parallel_shape *shape);
/* Goes on to the end of the scan. Returns 0, SEARCH_DONE or an error. May wait. */
int parallel_scan(struct search *search, struct log_scan *scan, const struct parallel_shape *shape);

#endif
