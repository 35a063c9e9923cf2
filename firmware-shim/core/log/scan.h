/* SPDX-License-Identifier: MIT */
/*
 * A scan reads a log's records in the order of their numbers, through a buffer of its own.
 *
 * Invariants:
 * 1. Between calls it holds no zone, so a reader that stops cannot hold up collection.
 * 2. Its position is a record number. The offset beside it is a shortcut, which it gives up if
 *    the segment has moved.
 * 3. With a chunk queue (log/chunk_queue.h) it finds the same records and the same damage. It
 *    passes a chunk's stretch in one step, but only if it has come to that stretch's very start.
 */
#ifndef KVSSD_LOG_SCAN_H
#define KVSSD_LOG_SCAN_H

#include "log/read.h"

enum scan_selects {
	SCAN_VISIBLE, /* what the snapshot sees, or with none, what is live at each step */
	SCAN_RETAINED, /* what is live, or kept by a savepoint */
	SCAN_NEEDED, /* that, and what any snapshot sees */
	SCAN_ALL,
};

enum scan_values {
	VALUES_CHECKED,
	VALUES_UNCHECKED,
	VALUES_UNREAD,
};

/* From log_scan_next(): it has passed the stretch of scan->chunk, and gives no record. */
#define SCAN_STRETCH 2

struct log_scan {
	struct log *log;
	struct snapshot *snapshot;
	/* These three may be set after log_scan_open(). */
	enum scan_selects selects;
	enum scan_values values;
	bool for_upkeep; /* its memory does not come from the requests' budget */

	uint64_t next, end; /* record numbers */
	uint32_t offset; /* where record next is, or lies beyond; 0 if unknown */
	uint32_t readahead;
	bool unproven; /* offset came from a directory, and no header has confirmed it yet */
	bool lost; /* damage lies between the last record that was seen and offset */
	/* A window on one zone. */
	uint8_t *buffer;
	uint32_t start, len;
	uint64_t birth;
	uint32_t limit; /* where reading ahead stops; 0 is nowhere */
	/* The segment that offset is in. */
	uint64_t segment_birth;
	uint32_t segment_start;
	uint32_t segment_hint; /* its place in the array, when last seen */
	uint8_t *large;
	struct chunk_queue *chunks; /* or NULL */
	struct chunk *chunk; /* from which the window was last filled, or NULL */
};

/* It starts at the first record. snapshot may be NULL. Never waits. */
void log_scan_open(struct log_scan *scan, struct log *log, struct snapshot *snapshot);
/*
 * Goes on with the records from number first to before number end. Give where
 * the first lies (its ref.offset) if that is known, and where the last one
 * ends if it is in the same zone, so that no more is read; else give 0.
 * Never waits.
 */
void log_scan_seek(struct log_scan *scan, uint64_t first, uint32_t first_offset, uint64_t end,
		   uint32_t end_offset);
/*
 * What a scan with the same arguments to log_scan_seek() would read first: true, with the zone
 * held, if that is known. May wait.
 */
bool log_scan_locate(struct log *log, uint64_t first, uint32_t first_offset, uint64_t end,
		     uint32_t end_offset, struct place *place);
/*
 * After a seek, hands over at most read_bytes that were read from the zone of this birth. May
 * wait, for memory.
 */
void log_scan_preload(struct log_scan *scan, uint64_t birth, uint32_t offset, const uint8_t *data,
		      uint32_t len);
/*
 * 1 with a record that is valid until the next call, 0 at the end, or an error. After
 * -KVSSD_SC_DAMAGED the scan can go on: record->ref.number is the record lost, and its key is
 * there if key_len is not 0. May wait.
 */
int log_scan_next(struct log_scan *scan, struct record *record);
/* False if the segment has no record that the scan is yet to give. Never waits. */
bool log_scan_may_want(const struct log_scan *scan, const struct segment *segment);
/* Never waits. */
void log_scan_close(struct log_scan *scan);
/*
 * The flash pages that a whole scan would read, with other tenants' records that lie in between.
 * Never waits.
 */
uint64_t log_scan_pages(const struct log *log);

#endif
