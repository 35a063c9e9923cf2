/* SPDX-License-Identifier: MIT */
/*
 * Memory that hosts' requests take: staged data, cursors and all of a query's.
 * It has a budget of its own, so that the store's upkeep always finds room.
 */
#ifndef KVSSD_SCHED_MEMORY_H
#define KVSSD_SCHED_MEMORY_H

#include "base/util.h"

struct sched;

/* NULL if the budget is spent. Never yields. */
void *mem_borrow(struct sched *sched, size_t size);
/*
 * For what a request cannot do without: drops idle cursors, and waits a moment
 * for others to give memory back, before it answers NULL.
 */
void *mem_borrow_firmly(struct sched *sched, size_t size);
/* For what can neither wait nor do without: may pass the budget by an eighth. Never waits. */
void *mem_overdraw(struct sched *sched, size_t size);
void mem_return(struct sched *sched, void *p);
/* What is left of the budget. A query should size itself to a part of it. */
size_t mem_available(const struct sched *sched);

#endif
