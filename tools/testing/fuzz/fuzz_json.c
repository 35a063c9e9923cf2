// SPDX-License-Identifier: MIT
/*
 * An attribute, a line break, and a value. Every vector unit must see the same
 * in it, a peek must not miss what a walk finds, and keys must sort as their
 * values do and read back as them.
 */
#include <stdlib.h>

#include "../sim/rig.h"
#include "json/walk.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static void check_number(const struct number *number)
{
	uint8_t text[NUMBER_TEXT_MAX];
	uint32_t len = number_format(number, text);
	struct number again;

	require(number_parse(text, text + len, &again) == text + len &&
			!number_compare(number, &again),
		"the number %.*s does not read back", (int)len, text);
}

/* Appends the value's key, and returns its length. */
static uint32_t add_key(struct buffer *keys, const struct value *value)
{
	uint32_t bound = value_key_bound(value);
	uint8_t *key = zalloc(bound);
	uint32_t len = value_to_key(value, key, bound);
	struct value again;

	buffer_append(keys, key, len);
	require(key_length(key, len) == len, "a key does not know its length");
	value_from_key(&again, key, len, key);
	require(!value_compare(value, &again), "a key does not read back");
	free(key);
	return len;
}

static int sign(int n)
{
	return (n > 0) - (n < 0);
}

static bool is_peekd(const struct attr *attr, const struct document *document,
		     const struct value *wanted)
{
	uint32_t position = 0;
	enum peek peek;
	struct value value;

	while ((peek = attr_peek(attr, document, &position, &value)) == PEEK_VALUE)
		if (value.type == wanted->type &&
		    (!value_is_sortable(wanted) || !value_compare(&value, wanted)))
			return true;
	return peek == PEEK_UNSURE;
}

static void walk_values(const struct attr *attr, struct document *document, struct buffer *keys)
{
	struct value value, last = { 0 };
	uint32_t last_len = 0;
	struct walk walk;

	walk_open(&walk, attr, document, false);
	for (int count = 0; walk_next(&walk, &value); count++) {
		uint32_t len = add_key(keys, &value);
		const uint8_t *key = keys->data + keys->len - len;

		if (value.type == VALUE_NUMBER)
			check_number(&value.number);
		require(!count || sign(value_compare(&last, &value)) ==
					  sign(bytes_compare(key - last_len, last_len, key, len)),
			"keys do not sort as their values");
		require(count > 8 || attr->kind != ATTR_PATH || is_peekd(attr, document, &value),
			"a peek misses a value");
		last = value;
		last_len = len;
	}
	walk_open(&walk, attr, document, true);
	while (attr->kind == ATTR_PATH && walk_next(&walk, &value))
		buffer_append(keys, value.text, value.len);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	const uint8_t *text = size ? memchr(data, '\n', size) : NULL;
	struct buffer first = { 0 }, other = { 0 };
	struct document document;
	struct attr attr;

	if (!text || text - data > KVSSD_ATTR_MAX || attr_parse(&attr, data, text - data))
		return 0;
	text++;
	for (uint32_t rank = 0; vector_unit(rank); rank++) {
		struct buffer *seen = rank ? &other : &first;

		other.len = 0;
		document_open(&document, vector_unit(rank), text, data + size - text);
		walk_values(&attr, &document, seen);
		*buffer_extend(seen, 1) = document_is_object(&document);
		require(!bytes_compare(first.data, first.len, seen->data, seen->len),
			"%s and %s disagree", vector_unit(0)->name, vector_unit(rank)->name);
	}
	buffer_release(&first);
	buffer_release(&other);
	return 0;
}
