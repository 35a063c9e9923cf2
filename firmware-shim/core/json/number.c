// SPDX-License-Identifier: MIT
#include "json/number.h"

#include "json/bignum.h"

#define TOP_BIT (1ULL << 63)
#define DOUBLE_FRACTION_BITS 52
#define DOUBLE_EXPONENT_MIN (-1022)
#define DOUBLE_BIAS 1023
#define DOUBLE_DIGITS 17
#define EXACT_POWER_MAX 22 /* of ten, in a double */
#define WORD_DIGITS 19
/* No point halfway between two doubles has more digits, so later ones only break ties. */
#define DIGITS_MAX 770

/* The digits from first to end, less any decimal point, times 10^power. */
struct decimal {
	const uint8_t *first, *end;
	uint64_t word; /* their value, if there are at most WORD_DIGITS */
	int32_t digits, power;
	bool negative;
};

static struct number scaled(uint64_t magnitude, int32_t power_of_two, bool negative)
{
	int32_t zeros;

	if (!magnitude)
		return (struct number){ 0 };
	zeros = __builtin_clzll(magnitude);
	return (struct number){ magnitude << zeros, 63 - zeros + power_of_two, negative };
}

static struct number infinity(bool negative)
{
	return (struct number){ TOP_BIT, NUMBER_EXPONENT_INFINITE, negative };
}

struct number number_from_integer(uint64_t magnitude, bool negative)
{
	return scaled(magnitude, 0, negative);
}

static bool from_ieee(uint64_t bits, int32_t fraction_bits, int32_t exponent_bits,
		      struct number *number)
{
	int32_t ones = (1 << exponent_bits) - 1, biased = (int32_t)(bits >> fraction_bits) & ones;
	uint64_t hidden = 1ULL << fraction_bits, fraction = bits & (hidden - 1);
	bool negative = bits >> (fraction_bits + exponent_bits);

	if (biased == ones) {
		*number = infinity(negative);
		return !fraction;
	}
	*number = scaled(biased ? fraction | hidden : fraction,
			 MAX(biased, 1) - ones / 2 - fraction_bits, negative);
	return true;
}

bool number_from_double(uint64_t bits, struct number *number)
{
	return from_ieee(bits, DOUBLE_FRACTION_BITS, 11, number);
}

bool number_from_float(uint32_t bits, struct number *number)
{
	return from_ieee(bits, 23, 8, number);
}

bool number_to_integer(const struct number *number, uint64_t *magnitude)
{
	if (number->exponent < 0 || number->exponent > 63)
		return false;
	*magnitude = number->mantissa >> (63 - number->exponent);
	return *magnitude << (63 - number->exponent) == number->mantissa &&
	       (!number->negative || *magnitude <= TOP_BIT);
}

struct number number_round(struct number wide, bool inexact)
{
	int32_t drop = 63 - DOUBLE_FRACTION_BITS + MAX(DOUBLE_EXPONENT_MIN - wide.exponent, 0);
	uint64_t kept, rest;

	if (!inexact && number_to_integer(&wide, &kept))
		return wide;
	if (drop > 64)
		return (struct number){ 0 };
	kept = wide.mantissa >> 1 >> (drop - 1);
	rest = wide.mantissa << (64 - drop);
	kept += rest > TOP_BIT || (rest == TOP_BIT && (inexact || (kept & 1)));
	wide = scaled(kept, wide.exponent - 63 + drop, wide.negative);
	return wide.exponent < NUMBER_EXPONENT_INFINITE ? wide : infinity(wide.negative);
}

uint64_t number_to_double(const struct number *number)
{
	uint64_t sign = number->negative ? TOP_BIT : 0;
	uint64_t fraction = number->mantissa >> (63 - DOUBLE_FRACTION_BITS);

	if (number->exponent < DOUBLE_EXPONENT_MIN)
		return sign | fraction >> (DOUBLE_EXPONENT_MIN - number->exponent);
	/* The hidden bit adds one to the exponent. */
	return sign | (((uint64_t)(number->exponent + DOUBLE_BIAS - 1) << DOUBLE_FRACTION_BITS) +
		       fraction);
}

double number_nearest_double(const struct number *number)
{
	uint64_t bits = 0;
	double real;

	/* Only an integer can have more bits than a double, and it has no exponent to overflow. */
	if (number->mantissa << (DOUBLE_FRACTION_BITS + 1)) {
		real = (double)(number->mantissa >> (63 - number->exponent));
		return number->negative ? -real : real;
	}
	if (number->mantissa)
		bits = number_to_double(number);
	memcpy(&real, &bits, sizeof(real));
	return real;
}

