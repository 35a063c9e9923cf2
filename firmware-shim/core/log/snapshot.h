/* SPDX-License-Identifier: MIT */
/*
 * A log as it was. A snapshot sees the records below its end that are live, or that died after
 * it opened; it keeps a private bitmap of the latter. Merges keep the entries of the records
 * that it sees, and collection moves those records like any other, so it costs only their bytes.
 *
 * One that has a base tests that savepoint's bits in place of the live ones. It reads a named
 * snapshot, or it has been open during a rollback. One that has a parent sees what that does. It
 * is a read of an unnamed snapshot, and has no bitmap of its own.
 *
 * Invariant: a snapshot is in its log's list, or its parent's, exactly while it is not stale.
 */
#ifndef KVSSD_LOG_SNAPSHOT_H
#define KVSSD_LOG_SNAPSHOT_H

#include "log/log.h"

struct savepoint;

struct snapshot {
	struct link link;
	struct log *log;
	struct savepoint *base; /* or NULL */
	struct snapshot *parent; /* or NULL */
	struct list children;
	uint64_t id; /* rises, across the device */
	uint64_t end; /* the first record number that it cannot see */
	uint64_t keys, bytes, log_bytes, expiring; /* of what it sees */
	uint64_t held_bytes; /* dead records that it sees, and no older snapshot does */
	bool stale; /* dropped: its answers are -KVSSD_SC_STALE */
	const struct fiber *deleter; /* it lets go of the records that this fiber ends; or NULL */
	bool has_let_go;
	uint64_t idle_since; /* when its reader began to wait for the host; 0 if it is at work */
	struct waitq *reader; /* where that waits, or NULL */
	uint32_t page_count, page_capacity;
	struct snapshot_page **pages;
};

enum record_need {
	RECORD_UNNEEDED,
	RECORD_LIVE,
	RECORD_KEPT, /* dead, but a savepoint keeps it */
	RECORD_HELD, /* neither, but some snapshot sees it */
};

static inline bool is_retained(int need)
{
	return need == RECORD_LIVE || need == RECORD_KEPT;
}

/* No write may be half applied. Never waits. */
void snapshot_open(struct snapshot *snapshot, struct log *log);
/* Neither waits. The parent has none of its own, and is not stale. */
void snapshot_open_at(struct snapshot *snapshot, struct log *log, struct savepoint *base);
void snapshot_open_within(struct snapshot *snapshot, struct snapshot *parent);
/* Its owner calls this at the end, and the device may do so earlier. Never waits. */
void snapshot_drop(struct snapshot *snapshot);
/* 1, 0 or an error. May wait, to read the bitmap. */
int snapshot_sees(struct snapshot *snapshot, uint64_t number);
/* How many records it sees from first to before end, or an error. May wait, likewise. */
int64_t snapshot_count(struct snapshot *snapshot, uint64_t first, uint64_t end);

/*
 * For a record that it does not see: whether no newer snapshot does either. One that has let go of
 * records cannot tell, nor can one with a base. Never waits.
 */
static inline bool snapshot_proves_dead(const struct snapshot *snapshot, uint64_t number)
{
	const struct snapshot *owner = snapshot->parent ?: snapshot;

	return number < snapshot->end && !snapshot->has_let_go && !owner->base;
}

/* None of these waits. */

/* No snapshot sees a record from this number on. */
uint64_t snapshots_end(const struct log *log);
/* Whether it may hold records for which it has no bits of its own. */
bool snapshot_has_dropped_base(const struct snapshot *snapshot);
/* When the last of it and its children began to wait for the host; 0 if one is at work. */
uint64_t snapshot_idle_since(const struct snapshot *snapshot);
/* A record's bit is about to be cleared in a savepoint, or with NULL, in the live bitmap. */
void snapshots_note_death(struct log *log, const struct savepoint *base, uint64_t number);
/* A record is no longer retained. Returns the id of the newest snapshot that may see it, or 0. */
uint64_t snapshots_note_release(struct log *log, const struct record_ref *ref);
/* The live bitmap has become this savepoint's. */
void snapshots_rebase(struct log *log, struct savepoint *base);
void snapshots_drop_readers(struct log *log, const struct savepoint *base);

/* An enum record_need, as it is on return, or an error. May wait. */
int record_need(struct log *log, uint64_t number);

static inline struct snapshot *oldest_snapshot(const struct log *log)
{
	return list_entry(log->snapshots.first, struct snapshot, link);
}

#endif
