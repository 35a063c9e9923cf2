/* SPDX-License-Identifier: MIT */
/*
 * Unsigned integers that are wide enough to convert any double exactly.
 *
 * Invariant: limbs are little-endian, and the last of them is not zero. Zero has none.
 */
#ifndef KVSSD_JSON_BIGNUM_H
#define KVSSD_JSON_BIGNUM_H

#include "base/util.h"

#define BIGNUM_LIMBS 96

struct bignum {
	uint32_t len;
	uint32_t limbs[BIGNUM_LIMBS];
};

/* Never waits. */
void bignum_set(struct bignum *big, uint64_t value);
/* Restores the invariant, after limbs have been written directly. Never waits. */
void bignum_trim(struct bignum *big);
/* The place of the highest set bit, from 1. Never waits. */
uint32_t bignum_bits(const struct bignum *big);
/* Never waits. */
void bignum_multiply_add(struct bignum *big, uint32_t factor, uint32_t addend);
/* Returns the remainder. Never waits. */
uint32_t bignum_divide(struct bignum *big, uint32_t divisor);
/* Never waits. */
void bignum_shift_left(struct bignum *big, uint32_t bits);
/*
 * Multiplies by 5 to this power, which may be negative. True if it had to round down.
 * Never waits.
 */
bool bignum_scale_by_five(struct bignum *big, int32_t power);
/* The leading 64 bits of a number that is not zero. Sets *inexact if more are set. Never waits. */
uint64_t bignum_top(const struct bignum *big, bool *inexact);

#endif
