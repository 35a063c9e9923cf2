/* SPDX-License-Identifier: MIT */
/*
 * Zeros ahead of a zone's end, for the sake of frequent syncs.
 *
 * ext4 and XFS mark the blocks that fallocate() gives as unwritten. The first write to such a
 * block changes that mark, so the next fdatasync() must also commit the file system's journal.
 * While syncs are frequent and small, the port therefore writes zeros well ahead of each append.
 * One sync then pays for the marks of many, and the others write only blocks that were written.
 *
 * The zeros go only where the core has reserved storage and has yet to append. So they need no
 * space, and recovery takes them for what was never written.
 */
#ifndef KVSSD_HOSTED_PREWRITE_H
#define KVSSD_HOSTED_PREWRITE_H

#include "media.h"

#define PREWRITE_ZONES 16

struct prewrite {
	uint64_t appended; /* since the last flush */
	unsigned int small_flushes; /* lately */
	struct prewritten {
		uint32_t zone, end;
	} zones[PREWRITE_ZONES]; /* one that is forgotten is only zeroed again */
};

/* Sees each I/O but reads. Sets an append's port_data to where its zeros end, or to 0. */
void prewrite_plan(struct prewrite *prewrite, const struct media *media, struct fw_io *io);
/* After the append that ends at from, and before the next in its zone. It may fail, harmlessly. */
void prewrite_zeros(const struct media *media, uint32_t zone, uint32_t from, uint32_t to);

#endif
