// SPDX-License-Identifier: MIT
#include "json/sum.h"

#include "json/bignum.h"

#define POINT 1152 /* the bit that counts ones */
#define SHORT_POINT 96
#define SHORT_LIMBS 6U

_Static_assert(POINT + NUMBER_EXPONENT_MIN >= 63, "the least number fits");
_Static_assert(POINT + NUMBER_EXPONENT_INFINITE + 64 < 32 * SUM_LIMBS, "2^64 of the greatest fit");

void sum_add(struct sum *sum, const struct number *number)
{
	uint32_t bit = (uint32_t)(POINT + number->exponent - 63), shift = bit % 32;
	uint64_t low = number->mantissa << shift;
	const uint32_t parts[] = { (uint32_t)low, (uint32_t)(low >> 32),
				   (uint32_t)(number->mantissa >> 32 >> (32 - shift)) };
	int64_t carry = 0;

	sum->count++;
	if (number->exponent == NUMBER_EXPONENT_INFINITE) {
		sum->infinite[number->negative] = true;
		return;
	}
	for (uint32_t i = 0, at = bit / 32; at < SUM_LIMBS && (i < 3 || carry); i++, at++) {
		int64_t part = i < 3 ? parts[i] : 0;

		carry += sum->limbs[at] + (number->negative ? -part : part);
		sum->limbs[at] = (uint32_t)carry;
		carry >>= 32;
	}
}

void sum_merge(struct sum *sum, const struct sum *other)
{
	uint64_t carry = 0;

	sum->count += other->count;
	sum->infinite[0] |= other->infinite[0];
	sum->infinite[1] |= other->infinite[1];
	for (uint32_t i = 0; i < SUM_LIMBS; i++) {
		carry += (uint64_t)sum->limbs[i] + other->limbs[i];
		sum->limbs[i] = (uint32_t)carry;
		carry >>= 32;
	}
}

static bool bit_of(const struct bignum *big, int32_t bit)
{
	return bit >= 0 && (big->limbs[bit / 32] >> bit % 32 & 1);
}

/* Long division, until 64 bits of the quotient are known. */
static struct number divide(const struct bignum *big, uint64_t divisor, bool negative)
{
	struct number wide = { .negative = negative };
	int32_t bit = (int32_t)bignum_bits(big);
	uint64_t rest = 0;
	bool inexact;

	while (!(wide.mantissa >> 63)) {
		rest = rest << 1 | bit_of(big, --bit);
		wide.mantissa = wide.mantissa << 1 | (rest >= divisor);
		rest -= rest >= divisor ? divisor : 0;
	}
	wide.exponent = bit + 63 - POINT;
	for (inexact = rest; bit > 0 && !inexact; bit -= bit % 32 ? 1 : 32)
		inexact = bit % 32 ? bit_of(big, bit - 1) : big->limbs[bit / 32 - 1];
	return number_round(wide, inexact);
}

bool sum_divide(const struct sum *sum, uint64_t divisor, struct number *result)
{
	bool negative = sum->limbs[SUM_LIMBS - 1] >> 31;
	struct bignum big;

	if (!sum->count || (sum->infinite[0] && sum->infinite[1]))
		return false;
	if (sum->infinite[0] || sum->infinite[1]) {
		*result = (struct number){ 1ULL << 63, NUMBER_EXPONENT_INFINITE, sum->infinite[1] };
		return true;
	}
	fw_assert(divisor);
	big.len = SUM_LIMBS;
	for (uint32_t i = 0; i < SUM_LIMBS; i++)
		big.limbs[i] = negative ? ~sum->limbs[i] : sum->limbs[i];
	bignum_multiply_add(&big, 1, negative);
	bignum_trim(&big);
	*result = big.len ? divide(&big, divisor, negative) : (struct number){ 0 };
	return true;
}

bool short_sum_add(struct short_sum *sum, const struct number *number)
{
	uint64_t mantissa = number->mantissa, flip = -(uint64_t)number->negative;
	uint64_t low, high, term[3], carry = number->negative;
	int32_t bit = SHORT_POINT + number->exponent - 63;

	if (unlikely(number->exponent > 63 || sum->count == INT32_MAX))
		return false;
	if (unlikely(bit < 0)) {
		if (bit <= -64 || mantissa << (64 + bit))
			return false;
		mantissa >>= -bit;
		bit = 0;
	}
	low = mantissa << bit % 64;
	high = mantissa >> 1 >> (63 - bit % 64);
	term[0] = bit < 64 ? low : 0;
	term[1] = bit < 64 ? high : low;
	term[2] = bit < 64 ? 0 : high;
	_Pragma("GCC unroll 3") for (uint32_t i = 0; i < 3; i++)
	{
		uint64_t word = (term[i] ^ flip) + carry;

		carry = word < carry;
		sum->words[i] += word;
		carry += sum->words[i] < word;
	}
	sum->count++;
	return true;
}

static uint32_t short_limb(const struct short_sum *sum, uint32_t place)
{
	if (place >= SHORT_LIMBS)
		return sum->words[2] >> 63 ? UINT32_MAX : 0;
	return (uint32_t)(sum->words[place / 2] >> place % 2 * 32);
}

void sum_merge_short(struct sum *sum, const struct short_sum *other)
{
	const uint32_t first = (POINT - SHORT_POINT) / 32;
	uint64_t carry = 0;

	sum->count += other->count;
	for (uint32_t i = first; i < SUM_LIMBS; i++) {
		carry += (uint64_t)sum->limbs[i] + short_limb(other, i - first);
		sum->limbs[i] = (uint32_t)carry;
		carry >>= 32;
	}
}

bool short_sum_divide(const struct short_sum *sum, uint32_t divisor, struct number *result)
{
	const int32_t spare_bits = 96; /* so that any quotient has more than 64 */
	struct number wide = { .negative = sum->words[2] >> 63 };
	struct bignum big;
	bool inexact;

	big.len = SHORT_LIMBS;
	for (uint32_t i = 0; i < SHORT_LIMBS; i++)
		big.limbs[i] = wide.negative ? ~short_limb(sum, i) : short_limb(sum, i);
	bignum_multiply_add(&big, 1, wide.negative);
	bignum_trim(&big);
	*result = (struct number){ 0 };
	if (!big.len)
		return sum->count;
	bignum_shift_left(&big, spare_bits);
	inexact = bignum_divide(&big, divisor);
	wide.mantissa = bignum_top(&big, &inexact);
	wide.exponent = (int32_t)bignum_bits(&big) - 1 - SHORT_POINT - spare_bits;
	*result = number_round(wide, inexact);
	return true;
}
