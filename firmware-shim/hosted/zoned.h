/* SPDX-License-Identifier: MIT */
/* Zoned block devices: ZNS drives and shingled disks. */
#ifndef KVSSD_HOSTED_ZONED_H
#define KVSSD_HOSTED_ZONED_H

#include "media.h"

/* If the block device is zoned, sets its kind, geometry and zones. */
int zoned_discover(struct media *media, struct cause *cause);
/* Moves the write pointer as the core submits io, from the core's thread. */
void zoned_track(struct media *media, const struct fw_io *io);

/* As pwritev(), but it writes no more than the drive takes in one request. */
ssize_t zoned_write(const struct media *media, const struct iovec *pieces, int count,
		    uint64_t offset);

/* These return a negated KVSSD_SC_* value. */
int zoned_reset(const struct media *media, uint32_t zone);
int zoned_finish(const struct media *media, uint32_t zone);

#endif
