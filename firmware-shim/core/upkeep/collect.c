// SPDX-License-Identifier: MIT
/*
 * When to collect garbage, and where. The victim is the zone with the most garbage. The collector
 * works in rounds: it empties as many victims as it has free zones for, and a checkpoint then
 * frees them all. It starts only when free zones run short, since garbage that is left to
 * gather makes each victim cheaper.
 */
#include "upkeep/upkeep.h"

#define FRUITLESS_ROUNDS_MAX 32
#define FAILED_VICTIMS_MAX 4
#define SLACK_MIN 2U
#define HEADROOM_PART 32U /* of the zones, at most */
#define TIDY_DELAY_NS (1000 * NS_PER_MS)
#define TIDY_EVERY_ZONES 8

/* How much of a zone must be garbage, in 64ths. */
enum {
	GARBAGE_IN_NEED = 1,
	GARBAGE_AHEAD_OF_NEED = 6,
	GARBAGE_OPEN_ZONE = 16,
	GARBAGE_TIDY = 48
};

/* An unmount lets small merges end, and those may need zones. */
static bool may_run(const struct fw *fw)
{
	return !fw->sched.write_error && (fw->dev.state == DEVICE_WRITING ||
					  (fw->dev.state == DEVICE_CLOSING && fw->forest.starved));
}

static uint32_t free_zones(const struct fw *fw)
{
	return space_free_zones(&fw->dev.space);
}

static uint32_t slack(const struct fw *fw)
{
	return MAX(space_backed_size(&fw->dev) / 64, SLACK_MIN);
}

/* A round costs a checkpoint, so a device that has the room keeps zones for long rounds. */
static uint32_t headroom(const struct fw *fw)
{
	const struct device *dev = &fw->dev;
	uint32_t size = space_backed_size(dev);
	uint64_t usable = space_limits(dev, size).usable;
	uint64_t room = usable - MIN(usable, space_occupied(dev) + dev->space.held_bytes);

	return (uint32_t)MIN(room / fw->sched.geometry.zone_size / 8, size / HEADROOM_PART);
}

/* The free zones that would satisfy all who wait. */
static uint32_t needed(const struct fw *fw)
{
	const struct space *space = &fw->dev.space;

	return space_floor(&fw->dev, SPACE_PUT) - space->headroom + space->wanted_zones;
}

static uint32_t comfortable(const struct fw *fw)
{
	return needed(fw) + headroom(fw) + slack(fw);
}

static bool in_need(const struct fw *fw)
{
	return (fw->dev.space.wanted_zones || fw->forest.starved) && free_zones(fw) < needed(fw);
}

static bool in_use(const struct zone *zone)
{
	return (zone->state == ZONE_LOG || zone->state == ZONE_BLOB) && !zone->stuck;
}

/* Returns the best victim, and counts the zones that a checkpoint would free. */
static uint32_t survey(const struct fw *fw, uint32_t least, uint32_t *drained)
{
	uint32_t size = fw->sched.geometry.zone_size, most = size / 64 * least - 1;
	uint32_t victim = ZONE_NONE;

	*drained = 0;
	for (uint32_t i = ZONE_FIRST_DATA; i < fw->sched.geometry.zone_count; i++) {
		const struct zone *zone = &fw->zones.table[i];
		uint32_t garbage = in_use(zone) ? zone_garbage(&fw->zones, i) : 0;

		*drained += zone->state == ZONE_DRAINED;
		if (garbage > most &&
		    (!zone->writer ||
		     (least == GARBAGE_IN_NEED && garbage > size / 64 * GARBAGE_OPEN_ZONE))) {
			most = garbage;
			victim = i;
		}
	}
	return victim;
}

/* Whether a zone is worth a loan. If none is, the garbage is in the trees. */
static bool has_victim(const struct fw *fw)
{
	uint32_t drained;

	return survey(fw, GARBAGE_OPEN_ZONE, &drained) || drained;
}

static void unstick(struct fw *fw)
{
	for (uint32_t i = ZONE_FIRST_DATA; i < fw->sched.geometry.zone_count; i++)
		if (fw->zones.table[i].stuck)
			fw->zones.table[i].stuck = false;
}

/*
 * Checkpoints and recoveries may have left no zone to move anything into, and only moving
 * gives one back. A victim that is mostly garbage soon repays a loan.
 */
