// SPDX-License-Identifier: MIT
/* How the arena is shared out: struct fw, the heap with its budgets, and the cache. */
#include "lsm/run.h"
#include "upkeep/superblock.h"
#include "upkeep/upkeep.h"

#define ARENA_MAX (1ULL << 35) /* memtables address the heap with 32 bits */
#define HEAP_FIRST (16U << 20) /* the heap has this much before the cache shares */
#define DEPTH_UNKNOWN 256U /* pages under way that keep a drive of any kind busy */
#define MEMTABLE_ENTRY_BYTES 80U
#define MEMTABLE_ENTRIES_MAX 262144U
#define CHECKPOINT_BYTES_MAX (64U << 20)
#define ZONE_BYTES 128U /* of the heap: a zone's entry in the table, its birth and a segment */
#define ZONES_PART 4U /* of the heap, at most */

static uint32_t power_of_two_below(uint64_t n)
{
	return 1U << (31 - __builtin_clz((uint32_t)CLAMP(n, 1, UINT32_MAX)));
}

static void set_limits(struct fw *fw)
{
	const struct fw_config *config = &fw->config;
	const struct fw_geometry *geometry = &fw->sched.geometry;
	struct limits *limits = &fw->sched.limits;
	uint64_t capacity = (uint64_t)geometry->zone_count * geometry->zone_size;
	size_t heap = fw->sched.heap.size;

	limits->borrow_bytes = heap / 5 * 2;
	limits->memtable_bytes = heap / 10 * 3;
	limits->memtable_entries = power_of_two_below(
		CLAMP(limits->memtable_bytes / 3 / MEMTABLE_ENTRY_BYTES, 16, MEMTABLE_ENTRIES_MAX));
	if (config->memtable_entries)
		limits->memtable_entries = config->memtable_entries;
	limits->bitmap_pages = (uint32_t)(heap / 24 / BLOB_PAGE);
	limits->checkpoint_bytes = config->checkpoint_bytes ?
					   config->checkpoint_bytes :
					   (uint32_t)MIN(capacity / 8, CHECKPOINT_BYTES_MAX);
	limits->ring_bytes = power_of_two_below(
		CLAMP(MIN(heap / 128, geometry->zone_size), 2 * geometry->page_size, 1U << 20));
	limits->table_blocks = (uint32_t)CLAMP(heap >> 19, 8, TABLE_BLOCKS_MAX);
	limits->read_bytes = power_of_two_below(CLAMP(heap / 256, 16384, 262144));
	limits->requests = (uint32_t)CLAMP(heap / 12 / FW_STACK_SIZE, 4, 256);
}

uint32_t arena_zones_max(const struct fw *fw)
{
	return (uint32_t)(fw->sched.heap.size / ZONES_PART / ZONE_BYTES);
}

void arena_set_zone_count(struct fw *fw, uint32_t count)
{
	zones_resize(&fw->zones, count);
	set_limits(fw);
}

static void connect_layers(struct fw *fw)
{
	struct sched *sched = &fw->sched;
	struct device *dev = &fw->dev;
	struct zones *zones = &fw->zones;

	dev->sched = sched;
	dev->clock.write_mark = root_write_mark;
	dev->write_refusal = fw->config.read_only ? -KVSSD_SC_READ_ONLY : 0;
	fw->logs = (struct logs){ .sched = sched, .dev = dev, .zones = zones };
	fw->forest = (struct forest){ .sched = sched, .dev = dev, .zones = zones };
	fw->tenants = (struct tenants){
		.sched = sched, .dev = dev, .zones = zones, .logs = &fw->logs, .forest = &fw->forest
	};
}

static size_t cache_size(size_t arena)
{
	size_t cache = arena < HEAP_FIRST ? arena / 8 : MAX(arena / 4, (arena - HEAP_FIRST) / 2);

	return cache / BLOB_PAGE * BLOB_PAGE;
}

size_t fw_arena_for(uint32_t zones)
{
	size_t size = FW_ARENA_MIN;

	while ((size - cache_size(size) - sizeof(struct fw)) / ZONES_PART / ZONE_BYTES < zones)
		size *= 2;
	return size;
}

int arena_lay_out(struct fw_port *port, const struct fw_config *config, struct fw **made)
{
	size_t size = (size_t)MIN(config->arena_size, ARENA_MAX) / BLOB_PAGE * BLOB_PAGE;
	size_t start = ROUND_UP(sizeof(struct fw), 64), cache = cache_size(size);
	struct fw *fw = config->arena;

	if (size < FW_ARENA_MIN || !geometry_is_valid(&port->geometry))
		return -KVSSD_SC_INVALID;
	fw->sched.port = port;
	fw->config = *config;
	fw->sched.geometry = port->geometry;
	fw->sched.page_shift = (uint32_t)__builtin_ctz(fw->sched.geometry.page_size);
	fw->sched.account.weight = KVSSD_WEIGHT_DEFAULT;
	heap_init(&fw->sched.heap, (uint8_t *)fw + start, size - cache - start);
	fw->sched.shares.depth =
		fw->sched.geometry.parallelism ? 2 * fw->sched.geometry.parallelism : DEPTH_UNKNOWN;
	set_limits(fw);
	connect_layers(fw);
	fw->roots.current = heap_alloc_aligned(&fw->sched.heap, fw->sched.geometry.page_size,
					       fw->sched.geometry.page_size);
	*made = fw;
	if (!fw->roots.current || zones_init(&fw->zones, &fw->dev))
		return -KVSSD_SC_NO_MEMORY;
	return cache_init(&fw->zones, (uint8_t *)fw + size - cache, (uint32_t)(cache / BLOB_PAGE));
}
