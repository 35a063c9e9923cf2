// SPDX-License-Identifier: MIT
#include "json/increment.h"

#include "json/walk.h"

/* A comma, an escape for each byte of the path, and {"":} for each of its steps. */
#define PATH_TEXT_MAX (1 + 6 * KVSSD_ATTR_MAX + 5 * KVSSD_PATH_DEPTH_MAX)

/* A part of the old value. */
struct stretch {
	const uint8_t *start, *end;
};

static bool is_field(const struct increment *increment)
{
	return increment->attr && increment->attr->kind != ATTR_PATH;
}

uint32_t increment_bound(const struct increment *increment)
{
	if (is_field(increment))
		return MAX(increment->old_len, increment->attr->offset + increment->attr->size);
	return increment->old_len + NUMBER_TEXT_MAX + (increment->attr ? PATH_TEXT_MAX + 2 : 0);
}

/* The old number may lie above INT64_MAX, as long as the sum does not. */
static int add(struct increment *increment, uint64_t magnitude, bool negative)
{
	bool overflows =
		negative ? __builtin_sub_overflow(increment->by, magnitude, &increment->result) :
			   __builtin_add_overflow(increment->by, magnitude, &increment->result);

	return overflows ? -KVSSD_SC_OVERFLOW : 0;
}

/* A fraction of zeros is how some programs write a whole number. */
static int add_to_text(struct increment *increment, struct stretch text)
{
	bool negative = text.start < text.end && *text.start == '-', overflows = false;
	const uint8_t *digits = text.start + negative, *p = digits;
	uint64_t magnitude = 0;

	for (; p < text.end && is_digit(*p); p++)
		overflows |= __builtin_mul_overflow(magnitude, 10U, &magnitude) ||
			     __builtin_add_overflow(magnitude, *p - '0', &magnitude);
	if (p == digits || (*digits == '0' && p > digits + 1))
		return -KVSSD_SC_NOT_NUMBER;
	if (text.end - p > 1 && *p == '.')
		while (++p < text.end && *p == '0')
			;
	if (p != text.end)
		return -KVSSD_SC_NOT_NUMBER;
	return overflows ? -KVSSD_SC_OVERFLOW : add(increment, magnitude, negative);
}

static uint8_t *put_bytes(uint8_t *out, const uint8_t *from, const uint8_t *to)
{
	memcpy(out, from, (size_t)(to - from));
	return out + (to - from);
}

static uint8_t *put_number(uint8_t *out, int64_t value)
{
	struct number number =
		number_from_integer(value < 0 ? -(uint64_t)value : (uint64_t)value, value < 0);

	return out + number_format(&number, out);
}

static int replace(const struct increment *increment, struct stretch number, uint8_t *out)
{
	uint8_t *at = put_number(put_bytes(out, increment->old, number.start), increment->result);

	return (int)(put_bytes(at, number.end, increment->old + increment->old_len) - out);
}

static int add_to_value(struct increment *increment, uint8_t *out)
{
	struct stretch number;

	if (!increment->old)
		return (int)(put_number(out, increment->result) - out);
	number = (struct stretch){ increment->old, increment->old + increment->old_len };
	while (number.start < number.end && is_space(*number.start))
		number.start++;
	while (number.start < number.end && is_space(number.end[-1]))
		number.end--;
	return add_to_text(increment, number) ?: replace(increment, number, out);
}

static int add_to_field(struct increment *increment, uint8_t *out)
{
	const struct attr *attr = increment->attr;
	uint32_t len = increment_bound(increment), unused = 64 - 8 * MIN(attr->size, 8);
	bool is_signed = attr->kind == ATTR_SIGNED, negative;
	uint64_t bits = 0, least;

	if (attr->kind != ATTR_UNSIGNED && !is_signed)
		return -KVSSD_SC_NOT_NUMBER;
	if (increment->old_len > attr->offset && increment->old_len < len)
		return -KVSSD_SC_NOT_NUMBER;
	memset(out, 0, len);
	if (increment->old)
		memcpy(out, increment->old, increment->old_len);
	memcpy(&bits, out + attr->offset, attr->size);
	negative = is_signed && bits << unused >> 63;
	if (add(increment, negative ? -bits << unused >> unused : bits, negative))
		return -KVSSD_SC_OVERFLOW;
	/* Less the field's least number, the sum must fit its bits. */
	least = is_signed ? UINT64_MAX << (63 - unused) : 0;
	if ((!is_signed && increment->result < 0) ||
	    (uint64_t)increment->result - least > UINT64_MAX >> unused)
		return -KVSSD_SC_OVERFLOW;
	memcpy(out + attr->offset, &increment->result, attr->size);
	return (int)len;
}

