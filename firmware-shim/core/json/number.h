/* SPDX-License-Identifier: MIT */
/*
 * A number is an integer from -2^63 to 2^64 - 1, exactly, or else a double.
 *
 * Invariant: one form holds both, so equal numbers have equal fields however they were spelt.
 */
#ifndef KVSSD_JSON_NUMBER_H
#define KVSSD_JSON_NUMBER_H

#include "base/util.h"

#define NUMBER_EXPONENT_MIN (-1074)
#define NUMBER_EXPONENT_INFINITE 1024
#define NUMBER_TEXT_MAX 32

/* mantissa * 2^(exponent - 63). The top bit is set, unless all fields are zero. */
struct number {
	uint64_t mantissa;
	int32_t exponent;
	bool negative;
};

/* Never waits. */
static inline bool is_digit(uint8_t c)
{
	return (uint8_t)(c - '0') < 10;
}

/* Never waits. */
struct number number_from_integer(uint64_t magnitude, bool negative);
/* From the bits of an IEEE 754 value. False for a NaN. Never waits. */
bool number_from_double(uint64_t bits, struct number *number);
/* Likewise. Never waits. */
bool number_from_float(uint32_t bits, struct number *number);
/* The nearest number. inexact says that bits below the mantissa were set. Never waits. */
struct number number_round(struct number wide, bool inexact);
/* Reads a JSON number. Returns where it ends, or NULL if there is none. Never waits. */
const uint8_t *number_parse(const uint8_t *p, const uint8_t *end, struct number *number);
/*
 * Likewise, but as SQL does: it also takes +1, 007, 1. and .5. *real says that it has a point or
 * an exponent. Never waits.
 */
const uint8_t *number_parse_loosely(const uint8_t *p, const uint8_t *end, struct number *number,
				    bool *real);
/* The nearest number to digits * 10^power. Never waits. */
struct number number_from_decimal(uint64_t digits, int32_t power, bool negative);

/* Below, at or above 0, as a is less than, equal to or greater than b. Never waits. */
int number_compare(const struct number *a, const struct number *b);
/* False if it is no integer within the exact range. Never waits. */
bool number_to_integer(const struct number *number, uint64_t *magnitude);
/* The IEEE 754 bits of a number that a double holds, other than zero. Never waits. */
uint64_t number_to_double(const struct number *number);
/* Never waits. */
double number_nearest_double(const struct number *number);
/*
 * The first 18 or 19 digits of a finite number that is not zero, rounded down. The last of them
 * stands for 10^power. Never waits.
 */
uint64_t number_leading_digits(const struct number *number, int32_t *power);
/* JSON text that reads back as this number. Returns its length. Never waits. */
uint32_t number_format(const struct number *number, uint8_t text[NUMBER_TEXT_MAX]);

#endif
