/* SPDX-License-Identifier: MIT */
/*
 * A tenant's value log, which is also its write-ahead log. Each record has a number, which it
 * keeps for life. The live bitmap says which records count, and the segments say where they are.
 *
 * Invariants:
 * 1. A record is needed if it is live, a savepoint keeps it, or some snapshot sees it. Each needed
 *    record lies in a segment, and a record that is not needed never becomes needed again.
 * 2. A needed record may move at any wait. The offset in a record_ref is therefore only a
 *    hint, which holds until the record first moves.
 * 3. keys, bytes and expiring count the live records exactly.
 */
#ifndef KVSSD_LOG_LOG_H
#define KVSSD_LOG_LOG_H

#include "log/bitmap.h"
#include "log/segment.h"
#include "zone/zone.h"

struct move;

/* What all logs of a device share. */
struct logs {
	struct sched *sched;
	struct device *dev;
	struct zones *zones;
	uint32_t bitmap_pages; /* in memory */
	uint64_t last_snapshot; /* an id */
	size_t savepoint_memory;

	/* Syncs go in rounds, and each caller waits for one that started after its call. */
	uint64_t syncs_started, syncs_ended;
	bool syncing;
	bool syncs_held; /* see fw_hold_syncs() */
	struct waitq synced, syncs_let_go;
	uint64_t sync_due; /* a time; 0 while every append is in a round that has started */
	struct waitq syncer, syncer_stop;
};

struct record_counts {
	uint64_t keys, bytes, expiring;
};

/* See log/savepoint.h. */
struct savepoints {
	struct list list;
	uint32_t count, named;
	uint32_t last_id; /* 0 if the log never had one */
	uint64_t changes; /* rises when one comes, is dropped, or gains or loses a record */
	uint64_t rollbacks; /* since the mount */
	struct record_counts kept;
	/* Rollbacks have ended records of this range, whose keys may have older ones that are live. */
	uint64_t undone_from, undone_end;
	uint64_t first_snapshot; /* what older ones know to be dead, a rollback may have revived */
};

struct log {
	struct sched *sched;
	struct logs *logs;
	struct stream *stream;
	uint32_t nsid;
	uint32_t owner; /* as in its tenant's account */
	bool damaged; /* a reader has met damage in the log, or in a tree over it */
	bool being_repaired; /* nothing may move */
	uint64_t next_number;
	uint64_t keys, bytes; /* live records, and their keys and values */
	uint64_t expiring; /* of the live records, those that have an expiry */
	uint64_t last_serial; /* see struct kvssd_tenant_stat */
	uint64_t deaths; /* since the mount */
	uint64_t unsorted_from; /* the first bulk record that is in no tree; 0 is none */

	struct segments segments;
	uint32_t segments_promised; /* by the last segments_reserve() */
	bool has_packed; /* some segment is, or has been */
	struct move *move; /* under way */
	struct bitmap live;

	struct list snapshots; /* oldest first */
	uint64_t snapshot_limit; /* on the dead bytes that they may keep; 0 is none */
	uint64_t snapshots_ended; /* that kept any */
	uint64_t doubted_at; /* that count, when segments were last marked as doubted */
	struct savepoints savepoints;
};

/* About what the live records take on flash, but for their expiries. */
static inline uint64_t log_live_bytes(const struct log *log)
{
	return log->bytes + log->keys * RECORD_MOVED_HEADER;
}

/* The same for the kept ones, with their expiries. */
static inline uint64_t log_kept_bytes(const struct log *log)
{
	const struct record_counts *kept = &log->savepoints.kept;

	return kept->bytes + kept->keys * RECORD_MOVED_HEADER +
	       kept->expiring * RECORD_EXPIRY_BYTES;
}

static inline uint64_t log_retained_keys(const struct log *log)
{
	return log->keys + log->savepoints.kept.keys;
}

/* log.c. None of these waits. */

void log_init(struct log *log, struct logs *logs, uint32_t nsid, struct stream *stream);
void log_free(struct log *log);
void log_set_counts(struct log *log, uint64_t keys, uint64_t bytes);
void log_set_expiring(struct log *log, uint64_t count);
void log_set_kept(struct log *log, struct record_counts kept);
/* A reader has met damage. The next checkpoint remembers that until a repair. */
void log_note_damage(struct log *log);
/* The number that a key of KVSSD_SERIAL_DIGITS digits spells, and 0 for any other key. */
uint64_t log_serial_of(const uint8_t *key, uint32_t len);
/* Keeps last_serial. A delete counts too, for the keys that format 1 did not note. */
void log_note_key(struct log *log, const struct record *record);
/* These two need the record's bit prepared. For the keeper, see record_keeper(). */
void log_give_life(struct log *log, const struct record *record);
void log_end_record(struct log *log, const struct record_ref *ref, int keeper);
/* A record is no longer retained, so its bytes are garbage unless a snapshot sees it. */
void log_release_record(struct log *log, const struct record_ref *ref);

/* append.c */

static inline uint32_t log_salt(const struct zones *zones, uint32_t zone, uint32_t offset)
{
	return zones->table[zone].salt + offset;
}

/* The most of a stream that records of this many key and value bytes can take. Never waits. */
uint64_t log_bytes_bound(const struct sched *sched, uint64_t bytes, uint32_t records);
/* Needs the stream's lock, and reserved room. Fills in ref but for its number. May wait. */
int log_append(struct log *log, struct record *record);
/* Makes every tenant's acknowledged writes durable. Callers share one flush. May wait. */
int log_sync(struct logs *logs);
/* The fiber that syncs unasked, so that every write is durable within a second. */
void log_syncer(void *arg);

/* move.c */

struct move_request {
	uint32_t zone;
	uint32_t spare_bytes; /* that may go on joining small segments from other zones */
	/* Hears of each live record that moves. It must not wait. */
	void (*moved)(void *context, const struct record *record);
	void *context;
};

/*
 * Copies the log's needed records out of a closed zone, in which no write may be half applied.
 * -KVSSD_SC_IN_PROGRESS if the zones for that ran out. May wait.
 */
int log_move(struct log *log, struct move_request *request);
/* Whether the move under way is to replace the segment of this record. Never waits. */
bool move_covers(const struct move *move, uint64_t number);
/* A record is no longer retained: tells the move under way. Never waits. */
void move_note_death(struct move *move, const struct record_ref *ref, uint64_t needed_by);

#endif
