// SPDX-License-Identifier: MIT
#include "device/device.h"

#define METADATA_ZONES 3U /* the next zone of each blob stream, and one to rescue a device with */
#define MOVE_ZONES 2U /* one zone's records may come to lie in two */
#define ROUND_PAGES 24U /* moving so many wins what a checkpoint's padding loses */
#define OTHER_STREAMS 3U /* than the logs': blobs, second copies and moved records */
#define GARBAGE_PART 16U /* of the space is left to garbage, or collection would crawl */
#define TREE_ROOM_PART 3U /* of the largest tree */
#define TREE_SLACK_PART 3U /* of the space, at most */

static uint32_t whole_zones(const struct device *dev, uint64_t bytes)
{
	uint32_t size = dev->sched->geometry.zone_size;

	return bytes < size ? 0 : (uint32_t)(bytes / size);
}

static uint64_t checkpoint_bytes(const struct space *space)
{
	return space->unflushed_bytes +
	       2 * ((space->dirty_bitmap_pages + space->saving_bitmap_pages) * SPACE_PAGE +
		    space->checkpoint_size);
}

/* At a pinch, both blob streams share a zone. The rest is for padding and one more write. */
uint32_t space_last_zones(const struct device *dev)
{
	const struct fw_geometry *geometry = &dev->sched->geometry;

	return 1 + whole_zones(dev, checkpoint_bytes(&dev->space) + 2 * geometry->page_size +
					    geometry->zone_size / 4);
}

/*
 * So few zones may be left that only a loan frees another. The next checkpoint repays a move's.
 * What a merge frees must first be collected, so it leaves room for that too.
 */
uint32_t space_loan_floor(const struct device *dev, enum space_class who)
{
	return space_last_zones(dev) + (who == SPACE_MOVE ? 1 : 2);
}

/* A round of collection must win more than its checkpoint and its padding cost. */
static uint64_t round_bytes(const struct device *dev)
{
	return 4ULL * dev->space.checkpoint_size +
	       (uint64_t)ROUND_PAGES * dev->sched->geometry.page_size;
}

/* A merge writes a table at a time. A crash leaves each log stream's zone part used. */
static uint32_t fixed_floor(const struct device *dev, enum space_class who)
{
	uint32_t floor = METADATA_ZONES;

	floor += who > SPACE_MOVE ? MOVE_ZONES : 0;
	floor += who > SPACE_MERGE ? MAX(dev->space.log_streams, 1) : 0;
	return floor + (who > SPACE_DELETE);
}

uint32_t space_floor(const struct device *dev, enum space_class who)
{
	const struct space *space = &dev->space;
	const struct sched *sched = dev->sched;
	uint32_t floor = fixed_floor(dev, who) + whole_zones(dev, checkpoint_bytes(space));

	if (who == SPACE_METADATA)
		return 0;
	if (unlikely(who <= SPACE_MERGE && sched->current && sched->current->takes_last_zones))
		return space_loan_floor(dev, who);
	if (who > SPACE_MOVE)
		floor += whole_zones(dev, round_bytes(dev)) +
			 whole_zones(dev, space->largest_record);
	if (who > SPACE_MERGE)
		floor += whole_zones(dev, SPACE_PAGE * MIN(space->largest_tree_pages,
							   sched->limits.table_blocks));
	if (who > SPACE_DELETE)
		floor += whole_zones(dev, space->sort_bytes) + space->headroom;
	return floor + (who > SPACE_PUT);
}

/* Enough to write on while a checkpoint is under way, and for the largest batch. */
uint32_t space_pool_target(const struct device *dev)
{
	return whole_zones(dev,
			   2ULL * dev->sched->limits.checkpoint_bytes + KVSSD_REQUEST_MAX / 2 * 3) +
	       2 * dev->super.log_streams + 1;
}

bool space_is_ample(const struct device *dev, uint64_t bytes)
{
	return space_free_zones(&dev->space) >
	       space_floor(dev, SPACE_PUT) + whole_zones(dev, bytes) + dev->space.data_zones / 16;
}

uint64_t space_occupied(const struct device *dev)
{
	const struct space *space = &dev->space;

	return space->record_bytes + (space->tree_pages + 2 * space->bitmap_pages) * SPACE_PAGE +
	       space->unflushed_bytes + space->sort_bytes + 2ULL * space->checkpoint_size;
}

uint32_t space_backed_size(const struct device *dev)
{
	return dev->space.data_zones - dev->space.unbacked_zones;
}

/* A failure counts until the storage has grown: it may be a quota's, which the port cannot see. */
static uint32_t zones_left_in_storage(const struct device *dev)
{
	const struct space *space = &dev->space;
	struct fw_port *port = dev->sched->port;
	uint64_t left;

	if (!port->storage_left)
		return space->storage_full ? 0 : space->unbacked_zones;
	left = port->storage_left(port);
	if (space->storage_full)
		left -= MIN(left, space->storage_left_then);
	return (uint32_t)MIN(left / dev->sched->geometry.zone_size, space->unbacked_zones);
}

uint32_t space_size(const struct device *dev)
{
	return space_backed_size(dev) + zones_left_in_storage(dev);
}

bool space_storage_is_full(const struct device *dev)
{
	return dev->space.unbacked_zones && !zones_left_in_storage(dev);
}

/*
 * Beside the garbage, a tree needs room for the tables that a merge holds twice. It also
 * grows a little without gaining a key, since record numbers lengthen and live bits spread.
 */
static uint64_t room_for_trees(const struct space *space)
{
	return (space->largest_tree_pages * SPACE_PAGE + space->unflushed_bytes +
		space->sort_bytes) /
	       TREE_ROOM_PART;
}

struct space_limits space_limits(const struct device *dev, uint32_t zones)
{
	const struct space *space = &dev->space;
	uint32_t kept = OTHER_STREAMS + space->log_streams + fixed_floor(dev, SPACE_PUT) + 1;
	uint64_t usable = (uint64_t)(zones - MIN(zones, kept)) * dev->sched->geometry.zone_size;
	uint64_t padding, in_transit, slack;

	/* In bytes, so that the limit does not fall by a whole zone as checkpoints grow. */
	usable -= MIN(usable, round_bytes(dev));
	padding = MIN(space->tree_slack_pages * SPACE_PAGE, usable / TREE_SLACK_PART);
	/* The largest record may be on its way in, while collection moves another. */
	in_transit = padding / 2 + 2ULL * space->largest_record;
	usable -= MIN(usable, in_transit);
	/* Where a zone has few pages, the padding of each round leaves garbage of its own. */
	slack = usable / GARBAGE_PART + (uint64_t)zones * dev->sched->geometry.page_size / 4;
	slack += room_for_trees(space) + padding / 2;
	slack = MIN(slack, usable);
	return (struct space_limits){ usable - slack, usable - slack / 2, usable };
}

void collector_kick(struct device *dev)
{
	dev->space.kicked = true;
	wake_all(&dev->space.collector);
}
