/* SPDX-License-Identifier: MIT */
/*
 * Zone-map pruning. A summary gives the range or the buckets of the values in each page of the
 * log. A pruner reads several summaries side by side, and yields the spans of records that they
 * do not rule out.
 *
 * Invariants:
 * 1. Spans come by rising record number, and do not overlap.
 * 2. Every match lies in a span. So does every record that no summary covers.
 */
#ifndef KVSSD_QUERY_PRUNE_H
#define KVSSD_QUERY_PRUNE_H

#include "query/access.h"

/* As log_scan_seek() takes it: an offset is 0 where it is not known. */
struct span {
	uint64_t first, end;
	uint32_t offset, end_offset;
};

struct pruner;

/* pruner_close() follows, even after an error. May wait. */
int pruner_open(struct query_run *run, const struct accesses *summaries, uint32_t group_count,
		struct pruner **opened);
/* 1 with the next span, 0 at the end, or an error. May wait. */
int pruner_next(struct pruner *pruner, struct span *span);
/* Takes NULL too. May wait. */
void pruner_close(struct pruner *pruner);

#endif
