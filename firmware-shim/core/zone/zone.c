// SPDX-License-Identifier: MIT
#include "zone/zone.h"

int zones_init(struct zones *zones, struct device *dev)
{
	struct sched *sched = dev->sched;
	uint32_t count = sched->geometry.zone_count;

	zones->sched = sched;
	zones->dev = dev;
	for (uint32_t i = 0; i < STREAMS_MAX; i++)
		zones->streams[i] = (struct stream){ .sched = sched, .zones = zones, .id = i };
	dev->space.free_zones = count - ZONE_FIRST_DATA;
	dev->space.unbacked_zones = count - ZONE_FIRST_DATA;
	dev->space.data_zones = count - ZONE_FIRST_DATA - 1;
	return zones_make_room(zones, count);
}

static size_t bitmap_bytes(uint32_t count)
{
	return DIV_ROUND_UP(count, 64) * sizeof(uint64_t);
}

static int enlarge_table(struct zones *zones, uint32_t count)
{
	struct heap *heap = &zones->sched->heap;
	struct zone *table = heap_zalloc(heap, count * sizeof(*table) + bitmap_bytes(count));

	if (!table)
		return -KVSSD_SC_NO_MEMORY;
	if (zones->table) {
		memcpy(table, zones->table, zones->table_capacity * sizeof(*table));
		memcpy(table + count, zones->taken, bitmap_bytes(zones->table_capacity));
	}
	heap_free(heap, zones->table);
	zones->table = table;
	zones->taken = (uint64_t *)(table + count);
	zones->table_capacity = count;
	return 0;
}

/*
 * A reader may still be looking at the old array, so that is never freed. Each is at least twice
 * as large as the one before, so all the old ones take less memory than the newest.
 */
static int enlarge_births(struct zones *zones, uint32_t count)
{
	uint32_t capacity = MAX(count, 2 * zones->births_capacity);
	uint64_t *births = heap_zalloc(&zones->sched->heap, capacity * sizeof(*births));

	if (!births)
		return -KVSSD_SC_NO_MEMORY;
	if (zones->births)
		memcpy(births, zones->births, zones->births_capacity * sizeof(*births));
	zones->births = births;
	zones->births_capacity = capacity;
	shared_store(zones->sched->bulletin.births, births);
	return 0;
}

int zones_make_room(struct zones *zones, uint32_t count)
{
	int err = count > zones->table_capacity ? enlarge_table(zones, count) : 0;

	return !err && count > zones->births_capacity ? enlarge_births(zones, count) : err;
}

void zones_resize(struct zones *zones, uint32_t count)
{
	struct space *space = &zones->dev->space;
	uint32_t change = count - zones->sched->geometry.zone_count;

	fw_assert(count <= zones->table_capacity && count <= zones->births_capacity);
	zones->sched->geometry.zone_count = count;
	space->free_zones += change;
	space->unbacked_zones += change;
	space->data_zones += change;
}

/* A device that has grown may have so many zones that a walk of the table outlasts filling one. */
uint32_t zones_next_free(const struct zones *zones, uint32_t from)
{
	uint32_t count = zones->sched->geometry.zone_count;

	for (uint32_t i = MAX(from, ZONE_FIRST_DATA); i < count; i += 64 - i % 64) {
		uint64_t vacant = ~zones->taken[i / 64] >> i % 64;

		if (vacant) {
			i += (uint32_t)__builtin_ctzll(vacant);
			return i < count ? i : ZONE_NONE;
		}
	}
	return ZONE_NONE;
}

static void flip_taken(struct zones *zones, const struct zone *zone)
{
	size_t number = (size_t)(zone - zones->table);

	zones->taken[number / 64] ^= 1ULL << number % 64;
}

void zone_set_pooled(struct zones *zones, struct zone *zone, bool pooled)
{
	zones->pooled += (uint32_t)pooled - zone->pooled;
	zone->pooled = pooled;
}

void zone_set_backed(struct zones *zones, struct zone *zone, bool backed)
{
	struct space *space = &zones->dev->space;
	uint32_t change = (uint32_t)backed - zone->backed;

	space->unbacked_zones -= change;
	if (zone->state <= ZONE_BUSY)
		space->backed_zones += change;
	zone->backed = backed;
}

