/* SPDX-License-Identifier: MIT */
/*
 * A savepoint is a copy of a log's live bitmap, which checkpoints store. It shares the stored
 * pages that neither has changed since. A named snapshot is a savepoint.
 *
 * A dead record that a savepoint has is kept. The segments, the trees and admission count kept
 * records as they do live ones; the two kinds together are retained. So a rollback, which only
 * exchanges bitmaps, changes none of those counts. The bitmap that it replaces becomes a dropped
 * savepoint, as does a named snapshot that is dropped. That still keeps its records, until
 * tenant/release.c has let go of each in turn.
 *
 * Invariants:
 * 1. A savepoint keeps the records that it has from the number kept_from on. That is 0 until it
 *    is dropped, and then rises to its end.
 * 2. Savepoints change only under their tenant's lock, or in a repair. But savepoints_trim() may
 *    free those that keep nothing at any wait, unless they are in use.
 * 3. Only expiry and repair change a savepoint's bits, and they only clear them.
 * 4. The list is in the order of making, so the ids in it rise, and the ends do not fall.
 */
#ifndef KVSSD_LOG_SAVEPOINT_H
#define KVSSD_LOG_SAVEPOINT_H

#include "log/log.h"

#define SAVEPOINTS_MAX (KVSSD_SNAPSHOTS_MAX + 8) /* with the dropped ones */

/* A record's keeper is the id of the one named snapshot that keeps it, or one of these. */
#define KEEPER_NONE 0
#define KEEPER_OTHER INT32_MAX /* several savepoints, or a dropped one */

struct savepoint {
	struct link link;
	uint32_t id; /* 0 once it is dropped */
	bool creating; /* hidden from hosts until a checkpoint holds it */
	bool incomplete; /* it has lost records to damage */
	uint32_t readers; /* snapshots that have it as their base */
	uint32_t waiters; /* fibers that wait for its bitmap */
	uint64_t end; /* it has no record from this number on */
	uint64_t kept_from;
	uint64_t dropped_at; /* the first checkpoint of this mount that has it as dropped */
	uint64_t time;
	struct record_counts counts; /* of its records, while it has an id */
	uint64_t own_bytes; /* keys and values of the dead records that it alone keeps */
	uint32_t spare_pages; /* set aside on flash, for its bitmap */
	size_t memory;
	struct bitmap bitmap;
	char name[KVSSD_NAME_MAX + 1];
};

/* The body may wait only in calls that are given the savepoint, unless it is a named one. */
#define for_each_savepoint(pos, log) \
	list_for_each(struct savepoint, pos, &(log)->savepoints.list, link)

static inline size_t savepoint_size(uint32_t pages)
{
	return sizeof(struct savepoint) + pages * sizeof(struct bitmap_page);
}

static inline bool savepoint_is_spent(const struct savepoint *savepoint)
{
	return savepoint->kept_from >= savepoint->end;
}

/* No savepoint has a record from this number on. */
static inline uint64_t savepoints_end(const struct log *log)
{
	const struct link *last = log->savepoints.list.last;

	return unlikely(last) ? container_of(last, struct savepoint, link)->end : 0;
}

/* savepoint.c. None of these waits. No write may be half applied. */

/* An empty one, at the end of the list. NULL without memory. */
struct savepoint *savepoint_add(struct log *log);
/* Charges it to the device's memory and space, once it has its bitmap and its counts. */
void savepoint_weigh(struct log *log, struct savepoint *savepoint);
/* Gives the live bitmap's copy the next id. NULL without memory. */
struct savepoint *savepoint_create(struct log *log);
/* This drops the snapshots that read it. */
void savepoint_drop(struct log *log, struct savepoint *savepoint);
/* Makes just its records live. Open snapshots go on seeing what they saw. */
int savepoint_roll_back(struct log *log, struct savepoint *savepoint);
/* Clears a bit of a named one, which has been prepared. The record's keeper is yet to change. */
void savepoint_end_record(struct log *log, struct savepoint *savepoint,
			  const struct record_ref *ref);
/* Frees those that keep nothing, and are not in use. */
void savepoints_trim(struct log *log);
void savepoints_free(struct log *log);
/* Whether some record that is live, or in a named snapshot, has an expiry. */
bool log_has_expiring(const struct log *log);
/* A dead record's keeper changes from one to the other. With KEEPER_NONE it is let go. */
void record_hand_over(struct log *log, const struct record_ref *ref, int from, int to);

/* These may wait, to read bitmaps. Each answer is as it is on return, and may be an error. */

/* As bitmap_test(), whether or not it still keeps the record. */
int savepoint_has(struct log *log, struct savepoint *savepoint, uint64_t number);
/* Likewise, as bitmap_count(). */
int savepoint_count(struct log *log, struct savepoint *savepoint, uint64_t first, uint64_t end);
/*
 * The keeper that a record has, or would have if it were dead. except may be NULL. Without the
 * tenant's lock the answer is only a hint.
 */
int savepoints_find_keeper(struct log *log, uint64_t number, const struct savepoint *except);

static inline int record_keeper(struct log *log, uint64_t number)
{
	return unlikely(log->savepoints.list.first) ? savepoints_find_keeper(log, number, NULL) :
						      KEEPER_NONE;
}

/* savepoint_codec.c: their part of a checkpoint. None of these waits. */

void savepoints_encode_head(const struct log *log, struct encoder *out);
void savepoints_cut(struct log *log, struct manifest *manifest);
void savepoints_checkpoint_ended(struct log *log, bool durable);
void savepoints_decode_head(struct log *log, struct decoder *in);
void savepoints_decode(struct log *log, struct decoder *state, struct decoder *objects);

#endif
