/* SPDX-License-Identifier: MIT */
/*
 * A segment is a stretch of one zone that holds a range of a log's record numbers.
 *
 * As first written, it holds every number of its range, and other tenants' records may lie
 * in between. Once moved it is packed: it holds only the records that were still needed, back
 * to back, and is followed by a directory (log/directory.h).
 *
 * A record that runs past the end of a zone is the last of its segment. Its other parts are
 * the carries of the segments that follow.
 *
 * Invariants:
 * 1. A log's segments are in order of their numbers, and their ranges do not overlap.
 * 2. Each holds a reference to its zone, and adds segment_cost() to the zone's live bytes.
 * 3. live is 0 only if no retained record has a byte here. A segment does not tell the records
 *    that savepoints keep from live ones (log/savepoint.h).
 *
 * Nothing here waits, and a pointer to a segment holds only until the next wait.
 */
#ifndef KVSSD_LOG_SEGMENT_H
#define KVSSD_LOG_SEGMENT_H

#include "base/codec.h"
#include "log/record.h"

struct log;
struct sched;

struct segment {
	uint64_t first; /* a record number */
	uint64_t needed_by; /* the newest snapshot that may see a dead record here */
	uint32_t count; /* of record numbers */
	uint32_t zone;
	uint32_t start, end; /* offsets of the records that begin here */
	uint32_t carry; /* bytes of a record that began earlier */
	uint32_t live; /* bytes of live records */
	uint32_t excess; /* of those, about what their headers would lose in a move */
	uint32_t held; /* about the bytes of dead records that snapshots see */
	uint32_t recount; /* a repair's tally of live */
	bool packed;
	bool doubted; /* held may be too high; see log/held.h */
	bool held_unbroken; /* held has not been reset since its last recount began */
	bool unmovable; /* a move has met damage here, which only a repair gets past */
};

struct segments {
	struct segment *at;
	uint32_t count, capacity;
};

/* About what a move of the segment would write. */
static inline uint32_t segment_cost(const struct segment *segment)
{
	return segment->live - segment->excess + segment->held;
}

static inline uint64_t segment_end(const struct segment *segment)
{
	return segment->first + segment->count;
}

/* segment.c */

/* The last segment that starts at or before a record; -1 if none does. */
int32_t segment_before(const struct segments *segments, uint64_t number);
/* The segment in which a record begins; NULL if it is gone. */
struct segment *segment_of(const struct segments *segments, uint64_t number);
bool segments_have_zone(const struct segments *segments, uint32_t zone);
/* The segment in which the last record of this one goes on; NULL if it ends here. */
struct segment *segment_sequel(const struct segments *segments, const struct segment *segment,
			       uint64_t number);
/* The bytes of a record, as it was first written, in the nth of its zones; 0 past the last. */
uint32_t segment_part(const struct sched *sched, const struct record_ref *ref, uint32_t n);

/* Makes room for a write to open so many segments. */
int segments_reserve(struct log *log, uint32_t more);
/* Enters a record that has been appended at ref->offset of a zone. */
void segments_add(struct log *log, const struct record_ref *ref, uint32_t zone, bool live);
/* Appends an empty segment, for which there is room. */
struct segment *segment_open(struct log *log, struct segments *segments, uint32_t zone,
			     uint64_t first, uint32_t start);
void segment_account(struct log *log, struct segment *segment, uint32_t live, uint32_t excess,
		     uint32_t held);
/* Lets go of its zone. The caller takes it out of the array. */
void segment_close(struct log *log, struct segment *segment);
/* A record is no longer retained. needed_by is the newest snapshot that sees it, or 0. */
void segments_release(struct log *log, struct segments *segments, const struct record_ref *ref,
		      uint64_t needed_by);
/* Lets go of what neither is live nor can be seen. */
void segments_trim(struct log *log);
void segments_free(struct log *log, struct segments *segments);

/* segment_codec.c: the segments' part of a checkpoint. */

void segments_encode(struct log *log, struct encoder *out);
/* The log's counts must be set already. */
void segments_decode(struct log *log, struct decoder *in);

#endif
