// SPDX-License-Identifier: MIT
#include "fw.h"

#define MAGIC "kvssd\r\n\032"
#define ZONES_PER_LOG_LANE 64U
#define OTHER_OPEN_ZONES (LANE_FIRST_LOG + 2U) /* with a pair for the roots */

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
	    !super->log_lanes || super->log_lanes > LOG_LANES_MAX)
		return -KVSSD_SC_DAMAGED;
	return 0;
}

/* The second copy is one page in, whatever size a page is. */
static int find_copy(const uint8_t *start, struct superblock *super, struct fw_geometry *geometry)
{
	int err = -KVSSD_SC_FOREIGN;

	for (uint32_t at = 0; at <= FW_PAGE_SIZE_MAX; at = at ? 2 * at : FW_PAGE_SIZE_MIN) {
		memcpy(super, start + at, sizeof(*super));
		if (memcmp(super->magic, MAGIC, sizeof(super->magic)) != 0)
			continue;
		err = check_copy(super, geometry);
		if (super->crc == crc_of(super))
			break;
	}
	return err;
}

int fw_probe(const void *start, struct fw_geometry *geometry)
{
	struct superblock super;

	return find_copy(start, &super, geometry);
}

void superblock_create(struct fw *fw)
{
	const struct fw_geometry *geometry = &fw->geometry;
	struct superblock *super = &fw->super;
	uint32_t lanes = CLAMP(geometry->zone_count / ZONES_PER_LOG_LANE, 1, LOG_LANES_MAX);

	if (geometry->max_open_zones)
		lanes = MIN(lanes, geometry->max_open_zones - OTHER_OPEN_ZONES);
	*super = (struct superblock){ .version = FW_FORMAT_VERSION,
				      .zone_count = geometry->zone_count,
				      .zone_size = geometry->zone_size,
				      .page_size = geometry->page_size,
				      .log_lanes = lanes };
	memcpy(super->magic, MAGIC, sizeof(super->magic));
	for (size_t i = 0; i < 2; i++) {
		store64(super->uuid + 8 * i, fw->port->random(fw->port));
		super->seed[i] = fw->port->random(fw->port);
	}
	/* RFC 4122: version 4, variant 1. */
	super->uuid[6] = (super->uuid[6] & 0x0f) | 0x40;
	super->uuid[8] = (super->uuid[8] & 0x3f) | 0x80;
	super->crc = crc_of(super);
	fw->lane_count = LANE_FIRST_LOG + lanes;
}

static int write_copy(struct fw *fw, uint32_t copy, uint8_t *page)
{
	uint32_t size = fw->geometry.page_size;

	memset(page, 0, size);
	memcpy(page, &fw->super, sizeof(fw->super));
	return io_run(fw, FW_IO_APPEND, 0, copy * size, size, page);
}

/* For format only: the root's page serves as the buffer. */
int superblock_write(struct fw *fw)
{
	uint32_t end = 2 * fw->geometry.page_size;
	int err = io_run(fw, FW_IO_RESERVE, 0, 0, end, NULL);

	for (uint32_t copy = 0; !err && copy < 2; copy++)
		err = write_copy(fw, copy, (uint8_t *)fw->roots.current);
	if (!err)
		err = io_run(fw, FW_IO_FINISH, 0, end, 0, NULL);
	return err ? err : io_run(fw, FW_IO_FLUSH, 0, 0, 0, NULL);
}

int superblock_read(struct fw *fw)
{
	uint8_t *start = heap_zalloc(&fw->heap, FW_PROBE_SIZE);
	struct fw_geometry stored;
	int err = start ? io_salvage(fw, 0, 0, 2 * fw->geometry.page_size, start) :
			  -KVSSD_SC_NO_MEMORY;

	if (!err)
		err = find_copy(start, &fw->super, &stored);
	heap_free(&fw->heap, start);
	if (err)
		return err;
	if (stored.zone_count != fw->geometry.zone_count ||
	    stored.zone_size != fw->geometry.zone_size ||
	    stored.page_size != fw->geometry.page_size)
		return -KVSSD_SC_FOREIGN;
	fw->lane_count = LANE_FIRST_LOG + fw->super.log_lanes;
	if (fw->super.write_features)
		fw->config.read_only = true;
	return 0;
}

int superblock_check(struct fw *fw, bool repair, bool *repaired)
{
	uint32_t size = fw->geometry.page_size;
	uint8_t *memory = heap_alloc(&fw->heap, 2 * (size_t)size), *page;
	int damaged = 0, err = 0;

	if (!memory)
		return -KVSSD_SC_NO_MEMORY;
	page = memory + (-(uintptr_t)memory & (size - 1));
	*repaired = repair && fw->port->write_pointer(fw->port, 0) == FW_WRITE_POINTER_UNKNOWN;
	for (uint32_t copy = 0; !err && copy < 2; copy++) {
		err = io_salvage(fw, 0, copy * size, size, page);
		if (err || !memcmp(page, &fw->super, sizeof(fw->super)))
			continue;
		damaged++;
		if (*repaired)
			err = write_copy(fw, copy, page);
	}
	heap_free(&fw->heap, memory);
	return err ? err : damaged;
}
