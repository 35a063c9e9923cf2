/* SPDX-License-Identifier: MIT */
/*
 * How a reader on another thread looks at a page of the cache. It takes no lock and stores
 * nothing, so the page may be evicted and its frame filled again at any moment. What the reader
 * took from the page counts only if glance_holds() is true afterwards. Nothing here waits.
 *
 * Invariant: buckets, frames and pages stay in place for the whole mount, and each link among
 * them is in range. So a reader that is misled reads the wrong page, but no other memory.
 */
#ifndef KVSSD_ZONE_GLANCE_H
#define KVSSD_ZONE_GLANCE_H

#include "zone/cache.h"

#define GLANCE_STEPS_MAX 16 /* a chain that changes under a reader may seem endless */

/* The parts of struct cache that never change, copied away from those that do. */
struct cache_map {
	const uint8_t *pages;
	const struct cache_frame *frames;
	const uint32_t *buckets;
	uint32_t count, bucket_mask;
};

struct glance {
	uint32_t frame, sequence;
};

static inline struct cache_map cache_map_of(const struct cache *cache)
{
	return (struct cache_map){ cache->pages, cache->frames, cache->buckets, cache->count,
				   cache->bucket_mask };
}

/* Whether a frame holds a page of this object. */
static inline bool glance_at(const struct cache_map *map, uint32_t frame, uint64_t id,
			     struct glance *glance)
{
	*glance = (struct glance){ frame, shared_load(map->frames[frame].sequence) };
	return shared_load(map->frames[frame].id) == id;
}

static inline const uint8_t *glance_bytes(const struct cache_map *map, uint32_t frame)
{
	return map->pages + (size_t)frame * BLOB_PAGE;
}

/* The reader is after the bytes at two offsets. False may also mean that the chain was changing. */
static inline bool glance_find(const struct cache_map *map, uint64_t id, uint32_t page,
			       uint32_t first, uint32_t second, struct glance *glance)
{
	uint32_t bucket = shared_load(map->buckets[cache_hash(id, page) & map->bucket_mask]);
	uint32_t at = bucket & cache_id_bit(id) ? bucket & CACHE_LINK_MASK : 0;

	for (uint32_t steps = 0; at && steps < GLANCE_STEPS_MAX; steps++) {
		__builtin_prefetch(glance_bytes(map, at - 1) + first);
		__builtin_prefetch(glance_bytes(map, at - 1) + second);
		if (glance_at(map, at - 1, id, glance) &&
		    shared_load(map->frames[at - 1].page) == page)
			return true;
		at = shared_load(map->frames[at - 1].chain);
	}
	return false;
}

static inline bool glance_holds(const struct cache_map *map, struct glance glance)
{
	fence_after_reads();
	return shared_load(map->frames[glance.frame].sequence) == glance.sequence;
}

#endif