void zone_leave_free(struct zones *zones, struct zone *zone, enum zone_state state)
{
	fw_assert(zone->state == ZONE_FREE);
	zone_set_backed(zones, zone, true);
	zone_set_pooled(zones, zone, false);
	zones->dev->space.backed_zones--;
	zones->dev->space.free_zones--;
	zone->pooled_next = false;
	zone->state = (uint8_t)state;
	flip_taken(zones, zone);
}

void zone_become_free(struct zones *zones, struct zone *zone)
{
	fw_assert(!zone->refs && zone->state > ZONE_BUSY);
	zone->state = ZONE_FREE;
	flip_taken(zones, zone);
	zones->dev->space.free_zones++;
	zones->dev->space.backed_zones += zone->backed;
}

void zones_set_far_zone_aside(struct zones *zones)
{
	struct zone *zone = &zones->table[FW_FAR_SUPERBLOCK_ZONE];

	/* A doomed one waits for the next mount, since the eraser takes only free zones. */
	if (zone->state == ZONE_FREE && !zone->doomed)
		zone_leave_free(zones, zone, ZONE_SUPERBLOCK);
}

void zone_set_birth(struct zones *zones, uint32_t zone, uint64_t birth)
{
	zones->table[zone].birth = birth;
	zones->table[zone].salt = zone_salt(zones->dev->super.seed[0], birth);
	shared_store(zones->births[zone], birth);
}

bool zone_claim(struct zones *zones, uint32_t number, enum zone_state state, uint64_t birth)
{
	struct zone *zone;

	if (number < ZONE_FIRST_DATA || number >= zones->sched->geometry.zone_count)
		return false;
	zone = &zones->table[number];
	if (zone->state == ZONE_FREE) {
		zone_leave_free(zones, zone, state);
		zone_set_birth(zones, number, birth);
	}
	if (zone->state != state || zone->birth != birth)
		return false;
	zone->refs++;
	return true;
}

void zone_put(struct zones *zones, uint32_t number)
{
	struct zone *zone = &zones->table[number];

	fw_assert(zone->refs);
	if (likely(--zone->refs))
		return;
	zone->state = ZONE_DRAINED;
	zone->drained_at = zones->dev->checkpoints.cut;
	zones->dev->space.drained = true;
	collector_kick(zones->dev);
}

void zone_add_live(struct zones *zones, uint32_t zone, uint32_t bytes)
{
	zones->table[zone].live += bytes;
}

void zone_sub_live(struct zones *zones, uint32_t number, uint32_t bytes)
{
	struct zone *zone = &zones->table[number];

	zone->live -= MIN(bytes, zone->live);
	if (!zone->live && !zone->writer && bytes) {
		zones->dev->space.drained = true;
		collector_kick(zones->dev);
	}
}

uint32_t zone_garbage(const struct zones *zones, uint32_t number)
{
	const struct zone *zone = &zones->table[number];
	uint32_t used = zone->writer ? zones->streams[zone->writer - 1].at.offset :
				       zones->sched->geometry.zone_size;

	return used - MIN(used, zone->live);
}

void zone_start_read(struct zones *zones, struct io_group *group, struct io *io, uint32_t zone,
		     uint32_t offset, uint32_t len, uint8_t *buf)
{
	uint8_t writer = zones->table[zone].writer;

	if (writer)
		len = stream_peek(&zones->streams[writer - 1], offset, len, buf);
	if (!len)
		return;
	io->request =
		(struct fw_io){ .op = FW_IO_READ, .zone = zone, .offset = offset, .len = len };
	io->request.buf = buf;
	io_start(zones->sched, group, io);
}

int zone_read(struct zones *zones, uint32_t zone, uint32_t offset, uint32_t len, void *buf)
{
	struct io_group group = { 0 };
	struct io io;

	zone_start_read(zones, &group, &io, zone, offset, len, buf);
	return io_wait(zones->sched, &group);
}

int zone_salvage(struct zones *zones, uint32_t zone, uint32_t offset, uint32_t len, uint8_t *buf)
{
	uint8_t writer;
	int err;

	zone_hold(zones, zone);
	err = zone_read(zones, zone, offset, len, buf);
	if (err == -KVSSD_SC_DAMAGED) {
		writer = zones->table[zone].writer;
		if (writer)
			len = stream_peek(&zones->streams[writer - 1], offset, len, buf);
		err = io_salvage(zones->sched, zone, offset, len, buf);
	}
	zone_put(zones, zone);
	return err;
}
