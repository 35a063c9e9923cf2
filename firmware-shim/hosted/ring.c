// SPDX-License-Identifier: MIT
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "descriptor.h"
#include "ring.h"

#define RING_DEPTH 128
#define BOUNCE_BYTES_MAX (8U << 20)

/* The aligned range that holds a read. */
struct span {
	uint64_t offset;
	uint32_t len;
	uint32_t skip;
};

static struct span span_of(const struct media *media, const struct fw_io *io)
{
	uint64_t offset = media_offset(media, io);
	uint32_t mask = media->alignment - 1, skip = (uint32_t)offset & mask;

	return (struct span){ offset - skip, (skip + io->len + mask) & ~mask, skip };
}

static enum ring_state set_up(struct ring *ring)
{
	if (ABOVE_STDIO(io_uring_queue_init(RING_DEPTH, &ring->uring, 0)))
		return RING_UNAVAILABLE;
	/* A sandbox may forbid any one of the calls. */
	if (!io_uring_register_eventfd(&ring->uring, ring->workers->event_fd) &&
	    !io_uring_get_events(&ring->uring))
		return RING_WORKING;
	io_uring_queue_exit(&ring->uring);
	return RING_UNAVAILABLE;
}

static bool start(struct ring *ring, struct fw_io *io)
{
	const struct media *media = ring->workers->media;
	struct span span = span_of(media, io);
	struct io_uring_sqe *sqe;
	void *bounce = NULL;

	if (!media_is_aligned(media, io->buf, io->len, media_offset(media, io))) {
		bounce = aligned_alloc(media->alignment, span.len);
		if (!bounce)
			return false;
		ring->bounce_bytes += span.len;
	}
	io->port_data = (uintptr_t)bounce;
	sqe = io_uring_get_sqe(&ring->uring);
	io_uring_prep_read(sqe, media->fd, bounce ? bounce : io->buf, span.len, span.offset);
	io_uring_sqe_set_data(sqe, io);
	io_list_add(&ring->offered, io);
	ring->in_flight++;
	return true;
}

bool ring_works(struct ring *ring)
{
	if (ring->state == RING_UNTRIED)
		ring->state = set_up(ring);
	return ring->state == RING_WORKING;
}

/* Frees what the read has borrowed, and returns whether all of it has arrived. */
static bool finish_read(struct ring *ring, struct fw_io *io, int result)
{
	struct span span = span_of(ring->workers->media, io);
	uint8_t *bounce = (uint8_t *)(uintptr_t)io->port_data;
	bool whole = result == (int)span.len;

	if (bounce) {
		if (whole)
			memcpy(io->buf, bounce + span.skip, io->len);
		ring->bounce_bytes -= span.len;
		free(bounce);
	}
	return whole;
}

static void submit(struct ring *ring)
{
	int taken = io_uring_submit(&ring->uring);

	for (int i = 0; i < taken; i++)
		io_list_pop(&ring->offered);
	if (taken >= 0 || taken == -EAGAIN || taken == -EBUSY || taken == -EINTR)
		return;
	ring->state = RING_FORBIDDEN;
	for (; ring->offered.first; ring->in_flight--) {
		struct fw_io *io = io_list_pop(&ring->offered);

		finish_read(ring, io, taken);
		workers_give(ring->workers, POOL_READ, io);
	}
}

void ring_flush(struct ring *ring)
{
	while (ring->waiting.first && ring->in_flight < RING_DEPTH &&
	       ring->bounce_bytes < BOUNCE_BYTES_MAX) {
		struct fw_io *io = io_list_pop(&ring->waiting);

		if (!ring_works(ring) || !start(ring, io))
			workers_give(ring->workers, POOL_READ, io);
	}
	if (ring_is_backed_up(ring))
		submit(ring);
}

struct fw_io *ring_take(struct ring *ring)
{
	struct io_uring_cqe *cqe;

	while (ring_has_finished(ring) && !io_uring_peek_cqe(&ring->uring, &cqe)) {
		struct fw_io *io = io_uring_cqe_get_data(cqe);
		int result = cqe->res;

		io_uring_cqe_seen(&ring->uring, cqe);
		ring->in_flight--;
		if (finish_read(ring, io, result))
			return io;
		workers_give(ring->workers, POOL_READ, io);
	}
	return NULL;
}

void ring_close(struct ring *ring)
{
	if (ring->state == RING_WORKING || ring->state == RING_FORBIDDEN)
		io_uring_queue_exit(&ring->uring);
}
