/* SPDX-License-Identifier: MIT */
/*
 * Takes a scan of the log from one of a pruner's spans to the next. Most are a page
 * or two, so many are read at once: one by one, they would be slower than all.
 */
#ifndef KVSSD_QUERY_PREFETCH_H
#define KVSSD_QUERY_PREFETCH_H

#include "log/scan.h"
#include "query/prune.h"

struct prefetcher;

/* NULL without memory. */
struct prefetcher *prefetcher_create(struct query_run *run, struct pruner *pruner);
void prefetcher_free(struct prefetcher *prefetcher);
/* 1 with the scan at the next span, 0 at the end, or an error. */
int prefetcher_next(struct prefetcher *prefetcher, struct log_scan *scan);

#endif
