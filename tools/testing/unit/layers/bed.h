/* SPDX-License-Identifier: MIT */
/*
 * The core up to log/, on the simulator's port, with nothing above it. The bed stands in for
 * upkeep/: it lays out memory, and has checkpoints that free zones but write no root.
 */
#ifndef KVSSD_UNIT_LAYERS_BED_H
#define KVSSD_UNIT_LAYERS_BED_H

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "log/snapshot.h"
#include "random.h"
#include "sim.h"

#define BED_LOGS 2 /* they share one write stream */

#define must(call) assert_int_equal(call, 0)

struct bed {
	uint64_t seed, random;
	struct sim *sim;
	struct sched sched;
	struct device dev;
	struct zones zones;
	struct logs logs;
	struct log log[BED_LOGS];
	struct account account;
};

struct bed_shape {
	uint32_t zone_count, zone_size, cache_pages;
};

extern struct bed bed;

/* Calls test() in a fiber on a new bed, for each of so many seeds. Those choose the media. */
void bed_run(struct bed_shape shape, uint32_t seeds, void (*test)(void));
/* A cmocka teardown, which names the seed of a test that has failed. */
int bed_report(void **state);

/* Stores the live bitmaps, and frees the zones that nothing refers to. One at a time. */
void bed_checkpoint(void);
/* Lets other fibers run for about the time of a read. */
void bed_pause(void);

static inline uint32_t pick(uint32_t low, uint32_t high)
{
	return random_between(&bed.random, low, high);
}

static inline bool chance(uint32_t percent)
{
	return random_percent(&bed.random, percent);
}

#endif
