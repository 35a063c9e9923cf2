// SPDX-License-Identifier: MIT
#include "upkeep/superblock.h"

#define MAGIC "kvssd\r\n\032"
#define ZONES_PER_LOG_STREAM 64U
#define OTHER_OPEN_ZONES (STREAM_FIRST_LOG + 3U) /* with the roots' pair and the move stream */

#define FAR_COPY 2U /* 0 and 1 are the near ones */

#define FILE_ZONES 512U
#define FILE_ZONES_MANY 16384U
#define FILE_ZONE_SIZE_USUAL_MAX (16U << 20)

static uint32_t crc_of(const struct superblock *super)
{
	size_t skip = offsetof(struct superblock, version);

	return fw_crc32c(0, (const uint8_t *)super + skip, sizeof(*super) - skip);
}

bool geometry_is_valid(const struct fw_geometry *geometry)
{
	uint32_t page_size = geometry->page_size;

	return page_size >= FW_PAGE_SIZE_MIN && page_size <= FW_PAGE_SIZE_MAX &&
	       !(page_size & (page_size - 1)) && geometry->zone_count >= FW_ZONES_MIN &&
	       geometry->zone_count <= FW_ZONES_MAX && geometry->zone_size >= FW_ZONE_SIZE_MIN &&
	       geometry->zone_size <= FW_ZONE_SIZE_MAX && !(geometry->zone_size % page_size) &&
	       (!geometry->max_open_zones || geometry->max_open_zones >= FW_OPEN_ZONES_MIN);
}

int fw_geometry_for(uint64_t bytes, struct fw_geometry *geometry)
{
	uint32_t size = FW_ZONE_SIZE_MIN;

	while (size < FW_ZONE_SIZE_MAX &&
	       bytes / size / 2 >= (size < FILE_ZONE_SIZE_USUAL_MAX ? FILE_ZONES : FILE_ZONES_MANY))
		size *= 2;
	*geometry = (struct fw_geometry){ .zone_count = (uint32_t)MIN(bytes / size, UINT32_MAX),
					  .zone_size = size,
					  .page_size = FW_PAGE_SIZE_MIN };
	return geometry_is_valid(geometry) ? 0 : -KVSSD_SC_INVALID;
}

static int check_copy(const struct superblock *super, struct fw_geometry *geometry)
{
	*geometry = (struct fw_geometry){ .zone_count = super->zone_count,
					  .zone_size = super->zone_size,
					  .page_size = super->page_size };
	if (super->version > FW_FORMAT_VERSION || super->required_features)
		return -KVSSD_SC_NEWER;
	if (super->crc != crc_of(super) || !super->version || !geometry_is_valid(geometry) ||
	    !super->log_streams || super->log_streams > LOG_STREAMS_MAX)
		return -KVSSD_SC_DAMAGED;
	return 0;
}

/* The second copy is one page in, whatever size a page is. */
static int find_copy(const uint8_t *start, uint32_t len, struct superblock *super,
		     struct fw_geometry *geometry)
{
	int err = -KVSSD_SC_FOREIGN;

	for (uint32_t at = 0; at < len; at = at ? 2 * at : FW_PAGE_SIZE_MIN) {
		memcpy(super, start + at, sizeof(*super));
		if (memcmp(super->magic, MAGIC, sizeof(super->magic)) != 0)
			continue;
		err = check_copy(super, geometry);
		if (super->crc == crc_of(super))
			break;
	}
	return err;
}

int fw_probe(const void *start, uint32_t len, struct fw_geometry *geometry)
{
	struct superblock super;

	return find_copy(start, len, &super, geometry);
}

