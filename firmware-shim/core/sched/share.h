/* SPDX-License-Identifier: MIT */
/*
 * Shares flash time between accounts by their weights, with start-time fair queueing. Each
 * account has a place in virtual time, and each of its operations moves that on by its cost
 * divided by the weight. While accounts compete, only enough operations to keep the media busy
 * are let through, earliest place first.
 *
 * Reads queue here. Appends cannot, because write streams, syncs and checkpoints are shared, so
 * all tenants would wait for the one with the least weight. Instead bytes are charged as they
 * enter a stream, and a writer waits for its turn before it takes any lock.
 *
 * Readers on other threads cannot queue. They may read the media only for an account that has made
 * all recent requests. The first request of another account ends that, and sends them here again.
 *
 * Invariants:
 * 1. An account that is alone is never held back.
 * 2. Each share_write_begin() that succeeds is matched by a share_write_end() of the same bytes.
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

/*
 * True if the operation may go to the media now. If not, share_next() returns it later. Never
 * waits.
 */
bool share_admit(struct sched *sched, struct io *io);
/* An operation has ended. Never waits. */
void share_done(struct sched *sched, const struct io *io);
/*
 * The next queued read that may go, or NULL. Also wakes writers whose turn has come. Never waits.
 */
struct io *share_next(struct sched *sched);

/* Waits until the fiber's account may write. Hold no lock. See wait_briefly(). */
int share_pace(struct sched *sched, uint64_t *deadline);
/* The same at the start of a host's write, whose bytes count from then on. May wait. */
int share_write_begin(struct sched *sched, uint64_t bytes, uint64_t *deadline);
/* Never waits. */
void share_write_end(struct sched *sched, uint64_t bytes);
/* The fiber has put these bytes into a stream. Never waits. */
void share_charge_bytes(struct sched *sched, uint32_t bytes);
/* Whether the account has made the last few requests, while no other waited. Never waits. */
bool share_is_uncontested(const struct sched *sched, const struct account *account);
/* Call it before the account's weight changes. Never waits. */
void share_reweigh(struct sched *sched, struct account *account, uint32_t weight);

#endif
