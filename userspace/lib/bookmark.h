/* SPDX-License-Identifier: MIT */
/*
 * A bookmark is a cursor's place among the keys, and its query. A device's cursor only goes
 * forwards, so to seek or to turn round, the library sends the query again from that place.
 */
#ifndef KVSSD_LIB_BOOKMARK_H
#define KVSSD_LIB_BOOKMARK_H

#include <stdbool.h>

#include "kvssd.h"

/* Where it is, in the order that the query asks for. */
enum bookmark_side {
	BEFORE_KEY,
	ON_KEY,
	AFTER_KEY,
};

struct bookmark {
	bool descending;
	enum bookmark_side side;
	const void *key; /* own_key, or that of a row */
	size_t key_len; /* 0: it is at both ends */
	uint8_t own_key[KVSSD_KEY_MAX];
	size_t len; /* of the clauses but for KEY_ORDER and KEY_AFTER, which have room behind them */
	uint8_t clauses[];
};

/* It is on the key of the query's KEY_AFTER, if any. NULL without memory; the caller frees it. */
struct bookmark *bookmark_new(const void *clauses, size_t len);
/* Completes the clauses for the rows on one side, nearest first, and returns their length. */
size_t bookmark_query(struct bookmark *bookmark, bool backwards);

/* The key must stay in place until bookmark_keep_key(), or until the bookmark is set again. */
static inline void bookmark_set_on(struct bookmark *bookmark, const void *key, size_t len)
{
	bookmark->side = ON_KEY;
	bookmark->key = key;
	bookmark->key_len = len;
}

void bookmark_keep_key(struct bookmark *bookmark);
void bookmark_set_before(struct bookmark *bookmark, const void *key, size_t len);
/* There is no further row that way, so a step back gives the last one again. */
void bookmark_step_off(struct bookmark *bookmark, bool backwards);

#endif