void superblock_create(struct fw *fw)
{
	const struct fw_geometry *geometry = &fw->sched.geometry;
	struct superblock *super = &fw->dev.super;
	uint32_t streams = CLAMP(geometry->zone_count / ZONES_PER_LOG_STREAM, 1, LOG_STREAMS_MAX);

	if (geometry->max_open_zones)
		streams = MIN(streams, geometry->max_open_zones - OTHER_OPEN_ZONES);
	*super = (struct superblock){ .version = FW_FORMAT_VERSION,
				      .zone_count = geometry->zone_count,
				      .zone_size = geometry->zone_size,
				      .page_size = geometry->page_size,
				      .log_streams = streams };
	memcpy(super->magic, MAGIC, sizeof(super->magic));
	for (size_t i = 0; i < 2; i++) {
		store64(super->uuid + 8 * i, fw->sched.port->random(fw->sched.port));
		super->seed[i] = fw->sched.port->random(fw->sched.port);
	}
	/* RFC 4122: version 4, variant 1. */
	super->uuid[6] = (super->uuid[6] & 0x0f) | 0x40;
	super->uuid[8] = (super->uuid[8] & 0x3f) | 0x80;
	super->crc = crc_of(super);
	fw->zones.stream_count = STREAM_FIRST_LOG + streams;
}

static bool is_overwritable(const struct fw *fw)
{
	return fw->sched.port->write_pointer(fw->sched.port, 0) == FW_WRITE_POINTER_UNKNOWN;
}

static int flush(struct fw *fw)
{
	return io_run(&fw->sched, FW_IO_FLUSH, 0, 0, 0, NULL);
}

static int write_page(struct fw *fw, uint32_t zone, uint32_t number)
{
	uint32_t size = fw->sched.geometry.page_size;
	uint8_t *memory = heap_zalloc(&fw->sched.heap, 2 * (size_t)size), *page;
	int err;

	if (!memory)
		return -KVSSD_SC_NO_MEMORY;
	page = memory + (-(uintptr_t)memory & (size - 1));
	memcpy(page, &fw->dev.super, sizeof(fw->dev.super));
	err = io_run(&fw->sched, FW_IO_APPEND, zone, number * size, size, page);
	heap_free(&fw->sched.heap, memory);
	return err;
}

/* Fills an empty zone with its copies. */
static int fill_zone(struct fw *fw, uint32_t zone)
{
	uint32_t pages = zone ? 1 : 2, end = pages * fw->sched.geometry.page_size;
	int err = io_run(&fw->sched, FW_IO_RESERVE, zone, 0, end, NULL);

	for (uint32_t page = 0; !err && page < pages; page++)
		err = write_page(fw, zone, page);
	return err ?: io_run(&fw->sched, FW_IO_FINISH, zone, end, 0, NULL) ?: flush(fw);
}

int superblock_write(struct fw *fw)
{
	return fill_zone(fw, 0) ?: fill_zone(fw, FW_FAR_SUPERBLOCK_ZONE);
}

/* A drive may have no zone left to open, so the move stream lends its place. */
static int refill_zone(struct fw *fw, uint32_t zone)
{
	struct stream *stream = &fw->zones.streams[STREAM_MOVE];
	int err;

	lock_take(&fw->sched, &stream->lock);
	err = fw->sched.geometry.max_open_zones ? stream_close(stream) : 0;
	err = err ?: io_run(&fw->sched, FW_IO_RESET, zone, 0, 0, NULL) ?: fill_zone(fw, zone);
	lock_give(&stream->lock);
	return err;
}

static uint32_t zone_of(uint32_t copy)
{
	return copy == FAR_COPY ? FW_FAR_SUPERBLOCK_ZONE : 0;
}

static uint32_t page_of(uint32_t copy)
{
	return copy == FAR_COPY ? 0 : copy;
}

static int read_copy(struct fw *fw, uint32_t copy, struct superblock *super)
{
	struct fw_geometry stored;
	int err =
		io_salvage(&fw->sched, zone_of(copy), page_of(copy) * fw->sched.geometry.page_size,
			   sizeof(*super), (uint8_t *)super);

	if (err)
		return err;
	if (memcmp(super->magic, MAGIC, sizeof(super->magic)) != 0)
		return -KVSSD_SC_FOREIGN;
	return check_copy(super, &stored);
}

