/* SPDX-License-Identifier: MIT */
/*
 * The storage that holds the zones. Each kind has a backend, struct media_ops: media_local.c for
 * a sparse file, a block device or a zoned one, and media_ceph.c for an image in Ceph. All calls
 * here but start() block.
 */
#ifndef KVSSD_HOSTED_MEDIA_H
#define KVSSD_HOSTED_MEDIA_H

#include <sys/uio.h>

#include "cause.h"
#include "lock.h"
#include "media_job.h"
#include "port.h"

enum media_kind {
	MEDIA_FILE,
	MEDIA_BLOCK,
	MEDIA_ZONED,
	MEDIA_CEPH,
};

struct media_zone {
	uint32_t write_pointer;
	bool conventional;
	bool oversized; /* it has room beyond the zone size that the core is given */
};

struct media {
	const struct media_ops *ops;
	enum media_kind kind;
	int fd;
	struct image_lock lock;
	struct ceph_image *ceph; /* MEDIA_CEPH has this in place of those two */
	bool read_only;
	bool resizable; /* it is thin, and takes the size that it is given */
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

struct media_opener {
	const char *server; /* see struct drive_options */
	void (*stand_by)(const char *holder); /* likewise */
};

/* Those with a cause return a negative errno. The others are described below, by their callers. */
struct media_ops {
	int (*open)(struct media *media, const char *path, int flags,
		    const struct media_opener *opener, struct cause *cause);
	void (*close)(struct media *media);
	/* For media that open() has created. After the error err they go; otherwise they last. */
	int (*close_new)(struct media *media, const char *path, int err, struct cause *cause);
	/* In a forked child: closes the descriptors, and leaves the lock to the parent. */
	void (*abandon)(struct media *media);
	/* Only if resizable. What it adds reads as zeros. It leaves media->size to the caller. */
	int (*resize)(const struct media *media, uint64_t size, struct cause *cause);
	/* For room() and grow() of port.h, on a fiber. extend() gives a negated KVSSD_SC_* value. */
	struct fw_room (*room)(const struct media *media);
	int (*extend)(const struct media *media, uint64_t size);
	/* See drive_lease_ms(). NULL if nobody can take the media from their holder. */
	int (*lease_ms)(const struct media *media, bool wait, struct cause *cause);
	int (*read)(const struct media *media, void *buf, size_t len, uint64_t offset);
	bool (*ignores)(const struct media *media, const struct fw_io *io);
	/* A backend has one of these two. For the second, see pipeline.h. */
	int (*perform)(const struct media *media, const struct fw_io *io);
	void (*start)(const struct media *media, struct media_job *job);
};

extern const struct media_ops media_local_ops, media_ceph_ops;
/* grow.c */
struct fw_room media_local_room(const struct media *media);
int media_local_extend(const struct media *media, uint64_t size);

/* Opens and locks. flags: O_RDONLY or O_RDWR, and O_CREAT | O_EXCL. opener may be NULL. */
int media_open(struct media *media, const char *path, int flags, const struct media_opener *opener,
	       struct cause *cause);

static inline void media_close(struct media *media)
{
	media->ops->close(media);
}

/* Takes the geometry from what format wrote. */
int media_probe(struct media *media, struct cause *cause);
/* Later reads give what is on the disk. */
void media_drop_cache(const struct media *media);
/* What a sparse file could still allocate. */
uint64_t media_storage_left(const struct media *media);
/* grow() of port.h, for the core's thread. */
int media_grow(struct media *media, uint32_t zone_count);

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

static inline int media_read(const struct media *media, void *buf, size_t len, uint64_t offset)
{
	return media->ops->read(media, buf, len, offset);
}

/*
 * For local media: appends that follow each other in the zone, from first on. It uses up
 * pieces. Zeros follow them as far as zeros_to; see prewrite.h.
 */
int media_append(const struct media *media, const struct fw_io *first, struct iovec *pieces,
		 int count, uint32_t zeros_to);

/* Whether there is nothing to do for it. */
static inline bool media_ignores(const struct media *media, const struct fw_io *io)
{
	return media->ops->ignores(media, io);
}

static inline int media_perform(const struct media *media, const struct fw_io *io)
{
	if (io->op != FW_IO_COMPUTE)
		return media->ops->perform(media, io);
	io->work(io->buf);
	return 0;
}

#endif