int number_compare(const struct number *a, const struct number *b)
{
	int sign = a->negative ? -1 : 1;

	if (a->negative != b->negative)
		return sign;
	if (a->mantissa && b->mantissa && a->exponent != b->exponent)
		return a->exponent > b->exponent ? sign : -sign;
	return sign * ((a->mantissa > b->mantissa) - (a->mantissa < b->mantissa));
}

static struct number from_big_decimal(struct bignum *big, int32_t power, bool negative,
				      bool inexact)
{
	struct number wide = { .negative = negative };
	int32_t shift = 0;

	/* Leave more than 64 bits after the division: 5 is below 2^(7/3). */
	if (power < 0)
		shift = MAX(66 + -power * 7 / 3 - (int32_t)bignum_bits(big), 0);
	bignum_shift_left(big, (uint32_t)shift);
	inexact |= bignum_scale_by_five(big, power);
	wide.mantissa = bignum_top(big, &inexact);
	wide.exponent = (int32_t)bignum_bits(big) - 1 + power - shift;
	return number_round(wide, inexact);
}

static __attribute__((noinline)) struct number from_long_decimal(const struct decimal *decimal)
{
	int32_t taken = decimal->digits;
	bool inexact = false;
	struct bignum big;

	if (decimal->digits + decimal->power > 310)
		return infinity(decimal->negative);
	if (decimal->digits + decimal->power < -325)
		return (struct number){ 0 };
	bignum_set(&big, decimal->digits <= WORD_DIGITS ? decimal->word : 0);
	if (decimal->digits > WORD_DIGITS) {
		taken = 0;
		for (const uint8_t *p = decimal->first; p < decimal->end; p++) {
			if (*p != '.' && taken < DIGITS_MAX) {
				bignum_multiply_add(&big, 10, *p - '0');
				taken++;
			} else {
				inexact |= *p > '0';
			}
		}
	}
	return from_big_decimal(&big, decimal->power + decimal->digits - taken, decimal->negative,
				inexact);
}

static struct number from_decimal(const struct decimal *decimal)
{
	static const double tens[EXACT_POWER_MAX + 1] = {
		1e0,  1e1,  1e2,  1e3,	1e4,  1e5,  1e6,  1e7,	1e8,  1e9,  1e10, 1e11,
		1e12, 1e13, 1e14, 1e15, 1e16, 1e17, 1e18, 1e19, 1e20, 1e21, 1e22,
	};
	struct number number;
	double quotient;

	if (!decimal->digits || (!decimal->power && decimal->digits < WORD_DIGITS))
		return scaled(decimal->word, 0, decimal->negative);
	if (__FLT_EVAL_METHOD__ == 2 || decimal->digits > 15 || decimal->power > 0 ||
	    decimal->power < -EXACT_POWER_MAX)
		return from_long_decimal(decimal);
	/* Both operands are exact, so the one rounding is the right one. */
	quotient = (double)(int64_t)decimal->word / tens[-decimal->power];
	number_from_double(load64(&quotient), &number);
	number.negative = decimal->negative;
	return number;
}

static const uint8_t *parse_digits(const uint8_t *p, const uint8_t *end, struct decimal *decimal)
{
	const uint8_t *start = p;

	for (; p < end && is_digit(*p); p++) {
		if (!decimal->digits)
			decimal->first = p;
		decimal->digits += decimal->digits || *p != '0';
		decimal->word = decimal->word * 10 + (*p - '0');
	}
	decimal->end = p;
	return p > start ? p : NULL;
}

static const uint8_t *parse_power(const uint8_t *p, const uint8_t *end, struct decimal *decimal)
{
	bool negative = p < end && *p == '-';
	int32_t power = 0;

	p += negative || (p < end && *p == '+');
	if (p == end || !is_digit(*p))
		return NULL;
	/* Stop growing beyond what the digits of any value could make up for. */
	for (; p < end && is_digit(*p); p++)
		power = MIN(power * 10 + (*p - '0'), 100000000);
	decimal->power += negative ? -power : power;
	return p;
}

static __attribute__((noinline)) const uint8_t *parse_any(const uint8_t *p, const uint8_t *end,
							  struct number *number)
{
	struct decimal decimal = { .negative = p < end && *p == '-' };

	p += decimal.negative;
	p = p < end && *p == '0' ? p + 1 : parse_digits(p, end, &decimal);
	if (p && p < end && *p == '.') {
		const uint8_t *fraction = p + 1;

		p = parse_digits(fraction, end, &decimal);
		decimal.power = (int32_t)(fraction - decimal.end);
	}
	if (p && p < end && (*p | 0x20) == 'e')
		p = parse_power(p + 1, end, &decimal);
	if (p)
		*number = from_decimal(&decimal);
	return p;
}

