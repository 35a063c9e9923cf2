/* SPDX-License-Identifier: MIT */
/*
 * One of the core's readers on a drive: its memory, and its way to the media. It answers gets on
 * one thread at a time, beside whichever thread is inside the drive. See firmware.h for the loop.
 */
#ifndef KVSSD_HOSTED_READER_H
#define KVSSD_HOSTED_READER_H

#include "drive.h"

struct reader {
	struct fw_reader *core;
	struct drive *drive;
	int own_fd; /* of the image, or -1 */
	uint32_t media_reads;
	bool may_block; /* its user sets this; otherwise it reads only what the kernel has cached */
	bool is_in_memory; /* the file is, so that no read blocks */
	bool cannot_ask; /* the kernel cannot say what it has cached */
};

/* These two need the drive to themselves. NULL if there is no memory. */
struct reader *reader_open(struct drive *drive, const struct fw_host *host);
void reader_close(struct reader *reader);
/* In a forked child. */
void reader_abandon(struct reader *reader);

#endif
