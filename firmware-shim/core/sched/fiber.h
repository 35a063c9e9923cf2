/* SPDX-License-Identifier: MIT */
/*
 * Cooperative fibers. A fiber is a stack of its own, on which one command or one worker runs. No
 * other fiber runs until it waits, which includes I/O, a yield and a tick. After a wait, anything
 * that it holds no reference to may have changed or gone.
 *
 * Invariants:
 * 1. A fiber is the current one, or is in exactly one list: ready, spare or a wait queue.
 * 2. It is in the list of timers exactly while it waits with a deadline.
 * 3. A lock that has waiters is held.
 */
#ifndef KVSSD_SCHED_FIBER_H
#define KVSSD_SCHED_FIBER_H

#include "sched/account.h"

struct sched;

/* For what must stay unchanged across a wait. Waiters get it in the order of their arrival. */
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
	uint64_t key_lookups; /* likewise, its searches of a key tree; only differences count */
	struct waitq *waits_on;
	uint64_t deadline;
	bool ended;
	bool takes_last_zones; /* see space_floor() */
	bool asked_too_much; /* for more memory than the whole budget has */
	void *stack_pointer;
	void *race_state; /* see base/sanitizer.h */
	uint64_t canary;
};

/* The fiber starts on a later sched_run(). Never waits. */
int fiber_spawn(struct sched *sched, void (*main)(void *arg), void *arg, struct account *account);
/* From outside any fiber: runs main at once, until it ends or waits. The caller never waits. */
int fiber_start(struct sched *sched, void (*main)(void *arg), void *arg, struct account *account);
/* Waits until the other ready fibers have had a turn. */
void fiber_yield(struct sched *sched);
/* A long loop reports its work, in rough nanoseconds. May wait, once its turn is used up. */
void fiber_tick(struct sched *sched, uint32_t work);
/* From now on this account pays for the fiber. Returns the one that did so far. Never waits. */
struct account *fiber_charge(struct sched *sched, struct account *account);

/* From outside any fiber: gives each ready fiber a turn. True if some are ready again. */
bool sched_run(struct sched *sched);
/* When the next deadline passes, or FW_NEVER. Neither of these two waits. */
uint64_t sched_next_timer(const struct sched *sched);
uint64_t sched_now(struct sched *sched);
/* Waits until the queue is woken. The caller must then check again what it waited for. */
void wait_on(struct sched *sched, struct waitq *queue);
/* The same, but false if the deadline came first. */
bool wait_until(struct sched *sched, struct waitq *queue, uint64_t deadline);
/*
 * Waits on behalf of a command, which must not stay in the device for long. *deadline starts as
 * 0, and the first call sets it. Once it has passed, the result is -KVSSD_SC_IN_PROGRESS, on
 * which the host sends the command again.
 */
int wait_briefly(struct sched *sched, struct waitq *queue, uint64_t *deadline);
/* The same deadline, for a command that works instead of waiting. Never waits. */
bool brief_is_over(struct sched *sched, uint64_t *deadline);
/* Makes its fibers ready. They run later, so this never waits. */
void wake_all(struct waitq *queue);

/* May wait. */
void lock_take(struct sched *sched, struct lock *lock);
/* The next in line gets it, and what the caller leaves of its turn. Never waits. */
void lock_give(struct lock *lock);

#endif
