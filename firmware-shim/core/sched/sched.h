/* SPDX-License-Identifier: MIT */
/*
 * The runtime that every other layer stands on: the port, the heap, fibers and I/O.
 *
 * Thread safety: one thread at a time is inside the core. A fiber runs undisturbed until it
 * waits, so "may wait" in a function's comment is the whole locking rule: after such a call,
 * anything that the caller holds no reference to may have changed or gone. That thread is the
 * owner. Readers on other threads (read/reader.h) see only what it writes with shared_store().
 *
 * Invariants:
 * 1. Once write_error is set, no operation that changes the media reaches the port.
 * 2. This layer knows nothing of those above it, except through reclaim().
 */
#ifndef KVSSD_SCHED_SCHED_H
#define KVSSD_SCHED_SCHED_H

#include "base/heap.h"
#include "firmware.h"
#include "sched/bulletin.h"
#include "sched/memory.h"
#include "sched/share.h"

/* How the arena is shared out. Only a grow changes any of these during a mount. */
struct limits {
	size_t borrow_bytes;
	size_t memtable_bytes;
	uint32_t memtable_entries;
	uint32_t bitmap_pages;
	uint32_t checkpoint_bytes; /* of log, after which a checkpoint is due */
	uint32_t ring_bytes; /* a write stream's buffer; a power of two */
	uint32_t table_blocks;
	uint32_t read_bytes; /* the buffer of a scan or a fetch */
	uint32_t requests;
};

struct io_counters {
	uint64_t page_reads, bytes_written, flushes, zone_resets, media_errors;
};

struct sched {
	struct fw_port *port;
	struct fw_geometry geometry;
	uint32_t page_shift;
	struct limits limits;

	/* fiber.c */
	struct fiber *current;
	struct fiber *heir; /* the first to which the current fiber has handed a lock */
	struct list ready, timers, spare;
	uint32_t spares, alive;
	int32_t turn_left;
	uint64_t next_timer;
	void *stack_pointer;
	const void *outer_stack;
	size_t outer_stack_size;
	void *outer_race_state;

	/* io.c and share.c */
	int write_error; /* the first failure of a write or a flush */
	bool media_lost; /* see io_media_is_lost() */
	uint32_t ios; /* under way */
	struct io_witness witness;
	struct io_counters counters;
	struct shares shares;
	struct account account; /* the device's own */
	struct list accounts; /* the tenants' */

	/* memory.c */
	size_t borrowed;
	struct waitq memory_returned;
	/* Frees borrowed memory that a host has left idle. False if there is none. */
	bool (*reclaim)(struct sched *sched);
	size_t latency_bytes; /* latency.c */
	size_t chunk_bytes; /* log/chunk_queue.c; they are part of borrowed */
	struct heap heap;

	struct bulletin bulletin;
};

#endif
