/* SPDX-License-Identifier: MIT */
/*
 * What an attribute holds, and its key: the bytes by which it is indexed, sorted and grouped.
 *
 *	number	two bytes of sign and exponent, then eight of mantissa
 *	string	KEY_STRING, its bytes with 00 as 01 01 and 01 as 01 02, then 00
 *	object	KEY_OBJECT, then its text like a string's
 *	others	their tag alone
 *
 * Invariants:
 * 1. Keys sort bytewise as their values do. They are part of the format on flash.
 * 2. No key is the start of another, so keys can be joined, or inverted to sort downwards.
 */
#ifndef KVSSD_JSON_VALUE_H
#define KVSSD_JSON_VALUE_H

#include "json/number.h"

/* In sort order. */
enum value_type {
	VALUE_NUMBER,
	VALUE_STRING,
	VALUE_FALSE,
	VALUE_TRUE,
	VALUE_OBJECT,
	VALUE_ARRAY, /* the array as such; its elements come as values of their own */
	VALUE_NULL,
};

/* The first byte of a key. Part of the format. */
enum key_tag {
	KEY_NUMBER = 0x10, /* and all up to the next */
	KEY_STRING = 0x40,
	KEY_FALSE,
	KEY_TRUE,
	KEY_OBJECT,
	KEY_ARRAY,
	KEY_NULL,
	KEY_END,
};

#define NUMBER_KEY_LEN 10
/* A number's key starts with ZERO_HEAD, plus or minus its biased exponent. */
#define ZERO_HEAD 0x2000
#define EXPONENT_BIAS 1100

struct value {
	enum value_type type;
	bool escaped; /* text has JSON escapes, all well-formed */
	uint32_t len;
	const uint8_t *text; /* of a string, without quotes, or of an object */
	struct number number;
};

/* Yields a string's bytes, with escapes decoded. */
struct string_reader {
	const uint8_t *p, *end;
	bool escaped;
	uint32_t pending; /* the rest of a UTF-8 sequence */
};

/* Never waits. */
struct string_reader string_reader(const struct value *string);
/* The next byte, or -1 at the end. Never waits. */
int string_read(struct string_reader *reader);
/* Never waits. */
bool string_starts_with(const struct value *string, const struct value *prefix);

/* Numbers and strings have an order that users see. Never waits. */
static inline bool value_is_sortable(const struct value *value)
{
	return value->type <= VALUE_STRING;
}

/* The order of their keys. Never waits. */
int value_compare(const struct value *a, const struct value *b);

/* Never waits. */
static inline uint32_t number_to_key(const struct number *number, uint8_t *key)
{
	int32_t distance = number->mantissa ? number->exponent + EXPONENT_BIAS : 0;
	int32_t head = ZERO_HEAD + (number->negative ? -distance : distance);

	store16(key, __builtin_bswap16((uint16_t)head));
	store64(key + 2,
		__builtin_bswap64(number->negative ? ~number->mantissa : number->mantissa));
	return NUMBER_KEY_LEN;
}

/* Never waits. */
static inline struct number number_from_key(const uint8_t *key)
{
	int32_t distance = __builtin_bswap16(load16(key)) - ZERO_HEAD;
	uint64_t mantissa = __builtin_bswap64(load64(key + 2));

	if (distance < 0)
		return (struct number){ ~mantissa, -distance - EXPONENT_BIAS, true };
	return (struct number){ mantissa, distance ? distance - EXPONENT_BIAS : 0, false };
}

/* At least the length of its key, and at least NUMBER_KEY_LEN. Never waits. */
uint32_t value_key_bound(const struct value *value);
/* Writes the key's first max bytes, and returns how many. max >= NUMBER_KEY_LEN. Never waits. */
uint32_t value_to_key(const struct value *value, uint8_t *key, uint32_t max);
/*
 * The length of the key that these bytes start with, or 0 if they hold no whole one. Never waits.
 */
uint32_t key_length(const uint8_t *key, uint32_t available);
/* Decodes a whole key. Its text goes to buffer, which may be the key itself. Never waits. */
void value_from_key(struct value *value, const uint8_t *key, uint32_t len, uint8_t *buffer);

#endif