const uint8_t *number_parse(const uint8_t *p, const uint8_t *end, struct number *number)
{
	const uint8_t *digit = p;
	uint64_t word = 0;

	/* Most numbers are short positive integers. */
	for (; digit < end && is_digit(*digit); digit++)
		word = word * 10 + (*digit - '0');
	if (digit == p || digit - p > WORD_DIGITS || *p == '0' ||
	    (digit < end && (*digit == '.' || (*digit | 0x20) == 'e')))
		return parse_any(p, end, number);
	*number = scaled(word, 0, false);
	return digit;
}

const uint8_t *number_parse_loosely(const uint8_t *p, const uint8_t *end, struct number *number,
				    bool *real)
{
	struct decimal decimal = { .negative = p < end && *p == '-' };
	const uint8_t *after_power = NULL;
	bool has_digits;

	p += decimal.negative || (p < end && *p == '+');
	has_digits = parse_digits(p, end, &decimal);
	*real = decimal.end < end && *decimal.end == '.';
	if (*real) {
		const uint8_t *fraction = decimal.end + 1;

		has_digits |= parse_digits(fraction, end, &decimal) != NULL;
		decimal.power = (int32_t)(fraction - decimal.end);
	}
	if (!has_digits)
		return NULL;
	if (decimal.end < end && (*decimal.end | 0x20) == 'e')
		after_power = parse_power(decimal.end + 1, end, &decimal);
	*real |= after_power != NULL;
	*number = from_decimal(&decimal);
	return after_power ?: decimal.end;
}

struct number number_from_decimal(uint64_t digits, int32_t power, bool negative)
{
	struct bignum big;

	if (!digits)
		return (struct number){ 0 };
	bignum_set(&big, digits);
	return from_big_decimal(&big, power, negative, false);
}

static uint8_t *put_digits(uint8_t *out, uint64_t value)
{
	uint32_t len = 1;

	for (uint64_t rest = value; rest >= 10; rest /= 10)
		len++;
	for (uint32_t i = len; i--; value /= 10)
		out[i] = (uint8_t)('0' + value % 10);
	return out + len;
}

uint64_t number_leading_digits(const struct number *number, int32_t *power)
{
	int32_t twos = number->exponent - 63;
	struct bignum big;
	bool inexact = false;

	*power = MIN(twos, 0);
	bignum_set(&big, number->mantissa);
	bignum_shift_left(&big, (uint32_t)MAX(twos, 0));
	bignum_scale_by_five(&big, -*power);
	for (; bignum_bits(&big) > 63; ++*power)
		bignum_divide(&big, 10);
	return bignum_top(&big, &inexact) >> (64 - bignum_bits(&big));
}

/* Finds the fewest digits that read back as this number, which is finite. */
static uint64_t shortest_digits(const struct number *number, int32_t *power)
{
	uint64_t leading = number_leading_digits(number, power), unit = 1000000000000000000ULL;

	for (*power += DOUBLE_DIGITS + 1;; unit /= 10, --*power) {
		uint64_t digits = (leading + unit / 2) / unit;
		struct number back = number_from_decimal(digits, *power, number->negative);

		if (digits && (unit == 1 || !number_compare(&back, number)))
			return digits;
	}
}

uint32_t number_format(const struct number *number, uint8_t text[NUMBER_TEXT_MAX])
{
	uint64_t digits = 1;
	int32_t power = 999, len;
	uint8_t *first = text + number->negative, *out;

	text[0] = '-';
	if (number_to_integer(number, &digits))
		return (uint32_t)(put_digits(first, digits) - text);
	digits = number->exponent < NUMBER_EXPONENT_INFINITE ? shortest_digits(number, &power) : 1;
	out = put_digits(first, digits);
	len = (int32_t)(out - first);
	if (power < 0 && len + power > -6) {
		int32_t zeros = MAX(1 - (len + power), 0);

		memmove(first + zeros, first, (size_t)len);
		memset(first, '0', (size_t)zeros);
		out += zeros;
		memmove(out + power + 1, out + power, (size_t)-power);
		out[power] = '.';
		return (uint32_t)(out + 1 - text);
	}
	*out++ = 'e';
	if (power < 0)
		*out++ = '-';
	return (uint32_t)(put_digits(out, (uint64_t)(power < 0 ? -power : power)) - text);
}
