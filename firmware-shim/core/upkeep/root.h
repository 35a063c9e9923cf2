/* SPDX-License-Identifier: MIT */
/*
 * The newest root names the checkpoint. Each root is one page, written to both zones of a pair;
 * when that pair is full, the other takes over.
 *
 * Invariant: all that a root names is durable before the root is written.
 */
#ifndef KVSSD_UPKEEP_ROOT_H
#define KVSSD_UPKEEP_ROOT_H

#include "device/clock.h"
#include "zone/stream.h"

struct fw;

#define ROOT_CLEAN (1U << 0) /* nothing was written after it */
#define ROOT_NUMBERS_PARTIAL (1U << 1) /* some tenants' durable record numbers did not fit */
#define ROOT_GROWING (1U << 2) /* the superblock's copies are being rewritten */
#define ROOT_SIZE 4096U
#define ROOT_DATA_MAX 3752U
/* From format 2 on, data ends with the mark of the clock. */
#define ROOT_MARK_AT (ROOT_DATA_MAX - (uint32_t)sizeof(struct clock_mark))

struct root {
	char magic[4];
	uint32_t crc;
	uint64_t sequence;
	uint32_t flags;
	uint32_t epoch;
	uint64_t next_birth;
	uint64_t next_blob;
	uint32_t state_len, objects_len; /* the checkpoint's two parts */
	uint16_t blobs_len; /* of data */
	uint16_t format; /* of the checkpoint; 0 for format 1, whose readers refuse any other */
	uint32_t numbers_len; /* of data */
	struct stream_position streams[STREAM_MOVE]; /* for the log, where the tail starts */
	struct stream_position synced[LOG_STREAMS_MAX]; /* it is durable at least to here */
	/* The checkpoint's two blobs, then tenants' durable record numbers. */
	uint8_t data[ROOT_DATA_MAX];
};

struct roots {
	struct root *current; /* a whole page */
	struct lock lock; /* from a change of current until it is written */
	uint32_t pair, slot;
	bool switch_pair;
	bool reserved;
	bool mirror_lost; /* the newest root has one copy */
};

/* Each may wait. */
int root_read(struct fw *fw);
/* Makes roots.current the newest root, durably. Needs the lock. */
int root_write(struct fw *fw);
/* The clock's write_mark(): the same root again, with the time. */
int root_write_mark(struct device *dev);

#endif
