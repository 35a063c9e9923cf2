/* SPDX-License-Identifier: MIT */
/*
 * Cooperative fibers. Code runs undisturbed until it waits, ticks or does I/O;
 * after any of those, all that it does not hold may have changed.
 */
#ifndef KVSSD_SCHED_FIBER_H
#define KVSSD_SCHED_FIBER_H

#include "base/list.h"

struct fw;

/* An account's pages that are in the cache and nowhere else; see zone/cache.h. */
struct scratch {
	uint32_t *frames; /* for each page, 1 + its frame */
	uint32_t pages, present;
	uint32_t kept_until; /* a period of the cache */
};

/* Who pays for a fiber's flash time and cache: a tenant, or the device. */
struct account {
	uint32_t weight;
	uint32_t cache_pages;
	uint32_t cache_period; /* in which it last used the cache */
	int32_t waiters; /* for their turn */
	uint64_t finish; /* of its last operation, in virtual time */
	uint64_t last_write; /* the virtual time when one ended */
	uint64_t page_reads;
	uint64_t bytes_written;
	uint64_t promised_bytes; /* of writes that have had their turn, and are yet to end */
	uint64_t filter_loads;
	uint64_t spill_pages, spill_limit;
	struct scratch scratch;
};

struct waitq {
	struct list fibers;
};

/* Handed over in the order asked for. */
struct lock {
	bool held;
	struct waitq waiters;
};

struct fiber {
	struct link link, timer;
	struct fw *fw;
	void (*main)(void *arg);
	void *arg;
	struct account *account;
	uint64_t page_reads; /* flash pages that this fiber has read */
	struct waitq *waits_on;
	uint64_t deadline;
	bool ended;
	void *stack_pointer;
	uint64_t canary;
};

struct sched {
	struct fiber *current;
	struct list ready, timers, spare;
	uint32_t spares, alive;
	int32_t turn_left;
	uint64_t next_timer;
	void *stack_pointer;
	const void *outer_stack;
	size_t outer_stack_size;
};

/* The fiber starts on a later fw_run(). */
int fiber_spawn(struct fw *fw, void (*main)(void *arg), void *arg, struct account *account);
/* From outside any fiber: runs main at once, until it ends or waits. */
int fiber_start(struct fw *fw, void (*main)(void *arg), void *arg, struct account *account);
void fiber_yield(struct fw *fw);
/* Long loops report their work, in rough nanoseconds, and yield now and then. */
void fiber_tick(struct fw *fw, uint32_t work);
/* Returns the account that paid until now. */
struct account *fiber_charge(struct fw *fw, struct account *account);

uint64_t fw_now(struct fw *fw);
void wait_on(struct fw *fw, struct waitq *queue);
/* False if the deadline came first. */
bool wait_until(struct fw *fw, struct waitq *queue, uint64_t deadline);
/*
 * One wait of a command that may give up. *deadline starts as 0 and is set on
 * the first call. Returns -KVSSD_SC_IN_PROGRESS once it has passed.
 */
int wait_briefly(struct fw *fw, struct waitq *queue, uint64_t *deadline);
void wake_all(struct waitq *queue);

void lock_take(struct fw *fw, struct lock *lock);
void lock_give(struct lock *lock);

#endif
