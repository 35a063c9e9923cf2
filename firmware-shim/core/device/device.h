/* SPDX-License-Identifier: MIT */
/*
 * What every layer needs to know of the mounted device: its identity, its state, the space
 * accounts and the checkpoint gate. The work on these is done by upkeep/, which sleeps on
 * the wait queues here, so that lower layers can ask for it without calling upwards.
 *
 * Invariants:
 * 1. The state only moves forwards.
 * 2. Nothing is written to the media before device_begin_writing() has succeeded.
 */
#ifndef KVSSD_DEVICE_DEVICE_H
#define KVSSD_DEVICE_DEVICE_H

#include "device/checkpoint.h"
#include "device/clock.h"
#include "device/space.h"
#include "sched/sched.h"

/* As it is on flash; see Documentation/format.md. */
struct superblock {
	char magic[8];
	uint32_t crc;
	uint32_t version;
	uint32_t required_features; /* refuse the device if one is unknown */
	uint32_t write_features; /* only read it if one is unknown */
	uint32_t optional_features;
	uint32_t zone_count;
	uint32_t zone_size;
	uint32_t page_size;
	uint32_t log_streams;
	uint32_t reserved0;
	uint8_t uuid[16];
	uint64_t seed[2]; /* of checksums and hashes; no host sees it */
	uint8_t reserved[432];
};

enum device_state {
	DEVICE_MOUNTING,
	DEVICE_READING, /* nothing has been written since the mount */
	DEVICE_REPLAYING, /* the log's tail is being applied; only trees are written */
	DEVICE_WRITING,
	DEVICE_CLOSING, /* long work stops */
	DEVICE_SEALING, /* the last checkpoint is due, and nothing else may write */
	DEVICE_STOPPED, /* the workers end */
};

struct device {
	struct sched *sched;
	enum device_state state;
	int write_refusal; /* why the device may only be read, or 0 */
	uint32_t format; /* of the newest checkpoint */
	uint32_t epoch; /* rises with each recovery, so that hosts can tell */
	struct space space;
	struct checkpoints checkpoints;
	struct clock clock;
	struct waitq idle; /* a worker has paused, or a job or a request has ended */
	struct superblock super;
};

static inline bool device_is_writing(const struct device *dev)
{
	return dev->state > DEVICE_READING && dev->state < DEVICE_STOPPED;
}

static inline bool device_is_closing(const struct device *dev)
{
	return dev->state >= DEVICE_CLOSING;
}

/* After a replay, the log must not grow until a checkpoint has ended its old tail. */
static inline bool device_is_recovering(const struct device *dev)
{
	return dev->checkpoints.durable < dev->checkpoints.needed;
}

/* The slow part of device_begin_writing(). */
int device_start_workers(struct device *dev);

/* Marks the device as in use on the media, and starts the workers, once. May wait. */
static inline int device_begin_writing(struct device *dev)
{
	return likely(device_is_writing(dev)) ? dev->sched->write_error : device_start_workers(dev);
}

/* Stops all writing, and wakes whoever waits for some. Returns the first cause. Never waits. */
int device_fail(struct device *dev, int err);
/* Fails the device if its media are lost, which only a flush would notice otherwise. Never waits. */
int device_check_media(struct device *dev);

#endif
