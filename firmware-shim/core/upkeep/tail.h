/* SPDX-License-Identifier: MIT */
/* Finding and reading what the log streams wrote after the checkpoint. */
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

/* Fills in a tail for each stream, and takes hold of their zones. */
int tails_find(struct fw *fw, struct tail *tails);
void tail_rewind(struct tail *tail);
/* 1 with a record and its zone, 0 at the end, or an error. A NULL value is damaged. */
int tail_next(struct tail *tail, struct record *record, uint32_t *zone);
bool tail_is_before(const struct tail *tail, const struct stream_position *position);
void tail_release(struct tail *tail);

#endif
