/* SPDX-License-Identifier: MIT */
/*
 * A query's bounds on keys, as the one range that a walk in key order covers. Nothing here waits.
 *
 * Invariant: a key is in the range exactly if the bounds accept it.
 */
#ifndef KVSSD_QUERY_KEY_RANGE_H
#define KVSSD_QUERY_KEY_RANGE_H

#include "query/program.h"

/* The keys from `from` up to `to`, which is open if it is NULL. It may point into itself. */
struct key_range {
	struct text from, to;
	uint8_t past_prefix[KVSSD_KEY_MAX];
};

void key_range_of(const struct key_bounds *bounds, struct key_range *range);
/* Narrows the bounds to the keys that follow one. They may point into buffer afterwards. */
void key_bounds_start_after(struct key_bounds *bounds, struct text key, bool descending,
			    bool inclusive, uint8_t buffer[KVSSD_KEY_MAX + 1]);

static inline int compare_texts(struct text a, struct text b)
{
	return bytes_compare(a.bytes, a.len, b.bytes, b.len);
}

/* Whether a walk has left the range at this key. */
static inline bool key_range_is_passed(const struct key_range *range, struct text key,
				       bool descending)
{
	if (descending)
		return compare_texts(key, range->from) < 0;
	return range->to.bytes && compare_texts(key, range->to) >= 0;
}

#endif
