/* SPDX-License-Identifier: MIT */
/*
 * I/O. Every operation on the media passes here, where it is counted, charged to the account of
 * the current fiber, and held back if that account has had its share (sched/share.h).
 *
 * Invariants:
 * 1. finished() is called exactly once for each operation. Until then its struct io and its
 *    buffer must stay in place.
 * 2. Once a change to the media has failed, no other reaches the port.
 */
#ifndef KVSSD_SCHED_IO_H
#define KVSSD_SCHED_IO_H

#include "sched/fiber.h"

/* Eight bytes that the media hold at one offset of two zones, and that no other image has there. */
struct io_witness {
	uint32_t zones[2];
	uint32_t offset;
	uint64_t bytes;
};

struct io {
	struct fw_io request;
	struct sched *sched;
	/* May run before io_submit() returns, or outside any fiber. */
	void (*finished)(struct io *io, int status);
	void *owner;

	/* share.c */
	struct account *account;
	struct link link, arrival;
	uint64_t start, deadline;
	uint32_t load;
};

/* Operations that one fiber waits for together. It starts zeroed. */
struct io_group {
	bool has_many; /* see fw_io.one_of_many */
	uint32_t pending;
	int status;
	struct waitq waiter;
};

/* Starts an operation whose request and finished() are set. Never waits. */
void io_submit(struct sched *sched, struct io *io);
/* From now on, whatever would change the media fails. Never waits. */
void io_stop_writing(struct sched *sched, int err);
/* Sends on the operations that were held back and whose turn has come. Never waits. */
void io_dispatch(struct sched *sched);
/* The flash pages that a request touches. Never waits. */
uint32_t io_pages(const struct sched *sched, const struct fw_io *request);
/* Starts an operation as a member of a group. Never waits. */
void io_start(struct sched *sched, struct io_group *group, struct io *io);
/* Returns the first failure in the group, once all have finished. May wait. */
int io_wait(struct sched *sched, struct io_group *group);
/* One operation, from start to end. May wait. */
int io_run(struct sched *sched, enum fw_io_op op, uint32_t zone, uint32_t offset, uint32_t len,
	   void *buf);
/* Calls work(), on another core if the port has one. It must not use the core. May wait. */
void io_compute(struct sched *sched, void (*work)(void *arg), void *arg);
/* Reads what may be torn: pages that are gone or were never written are zeros. May wait. */
int io_salvage(struct sched *sched, uint32_t zone, uint32_t offset, uint32_t len, uint8_t *buf);
/* The same, and tells how many bytes precede the first such page. May wait. */
int io_salvage_part(struct sched *sched, uint32_t zone, uint32_t offset, uint32_t len, uint8_t *buf,
		    uint32_t *sound);

/*
 * Whether another program has deleted, truncated or overwritten the media. Writes then still
 * succeed, but no mount would find them, so each flush asks this. Never waits.
 */
bool io_media_is_lost(struct sched *sched);

#endif
