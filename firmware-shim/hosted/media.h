/* SPDX-License-Identifier: MIT */
/* Zones on a sparse file, a block device or a zoned one. All calls here block. */
#ifndef KVSSD_HOSTED_MEDIA_H
#define KVSSD_HOSTED_MEDIA_H

#include <sys/uio.h>

#include "cause.h"
#include "lock.h"
#include "port.h"

enum media_kind {
	MEDIA_FILE,
	MEDIA_BLOCK,
	MEDIA_ZONED,
};

struct media_zone {
	uint32_t write_pointer;
	bool conventional;
	bool oversized; /* it has room beyond the zone size that the core is given */
};

struct media {
	enum media_kind kind;
	int fd;
	struct image_lock lock;
	bool read_only;
	bool overwrites_in_place; /* so a file's old blocks are room for new data */
	bool marks_unwritten; /* see prewrite.h */
	bool erase_is_slow; /* it may have no way but to write zeros */
	bool has_name; /* the file had one when it was opened, which a memfd does not */
	uint64_t size;
	uint64_t planned_size; /* what a format will use of it */
	uint32_t alignment; /* of a transfer's offset, length and buffer; 1 for a file */
	struct fw_geometry geometry;
	uint64_t zone_stride;
	struct media_zone *zones; /* MEDIA_ZONED only */
	uint32_t write_max; /* likewise: the bytes of one request */
};

/* Opens and locks. flags: O_RDONLY or O_RDWR, and O_CREAT | O_EXCL. */
int media_open(struct media *media, const char *path, int flags, const char *server,
	       struct cause *cause);
void media_close(struct media *media);
/* In a forked child: closes the descriptors, and leaves the lock to the parent. */
void media_abandon(struct media *media);
/* Takes the geometry from what format wrote. */
int media_probe(struct media *media, struct cause *cause);
/* Later reads give what is on the disk. */
void media_drop_cache(const struct media *media);
/* What a sparse file could still allocate. */
uint64_t media_storage_left(const struct media *media);

static inline uint64_t media_offset(const struct media *media, const struct fw_io *io)
{
	return io->zone * media->zone_stride + io->offset;
}

static inline bool media_is_aligned(const struct media *media, const void *buf, size_t len,
				    uint64_t offset)
{
	return !(((uintptr_t)buf | len | offset) & (media->alignment - 1));
}

/* These return a negated KVSSD_SC_* value, and any thread may call them. */

int media_read(const struct media *media, void *buf, size_t len, uint64_t offset);
/*
 * Appends that follow each other in the zone, from first on. It uses up pieces. Zeros
 * follow them as far as zeros_to; see prewrite.h.
 */
int media_append(const struct media *media, const struct fw_io *first, struct iovec *pieces,
		 int count, uint32_t zeros_to);
/* Whether there is nothing to do for it. */
bool media_ignores(const struct media *media, const struct fw_io *io);
int media_perform(const struct media *media, const struct fw_io *io);

#endif
