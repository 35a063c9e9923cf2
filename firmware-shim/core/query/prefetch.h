/* SPDX-License-Identifier: MIT */
/*
 * Takes a scan of the log from one of a pruner's spans to the next, and prefetches up to 32 spans
 * at once. Most are a page or two, and reading those serially would be slower than a full scan.
 *
 * Invariant: a prefetch only saves reads. If one fails, the scan reads the span itself.
 */
#ifndef KVSSD_QUERY_PREFETCH_H
#define KVSSD_QUERY_PREFETCH_H

#include "log/scan.h"
#include "query/prune.h"

struct prefetcher;

/* NULL without memory. May wait. */
struct prefetcher *prefetcher_create(struct query_run *run, struct pruner *pruner);
/* Takes NULL too. Never waits. */
void prefetcher_free(struct prefetcher *prefetcher);
/* 1 with the scan at the next span, 0 at the end, or an error. May wait. */
int prefetcher_next(struct prefetcher *prefetcher, struct log_scan *scan);

#endif
