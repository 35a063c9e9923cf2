/* SPDX-License-Identifier: MIT */
/*
 * Whether a record satisfies a query's conditions. This defines the answer: a plan only narrows
 * down which records are checked, and skips the check where an index proves its result.
 *
 * Invariant: each IN and JOIN condition of the filter that is passed has its set.
 */
#ifndef KVSSD_QUERY_FILTER_H
#define KVSSD_QUERY_FILTER_H

#include "query/run.h"

/* 1, 0 or an error. May wait. */
int filter_accepts(struct query_run *run, const struct filter *filter, struct document *document);
/*
 * A string that is some value of every record that passes, or else an empty text. So such a record
 * has those bytes and a quote, or has a backslash. The filter is then set for records that have
 * been searched for that. Never waits.
 */
struct text filter_needle(const struct query *query, struct filter *filter);
/* Never waits. */
bool key_bounds_accept(const struct key_bounds *bounds, const uint8_t *key, uint32_t len);

/* Never waits. */
static inline bool key_bounds_are_set(const struct key_bounds *bounds)
{
	return bounds->prefix.len || bounds->from.len || bounds->to.bytes;
}

#endif