/* 1 with the attribute's only value, 0 if it has none, or an error. */
static int find_one(struct document *document, const struct attr *attr, struct stretch *found)
{
	struct value value, second;
	struct walk walk;
	bool any;

	walk_open(&walk, attr, document, true);
	any = walk_next(&walk, &value);
	if ((any && walk_next(&walk, &second)) || walk.fanned_out)
		return -KVSSD_SC_NOT_NUMBER;
	if (any)
		*found = (struct stretch){ value.text, value.text + value.len };
	return any;
}

/* Narrows *object to the innermost one on the path. Returns where the missing steps start. */
static int find_parent(struct document *document, const struct attr *attr, struct stretch *object)
{
	struct attr parent = *attr;

	while (parent.len--) {
		int found;

		/* An array's elements are not made up. */
		if (attr->marks[parent.len] == MARK_SUBSCRIPT)
			return -KVSSD_SC_NOT_NUMBER;
		if (attr->marks[parent.len] != MARK_DOT)
			continue;
		parent.marks[parent.len] = MARK_END;
		found = find_one(document, &parent, object);
		if (found)
			return found > 0 && *object->start == '{' ? (int)parent.len + 1 :
								    -KVSSD_SC_NOT_NUMBER;
	}
	return 0;
}

static uint8_t *put_name_byte(uint8_t *out, uint8_t c)
{
	if (c < ' ') {
		memcpy(out, "\\u00", 4);
		out[4] = (uint8_t)('0' + c / 16);
		out[5] = (uint8_t) "0123456789abcdef"[c % 16];
		return out + 6;
	}
	if (c == '"' || c == '\\')
		*out++ = '\\';
	*out++ = c;
	return out;
}

static uint8_t *put_member(uint8_t *out, const struct increment *increment, uint32_t from)
{
	const struct attr *attr = increment->attr;
	uint32_t depth = 0;

	*out++ = '"';
	for (uint32_t i = from; i < attr->len; i++) {
		if (attr->marks[i] == MARK_DOT) {
			memcpy(out, "\":{\"", 4);
			out += 4;
			depth++;
		} else {
			out = put_name_byte(out, attr->text[i]);
		}
	}
	*out++ = '"';
	*out++ = ':';
	out = put_number(out, increment->result);
	memset(out, '}', depth);
	return out + depth;
}

static int add_member(const struct increment *increment, struct document *document, uint8_t *out)
{
	const uint8_t *end = document->text + document->len, *last;
	struct stretch object = { document->text, end };
	int from = find_parent(document, increment->attr, &object);
	uint8_t *at;

	if (from < 0)
		return from;
	for (last = object.end - 1; *last != '}';)
		last--;
	while (is_space(*--last))
		;
	at = put_bytes(out, document->text, last + 1);
	if (*last != '{')
		*at++ = ',';
	at = put_bytes(put_member(at, increment, (uint32_t)from), last + 1, end);
	/* A name that is not UTF-8 would leave a value without attributes. */
	document_open(document, document->unit, out, (uint32_t)(at - out));
	return document_is_object(document) ? (int)(at - out) : -KVSSD_SC_BAD_ATTR;
}

static int add_to_member(struct increment *increment, uint8_t *out)
{
	struct document document;
	struct stretch number;
	int found;

	if (!increment->old) {
		increment->old = (const uint8_t *)"{}";
		increment->old_len = 2;
	}
	document_open(&document, vector_unit(0), increment->old, increment->old_len);
	if (!document_is_object(&document))
		return -KVSSD_SC_NOT_JSON;
	found = find_one(&document, increment->attr, &number);
	if (found <= 0)
		return found ?: add_member(increment, &document, out);
	return (*number.start == 'n' ? 0 : add_to_text(increment, number)) ?:
		       replace(increment, number, out);
}

int increment_apply(struct increment *increment, uint8_t *out)
{
	increment->result = increment->by;
	if (!increment->attr)
		return add_to_value(increment, out);
	return is_field(increment) ? add_to_field(increment, out) : add_to_member(increment, out);
}
