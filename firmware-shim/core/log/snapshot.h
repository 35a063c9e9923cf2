/* SPDX-License-Identifier: MIT */
/*
 * A log as it was. A snapshot sees the records below its end that are live, or that died after
 * it opened; it keeps a private bitmap of the latter. Merges keep the entries of the records
 * that it sees, and collection moves those records like any other, so it costs only their bytes.
 *
 * Invariant: a snapshot is in its log's list exactly while it is not stale.
 */
#ifndef KVSSD_LOG_SNAPSHOT_H
#define KVSSD_LOG_SNAPSHOT_H

#include "log/log.h"

struct snapshot {
	struct link link;
	struct log *log;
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
	RECORD_HELD, /* dead, but some snapshot sees it */
};

/* No write may be half applied. Never waits. */
void snapshot_open(struct snapshot *snapshot, struct log *log);
/* Its owner calls this at the end, and the device may do so earlier. Never waits. */
void snapshot_drop(struct snapshot *snapshot);
/* 1, 0 or an error. May wait, to read the bitmap. */
int snapshot_sees(struct snapshot *snapshot, uint64_t number);

/*
 * For a record that it does not see: whether no newer snapshot does either. One that has let go of
 * records cannot tell. Never waits.
 */
static inline bool snapshot_proves_dead(const struct snapshot *snapshot, uint64_t number)
{
	return number < snapshot->end && !snapshot->has_let_go;
}

/* Returns the id of the newest snapshot that sees the record, or 0. Never waits. */
uint64_t snapshots_note_death(struct log *log, const struct record_ref *ref);
/* An enum record_need, as it is on return, or an error. May wait. */
int record_need(struct log *log, uint64_t number);

static inline struct snapshot *oldest_snapshot(const struct log *log)
{
	return list_entry(log->snapshots.first, struct snapshot, link);
}

#endif
