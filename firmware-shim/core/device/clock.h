/* SPDX-License-Identifier: MIT */
/*
 * The device's time, in milliseconds since 1970, by which records expire. It runs on the port's
 * monotonic clock, and leaps ahead when the port's calendar or a host says that it is later. When
 * they go back it runs on, and so leads them. Each root has a mark of it, for the next mount.
 *
 * Invariants:
 * 1. The time never goes back within a mount.
 * 2. Nothing expires at a time above durable, unless the device cannot be written. No mount serves
 *    a command before its time has reached that. So nothing that was seen expired comes back.
 */
#ifndef KVSSD_DEVICE_CLOCK_H
#define KVSSD_DEVICE_CLOCK_H

#include "base/util.h"

/* A mark may promise this far ahead, so that not each expiry needs a flush. */
#define CLOCK_LEASE_MS 1000U

struct device;

/* As it is on flash; see Documentation/format.md. */
struct clock_mark {
	uint64_t time;
	uint64_t lead; /* over the hosts' time */
	uint64_t promised;
};

struct clock {
	uint64_t base, base_ns; /* the time, at an instant of the monotonic clock */
	uint64_t lead, promised, durable;
	struct clock_mark mounted;
	bool told;
	bool was_set_back; /* the hosts' time, since the mark that was mounted */
	int (*write_mark)(struct device *dev); /* durably; may wait */
};

/* None of these waits. */

void clock_restore(struct device *dev, const struct clock_mark *mark);
void clock_tell(struct device *dev, uint64_t hosts_time);
uint64_t clock_now(struct device *dev);
/* The monotonic clock's reading when so many milliseconds have passed. */
uint64_t clock_after(struct device *dev, uint64_t ms);
/* What to take off a time for a host, and to add to a host's. A small lead counts as none. */
uint64_t clock_lead(const struct device *dev);
/* After the last mark of a mount nothing expires, so that one promises nothing. */
struct clock_mark clock_mark(struct device *dev, bool is_last);

/* Both may wait. */

/* Makes it safe to expire records up to a time, which is at most half a lease ahead. */
int clock_secure(struct device *dev, uint64_t time);
/* After a crash, lets the promised time come. Taking it as come would expire records early. */
void clock_keep_promise(struct device *dev);

#endif
