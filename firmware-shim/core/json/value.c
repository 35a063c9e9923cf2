// SPDX-License-Identifier: MIT
#include "json/value.h"

#define SHORT_TEXT 4096 /* up to this length, a loose bound wastes too little to be worth a count */

static uint32_t hex4(const uint8_t *p)
{
	uint32_t code = 0;

	for (int i = 0; i < 4; i++)
		code = code << 4 | (is_digit(p[i]) ? p[i] - '0' : (p[i] | 0x20) - 'a' + 10);
	return code;
}

/* A surrogate without its partner is encoded as if it were a character. */
static int read_unicode(struct string_reader *reader)
{
	uint32_t code = hex4(reader->p), tail;
	const uint8_t *next = reader->p + 4;

	if (code >> 10 == 0xd800 >> 10 && reader->end - next >= 6 && next[0] == '\\' &&
	    next[1] == 'u' && hex4(next + 2) >> 10 == 0xdc00 >> 10) {
		code = 0x10000 + ((code & 0x3ff) << 10 | (hex4(next + 2) & 0x3ff));
		next += 6;
	}
	reader->p = next;
	if (code < 0x80)
		return (int)code;
	tail = code < 0x800 ? 1 : code < 0x10000 ? 2 : 3;
	for (uint32_t i = 0; i < tail; i++, code >>= 6)
		reader->pending = reader->pending << 8 | 0x80 | (code & 0x3f);
	return (uint8_t)(0xff80 >> tail | code);
}

struct string_reader string_reader(const struct value *string)
{
	return (struct string_reader){ string->text, string->text + string->len, string->escaped,
				       0 };
}

int string_read(struct string_reader *reader)
{
	int c = (int)(reader->pending & 0xff);

	if (c) {
		reader->pending >>= 8;
		return c;
	}
	if (reader->p == reader->end)
		return -1;
	c = *reader->p++;
	if (c != '\\' || !reader->escaped)
		return c;
	c = *reader->p++;
	switch (c) {
	case 'b':
		return '\b';
	case 'f':
		return '\f';
	case 'n':
		return '\n';
	case 'r':
		return '\r';
	case 't':
		return '\t';
	case 'u':
		return read_unicode(reader);
	default:
		return c;
	}
}

/* Reads both up to their first difference, and gives the byte of each there. */
static int first_difference(const struct value *a, const struct value *b, int *of_b)
{
	struct string_reader left = string_reader(a), right = string_reader(b);
	int of_a;

	do {
		of_a = string_read(&left);
		*of_b = string_read(&right);
	} while (of_a == *of_b && of_a >= 0);
	return of_a;
}

bool string_starts_with(const struct value *string, const struct value *prefix)
{
	int of_prefix;

	if (!string->escaped && !prefix->escaped)
		return string->len >= prefix->len &&
		       common_prefix(string->text, prefix->text, prefix->len) == prefix->len;
	first_difference(string, prefix, &of_prefix);
	return of_prefix < 0;
}

int value_compare(const struct value *a, const struct value *b)
{
	int of_a, of_b;

	if (a->type != b->type)
		return (int)a->type - (int)b->type;
	if (a->type == VALUE_NUMBER)
		return number_compare(&a->number, &b->number);
	if (a->type != VALUE_STRING && a->type != VALUE_OBJECT)
		return 0;
	if (!a->escaped && !b->escaped)
		return bytes_compare(a->text, a->len, b->text, b->len);
	of_a = first_difference(a, b, &of_b);
	return of_a - of_b;
}

uint32_t value_key_bound(const struct value *value)
{
	uint32_t bound = NUMBER_KEY_LEN;

	if (value->type != VALUE_STRING && value->type != VALUE_OBJECT)
		return bound;
	if (value->len <= SHORT_TEXT)
		return bound + 2 * value->len;
	for (uint32_t i = 0; i < value->len; i++)
		bound += 1U + (value->text[i] <= 1);
	return bound;
}

uint32_t value_to_key(const struct value *value, uint8_t *key, uint32_t max)
{
	struct string_reader reader;
	uint32_t len = 1;

	fw_assert(max >= NUMBER_KEY_LEN);
	if (value->type == VALUE_NUMBER)
		return number_to_key(&value->number, key);
	key[0] = (uint8_t)(KEY_STRING + value->type - VALUE_STRING);
	if (value->type != VALUE_STRING && value->type != VALUE_OBJECT)
		return 1;
	reader = string_reader(value);
	while (len < max && reader.p<reader.end && * reader.p> 1 && *reader.p != '\\')
		key[len++] = *reader.p++;
	while (len < max) {
		int c = string_read(&reader);

		key[len++] = (uint8_t)(c < 0 ? 0 : MAX(c, 1));
		if (c < 0)
			break;
		if (c <= 1 && len < max)
			key[len++] = (uint8_t)(c + 1);
	}
	return len;
}

uint32_t key_length(const uint8_t *key, uint32_t available)
{
	uint32_t len;

	if (!available)
		return 0;
	if (key[0] < KEY_STRING)
		return available >= NUMBER_KEY_LEN ? NUMBER_KEY_LEN : 0;
	if (key[0] != KEY_STRING && key[0] != KEY_OBJECT)
		return key[0] < KEY_END;
	len = text_length((const char *)key, available);
	return len < available ? len + 1 : 0;
}

void value_from_key(struct value *value, const uint8_t *key, uint32_t len, uint8_t *buffer)
{
	*value = (struct value){ .type = VALUE_NUMBER, .text = buffer };
	if (key[0] < KEY_STRING) {
		value->number = number_from_key(key);
		return;
	}
	value->type = (enum value_type)(VALUE_STRING + key[0] - KEY_STRING);
	for (uint32_t i = 1; i + 1 < len; i++)
		buffer[value->len++] = key[i] == 1 ? (uint8_t)(key[++i] - 1) : key[i];
}
