/* SPDX-License-Identifier: MIT */
/* The host's half of base/sketch.h: it sizes sketches and filters, and takes a sketch apart. */
#ifndef KVSSD_LIB_BACKUP_DIFFERENCE_H
#define KVSSD_LIB_BACKUP_DIFFERENCE_H

#include "base/sketch.h"

/* The ids of the records that only one of two sets has. */
struct difference {
	uint64_t *ids; /* rising */
	bool *settled; /* for each; they start as false */
	size_t count;
};

/* About how many records only one of two sets has, given their estimators. At least 1. */
uint64_t difference_estimate(const uint16_t *ours, const uint16_t *theirs);
/*
 * Plans sketches of at most room bytes each, for so many differences among so many records. False
 * if that takes too many parts, each of which costs two passes over all records.
 */
bool difference_plan(struct kvssd_backup_step *step, uint64_t differences, uint64_t records,
		     uint32_t room);
/*
 * Takes apart the XOR of two sketches, and so zeroes it. -EAGAIN if it is too full. In rare cases
 * it gives wrong ids, so a digest has to confirm them. It needs difference_free() either way.
 */
int difference_peel(struct difference *difference, const struct kvssd_backup_step *step,
		    uint8_t *cells);
/* True the first time that it is called with one of the ids. */
bool difference_settle(struct difference *difference, uint64_t id);
/*
 * Turns a sketch's step into that of a filter, and writes the filter over its cells. It holds the
 * ids that are not settled, which are among so many records. False if there are none.
 */
bool difference_filter(const struct difference *difference, uint64_t records,
		       struct kvssd_backup_step *step, uint8_t *cells);
void difference_free(struct difference *difference);

#endif
