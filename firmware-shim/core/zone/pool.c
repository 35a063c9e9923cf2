// SPDX-License-Identifier: MIT
/* What a checkpoint says of the free zones, and which zones it frees. */
#include "zone/zone.h"

static bool is_idle(const struct zone *zone)
{
	return zone->state <= ZONE_BUSY || zone->state == ZONE_DRAINED;
}

/* Whatever the log may write to until this checkpoint is replaced. */
void zones_encode_pool(struct zones *zones, struct encoder *out)
{
	uint32_t target = space_pool_target(zones->dev);
	uint32_t missing = target - MIN(target, zones_pooled(zones));

	for (uint32_t i = ZONE_FIRST_DATA; i < zones->sched->geometry.zone_count; i++) {
		struct zone *zone = &zones->table[i];

		if (is_idle(zone) && i != FW_FAR_SUPERBLOCK_ZONE) {
			if (!zone->pooled &&
			    (!missing || (!zone->backed && zones->dev->space.storage_full)))
				continue;
			missing -= !zone->pooled;
			zone->pooled_next = true;
		} else if (zone->state != ZONE_AHEAD) {
			continue;
		}
		encode_number(out, i);
	}
	encode_number(out, ZONE_NONE);
}

void zones_decode_pool(struct zones *zones, struct decoder *in)
{
	for (;;) {
		uint32_t number =
			(uint32_t)decode_number(in, zones->sched->geometry.zone_count - 1);

		if (number < ZONE_FIRST_DATA)
			return;
		if (zones->table[number].state == ZONE_FREE)
			zone_set_pooled(zones, &zones->table[number], true);
	}
}

/* With no record to delete or rewrite, one zone is enough for the checkpoint of a destroy. */
uint32_t zones_spare(const struct zones *zones)
{
	const struct space *space = &zones->dev->space;

	return space->record_bytes ? space_floor(zones->dev, SPACE_PUT) + 1 : !!space->log_streams;
}

static bool could_shrink(const struct device *dev)
{
	const struct space *space = &dev->space;

	if (!space->record_bytes && !space->reserves)
		return true;
	return space_limits(dev, space_backed_size(dev) - 1).live >=
	       space_occupied(dev) + space->reserves;
}

/* On a nearly full device, storage that is given back would be asked for again at once. */
static void give_back_storage(struct zones *zones)
{
	struct device *dev = zones->dev;
	uint32_t count = zones->sched->geometry.zone_count, spare = zones_spare(zones), idle = 0;

	for (uint32_t i = ZONE_FIRST_DATA; i < count; i++)
		idle += is_idle(&zones->table[i]) && zones->table[i].backed;
	if (!device_is_closing(dev) && !space_is_ample(dev, 0) &&
	    idle <= spare + dev->space.data_zones / 8)
		return;
	for (uint32_t i = count - 1; i >= ZONE_FIRST_DATA && idle > spare; i--) {
		struct zone *zone = &zones->table[i];

		if (!is_idle(zone) || !zone->backed || zone->state == ZONE_BUSY)
			continue;
		if (!could_shrink(dev))
			break;
		zone_set_backed(zones, zone, false);
		zone->spent = true;
		idle--;
	}
}

/* The next mount has no other way to tell which free zones have storage. */
void zones_encode_backed(struct zones *zones, struct encoder *out)
{
	uint32_t count = zones->sched->geometry.zone_count, since = ZONE_FIRST_DATA;
	bool backed = false;

	give_back_storage(zones);
	for (uint32_t i = ZONE_FIRST_DATA; i <= count; i++) {
		if ((i < count && zones->table[i].backed) == backed)
			continue;
		encode_number(out, i - since);
		since = i;
		backed = !backed;
	}
}

void zones_decode_backed(struct zones *zones, struct decoder *in)
{
	uint32_t count = zones->sched->geometry.zone_count, i = ZONE_FIRST_DATA;

	for (bool backed = false; in->next < in->end; backed = !backed)
		for (uint64_t left = decode_number(in, count - i); left; left--, i++)
			if (backed)
				zone_set_backed(zones, &zones->table[i], true);
}

/*
 * Unless this is the last checkpoint, anybody may write to an open or a free zone after the cut.
 * A mount cannot tell which were free, since the checkpoint's own tables may have gone there.
 */
static uint32_t owners_of(const struct zones *zones, const struct zone *zone)
{
	bool is_free = zone->state == ZONE_FREE || zone->state == ZONE_BUSY;

	if ((zone->writer || zone->state == ZONE_AHEAD || is_free) &&
	    zones->dev->state != DEVICE_SEALING)
		return ALL_OWNERS;
	return zone->owners | zone->old_owners;
}

void zones_encode_owners(struct zones *zones, struct encoder *out)
{
	uint32_t count = zones->sched->geometry.zone_count;

	for (uint32_t i = ZONE_FIRST_DATA, run; i < count; i += run) {
		uint32_t owners = owners_of(zones, &zones->table[i]);

		for (run = 1;
		     i + run < count && owners_of(zones, &zones->table[i + run]) == owners;)
			run++;
		encode_number(out, run);
		encode_number(out, owners);
	}
}

void zones_decode_owners(struct zones *zones, struct decoder *in)
{
	uint32_t count = zones->sched->geometry.zone_count, i = ZONE_FIRST_DATA;

	while (in->next < in->end) {
		uint64_t run = decode_number(in, count - i);
		uint32_t owners = (uint32_t)decode_number(in, ALL_OWNERS);

		for (; run; run--)
			zones->table[i++].owners |= owners;
	}
	/* The device has grown since the cut, and the checkpoint's own tables may have gone there. */
	while (i < count)
		zones->table[i++].owners = ALL_OWNERS;
}

void zones_doubt_unbacked(struct zones *zones)
{
	for (uint32_t i = ZONE_FIRST_DATA; i < zones->sched->geometry.zone_count; i++)
		zones->table[i].spent |=
			zones->table[i].state == ZONE_FREE && !zones->table[i].backed;
}

void zones_checkpoint_ended(struct zones *zones, uint64_t cut)
{
	struct fw_port *port = zones->sched->port;
	bool must_erase = port->write_pointer(port, ZONE_FIRST_DATA) != FW_WRITE_POINTER_UNKNOWN;

	for (uint32_t i = ZONE_FIRST_DATA; i < zones->sched->geometry.zone_count; i++) {
		struct zone *zone = &zones->table[i];

		if (zone->state == ZONE_DRAINED && zone->drained_at < cut) {
			zone_become_free(zones, zone);
			zone->spent = true;
			if (i == FW_FAR_SUPERBLOCK_ZONE)
				zones_set_far_zone_aside(zones);
		}
		if (cut && (zone->pooled || zone->pooled_next))
			zone_set_pooled(zones, zone, zone->pooled_next);
		if (zone->pooled_next)
			zone->pooled_next = false;
		if (zone->state == ZONE_FREE && zone->spent &&
		    (must_erase || !zone->backed || zone->doomed))
			zone_want_reset(zones, i);
	}
	wake_all(&zones->dev->space.freed);
}
