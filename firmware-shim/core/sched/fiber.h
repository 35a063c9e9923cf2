/* SPDX-License-Identifier: MIT */
/*
 * Cooperative fibers. Code runs undisturbed until it waits, ticks or does I/O;
 * after any of those, all that it does not hold may have changed.
 */
#ifndef KVSSD_SCHED_FIBER_H
#define KVSSD_SCHED_FIBER_H

#include "sched/account.h"

struct sched;

/* Handed over in the order asked for. */
struct lock {
	bool held;
	struct waitq waiters;
};

struct fiber {
	struct link link, timer;
	struct sched *sched;
	void (*main)(void *arg);
	void *arg;
	struct account *account;
	uint64_t page_reads; /* flash pages that this fiber has read */
	struct waitq *waits_on;
	uint64_t deadline;
	bool ended;
	bool takes_last_zones; /* see space_floor() */
	void *stack_pointer;
	uint64_t canary;
};

/* The fiber starts on a later sched_run(). */
int fiber_spawn(struct sched *sched, void (*main)(void *arg), void *arg, struct account *account);
/* From outside any fiber: runs main at once, until it ends or waits. */
int fiber_start(struct sched *sched, void (*main)(void *arg), void *arg, struct account *account);
void fiber_yield(struct sched *sched);
/* Long loops report their work, in rough nanoseconds, and yield now and then. */
void fiber_tick(struct sched *sched, uint32_t work);
/* Returns the account that paid until now. */
struct account *fiber_charge(struct sched *sched, struct account *account);

/* From outside any fiber: gives each ready fiber a turn. True if some are ready again. */
bool sched_run(struct sched *sched);
uint64_t sched_next_timer(const struct sched *sched);
uint64_t sched_now(struct sched *sched);
void wait_on(struct sched *sched, struct waitq *queue);
/* False if the deadline came first. */
bool wait_until(struct sched *sched, struct waitq *queue, uint64_t deadline);
/*
 * One wait of a command that may give up. *deadline starts as 0 and is set on
 * the first call. Returns -KVSSD_SC_IN_PROGRESS once it has passed.
 */
int wait_briefly(struct sched *sched, struct waitq *queue, uint64_t *deadline);
void wake_all(struct waitq *queue);

void lock_take(struct sched *sched, struct lock *lock);
void lock_give(struct lock *lock);

#endif
