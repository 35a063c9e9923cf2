/* SPDX-License-Identifier: MIT */
/*
 * A chunk is a piece of a segment that has been read into memory, so that any core can work on its
 * records. It is cut without regard to where records begin. So the work starts at the first header
 * that verifies, and covers a stretch: the records from there on, up to the chunk's end or to
 * anything that is out of the ordinary. All that lies between stretches is left to the scan.
 *
 * Thread safety: the chunk belongs to its job until that has ended. Nothing here waits.
 *
 * Invariants:
 * 1. Every header in a stretch has verified, and its records are whole.
 * 2. A scan that stands at the start of a stretch would find just these records, and no damage
 *    between them.
 */
#ifndef KVSSD_LOG_CHUNK_H
#define KVSSD_LOG_CHUNK_H

#include "log/record.h"

struct stretch {
	uint32_t from, to; /* offsets in the zone; equal if it is empty */
	uint64_t first, next; /* its first record's number, and the one after its last */
	uint32_t records; /* without deletes */
};

struct chunk {
	const uint8_t *bytes;
	uint64_t birth; /* of its zone */
	uint32_t offset, len;
	uint32_t salt, nsid;
	uint64_t base, end; /* its segment's first number, and the first that is not wanted */
	bool packed;

	/* For the job. */
	bool on_owner; /* it runs in the scan's own fiber, and so should tick */
	void *results; /* they lie after the bytes, in the same memory */
	struct stretch stretch;

	uint32_t visible; /* of the stretch's records, those that the scan's snapshot sees */
};

struct chunk_record {
	struct record_outline outline;
	uint32_t offset;
	bool is_intact; /* its value's checksum holds */
};

/* Starts an empty stretch at the chunk's first header of this log, if one can be found. */
void chunk_open(struct chunk *chunk);
/* Up to max records after the stretch, without deletes. None if the stretch must end here. */
uint32_t chunk_list(struct chunk *chunk, struct chunk_record *records, uint32_t max);
/* All of the record at an offset that chunk_list() gave. */
void chunk_decode(const struct chunk *chunk, uint32_t offset, struct record *record);

/* Adds the next of the listed records to the stretch. */
static inline void chunk_pass(struct chunk *chunk, const struct chunk_record *record)
{
	chunk->stretch.to = record->offset + record->outline.size;
	chunk->stretch.next = record->outline.number + 1;
	chunk->stretch.records++;
}

#endif
