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

/*
 * A sum in a tenth of the memory. It takes up to 2^31 terms below 2^64 that have no bit below
 * 2^-96, which is every integer, and every real from about 10^-13 up. Starts zeroed.
 */
struct short_sum {
	uint64_t words[3]; /* fixed point, two's complement */
	uint32_t count;
};

/* False, and no change, if it cannot take the term. Never waits. */
bool short_sum_add(struct short_sum *sum, const struct number *number);
/* As sum_divide(). Never waits. */
bool short_sum_divide(const struct short_sum *sum, uint32_t divisor, struct number *result);
/* Adds all the terms of a short sum. Never waits. */
void sum_merge_short(struct sum *sum, const struct short_sum *other);

/* Never waits. */
void sum_add(struct sum *sum, const struct number *number);
/* Adds all the terms of another sum, which may be the same. Never waits. */
void sum_merge(struct sum *sum, const struct sum *other);
/* The sum over divisor. False if it has no terms, or has both infinities. Never waits. */
bool sum_divide(const struct sum *sum, uint64_t divisor, struct number *result);

#endif