static int rescue(struct fw *fw, uint32_t victim)
{
	struct fiber *fiber = fw->sched.current;
	int err;

	if (!in_use(&fw->zones.table[victim]))
		return 0;
	if (fw->zones.table[victim].live > fw->sched.geometry.zone_size / 4 * 3 ||
	    device_is_recovering(&fw->dev) || checkpoint_is_under_way(&fw->dev))
		return -KVSSD_SC_IN_PROGRESS;
	fiber->takes_last_zones = true;
	err = collect_zone(fw, victim);
	fiber->takes_last_zones = false;
	return err;
}

/* Empties zones until this many are free or drained. True if a checkpoint is worth it. */
static bool gather(struct fw *fw, uint32_t least, uint32_t target)
{
	uint32_t drained, victim, failures = 0;
	bool emptied = false, rescuing = false;

	logs_trim(fw);
	while ((victim = survey(fw, least, &drained)) && free_zones(fw) + drained < target &&
	       may_run(fw)) {
		int err;

		/* A round pads some pages. It must not pay for them from what deletes need. */
		if (free_zones(fw) + drained <= space_floor(&fw->dev, SPACE_DELETE) &&
		    zone_garbage(&fw->zones, victim) < fw->sched.geometry.page_size)
			break;
		err = collect_zone(fw, victim);
		if (err == -KVSSD_SC_IN_PROGRESS && in_need(fw) && (!drained || rescuing)) {
			rescuing = true;
			err = rescue(fw, victim);
		}
		/* Out of zones. Another victim may still fit into the open ones. */
		if (err == -KVSSD_SC_IN_PROGRESS && (drained || ++failures == FAILED_VICTIMS_MAX))
			break;
		emptied |= !err;
		fw->zones.table[victim].stuck = in_use(&fw->zones.table[victim]);
		fiber_tick(&fw->sched, 10 * fw->sched.geometry.zone_count);
	}
	survey(fw, least, &drained);
	/* One that frees nothing must not use up the zones of one that will. */
	return drained || (emptied && free_zones(fw) >= space_floor(&fw->dev, SPACE_MOVE));
}

struct standing {
	uint64_t host_writes;
	uint32_t free_zones, log_zones;
};

static struct standing standing_of(const struct fw *fw)
{
	struct standing now = { fw->dev.space.host_writes, free_zones(fw), 0 };

	for (uint32_t i = ZONE_FIRST_DATA; i < fw->sched.geometry.zone_count; i++)
		now.log_zones += fw->zones.table[i].state == ZONE_LOG;
	return now;
}

/* A shorter log counts too: a merge may hold for now what it has given back. */
static bool has_advanced(const struct fw *fw, struct standing *best)
{
	struct standing now = standing_of(fw);

	if (now.host_writes == best->host_writes) {
		if (now.free_zones <= best->free_zones && now.log_zones >= best->log_zones)
			return false;
		now.free_zones = MAX(now.free_zones, best->free_zones);
		now.log_zones = MIN(now.log_zones, best->log_zones);
	}
	*best = now;
	return true;
}

/* A spill has only borrowed its room, so it goes as soon as data has grown into that. */
static void revoke_overdrawn_spills(struct fw *fw)
{
	const struct device *dev = &fw->dev;

	while (dev->space.urgent &&
	       space_occupied(dev) + dev->space.spill_pages * BLOB_PAGE >
		       space_limits(dev, space_size(dev)).live &&
	       blobs_revoke_spill(&fw->zones))
		;
}

/* True if it was worth trying. */
static bool run_round(struct fw *fw, uint32_t least, uint32_t *fruitless)
{
	revoke_overdrawn_spills(fw);
	fw->dev.space.headroom = headroom(fw);
	if (*fruitless >= FRUITLESS_ROUNDS_MAX || !gather(fw, least, comfortable(fw) + slack(fw)))
		return false;
	if (checkpoint_now(&fw->dev))
		*fruitless += FRUITLESS_ROUNDS_MAX / 2;
	return true;
}

