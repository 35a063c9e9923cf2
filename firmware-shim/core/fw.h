/* SPDX-License-Identifier: MIT */
/*
 * The whole device: the state of each layer, from the bottom up. It sits at the start of the
 * arena. Only upkeep/ and cmd/ see it; every other layer is handed its own part.
 */
#ifndef KVSSD_CORE_FW_H
#define KVSSD_CORE_FW_H

#include "tenant/tenant.h"
#include "upkeep/root.h"

/* cmd/dispatch.c: the hosts' commands. */
struct requests {
	uint32_t running; /* fibers */
	uint32_t weights; /* of their tenants, summed */
	uint32_t cursors; /* fibers */
	struct fw_request *arrived; /* for the fiber that is starting */
	struct fw_request *first_waiting, *last_waiting;
	struct list device_handles;
	struct list readers;
	struct list destroys; /* whose hosts were told to ask again */
};

/* upkeep/erase.c: what destroyed tenants have left on the media. */
struct erasure {
	uint32_t owed; /* a set of owners */
	uint64_t destroys, erased; /* counts, which serve as tickets */
	bool running;
	int error;
	struct waitq done;
};

/* upkeep/grow.c */
struct growth {
	struct lock lock; /* one grow at a time */
	bool rewriting; /* the superblock's copies may differ, or one may be missing */
	uint32_t cleared_to; /* no new zone below this one has old bytes that could mislead */
};

struct fw {
	struct fw_config config;
	struct sched sched;
	struct device dev;
	struct zones zones;
	struct logs logs;
	struct forest forest;
	struct tenants tenants;

	/* upkeep/ */
	struct roots roots;
	struct blob *checkpoint_blobs[2];
	struct stream_position move_stream_at; /* where a clean unmount left it */
	bool has_far_superblock, superblock_damaged;
	struct lock superblock_lock; /* of its copies on the media */
	struct growth growth;
	struct erasure erasure;
	uint32_t workers; /* started so far */
	uint64_t replayed_records;

	struct requests requests;
};

#endif
