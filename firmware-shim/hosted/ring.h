/* SPDX-License-Identifier: MIT */
/*
 * Reads that overlap, through io_uring. Whatever it cannot read whole goes to
 * the workers: where io_uring is disabled, after an error, or when the thread
 * that submitted a read has exited.
 */
#ifndef KVSSD_HOSTED_RING_H
#define KVSSD_HOSTED_RING_H

#include <liburing.h>

#include "workers.h"

enum ring_state {
	RING_UNTRIED,
	RING_WORKING,
	RING_UNAVAILABLE,
	RING_FORBIDDEN, /* it had worked, but a process may enter a sandbox at any time */
};

/* It starts zeroed, but for workers. */
struct ring {
	struct workers *workers;
	enum ring_state state;
	struct io_uring uring;
	struct io_list waiting;
	struct io_list offered; /* in the ring, where the kernel has yet to take them */
	unsigned int in_flight;
	size_t bounce_bytes;
};

static inline bool ring_has_finished(const struct ring *ring)
{
	return ring->in_flight && io_uring_cq_ready(&ring->uring);
}

/* The kernel lacked the memory to take these; ring_flush() tries again. */
static inline bool ring_is_backed_up(const struct ring *ring)
{
	return ring->offered.first;
}

/* The first call sets it up. */
bool ring_works(struct ring *ring);
/* Starts as many of the waiting reads as there is room for. */
void ring_flush(struct ring *ring);
/* A read that has succeeded, or NULL. */
struct fw_io *ring_take(struct ring *ring);
void ring_close(struct ring *ring);

#endif
