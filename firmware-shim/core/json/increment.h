/* SPDX-License-Identifier: MIT */
/*
 * Adds to a whole number of 64 bits: a value that is one in decimal, a member of a JSON object,
 * or a field of a binary value. What is absent or null counts as 0. Nothing here waits.
 *
 * Invariant: all bytes but the number's stay as they are.
 */
#ifndef KVSSD_JSON_INCREMENT_H
#define KVSSD_JSON_INCREMENT_H

#include "json/attr.h"

struct increment {
	const struct attr *attr; /* NULL for the whole value */
	int64_t by;
	const uint8_t *old; /* NULL if the key is absent */
	uint32_t old_len;
	int64_t result;
};

/* The room that the new value may need. */
uint32_t increment_bound(const struct increment *increment);
/* Writes the new value, and sets result. Returns the length, or an error. */
int increment_apply(struct increment *increment, uint8_t *out);

#endif
