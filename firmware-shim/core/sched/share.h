/* SPDX-License-Identifier: MIT */
/*
 * Shares flash time by weight: start-time fair queueing. Each account has a place
 * in virtual time, which its work moves on by what it costs for its weight. While
 * accounts compete, only enough to keep the media busy is let through, in that
 * order. An account that is alone is never held back.
 *
 * Reads queue. Appends never do, because streams, syncs and checkpoints are shared,
 * and all would wait for the lightest tenant. Instead the bytes are charged as they
 * enter a stream, and a writer waits for its turn before it takes any lock.
 */
#ifndef KVSSD_SCHED_SHARE_H
#define KVSSD_SCHED_SHARE_H

#include "sched/io.h"

struct shares {
	uint64_t now; /* virtual time, which wraps: the latest start let through */
	uint32_t load, depth; /* pages under way, and the most while accounts compete */
	int32_t waiters; /* reads and writers */
	struct list reads, arrivals; /* those that wait: by start, and oldest first */
	struct waitq writers;
	uint64_t writers_start; /* the earliest of theirs */
	uint32_t writes; /* that have had their turn, and are yet to end */
	bool filling; /* writers have had a turn since an operation last ended */
	const struct account *last; /* compared, never followed */
	uint32_t streak; /* of requests by that account */
};

/* True if the operation may go to the media now. If not, share_next() will yield it. */
bool share_admit(struct sched *sched, struct io *io);
void share_done(struct sched *sched, const struct io *io);
/* Also wakes the writers whose turn has come. */
struct io *share_next(struct sched *sched);

/* Waits until the fiber's account may write. Hold no lock. See wait_briefly(). */
int share_pace(struct sched *sched, uint64_t *deadline);
/* The same around a host's write, which counts from its start. */
int share_write_begin(struct sched *sched, uint64_t bytes, uint64_t *deadline);
void share_write_end(struct sched *sched, uint64_t bytes);
/* The fiber has put these bytes into a stream. */
void share_charge_bytes(struct sched *sched, uint32_t bytes);
/* Call it before the account's weight changes. */
void share_reweigh(struct sched *sched, struct account *account, uint32_t weight);

#endif
