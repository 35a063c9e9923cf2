/* SPDX-License-Identifier: MIT */
/*
 * An exact sum of numbers.
 *
 * Invariant: adding never rounds. Only the result is rounded, so the order of terms does not
 * matter.
 */
#ifndef KVSSD_JSON_SUM_H
#define KVSSD_JSON_SUM_H

#include "json/number.h"

#define SUM_LIMBS 72

/* Starts zeroed. */
struct sum {
	uint64_t count;
	uint32_t limbs[SUM_LIMBS]; /* fixed point, two's complement */
	bool infinite[2]; /* by sign */
};

/* Never waits. */
void sum_add(struct sum *sum, const struct number *number);
/* Adds all the terms of another sum, which may be the same. Never waits. */
void sum_merge(struct sum *sum, const struct sum *other);
/* The sum over divisor. False if it has no terms, or has both infinities. Never waits. */
bool sum_divide(const struct sum *sum, uint64_t divisor, struct number *result);

#endif
