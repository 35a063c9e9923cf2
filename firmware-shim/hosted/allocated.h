/* SPDX-License-Identifier: MIT */
/*
 * Which zones of a file are known to have all their blocks. The core reserves a zone each time
 * that it takes it. On ext4, an fallocate() that finds nothing to do still makes the next
 * fdatasync() commit the journal, so a zone that has kept its blocks is better left alone.
 */
#ifndef KVSSD_HOSTED_ALLOCATED_H
#define KVSSD_HOSTED_ALLOCATED_H

#include "media.h"

#define ALLOCATED_ZONES 65536U /* any beyond these are reserved each time */

struct allocated {
	uint8_t bits[ALLOCATED_ZONES / 8];
};

/* Whether this is a reservation that an earlier one has met. */
bool allocated_covers(const struct allocated *allocated, const struct fw_io *io);
/* To be told of each I/O that has ended, in that order. */
void allocated_note(struct allocated *allocated, const struct media *media, const struct fw_io *io,
		    int status);

#endif
