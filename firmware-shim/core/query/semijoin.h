/* SPDX-License-Identifier: MIT */
/*
 * Searches with IN and JOIN conditions whose sets may be missing, or may be lost on the way.
 *
 * A condition without a set is answered by a block nested-loop semi-join. The log is scanned
 * once. The values of the records that pass the other conditions fill a hash table, and each
 * time that the table is full, the condition's subquery is run against it.
 *
 * Invariant: the consumer gets each match once, even if a set is lost after some were taken.
 */
#ifndef KVSSD_QUERY_SEMIJOIN_H
#define KVSSD_QUERY_SEMIJOIN_H

#include "query/search.h"

/* search_run() for the query's own filter. It never returns SPILL_LOST. May wait. */
int semijoin_search(struct search *search);

#endif
