/* SPDX-License-Identifier: MIT */
/*
 * A reader answers gets on any thread, beside the core's owner. It has no fiber, takes no lock and
 * stores only to its own memory. It can only say yes: on any doubt, and for any key that the
 * address table does not have, its caller asks the owner.
 *
 * A get takes four steps, between and during which the owner may do anything:
 *
 *   find      Look up the key's entry in the address table.
 *   copy      Copy the record from a hot page, a cached page of the log, or the media.
 *   verify    Check both checksums of the copy, and its key.
 *   validate  Check that the entry, its page, the hot page or the zone's birth, and the tenant's
 *             gate are all as they were. The record is then the key's current one at this instant.
 *
 * Invariants:
 * 1. A reader follows no pointer into the heap. It looks only at the cache, the zones' births and
 *    the bulletin, which last as long as the mount. So no free has to wait for readers.
 * 2. It reads a tenant only by a permit, which the owner writes after checking the host's right.
 *    A permit names one address table, and is worthless once that table has gone.
 * 3. It reads the media only for the account that has the media to itself.
 *
 * Thread safety: a reader belongs to one thread at a time. Its permits are changed only by that
 * thread, and only while it is the owner. So any owner may read their counts.
 */
#ifndef KVSSD_READ_READER_H
#define KVSSD_READ_READER_H

#include "log/record.h"
#include "read/entry.h"
#include "read/popularity.h"
#include "sched/sched.h"
#include "zone/glance.h"

#define READER_PERMITS 64U
#define READER_TOUCHES 64U
#define READER_TIMINGS 16U
#define TOUCH_SAMPLE 32U /* gets, for each that tells the cache which pages it used */
#define GETS_PER_REPORT (READER_TOUCHES / 2 * TOUCH_SAMPLE)
#define READER_BUFFER (260U << 10) /* larger records are the owner's */

struct reader_counts {
	uint64_t gets, bytes, page_reads, timings;
};

/* How long a get took, for sched/latency.h. */
struct timing {
	uint64_t started_ns;
	uint32_t ns, weight;
};

struct permit {
	uint32_t nsid; /* 0: none */
	bool hashed;
	uint8_t stream; /* of its log */
	struct address_layout layout;
	const struct account *account; /* compared, never followed */
	struct reader_counts counts;
	uint32_t untimed; /* gets to come before the next that is timed */
	uint32_t skip_limit;
	struct reader_counts collected; /* the owner's */
	struct timing timings[READER_TIMINGS]; /* the newest, in a ring */
};

/* A get between its steps. */
struct reading {
	struct permit *permit;
	uint64_t hash, gate, entry, birth;
	const uint64_t *way;
	struct glance table, hot_page;
	struct address at;
	uint32_t salt;
	uint32_t frame; /* 1 + the one that the record came from; 0 for the media */
	const uint8_t *value;
	uint32_t value_len;
};

struct fw_reader {
	/* These never change. */
	struct fw *fw;
	struct fw_port *port;
	struct fw_reader_config config;
	struct cache_map cache;
	const struct bulletin *bulletin;
	uint64_t seed[2];
	uint32_t zone_size, page_shift;

	enum fw_read_step step;
	struct reading reading;

	/* For its next report. */
	uint32_t gets; /* since the last one */
	uint32_t cache_period;
	bool has_timings;
	bool cache_has_spare;
	/* Why it has left gets to the owner that it could have answered. */
	bool wishes_hot_record; /* that of reading's permit and hash */
	uint32_t wished_pages;
	uint32_t small_reads;
	uint32_t touch_count;
	uint32_t touched[READER_TOUCHES]; /* a sample of the frames that it has used */

	struct link link; /* the owner's */
	uint64_t permits_used; /* a bit for each */
	struct permit permits[READER_PERMITS];
	uint16_t sightings[POPULARITY_SLOTS];
	_Alignas(CACHE_LINE) uint8_t buffer[READER_BUFFER];
};

static inline struct permit *reader_permit(struct fw_reader *reader, uint32_t nsid)
{
	return &reader->permits[nsid % READER_PERMITS];
}

#endif
