/* SPDX-License-Identifier: MIT */
/*
 * Group commit across the threads of a program.
 *
 * The core starts a flush as soon as anyone waits for one. The threads that the last flush has
 * just let go are then still on their way back, so they would need the next, and each flush would
 * serve half of them. So the core's syncs are held until those threads are back, or a short time
 * has passed. If most do not come, nothing is held for a while.
 *
 * All of this runs under the engine's lock.
 */
#ifndef KVSSD_HOSTED_GATHER_H
#define KVSSD_HOSTED_GATHER_H

#include "firmware.h"

struct gather {
	unsigned int expected; /* threads that are on their way */
	unsigned int arrived; /* during this hold */
	unsigned int unheld_left; /* synced writes, before it holds any again */
	uint64_t until_ns; /* when it gives up on them */
	bool holds;
};

uint64_t gather_clock_ns(void);
/*
 * A thread's synced write is about to be submitted, while so many others wait for the lock with
 * what should be the same. True if no other thread is expected.
 */
bool gather_arrive(struct gather *gather, struct fw *fw, unsigned int others);
/* Such a write has ended. It may be called from a request's done(). */
void gather_depart(struct gather *gather, uint64_t began_ns);
/* After each run of the core. True if the core has more to do because of it. */
bool gather_review(struct gather *gather, struct fw *fw);
/* Shortens a sleep, in nanoseconds or negative for ever, so that it ends in time for a review. */
int64_t gather_limit_sleep(const struct gather *gather, int64_t ns);

#endif
