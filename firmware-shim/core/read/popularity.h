/* SPDX-License-Identifier: MIT */
/*
 * Which keys are worth a place in the cache. Each read from the media is a sighting of its key,
 * which is noted in the one slot that the key's hash picks. A key is popular if it is sighted
 * three times before another takes its slot. So of keys that are read evenly, and that are far
 * more than the slots, hardly any is popular. Nothing here waits.
 *
 * A slot holds 14 bits of the hash above a count.
 */
#ifndef KVSSD_READ_POPULARITY_H
#define KVSSD_READ_POPULARITY_H

#include "base/util.h"

#define POPULARITY_SLOTS 16384U
#define SIGHTINGS_TO_BE_POPULAR 3U

static inline uint16_t *popularity_slot(uint16_t *slots, uint32_t count, uint64_t hash)
{
	return &slots[(hash >> 20 & UINT16_MAX) * count >> 16];
}

/* Notes a sighting. If that makes the key popular, its count starts again. */
static inline bool popularity_note(uint16_t *slot, uint64_t hash)
{
	uint16_t print = (uint16_t)(hash << 2);
	uint32_t sightings = (*slot ^ print) > 3 ? 1 : (*slot & 3U) + 1;

	*slot = (uint16_t)(print | sightings % SIGHTINGS_TO_BE_POPULAR);
	return sightings == SIGHTINGS_TO_BE_POPULAR;
}

/* Its next sighting will make the key popular. */
static inline void popularity_promise(uint16_t *slot, uint64_t hash)
{
	*slot = (uint16_t)(hash << 2 | (SIGHTINGS_TO_BE_POPULAR - 1));
}

#endif
