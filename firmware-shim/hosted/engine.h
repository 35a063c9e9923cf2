/* SPDX-License-Identifier: MIT */
/*
 * A drive that the threads of a program share.
 *
 * A thread that wants an answer runs the core itself, under the engine's lock. When the core has
 * to wait for I/O or a timer, one waiting thread polls the drive with the lock released, and the
 * others sleep on a condition variable.
 *
 * The core also has work that no caller waits for: merges, and the timers that sync a write and
 * checkpoint it. Each call gives that work a turn. A background thread does it while the program
 * makes no calls. It starts when a call first leaves such work behind, so a program that only
 * reads has none.
 *
 * Most gets need none of that. The thread's own reader answers them, with no lock.
 */
#ifndef KVSSD_HOSTED_ENGINE_H
#define KVSSD_HOSTED_ENGINE_H

#include <pthread.h>

#include "gather.h"
#include "reader.h"

#define ENGINE_READERS 512 /* further threads take the lock for each get */

struct engine {
	struct drive drive;
	/* By thread. They lie between the drive, which readers look at, and all that changes. */
	struct reader *readers[ENGINE_READERS];
	unsigned int owner_gets; /* counted until there are readers */
	pthread_mutex_t lock;
	unsigned int lock_waiters; /* threads that wait for the lock; atomic */
	unsigned int lock_handoffs; /* how often such a thread has got it; atomic */
	unsigned int callers; /* threads between engine_enter() and engine_leave() */
	uint64_t entries; /* calls of engine_enter() so far; atomic */
	pthread_t last_caller;
	uint64_t last_contended; /* the value of entries when two threads last met */

	struct gather gather;

	bool polling; /* a thread is in poll() on the drive */
	const void *polling_for; /* the subject that it awaits */
	uint64_t polling_until; /* its timeout; 0 once it has been woken */
	bool polling_for_gather; /* it also wakes in time to end a hold on syncs */
	bool has_event; /* a request has ended since the last broadcast */
	unsigned int event_waiters;
	uint64_t generation; /* counts broadcasts, to tell them from spurious wakeups */
	pthread_cond_t event;

	pthread_t background;
	pthread_mutex_t background_lock; /* for background_stop; closing changes under both locks */
	pthread_cond_t background_stop, background_unpark;
	bool background_started, background_parked, closing;
};

int engine_open(struct engine *engine, const char *path, struct cause *cause);
int engine_close(struct engine *engine, struct cause *cause);

/* The core may be called only between these two. */
void engine_enter(struct engine *engine);
/* Whether all recent calls came from one thread. Blocking under the lock then delays no other. */
bool engine_is_uncontended(const struct engine *engine);
/* The threads that wait to get in. */
unsigned int engine_waiters(const struct engine *engine);
void engine_leave(struct engine *engine);
/* Whether this thread is between the two, on any engine. Only a signal handler can find it so. */
bool engine_is_entered(void);
/* Runs the core once, without waiting. True if it has more to do at once. */
bool engine_turn(struct engine *engine);
/* Runs the core, or sleeps, until arrived(subject). Others may enter meanwhile. */
void engine_await(struct engine *engine, bool (*arrived)(const void *), const void *subject);
/* From a request's done(): someone may be waiting for this subject. */
void engine_announce(struct engine *engine, const void *subject);
/* For a moment's work that leaves nothing to run. False if that would mean waiting. */
bool engine_try_lock(struct engine *engine);
void engine_unlock(struct engine *engine);

/* engine_readers.c */

/* From outside the engine. False if the get must be sent as a command. */
bool engine_get(struct engine *engine, struct fw_get *get, bool may_block);
/* From inside, before such a command, so that this thread may answer the next itself. */
void engine_prepare_reader(struct engine *engine, const struct fw_host *host, uint32_t nsid);
/* When no thread uses the engine any more. */
void engine_for_each_reader(struct engine *engine, void (*end)(struct reader *reader));

#endif
