// SPDX-License-Identifier: MIT
#include "json/attr.h"

#define FIELD_PREFIX "bytes:"
#define FIELD_PREFIX_LEN (sizeof(FIELD_PREFIX) - 1)

static const uint8_t *parse_size(const uint8_t *p, const uint8_t *end, uint32_t *size)
{
	const uint8_t *start = p;

	for (*size = 0; p < end && is_digit(*p) && *size <= KVSSD_VALUE_MAX; p++)
		*size = *size * 10 + (*p - '0');
	return p > start && *size <= KVSSD_VALUE_MAX ? p : NULL;
}

/* OFFSET:TYPE */
static bool parse_field(struct attr *attr, const uint8_t *p, const uint8_t *end)
{
	uint32_t width;

	p = parse_size(p, end, &attr->offset);
	if (!p || end - p < 3 || *p != ':' || parse_size(p + 2, end, &width) != end)
		return false;
	attr->size = p[1] == 's' ? width : width / 8;
	switch (p[1]) {
	case 's':
		attr->kind = ATTR_TEXT;
		return width;
	case 'f':
		attr->kind = ATTR_FLOAT;
		return width == 32 || width == 64;
	case 'u':
	case 'i':
		attr->kind = p[1] == 'u' ? ATTR_UNSIGNED : ATTR_SIGNED;
		return width == 8 || width == 16 || width == 32 || width == 64;
	default:
		return false;
	}
}

/* Brackets are part of a name, unless they hold digits and end a step. */
static bool is_subscript(const uint8_t *p, const uint8_t *end)
{
	while (p < end && *p == '[') {
		const uint8_t *digits = ++p;

		while (p < end && is_digit(*p))
			p++;
		if (p == digits || p == end || *p++ != ']')
			return false;
	}
	return p == end || *p == '.';
}

static bool parse_path(struct attr *attr, const uint8_t *p, const uint8_t *end)
{
	bool subscripted = false;
	uint32_t steps = 1;

	for (; p < end; p++) {
		if (*p == '\\') {
			if (++p == end)
				return false;
		} else if (*p == '.' || (*p == '[' && is_subscript(p, end))) {
			subscripted = *p == '[';
			attr->marks[attr->len] = subscripted ? MARK_SUBSCRIPT : MARK_DOT;
			attr->last_name = attr->len + 1;
			steps++;
		}
		attr->text[attr->len++] = *p;
	}
	attr->marks[attr->len] = MARK_END;
	if (subscripted)
		attr->last_name = attr->len;
	attr->plain_name = true;
	for (uint32_t i = attr->last_name; i < attr->len; i++) {
		uint8_t c = attr->text[i];

		if (c < ' ' || c > '~' || c == '"' || c == '\\' || c == '/')
			attr->plain_name = false;
	}
	return steps <= KVSSD_PATH_DEPTH_MAX;
}

int attr_parse(struct attr *attr, const uint8_t *text, uint32_t len)
{
	bool good;

	memset(attr, 0, sizeof(*attr));
	if (!len || len > KVSSD_ATTR_MAX)
		return -KVSSD_SC_BAD_ATTR;
	if (len >= FIELD_PREFIX_LEN && !memcmp(text, FIELD_PREFIX, FIELD_PREFIX_LEN))
		good = parse_field(attr, text + FIELD_PREFIX_LEN, text + len);
	else
		good = parse_path(attr, text, text + len);
	return good ? 0 : -KVSSD_SC_BAD_ATTR;
}

bool attr_equal(const struct attr *a, const struct attr *b)
{
	return a->kind == b->kind && a->offset == b->offset && a->size == b->size &&
	       a->len == b->len && !memcmp(a->text, b->text, a->len) &&
	       !memcmp(a->marks, b->marks, a->len);
}

bool attr_read_field(const struct attr *attr, const struct document *document, struct value *value)
{
	uint32_t unused_bits = 64 - 8 * CLAMP(attr->size, 1, 8);
	uint64_t bits = 0;
	bool negative;

	if (unlikely(attr->kind == ATTR_COMPUTED)) {
		if (attr->value)
			*value = *attr->value;
		return attr->value;
	}
	if (attr->offset + attr->size > document->len)
		return false;
	*value = (struct value){ .type = VALUE_NUMBER, .text = document->text + attr->offset };
	if (attr->kind == ATTR_TEXT) {
		value->type = VALUE_STRING;
		for (value->len = attr->size; value->len && !value->text[value->len - 1];)
			value->len--;
		return true;
	}
	for (uint32_t i = attr->size; i--;)
		bits = bits << 8 | value->text[i];
	if (attr->kind == ATTR_FLOAT) {
		if (!(attr->size == 4 ? number_from_float((uint32_t)bits, &value->number) :
					number_from_double(bits, &value->number)))
			value->type = VALUE_NULL;
		return true;
	}
	negative = attr->kind == ATTR_SIGNED && value->text[attr->size - 1] >> 7;
	if (negative)
		bits = -bits << unused_bits >> unused_bits;
	value->number = number_from_integer(bits, negative);
	return true;
}

/* Whether the escape at p could stand for a letter of the last name, or for a dot. */
static bool may_hide_name(const struct attr *attr, const uint8_t *p, const uint8_t *end)
{
	if (!attr->plain_name)
		return true;
	return end - p > 5 && load32(p) == load32("\\u00") && p[4] >= '2' && p[4] <= '7';
}

/* p follows a name. PEEK_END if no value follows. */
static enum peek peek_value(const uint8_t *p, const uint8_t *end, struct value *value)
{
	while (p < end && is_space(*p))
		p++;
	if (p == end || *p++ != ':')
		return PEEK_END;
	while (p < end && is_space(*p))
		p++;
	if (p == end)
		return PEEK_END;
	*value = (struct value){ .type = VALUE_NUMBER, .text = p + 1 };
	switch (*p) {
	case '"':
		for (p++; p < end && *p != '"'; p++)
			if (*p == '\\')
				return PEEK_UNSURE;
		value->type = VALUE_STRING;
		value->len = (uint32_t)(p - value->text);
		return PEEK_VALUE;
	case '[':
		return PEEK_UNSURE;
	case '{':
		value->type = VALUE_OBJECT;
		return PEEK_VALUE;
	case 't':
	case 'f':
	case 'n':
		value->type = *p == 't' ? VALUE_TRUE : *p == 'f' ? VALUE_FALSE : VALUE_NULL;
		return PEEK_VALUE;
	default:
		return number_parse(p, end, &value->number) ? PEEK_VALUE : PEEK_END;
	}
}

enum peek attr_peek(const struct attr *attr, const struct document *document, uint32_t *position,
		    struct value *value)
{
	const uint8_t *name = attr->text + attr->last_name, *text = document->text;
	uint32_t name_len = attr->len - attr->last_name, len = document->len;

	if (!name_len)
		return PEEK_UNSURE;
	while (*position + name_len < len) {
		uint32_t at = document->unit->find_name(text, *position, len, name, name_len);
		enum peek found;

		*position = at + 1;
		if (at + name_len == len)
			break;
		if (text[at] == '\\') {
			if (may_hide_name(attr, text + at, text + len))
				return PEEK_UNSURE;
		} else if (at && (text[at - 1] == '"' || text[at - 1] == '.') &&
			   common_prefix(text + at, name, name_len) == name_len) {
			found = peek_value(text + at + name_len + 1, text + len, value);
			if (found != PEEK_END)
				return found;
		}
	}
	return PEEK_END;
}
