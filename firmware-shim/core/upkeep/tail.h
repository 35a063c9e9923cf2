/* SPDX-License-Identifier: MIT */
/*
 * The tail of a log stream is what it wrote after the last checkpoint's cut. Mount reads it, to
 * replay it after an unclean stop.
 *
 * Invariants:
 * 1. A tail lies in the zone that was open at the cut, and in zones of that checkpoint's pool.
 *    Its legs are in order of their births, and each holds its zone.
 * 2. What does not verify before the sync point is damage, and reading goes on past it. After the
 *    sync point it may be a torn write, and ends the tail.
 */
#ifndef KVSSD_UPKEEP_TAIL_H
#define KVSSD_UPKEEP_TAIL_H

#include "log/record.h"
#include "zone/stream.h"

/* The tail's part of one zone. */
struct leg {
	uint64_t birth;
	uint32_t zone;
	uint32_t start, end;
	bool continued; /* the next leg's header follows on from this one */
};

struct tail {
	struct fw *fw;
	struct leg *legs;
	uint32_t leg_count, leg_capacity;
	struct stream_position synced; /* what is invalid before here is damage */
	bool damaged;

	uint32_t leg, offset;
	uint8_t *window, *large;
	uint32_t window_leg, window_start, window_len;
	uint32_t window_sound; /* bytes before its first page that is gone */
	bool guessed; /* some of the last record is zeros in place of such a page */
};

/* Fills in a tail for each stream, and takes hold of their zones. May wait. */
int tails_find(struct fw *fw, struct tail *tails);
/* Goes to the first record. Never waits. */
void tail_rewind(struct tail *tail);
/* 1 with a record and its zone, 0 at the end, or an error. A NULL value is damaged. May wait. */
int tail_next(struct tail *tail, struct record *record, uint32_t *zone);
/* Whether the next record lies before a position of its stream. Never waits. */
bool tail_is_before(const struct tail *tail, const struct stream_position *position);
/* Never waits. */
void tail_release(struct tail *tail);

#endif
