/* SPDX-License-Identifier: MIT */
/*
 * The directory of a packed segment leads from a record's number to its page. It has an entry
 * for each 4 KiB boundary that lies within the records, which names the record that covers
 * the first byte after it. It follows the records, and is paged through the cache. A segment
 * of one record has none.
 *
 * It has no checksum, because it is only a hint: the records' own headers confirm what it
 * says, and if they do not, the segment can be read from its start.
 */
#ifndef KVSSD_LOG_DIRECTORY_H
#define KVSSD_LOG_DIRECTORY_H

#include "log/segment.h"

#define DIRECTORY_STEP 4096U
#define DIRECTORY_FAR UINT16_MAX

struct zones;

/* As it is on flash. */
struct directory_entry {
	uint32_t number; /* the record's, less the segment's first */
	uint16_t before; /* its bytes before the boundary; at most DIRECTORY_FAR */
	uint16_t after; /* its bytes from the boundary on; likewise */
};

/* The boundaries between two offsets of a zone. */
static inline uint32_t directory_size(uint32_t start, uint32_t end)
{
	return end > start ? (end - 1) / DIRECTORY_STEP - start / DIRECTORY_STEP : 0;
}

static inline uint32_t directory_offset(uint32_t end)
{
	return ROUND_UP(end, (uint32_t)sizeof(struct directory_entry));
}

/* Adds the entries for a record that is about to join a segment. Never waits. */
void directory_add(struct directory_entry *entries, const struct segment *segment, uint64_t number,
		   uint32_t size);

/* The next two need a copy of the segment, and its zone held. They may wait. */

/* If the segment has the record, it starts at *from or later, and ends by *to. */
int directory_find(struct zones *zones, const struct segment *segment, uint64_t number,
		   uint32_t *from, uint32_t *to);
/* Where a record starts that is near this number, and not after it. */
int directory_find_before(struct zones *zones, const struct segment *segment, uint64_t number,
			  uint32_t *offset);

#endif
