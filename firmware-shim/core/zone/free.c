// SPDX-License-Identifier: MIT
/* Free zones: backing them with storage, taking them, waiting for them and resetting them. */
#include "zone/zone.h"

static void cancel_reset(struct zones *zones, struct zone *zone)
{
	if (zone->wants_reset && !--zones->resets_owed)
		wake_all(&zones->dev->space.freed);
	zone->wants_reset = false;
}

void zone_want_reset(struct zones *zones, uint32_t number)
{
	struct zone *zone = &zones->table[number];

	zones->resets_owed += !zone->wants_reset;
	zone->wants_reset = true;
	wake_all(&zones->eraser);
}

static int reset(struct zones *zones, uint32_t number, bool keep_storage)
{
	struct fw_port *port = zones->sched->port;
	bool keeps = (keep_storage || port->erase_is_slow) && !zones->table[number].doomed;
	int err = io_run(zones->sched, FW_IO_RESET, number, 0,
			 keeps ? zones->sched->geometry.zone_size : 0, NULL);
	struct zone *zone = &zones->table[number];

	zone->spent = false;
	zone->blank = !err;
	if (err)
		return device_fail(zones->dev, err);
	/* Media that can be overwritten keep the old bytes along with the storage. */
	zone->old_owners |= zone->owners;
	zone->owners = 0;
	if (!keeps || port->write_pointer(port, number) != FW_WRITE_POINTER_UNKNOWN) {
		zone->old_owners = 0;
		zone->doomed = false;
	}
	return 0;
}

static int allocate(struct zones *zones, uint32_t number)
{
	struct fw_port *port = zones->sched->port;
	struct space *space = &zones->dev->space;
	int err = io_run(zones->sched, FW_IO_RESERVE, number, 0, zones->sched->geometry.zone_size,
			 NULL);

	if (err == -KVSSD_SC_NO_SPACE) {
		space->storage_full = true;
		space->storage_left_then = port->storage_left ? port->storage_left(port) : 0;
	} else if (err) {
		/* Or whoever waits for the zone would ask again for ever. */
		device_fail(zones->dev, err);
	}
	return err;
}

static void set_busy(struct zones *zones, uint32_t number, bool busy)
{
	zones->table[number].state = busy ? ZONE_BUSY : ZONE_FREE;
	zones->busy += busy ? 1 : UINT32_MAX;
	if (!busy)
		wake_all(&zones->unbusied);
}

/* A failure may have allocated a part, which the eraser then gives back. */
static int back(struct zones *zones, uint32_t number)
{
	int err;

	set_busy(zones, number, true);
	err = allocate(zones, number);
	zone_set_backed(zones, &zones->table[number], !err);
	set_busy(zones, number, false);
	if (err)
		zone_want_reset(zones, number);
	else
		zones->dev->space.storage_full = false;
	return err;
}

static uint32_t lowest_unbacked(const struct zones *zones, uint32_t from)
{
	for_each_free_zone(i, zones, from)
		if (zones->table[i].state == ZONE_FREE && !zones->table[i].backed)
			return i;
	return ZONE_NONE;
}

bool zones_back(struct zones *zones, uint32_t count)
{
	struct space *space = &zones->dev->space;
	uint32_t number = ZONE_FIRST_DATA;

	while (unlikely(space->backed_zones < count)) {
		if (space->free_zones < count || zones->sched->write_error)
			return false;
		number = lowest_unbacked(zones, number) ?: lowest_unbacked(zones, ZONE_FIRST_DATA);
		if (number) {
			if (back(zones, number))
				return false;
		} else if (zones->busy) {
			wait_on(zones->sched, &zones->unbusied);
		} else {
			return false;
		}
	}
	return true;
}

uint32_t zones_pooled(const struct zones *zones)
{
	uint32_t count = 0;

	if (likely(!zones->dev->space.storage_full))
		return zones->pooled;
	for (uint32_t i = ZONE_FIRST_DATA; i < zones->sched->geometry.zone_count; i++)
		count += zones->table[i].pooled && zones->table[i].backed;
	return count;
}

/* The lowest, which keeps an image compact. Others leave the pool to the log if they can. */
static uint32_t pick_free(const struct zones *zones, bool for_log)
{
	uint32_t best = ZONE_NONE, best_merit = 0, backed_ahead = zones->dev->space.backed_zones;

	for_each_free_zone(i, zones, ZONE_FIRST_DATA) {
		const struct zone *zone = &zones->table[i];
		uint32_t merit;

		/* Only a backed zone could do better, and most of a sparse image has none. */
		if (best_merit == 3 && !backed_ahead)
			break;
		backed_ahead -= zone->backed;
		if (zone->state != ZONE_FREE || (for_log && !zone->pooled) ||
		    (!zone->backed && zones->dev->space.storage_full))
			continue;
		merit = 1 + zone->backed + 2 * (for_log || (!zone->pooled && !zone->pooled_next));
		if (merit == 4)
			return i;
		if (merit > best_merit) {
			best = i;
			best_merit = merit;
		}
	}
	return best;
}

