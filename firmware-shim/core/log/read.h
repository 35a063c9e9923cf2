/* SPDX-License-Identifier: MIT */
/*
 * Reading records by their numbers. A record must be needed (see log/log.h) when it is asked
 * for. If it dies or moves during the read, the read still gives it.
 */
#ifndef KVSSD_LOG_READ_H
#define KVSSD_LOG_READ_H

#include "log/directory.h"
#include "log/log.h"

struct snapshot;

/* A range of a zone that has a record in it. */
struct place {
	uint32_t zone, offset, len;
	uint32_t salt; /* the zone's */
	bool packed; /* other records may come before it */
};

/* The buffer that a read needs. A moved record is read with the others of its page. */
static inline uint32_t log_buffer_size(const struct record_ref *ref)
{
	return MAX(ref->size + RECORD_MOVED_GROWTH, DIRECTORY_STEP);
}

/* read.c. Each of these may wait, but for place_parse(). */

/* Points record into buf. A cold one is seldom asked for, and so not worth the cache. */
int log_read(struct log *log, const struct record_ref *ref, bool cold, uint8_t *buf,
	     struct record *record);
/* Reads, unchecked, a record that begins at an offset of its segment. */
int log_read_raw(struct log *log, const struct segment *segment, const struct record_ref *ref,
		 uint8_t *buf);

/* For those who read many at once: 0 with the zone held, 1 if it is in several, or an error. */
int log_locate(struct log *log, const struct record_ref *ref, struct place *place);
/* Finds and checks the record, given the bytes of its place. */
int place_parse(const struct log *log, const struct place *place, const struct record_ref *ref,
		const uint8_t *bytes, struct record *record);

/* fetch.c */

/*
 * Calls visit() for each of the records, which the snapshot must see, in the order given.
 * Reads are sorted, merged per page and issued together. visit() may wait; anything but 0
 * from it ends the fetch and is returned. May wait.
 */
int log_fetch(struct snapshot *snapshot, const struct record_ref *refs, uint32_t count,
	      int (*visit)(void *context, const struct record *record), void *context);

/* fetch_cached.c */

/*
 * The same for as many of the first records as are small and in the cache, which takes no reads to
 * plan. Leaves their number in *count. May wait.
 */
int log_fetch_cached(struct snapshot *snapshot, const struct record_ref *refs, uint32_t *count,
		     int (*visit)(void *context, const struct record *record), void *context);

#endif
