/* SPDX-License-Identifier: MIT */
/* Reads several summaries side by side, and yields the parts of the log that may hold a match. */
#ifndef KVSSD_QUERY_PRUNE_H
#define KVSSD_QUERY_PRUNE_H

#include "query/access.h"

/* As log_scan_seek() takes it: an offset is 0 where it is not known. */
struct span {
	uint64_t first, end;
	uint32_t offset, end_offset;
};

struct pruner;

int pruner_open(struct query_run *run, const struct accesses *summaries, uint32_t group_count,
		struct pruner **opened);
/* 1, 0 at the end, or an error. */
int pruner_next(struct pruner *pruner, struct span *span);
void pruner_close(struct pruner *pruner);

#endif