static void make_room(struct fw *fw)
{
	struct space *space = &fw->dev.space;
	struct standing best = standing_of(fw);
	uint64_t stuck_since = 0;
	uint32_t fruitless = 0;

	/* Before any round, whose checkpoint might take the last room. */
	if (empty_largest_index(fw))
		checkpoint_now(&fw->dev);
	unstick(fw);
	zones_retry_storage(&fw->zones);
	while (free_zones(fw) < comfortable(fw) && may_run(fw)) {
		uint32_t least = in_need(fw) ? GARBAGE_IN_NEED : GARBAGE_AHEAD_OF_NEED;

		if (run_round(fw, least, &fruitless)) {
			fruitless++;
		} else if (!in_need(fw)) {
			break;
		} else if (least != GARBAGE_IN_NEED) {
			fruitless = 0;
		} else {
			space->headroom = 0;
			space->lends_last_zones = !has_victim(fw);
			stuck_since = stuck_since ?: sched_now(&fw->sched);
			if (!collector_last_resort(fw, stuck_since))
				break;
			unstick(fw);
			fruitless = MIN(fruitless, FRUITLESS_ROUNDS_MAX - 2);
			wake_all(&space->freed);
		}
		if (has_advanced(fw, &best)) {
			fruitless = 0;
			stuck_since = 0;
			unstick(fw);
		}
	}
	space->headroom = 0;
	if (in_need(fw) && may_run(fw)) {
		space->stalls++;
		space->stall_free = free_zones(fw);
	}
	space->wanted_zones = 0;
	space->urgent = false;
}

/* With room to spare, only what is nearly free to collect, and in no hurry. */
static void tidy(struct fw *fw)
{
	unstick(fw);
	/* A device without records gives back even the zones that are open for them. */
	for (uint32_t i = STREAM_FIRST_LOG; i < STREAMS_MAX && !fw->dev.space.record_bytes; i++)
		if (fw->zones.streams[i].at.zone)
			collect_zone(fw, fw->zones.streams[i].at.zone);
	if (gather(fw, GARBAGE_TIDY, UINT32_MAX))
		checkpoint_now(&fw->dev);
}

/*
 * Whether a pass that began with so many bytes of records has left work for another. The garbage
 * of its own checkpoints does not count, or it would never rest.
 */
static bool has_missed_zones(const struct fw *fw, uint64_t record_bytes)
{
	uint32_t drained;

	survey(fw, GARBAGE_TIDY, &drained);
	return fw->dev.space.record_bytes < record_bytes || (drained && !fw->dev.checkpoints.error);
}

static void refill_pool(struct fw *fw)
{
	if (zones_pooled(&fw->zones) < MIN(free_zones(fw), space_pool_target(&fw->dev) / 4) &&
	    !checkpoint_is_under_way(&fw->dev) && !fw->dev.checkpoints.error)
		checkpoint_request(&fw->dev);
}

/* An image of format 1 may have data where the far superblock belongs. One try a mount will do. */
static bool vacate_far_zone(struct fw *fw)
{
	return !in_use(&fw->zones.table[FW_FAR_SUPERBLOCK_ZONE]) ||
	       (!device_is_recovering(&fw->dev) &&
		collect_zone(fw, FW_FAR_SUPERBLOCK_ZONE) != -KVSSD_SC_IN_PROGRESS);
}

void collector(void *arg)
{
	struct fw *fw = arg;
	struct space *space = &fw->dev.space;
	uint64_t tidy_due = FW_NEVER, tidied_birth = fw->zones.next_birth;
	bool vacated = false;

	while (fw->dev.state != DEVICE_STOPPED) {
		bool due = tidy_due != FW_NEVER && sched_now(&fw->sched) >= tidy_due;
		uint64_t record_bytes = space->record_bytes;

		if (!may_run(fw) || (!space->kicked && !due)) {
			wait_until(&fw->sched, &space->collector, due ? FW_NEVER : tidy_due);
			continue;
		}
		space->collecting = true;
		if (!vacated && space_is_ample(&fw->dev, 0))
			vacated = vacate_far_zone(fw);
		if (free_zones(fw) < comfortable(fw)) {
			make_room(fw);
			due = true;
		} else if (due) {
			tidy(fw);
		} else {
			refill_pool(fw);
		}
		if (due) {
			space->drained = has_missed_zones(fw, record_bytes);
			tidied_birth = fw->zones.next_birth;
			tidy_due = FW_NEVER;
		}
		if (tidy_due == FW_NEVER &&
		    (space->drained || fw->zones.next_birth - tidied_birth >= TIDY_EVERY_ZONES))
			tidy_due = sched_now(&fw->sched) + TIDY_DELAY_NS;
		space->wanted_zones = 0;
		space->urgent = false;
		space->kicked = false;
		space->collecting = false;
		wake_all(&space->freed);
		wake_all(&fw->dev.idle);
	}
}
