/* SPDX-License-Identifier: MIT */
/*
 * The space accounts, which each layer keeps current, and the rules that follow from them.
 *
 * Two rules keep the device from wedging. Live data is admitted only up to a limit that leaves
 * part of the zones to garbage, so there is always some to collect. And the last free zones
 * are held back in steps (floors), so that whatever frees space has the zones to do it with.
 *
 * On thin storage, such as a sparse file, only zones whose storage is allocated ("backed")
 * count for either rule. A full file system is then just a smaller device.
 *
 * Invariants:
 * 1. backed_zones <= free_zones, and a zone that holds data is backed.
 * 2. A record moves, and a merge takes a step, within the zones between its floor and the next.
 *
 * Nothing here waits.
 */
#ifndef KVSSD_DEVICE_SPACE_H
#define KVSSD_DEVICE_SPACE_H

#include "sched/fiber.h"

#define SPACE_PAGE 4096U /* the unit of the counts of pages */

struct device;

/* Who asks for a zone. Each class must leave free what those before it may need. */
enum space_class {
	SPACE_METADATA, /* checkpoints and flushes */
	SPACE_MOVE,
	SPACE_MERGE,
	SPACE_DELETE,
	SPACE_PUT,
	SPACE_BORROWED, /* spills, and compact's copies: nothing is given up for their sake */
};

struct space {
	/* zone/ */
	uint32_t data_zones; /* all but those of the superblocks and roots */
	uint32_t free_zones, backed_zones; /* the second are among the first */
	uint32_t unbacked_zones; /* free, or soon to be */
	bool storage_full; /* the last attempt to back a zone failed */
	uint64_t storage_left_then;
	uint64_t spill_pages;

	/* log/ */
	uint64_t record_bytes; /* of live and kept records, as they are once moved */
	uint64_t held_bytes; /* of dead ones that snapshots may see */
	uint32_t largest_record;
	uint64_t bitmap_pages; /* that are stored, beyond the first of each log */
	uint64_t dirty_bitmap_pages,
		saving_bitmap_pages; /* for the next checkpoint, and this one */

	/* lsm/ */
	uint64_t tree_pages, largest_tree_pages; /* dead entries included */
	uint64_t tree_slack_pages; /* for the part-empty pages that each tree in use will have */
	uint64_t unflushed_bytes; /* about what the memtables will take on flash */

	/* tenant/ and upkeep/ */
	uint32_t log_streams; /* in use */
	uint64_t sort_bytes; /* set aside for the keys of bulk records */
	uint64_t reserves; /* of all tenants, used or not */
	uint32_t checkpoint_size; /* of the last one, in bytes */
	uint64_t host_writes;

	/* Between the collector and those who wait for zones. */
	uint32_t wanted_zones; /* above the floor of puts */
	bool urgent; /* a host's write is among those who wait */
	uint32_t headroom; /* zones that the collector keeps from puts while it works */
	bool kicked, collecting;
	bool drained; /* a checkpoint may free a zone */
	bool unpinned; /* a snapshot that kept dead records has ended */
	uint64_t stalls; /* times that the collector has given up */
	uint32_t stall_free; /* the zones that were free then */
	uint64_t last_calls; /* times that it has told waiting merges to go on or give up */
	bool lends_last_zones; /* to those, since only a merge can make garbage now */
	struct waitq collector, freed;
};

/* Zones that can be had: on full storage, only the backed ones. */
static inline uint32_t space_free_zones(const struct space *space)
{
	return space->storage_full ? space->backed_zones : space->free_zones;
}

/* With fewer free, the next checkpoint might not fit, and nothing could ever be freed. */
uint32_t space_last_zones(const struct device *dev);
/* The floor of a move or a merge that takes the last zones. Never waits. */
uint32_t space_loan_floor(const struct device *dev, enum space_class who);
/* The free zones that a class must leave. */
uint32_t space_floor(const struct device *dev, enum space_class who);
/* How many zones a checkpoint lists for the log to go on in. */
uint32_t space_pool_target(const struct device *dev);
/* Whether this much can be appended with no need of collection. */
bool space_is_ample(const struct device *dev, uint64_t bytes);

/* Live records, and all else that moving them would not free: trees count their dead entries. */
uint64_t space_occupied(const struct device *dev);
/* The zones that have storage, and those that could have it as far as is known. */
uint32_t space_backed_size(const struct device *dev);
uint32_t space_size(const struct device *dev);
/* Whether the storage under the device keeps it from having all its zones. */
bool space_storage_is_full(const struct device *dev);

/* What may be kept in so many zones. */
struct space_limits {
	uint64_t live; /* data may grow up to here */
	uint64_t occupied; /* dead entries may add to it up to here, while it grows */
	uint64_t usable; /* the rest is for open zones and floors */
};

struct space_limits space_limits(const struct device *dev, uint32_t zones);

void collector_kick(struct device *dev);

#endif
