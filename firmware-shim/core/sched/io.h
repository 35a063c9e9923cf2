/* SPDX-License-Identifier: MIT */
/* Every operation on the media passes here, and is charged to an account. */
#ifndef KVSSD_SCHED_IO_H
#define KVSSD_SCHED_IO_H

#include "sched/fiber.h"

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
	uint32_t pending;
	int status;
	struct waitq waiter;
};

void io_submit(struct sched *sched, struct io *io);
/* From now on, whatever would change the media fails. Never waits. */
void io_stop_writing(struct sched *sched, int err);
/* Sends on what had to wait for its share. */
void io_dispatch(struct sched *sched);
uint32_t io_pages(const struct sched *sched, const struct fw_io *request);
void io_start(struct sched *sched, struct io_group *group, struct io *io);
/* The first failure, once all have finished. */
int io_wait(struct sched *sched, struct io_group *group);
int io_run(struct sched *sched, enum fw_io_op op, uint32_t zone, uint32_t offset, uint32_t len,
	   void *buf);
void io_compute(struct sched *sched, void (*work)(void *arg), void *arg);
/* Reads what may be torn: pages that are gone or were never written are zeros. */
int io_salvage(struct sched *sched, uint32_t zone, uint32_t offset, uint32_t len, uint8_t *buf);
/* The same, and tells how many bytes precede the first such page. */
int io_salvage_part(struct sched *sched, uint32_t zone, uint32_t offset, uint32_t len, uint8_t *buf,
		    uint32_t *sound);

#endif