static int take(struct zones *zones, uint32_t number)
{
	struct zone *zone = &zones->table[number];
	bool pooled = zone->pooled;
	int err;

	zone_leave_free(zones, zone, ZONE_AHEAD);
	cancel_reset(zones, zone);
	collector_kick(zones->dev);
	/* Even a backed zone is allocated again: a file system may have dropped its old blocks. */
	err = (zone->blank && !zone->doomed ? 0 : reset(zones, number, true)) ?:
		      allocate(zones, number);
	zone = &zones->table[number];
	if (!err) {
		*zone = (struct zone){ .state = ZONE_AHEAD,
				       .refs = 1,
				       .old_owners = zone->old_owners,
				       .backed = true,
				       .doomed = zone->doomed };
		return 0;
	}
	zone_become_free(zones, zone);
	zone_set_backed(zones, zone, false);
	zone_set_pooled(zones, zone, pooled);
	zone_want_reset(zones, number);
	return err;
}

bool zones_retry_storage(struct zones *zones)
{
	const struct space *space = &zones->dev->space;

	return space->storage_full && zones_back(zones, space->backed_zones + 1);
}

int zone_take(struct zones *zones, bool for_log, uint32_t *taken)
{
	struct sched *sched = zones->sched;

	while (!sched->write_error) {
		*taken = pick_free(zones, for_log);
		if (*taken) {
			int err = take(zones, *taken);

			if (err != -KVSSD_SC_NO_SPACE)
				return err;
		} else if (zones->busy) {
			wait_on(sched, &zones->unbusied);
		} else if (for_log || !zones_retry_storage(zones)) {
			/* A checkpoint cannot leave that try to the collector, which may await it. */
			return -KVSSD_SC_IN_PROGRESS;
		}
	}
	return sched->write_error;
}

int zones_wait(struct zones *zones, uint64_t bytes, enum space_class who, uint64_t *deadline)
{
	struct sched *sched = zones->sched;
	struct device *dev = zones->dev;
	struct space *space = &dev->space;
	uint32_t need = (uint32_t)DIV_ROUND_UP(bytes, sched->geometry.zone_size - LOG_ZONE_HEADER);
	uint64_t stalls = space->stalls;
	/* A query's spill may be the first to write, and until then there is no collector. */
	int err = device_begin_writing(dev);

	while (!err) {
		if (sched->write_error || device_is_closing(dev))
			return sched->write_error ?: -KVSSD_SC_IN_PROGRESS;
		if (zones_back(zones, space_floor(dev, who) + need)) {
			if (zones_pooled(zones) >= need)
				return 0;
			err = checkpoint_wait(dev, deadline);
		} else if (stalls != space->stalls &&
			   space->stall_free < space_floor(dev, who) + need) {
			err = -KVSSD_SC_NO_SPACE;
		} else {
			stalls = space->stalls;
			space->wanted_zones =
				MAX(space->wanted_zones, MAX(need + (who == SPACE_BORROWED), 1));
			space->urgent |= who != SPACE_BORROWED;
			collector_kick(dev);
			err = wait_briefly(sched, &space->freed, deadline);
		}
	}
	return err;
}

static void erase(struct zones *zones, uint32_t number)
{
	set_busy(zones, number, true);
	if (!reset(zones, number, zones->table[number].backed) && zones->table[number].backed) {
		int err = allocate(zones, number);

		zone_set_backed(zones, &zones->table[number], !err);
	}
	cancel_reset(zones, &zones->table[number]);
	set_busy(zones, number, false);
}

void zones_eraser(void *arg)
{
	struct zones *zones = arg;
	struct sched *sched = zones->sched;
	uint32_t number = 0;

	while (zones->dev->state != DEVICE_STOPPED) {
		if (!zones->resets_owed || sched->write_error) {
			wait_on(sched, &zones->eraser);
			continue;
		}
		while (!zones->table[number].wants_reset)
			number = (number + 1) % sched->geometry.zone_count;
		if (zones->table[number].state == ZONE_BUSY) {
			wait_on(sched, &zones->unbusied);
			continue;
		}
		erase(zones, number);
		fiber_yield(sched);
		share_pace(sched, &(uint64_t){ FW_NEVER });
	}
}
