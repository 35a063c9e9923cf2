/* SPDX-License-Identifier: MIT */
/*
 * How to ask for a checkpoint, and how to take part in one. upkeep/ writes them.
 *
 * A checkpoint holds every tenant as it was at one instant, the cut. At the cut, each layer
 * encodes what it has in memory (the state) into a manifest, and adds references to what is,
 * or will be, on flash (the objects). Writers go on while the objects are written.
 *
 * Invariants:
 * 1. durable <= ended <= cut <= ended + 1.
 * 2. No cut falls between change_begin() and change_end().
 */
#ifndef KVSSD_DEVICE_CHECKPOINT_H
#define KVSSD_DEVICE_CHECKPOINT_H

#include "base/codec.h"
#include "sched/fiber.h"

struct device;

enum manifest_kind {
	MANIFEST_TENANT,
	MANIFEST_TREE,
	MANIFEST_RUN,
	MANIFEST_MEMTABLE, /* stands for the run that it becomes */
	MANIFEST_BLOB,
};

struct manifest_object {
	enum manifest_kind kind;
	void *object;
	void *page; /* MANIFEST_BLOB: what to write into it first, or NULL */
};

struct manifest {
	struct encoder state;
	struct manifest_object *objects;
	uint32_t count, capacity;
};

struct checkpoints {
	/* Checkpoints are numbered from 1 in each mount. These are the newest that got so far. */
	uint64_t cut, ended, durable;
	uint64_t needed; /* no record may be appended before this one is durable */
	uint64_t committed; /* a count, for stat */
	int error; /* of the last checkpoint, or of the last attempt to start writing */
	bool wanted, start_wanted;
	uint64_t log_bytes; /* appended since the last cut */
	uint64_t due, sync_point_due, last_sync_point; /* times; 0 is none */
	struct waitq checkpointer, done;
	bool busy; /* the checkpointer is at work */

	/* The gate: a cut waits until no change is half made, and holds off new ones. */
	bool cutting;
	uint32_t changers;
	struct waitq gate;
};

/* If this is true, the caller must give the manifest a reference to object. Never waits. */
bool manifest_add(struct manifest *manifest, enum manifest_kind kind, void *object, void *page);

/* Never waits. */
void checkpoint_request(struct device *dev);
/* The same on a device that may not have begun to write. A read-only one ignores it. */
void checkpoint_soon(struct device *dev);
/* The log has grown for the first time since the last cut. Never waits. */
void checkpoint_schedule(struct device *dev);
/* Waits until a checkpoint that was cut after the call has ended. */
int checkpoint_now(struct device *dev);
/* One has been cut and is yet to end, so it lacks what changes now. Never waits. */
bool checkpoint_is_under_way(const struct device *dev);
/* Waits for the next checkpoint to end, and asks for one if need be. See wait_briefly(). */
int checkpoint_wait(struct device *dev, uint64_t *deadline);
/* A sync has ended, so a root should soon say how far the log is durable. Never waits. */
void sync_point_request(struct device *dev);
/* May wait, for a cut. */
void change_begin(struct device *dev);
/* The same for a step that a change under way may be waiting for. Never waits. */
void change_join(struct device *dev);
/* Never waits. */
void change_end(struct device *dev);

#endif
