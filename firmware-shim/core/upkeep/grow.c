// SPDX-License-Identifier: MIT
/*
 * Growing a mounted device. The port adds the zones, they are cleared of what could mislead a
 * recovery, and the superblock's copies are raised. Only then are they free for use. No step needs
 * a free zone, and nothing moves, so writers and readers go on meanwhile.
 */
#include "upkeep/superblock.h"
#include "upkeep/upkeep.h"

void grow_describe(struct fw *fw, struct kvssd_growth *growth)
{
	const struct fw_geometry *geometry = &fw->sched.geometry;
	struct fw_port *port = fw->sched.port;
	struct fw_room room = { .present = geometry->zone_count };

	if (port->room)
		room = port->room(port);
	*growth = (struct kvssd_growth){
		.zone_size = geometry->zone_size,
		.zones = geometry->zone_count,
		.media_zones = (uint32_t)MIN(room.present, UINT32_MAX),
		.media_limit = (uint32_t)MIN(room.most, UINT32_MAX),
		.memory_limit = arena_zones_max(fw),
		.format_limit = FW_ZONES_MAX,
	};
}

/*
 * Another device's old bytes do no harm, since seeds salt all checksums. But where an earlier copy
 * of this device was written over a later one, recovery could take the later log for its tail. And
 * a zone that was left open counts against the drive's limit.
 */
static int clear_zone(struct fw *fw, uint32_t zone)
{
	uint32_t pointer = fw->sched.port->write_pointer(fw->sched.port, zone);
	struct log_zone_header header;

	if (!pointer)
		return 0;
	if (pointer >= fw->sched.geometry.zone_size) {
		int err = io_salvage(&fw->sched, zone, 0, sizeof(header), (uint8_t *)&header);

		if (err || header.crc != log_zone_header_crc(&fw->zones, zone, &header))
			return err;
	}
	return io_run(&fw->sched, FW_IO_RESET, zone, 0, 0, NULL);
}

static int clear_new_zones(struct fw *fw, uint32_t count, uint64_t *deadline)
{
	uint32_t *next = &fw->growth.cleared_to;

	for (*next = MAX(*next, fw->sched.geometry.zone_count); *next < count; ++*next) {
		int err = brief_is_over(&fw->sched, deadline) ? -KVSSD_SC_IN_PROGRESS :
								clear_zone(fw, *next);

		if (err)
			return err;
		fiber_tick(&fw->sched, 100);
	}
	return 0;
}

static int extend_media(struct fw *fw, uint32_t count, uint64_t *deadline)
{
	struct fw_port *port = fw->sched.port;
	int err = count > port->geometry.zone_count ? port->grow(port, count) : 0;

	if (!err && !port->grows_blank)
		err = clear_new_zones(fw, count, deadline);
	err = err ?: io_run(&fw->sched, FW_IO_FLUSH, 0, 0, 0, NULL);
	return fw->sched.write_error ? device_fail(&fw->dev, err) : err;
}

/* Whatever has waited for room, or has given up for lack of it, tries again. */
static void use_new_zones(struct fw *fw, uint32_t count)
{
	arena_set_zone_count(fw, count);
	checkpoint_soon(&fw->dev);
	collector_kick(&fw->dev);
	wake_all(&fw->dev.space.freed);
	wake_all(&fw->forest.mergers);
	for (uint32_t i = 0; i < fw->tenants.count; i++)
		job_retry_builds(fw->tenants.table[i]);
}

static int grow(struct fw *fw, uint32_t count, uint64_t *deadline)
{
	struct kvssd_growth now;
	int err;

	grow_describe(fw, &now);
	if (count <= now.zones)
		return count < now.zones ? -KVSSD_SC_INVALID : 0;
	if (count > now.media_limit || count > now.memory_limit || count > now.format_limit)
		return -KVSSD_SC_CANNOT_GROW;
	/* A file that was cut short must not be made to look whole again. */
	err = device_begin_writing(&fw->dev) ?: device_check_media(&fw->dev);
	err = err ?: zones_make_room(&fw->zones, count);
	err = err ?: extend_media(fw, count, deadline);
	err = err ?: superblock_grow(fw, count);
	if (!err)
		use_new_zones(fw, count);
	return err;
}

int grow_to(struct fw *fw, uint32_t count, uint64_t *deadline)
{
	int err;

	lock_take(&fw->sched, &fw->growth.lock);
	err = grow(fw, count, deadline);
	lock_give(&fw->growth.lock);
	return err;
}
