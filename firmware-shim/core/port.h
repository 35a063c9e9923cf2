/* SPDX-License-Identifier: MIT */
/*
 * What the core asks of a platform: zones, a clock and randomness. A port that
 * has no libc also supplies memcpy, memmove, memset and memcmp.
 *
 * Errors are negated KVSSD_SC_* values, here and throughout the core.
 */
#ifndef KVSSD_CORE_PORT_H
#define KVSSD_CORE_PORT_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "kvssd_nvme.h"

#define FW_ZONES_MIN 48
#define FW_ZONES_SEARCHED 5 /* the first ones; see write_pointer() */
#define FW_ZONES_MAX 262144
#define FW_ZONE_SIZE_MIN (64U << 10)
#define FW_ZONE_SIZE_MAX (2048U << 20)
#define FW_OPEN_ZONES_MIN 6
#define FW_PAGE_SIZE_MIN 4096U
#define FW_PAGE_SIZE_MAX 16384U

struct fw_geometry {
	uint32_t zone_count;
	uint32_t zone_size; /* a multiple of page_size */
	uint32_t page_size; /* the unit of an append; a power of two */
	uint32_t max_open_zones; /* partly written and not finished; 0 is any */
	uint32_t parallelism; /* pages that the media works on at once; 0 is unknown */
};

/* How many zones the media could hold. */
struct fw_room {
	uint64_t present; /* at the size that they have now */
	uint64_t most; /* if the port enlarges them as far as it can */
};

enum fw_io_op {
	/*
	 * Any range, to any address. What was never written may hold anything.
	 * -KVSSD_SC_DAMAGED: the bytes are gone. -KVSSD_SC_MEDIA: try again.
	 * If work is set, a helper that has read the bytes may call work(buf) at once.
	 */
	FW_IO_READ,
	/*
	 * Whole pages at the zone's end, from a page-aligned buffer. Several may
	 * be under way, and the port keeps those of one zone in order. After a
	 * failure the core writes nothing more until it is mounted again. Media
	 * that can be overwritten also take a page in place of one that a power
	 * cut tore, of a superblock, or of one that no root names.
	 */
	FW_IO_APPEND,
	/* Makes every append and reset that has completed durable. */
	FW_IO_FLUSH,
	/*
	 * Empties the zone, which may be empty. Thin storage is given back, unless
	 * len is set to say that the zone is to keep it. Without len, the old bytes go
	 * as far as the media can promise that.
	 */
	FW_IO_RESET,
	/*
	 * Appends to this range will follow. Thin storage allocates it now, or
	 * answers -KVSSD_SC_NO_SPACE, which harms nothing.
	 */
	FW_IO_RESERVE,
	/*
	 * No append will follow before a reset. The data ends at offset. Thin storage
	 * beyond it is given back, unless len is set.
	 */
	FW_IO_FINISH,
	/* As FINISH, but a later mount may go on appending. */
	FW_IO_PAUSE,
	/*
	 * Calls work(buf), on another core if there is one. It uses no port. With len, it is
	 * a short job on so many bytes, for a helper. Those must not hold up the others.
	 */
	FW_IO_COMPUTE,
};

struct fw_io {
	enum fw_io_op op;
	uint32_t zone;
	uint32_t offset;
	uint32_t len;
	void *buf;
	void (*work)(void *buf);
	bool one_of_many; /* of reads that are awaited together, so the port may gather them */

	/* The port's own, from submit() until fw_io_done(). */
	struct fw_io *port_next;
	uint64_t port_data;
	int port_status;

	void (*done)(struct fw_io *io, int status);
};

#define FW_IO_PENDING 1
#define FW_WRITE_POINTER_UNKNOWN UINT32_MAX
#define FW_NEVER UINT64_MAX

struct fw_port {
	struct fw_geometry geometry;
	/* A reset without len may have to overwrite the zone, so only a destroy asks for one. */
	bool erase_is_slow;
	/* The zones that grow() adds hold no old bytes. */
	bool grows_blank;
	uint32_t helpers; /* the cores, besides the owner's, that take short jobs */

	/* Returns the outcome, or FW_IO_PENDING and calls fw_io_done() later. */
	int (*submit)(struct fw_port *port, struct fw_io *io);
	/*
	 * Completes some I/O, or lets the clock reach until_ns. Only format,
	 * mount and unmount call it; between them the port runs its own loop.
	 */
	void (*wait)(struct fw_port *port, uint64_t until_ns);
	/*
	 * Where the next append must go; zone_size if none can. Media that can
	 * be overwritten answer FW_WRITE_POINTER_UNKNOWN, for every zone. On others,
	 * mount searches the first zones backwards from here, so a reset of those
	 * must leave none of the old bytes.
	 */
	uint32_t (*write_pointer)(struct fw_port *port, uint32_t zone);
	/* The bytes that thin storage could still allocate. NULL if that is not known. */
	uint64_t (*storage_left)(struct fw_port *port);
	/*
	 * After an unclean stop, before recovery reads anything that it relies on. A cache in front
	 * of the media may hold what a failed flush did not write. This makes durable what it still
	 * can, and forgets the rest. It may block. NULL if there is no such cache.
	 */
	void (*drop_cache)(struct fw_port *port);
	/*
	 * Whether the media are still there, with these eight bytes at this place. It may block.
	 * NULL unless other programs can delete or overwrite the media, as they can a file.
	 */
	bool (*still_holds)(struct fw_port *port, uint32_t zone, uint32_t offset, uint64_t bytes);
	/*
	 * Says that much of this range will soon be read, a page at a time. A cache in front of the
	 * media may start to fetch it. NULL if there is no such cache.
	 */
	void (*will_read)(struct fw_port *port, uint32_t zone, uint32_t offset, uint32_t len);
	/* These two may block. Both are NULL if the media cannot grow. */
	struct fw_room (*room)(struct fw_port *port);
	/*
	 * Raises geometry.zone_count to this, which room() allows. The next flush makes that durable.
	 * After a power cut, the port may have more zones than the superblock counts.
	 */
	int (*grow)(struct fw_port *port, uint32_t zone_count);
	uint64_t (*now_ns)(struct fw_port *port); /* monotonic; may be coarse */
	/* Times commands, on any thread. NULL if now_ns() is precise. */
	uint64_t (*precise_ns)(struct fw_port *port);
	/* Milliseconds since 1970, which may jump. NULL if only hosts can tell. */
	uint64_t (*calendar_ms)(struct fw_port *port);
	uint64_t (*random)(struct fw_port *port);
};

/* Like every call into the core: one thread at a time, and not from submit(). */
static inline void fw_io_done(struct fw_io *io, int status)
{
	io->done(io, status);
}

#endif