static bool says_nothing(int err)
{
	return err == -KVSSD_SC_FOREIGN || err == -KVSSD_SC_DAMAGED;
}

/* The first copy that is whole decides, even if it is of a newer format. */
static int find_whole_copy(struct fw *fw, uint32_t *copy)
{
	struct superblock *super = &fw->dev.super;
	int verdict = -KVSSD_SC_FOREIGN;

	for (*copy = 0; *copy <= FAR_COPY; ++*copy) {
		int err = read_copy(fw, *copy, super);

		if (!says_nothing(err) && (err != -KVSSD_SC_NEWER || super->crc == crc_of(super)))
			return err;
		if (err != -KVSSD_SC_FOREIGN)
			verdict = err;
	}
	return verdict;
}

int superblock_read(struct fw *fw)
{
	const struct fw_geometry *geometry = &fw->sched.geometry;
	const struct superblock *super = &fw->dev.super;
	uint32_t copy;
	int err = find_whole_copy(fw, &copy);

	if (err)
		return err;
	if (super->zone_count > geometry->zone_count ||
	    (super->zone_count < geometry->zone_count && !fw->sched.port->grow) ||
	    super->zone_size != geometry->zone_size || super->page_size != geometry->page_size)
		return -KVSSD_SC_FOREIGN;
	if (super->write_features)
		fw->dev.write_refusal = -KVSSD_SC_READ_ONLY;
	if (copy == FAR_COPY && !fw->dev.write_refusal)
		fw->dev.write_refusal = -KVSSD_SC_DAMAGED;
	fw->superblock_damaged = copy == FAR_COPY;
	return 0;
}

/* Sets a bit for each copy that is damaged, and for each that is whole but out of date. */
static int survey(struct fw *fw, uint32_t *damaged, uint32_t *stale)
{
	const struct superblock *ours = &fw->dev.super;
	struct superblock found;

	*damaged = 0;
	*stale = 0;
	for (uint32_t copy = 0; copy < FAR_COPY + fw->has_far_superblock; copy++) {
		int err = read_copy(fw, copy, &found);

		if (err && !says_nothing(err) && err != -KVSSD_SC_NEWER)
			return err;
		if (err || memcmp(found.uuid, ours->uuid, sizeof(found.uuid)) != 0)
			*damaged |= 1U << copy;
		else if (memcmp(&found, ours, sizeof(found)) != 0)
			*stale |= 1U << copy;
	}
	return 0;
}

/* One at a time, so that a power cut tears no more than one. */
static int overwrite(struct fw *fw, uint32_t copies)
{
	int err = 0;

	for (uint32_t copy = 0; !err && copy < FAR_COPY + fw->has_far_superblock; copy++)
		if (copies >> copy & 1)
			err = write_page(fw, zone_of(copy), page_of(copy)) ?: flush(fw);
	return err;
}

/*
 * A root of format 2 already keeps release 0.1.0 out, but to that release it looks damaged. The
 * version here gives it the true reason. On zoned media it stays 1, since zone 0 would have to be
 * reset.
 */
static int raise_version(struct fw *fw)
{
	uint32_t damaged, stale;

	fw->dev.super.version = FW_FORMAT_VERSION;
	fw->dev.super.crc = crc_of(&fw->dev.super);
	return survey(fw, &damaged, &stale) ?: overwrite(fw, damaged) ?: overwrite(fw, stale);
}

int superblock_upgrade(struct fw *fw)
{
	int err = 0;

	lock_take(&fw->sched, &fw->superblock_lock);
	if (fw->dev.format < FW_FORMAT_VERSION && is_overwritable(fw))
		err = raise_version(fw);
	if (!err && !fw->has_far_superblock &&
	    fw->zones.table[FW_FAR_SUPERBLOCK_ZONE].state == ZONE_SUPERBLOCK)
		fw->has_far_superblock = !refill_zone(fw, FW_FAR_SUPERBLOCK_ZONE);
	lock_give(&fw->superblock_lock);
	/* Unless a write has failed, the checkpoint can go on, and the next one tries again. */
	return fw->sched.write_error ? device_fail(&fw->dev, fw->sched.write_error) : 0;
}

