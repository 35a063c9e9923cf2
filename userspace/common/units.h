/* SPDX-License-Identifier: MIT */
/* Sizes, counts and times, as people write and read them. */
#ifndef KVSSD_COMMON_UNITS_H
#define KVSSD_COMMON_UNITS_H

#include "size.h"

/* Decimal digits and nothing else. */
bool parse_number(const char *text, uint64_t *number);

/*
 * A number, which may have a fraction, and then s, m, h or d. Rounds up, but less than a
 * millisecond is 0. Too many are UINT64_MAX.
 */
bool parse_duration(const char *text, uint64_t *ms);

/* Returned by value, so that format_size(n).text can be an argument. */
struct figure {
	char text[40];
};

struct figure format_size(uint64_t bytes); /* "1.5 GiB" */
struct figure format_count(uint64_t count); /* "1,828" */
struct figure format_duration(double seconds); /* "2m05s" */
struct figure format_nanoseconds(uint64_t ns); /* "850 ns", and else as a duration */
/* "" for one, "s" for the rest. */
const char *plural(uint64_t count);

double monotonic_seconds(void);

#endif
