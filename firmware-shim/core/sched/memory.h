/* SPDX-License-Identifier: MIT */
/*
 * Borrowed memory is what hosts' requests take: staged data, cursors and all of a query's. It
 * comes from the heap, but has a budget of its own, so that upkeep always finds memory.
 *
 * Invariant: what was borrowed goes back through mem_return(), and never through heap_free().
 */
#ifndef KVSSD_SCHED_MEMORY_H
#define KVSSD_SCHED_MEMORY_H

#include "base/util.h"

struct sched;

/* NULL if the budget is spent. Never waits. */
void *mem_borrow(struct sched *sched, size_t size);
/*
 * For what a request cannot do without. May wait: before it answers NULL, it drops idle cursors,
 * and gives others up to a second to return memory.
 */
void *mem_borrow_firmly(struct sched *sched, size_t size);
/* For a write that holds its data already. Several of those would else wait for each other. */
void *mem_overdraw_firmly(struct sched *sched, size_t size);
/* For a record that a query has come to. As mem_borrow_firmly(), but it fits if its put did. */
void *mem_borrow_for_record(struct sched *sched, size_t size);
/* For what can neither wait nor do without: may pass the budget by an eighth. Never waits. */
void *mem_overdraw(struct sched *sched, size_t size);
/* p may be NULL. Never waits. */
void mem_return(struct sched *sched, void *p);
/* What is left of the budget. A query should size itself to a part of it. Never waits. */
size_t mem_available(const struct sched *sched);

#endif