static int rewrite(struct fw *fw, uint32_t damaged)
{
	uint32_t near = damaged & ~(1U << FAR_COPY);
	int err = 0;

	if (near && is_overwritable(fw))
		err = overwrite(fw, near);
	if (!err && damaged >> FAR_COPY)
		err = refill_zone(fw, FW_FAR_SUPERBLOCK_ZONE);
	if (!err && near && !is_overwritable(fw))
		err = refill_zone(fw, 0);
	return fw->sched.write_error ? device_fail(&fw->dev, err) : err;
}

int superblock_check(struct fw *fw, bool repair, bool *repaired)
{
	uint32_t damaged, stale;
	int err;

	lock_take(&fw->sched, &fw->superblock_lock);
	err = survey(fw, &damaged, &stale);
	*repaired = repair && (is_overwritable(fw) || fw->has_far_superblock);
	if (!err && *repaired)
		err = rewrite(fw, damaged);
	lock_give(&fw->superblock_lock);
	if (!err && fw->superblock_damaged != (damaged && !*repaired)) {
		fw->superblock_damaged = !fw->superblock_damaged;
		checkpoint_soon(&fw->dev);
	}
	return err ?: __builtin_popcount(damaged);
}

/* The damaged ones come first. On zoned media, even a whole copy may have left its zone open. */
static int rewrite_all(struct fw *fw)
{
	uint32_t damaged, stale;
	int err = survey(fw, &damaged, &stale);

	if (err)
		return err;
	if (is_overwritable(fw))
		return overwrite(fw, damaged) ?: overwrite(fw, ~damaged);
	if (damaged >> FAR_COPY)
		return refill_zone(fw, FW_FAR_SUPERBLOCK_ZONE) ?: refill_zone(fw, 0);
	return refill_zone(fw, 0) ?: refill_zone(fw, FW_FAR_SUPERBLOCK_ZONE);
}

/* A root takes no free zone, so a device that has none can still grow. */
static int set_rewriting(struct fw *fw, bool rewriting)
{
	int err;

	lock_take(&fw->sched, &fw->roots.lock);
	fw->growth.rewriting = rewriting;
	err = root_write(fw);
	lock_give(&fw->roots.lock);
	return err;
}

static int end_growth(struct fw *fw)
{
	int err = rewrite_all(fw);

	if (err)
		return fw->sched.write_error ? device_fail(&fw->dev, err) : err;
	fw->superblock_damaged = false;
	return set_rewriting(fw, false);
}

/* Zoned media must reset zone 0, so they need the far copy, and a checkpoint that knows of it. */
static int secure_far_copy(struct fw *fw)
{
	int err = fw->has_far_superblock ? 0 : checkpoint_now(&fw->dev);

	return err ?: fw->has_far_superblock ? checkpoint_now(&fw->dev) : -KVSSD_SC_NO_SPACE;
}

int superblock_grow(struct fw *fw, uint32_t zone_count)
{
	int err = is_overwritable(fw) ? 0 : secure_far_copy(fw);

	if (err)
		return err;
	lock_take(&fw->sched, &fw->superblock_lock);
	err = set_rewriting(fw, true);
	if (!err) {
		fw->dev.super.zone_count = zone_count;
		fw->dev.super.crc = crc_of(&fw->dev.super);
		err = end_growth(fw);
	}
	lock_give(&fw->superblock_lock);
	return err;
}

void superblock_resume_growth(struct fw *fw)
{
	fw->growth.rewriting = true;
	/* If only the far copy is left, it was the grow that took the others. */
	if (fw->dev.write_refusal == -KVSSD_SC_DAMAGED)
		fw->dev.write_refusal = 0;
}

int superblock_end_growth(struct fw *fw)
{
	int err;

	lock_take(&fw->sched, &fw->superblock_lock);
	err = fw->growth.rewriting ? end_growth(fw) : 0;
	lock_give(&fw->superblock_lock);
	return err;
}
