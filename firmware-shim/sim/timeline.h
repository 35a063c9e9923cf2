/* SPDX-License-Identifier: MIT */
/* A queue of events in model time. Events of the same time fire in the order of their making. */
#ifndef KVSSD_SIM_TIMELINE_H
#define KVSSD_SIM_TIMELINE_H

#include "base/util.h"

struct timeline;

typedef void timeline_handler(struct timeline *timeline, void *arg);

struct timeline_event {
	uint64_t time, serial;
	timeline_handler *fire;
	void *arg;
};

/* It starts zeroed. Its owner frees events. */
struct timeline {
	uint64_t now; /* nanoseconds */
	struct timeline_event *events; /* a heap, earliest first */
	uint32_t count, capacity;
	uint64_t serial;
};

void timeline_schedule(struct timeline *timeline, uint64_t delay_ns, timeline_handler *fire,
		       void *arg);
/* Moves the clock to the first event, unless it is past that, and fires it. */
void timeline_fire_first(struct timeline *timeline);

/* FW_NEVER if there is no event. */
static inline uint64_t timeline_next(const struct timeline *timeline)
{
	return timeline->count ? timeline->events[0].time : FW_NEVER;
}

#endif
