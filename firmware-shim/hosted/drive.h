/* SPDX-License-Identifier: MIT */
/*
 * The firmware on Linux: an image file, a block device or an image in Ceph, an arena, and the
 * core mounted on them. One thread at a time may be inside, as for the core.
 *
 *	for (;;) {
 *		fw_submit(drive.fw, ...) each new command;
 *		drive_reap(&drive);
 *		busy = fw_run(drive.fw);
 *		drive_flush(&drive);
 *		if (!busy)
 *			poll the sockets and drive_fd(), for drive_timeout_ms();
 *	}
 *
 * Functions return a negative errno, and describe the cause in a struct cause.
 */
#ifndef KVSSD_HOSTED_DRIVE_H
#define KVSSD_HOSTED_DRIVE_H

#include "cause.h"
#include "firmware.h"

#define DRIVE_LOST "the image was overwritten, deleted or cut short while it was open"

struct linux_port;

struct drive_options {
	/* The arena. 0 takes KVSSD_MEMORY from the environment, or the default. */
	uint64_t memory;
	/*
	 * For a server: the text by which other processes name it, such as
	 * "kvssdd at 127.0.0.1:4420". They then fail soon rather than queue.
	 */
	const char *server;
	/* If set, an image in Ceph is awaited for as long as it takes. This says who has it. */
	void (*stand_by)(const char *holder);
	/* Never wait for the media in the core: all slow I/O goes to workers or io_uring. */
	bool never_block;
	/* Even if the file is writable. One that is not is always read-only. */
	bool read_only;
	/* If set, the core mounts on the port that it returns, in front of the media's. */
	struct fw_port *(*wrap_port)(struct fw_port *media, void *arg);
	void *wrap_arg;
};

struct drive {
	struct fw *fw;
	struct fw_port *port;
	bool read_only;
	bool leased; /* another machine can take the media over */

	struct linux_port *host_port;
	void *mapping, *arena;
	size_t arena_size;
	bool huge_pages;
};

/* size 0 takes all of a block device. Without force, data is never overwritten. */
int drive_format(const char *path, uint64_t size, bool force, struct cause *cause);
/* Waits for its turn at the image. A foreign or newer one is left untouched. */
int drive_open(struct drive *drive, const char *path, const struct drive_options *options,
	       struct cause *cause);
/* Makes all durable. The drive is gone either way. */
int drive_close(struct drive *drive, struct cause *cause);
/* In a forked child, where the drive is unusable: leaves the image to the parent. */
void drive_abandon(struct drive *drive);

/*
 * For a drive that is leased: the milliseconds for which no other process can serve the media.
 * An answer may be given only if this is positive after it was made, or it could be stale. It is 0
 * while the lease has lapsed, unless wait is set, and a negative errno once the lease is lost for
 * good. Any thread may call it.
 */
int drive_lease_ms(const struct drive *drive, bool wait, struct cause *cause);

/* Starts the I/O that the core has queued. Call it before sleeping. */
void drive_flush(struct drive *drive);
/* Polls readable when drive_reap() has work. The caller never reads it. */
int drive_fd(const struct drive *drive);
/* Passes finished I/O to the core, and returns how much. Cheap; never waits. */
unsigned int drive_reap(struct drive *drive);
/* Call it when drive_fd() has polled readable, and then drive_reap(). */
void drive_acknowledge(struct drive *drive);
/* Makes drive_fd() readable. Any thread may call it. */
void drive_wake(struct drive *drive);
/* How long a loop may sleep, for poll(): 0 if work is ready, -1 for ever. */
int drive_timeout_ms(struct drive *drive);
/* Whether I/O is under way. */
bool drive_is_busy(const struct drive *drive);
/*
 * If true, writes and flushes run on the calling thread instead of a worker. That is faster when
 * the caller would only wait for them, but blocks the core meanwhile.
 */
void drive_set_inline_writes(struct drive *drive, bool on);
/* The same for reads of a file, which then block even if they miss the page cache. */
void drive_set_inline_reads(struct drive *drive, bool on);
/* Backs the arena with huge pages from now on: faster, but slower to start. */
void drive_use_huge_pages(struct drive *drive);

#endif
