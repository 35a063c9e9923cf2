// SPDX-License-Identifier: MIT
#include "data.h"

#include <stdio.h>

#define NUMBER_BYTES 3
#define ID_LEN_MIN 64 /* from here on, a value starts with its id */
#define ID_BYTES 16
#define PAD_BYTES 7
#define ELEMENT_STRIDE 7 /* shares no factor with ATTR_VALUES, so that elements differ */

const char *const attr_names[ATTRS + COMPUTED_ATTRS] = { "n", "s", "a",	 "o",  "t", "b", "p",
							 "u", "c", "q",	 "v",  "d", "r", "w",
							 "e", "m", "xn", "xs", "xa" };

uint32_t key_size_min(const struct key_style *style)
{
	return style->prefix_len + NUMBER_BYTES;
}

uint32_t key_size(const struct key_style *style, uint32_t number)
{
	uint32_t len = key_size_min(style);
	uint64_t random = number;

	if (style->bare)
		return len;
	if (!random_percent(&random, style->long_percent))
		return len + random_below(&random, 24);
	return random_percent(&random, 20) ? KVSSD_KEY_MAX :
					     random_between(&random, len, KVSSD_KEY_MAX);
}

void key_make(const struct key_style *style, uint32_t number, struct key *key)
{
	uint8_t *p = key->bytes + style->prefix_len;
	uint64_t random = ~(uint64_t)number;

	key->len = key_size(style, number);
	memset(key->bytes, 'k', style->prefix_len);
	for (int i = NUMBER_BYTES; i--;)
		*p++ = (uint8_t)(number >> 8 * i);
	random_fill(&random, p, key->len - style->prefix_len - NUMBER_BYTES);
}

uint32_t key_number(const struct key_style *style, const uint8_t *bytes, uint32_t len)
{
	uint32_t number = 0;
	struct key key;

	for (uint32_t i = style->prefix_len; i < MIN(len, style->prefix_len + NUMBER_BYTES); i++)
		number = number << 8 | bytes[i];
	key_make(style, number, &key);
	require(number < style->count && key.len == len && !memcmp(key.bytes, bytes, len),
		"a row has a key of %u bytes that was never stored", len);
	return number;
}

static uint32_t elements_of(uint32_t attr)
{
	return attr % ATTR_KINDS == ATTR_ARRAY ? 2 + attr / ATTR_KINDS * 2 : 1;
}

/* With its comma. Every number takes two columns, so that the id changes no length. */
static uint32_t member_bytes(uint32_t attr)
{
	static const uint32_t brackets[ATTR_KINDS] = { 0, 3, 2 };

	return 4 + brackets[attr % ATTR_KINDS] + 3 * elements_of(attr);
}

/* How many attributes a value has. They are always the first ones. */
static uint32_t attrs_of(const struct value *value)
{
	uint32_t attr = 0, used = 1 + (value->len >= ID_LEN_MIN ? ID_BYTES : 0);

	while (value->id % VALUE_ID_BINARY && attr < ATTRS &&
	       (used += member_bytes(attr)) <= value->len)
		attr++;
	return attr;
}

/* The first number rises with the id, so that summaries have pages to skip. */
static uint32_t attr_value(uint64_t id, uint32_t attr, uint32_t element)
{
	uint64_t pick = attr == ATTR_NUMBER ? id / 16 : mix64(id * ATTRS + attr) >> 8;

	return (uint32_t)((pick + (uint64_t)element * ELEMENT_STRIDE) % ATTR_VALUES);
}

static char *write_member(char *p, uint64_t id, uint32_t attr)
{
	static const char *const before[] = { "\":", "\":\"w", "\":[" };
	static const char *const after[] = { ",", "\",", "]," };
	uint32_t kind = attr % ATTR_KINDS;

	*p++ = '"';
	p = stpcpy(stpcpy(p, attr_names[attr]), before[kind]);
	for (uint32_t i = 0; i < elements_of(attr); i++) {
		uint32_t number = attr_value(id, attr, i);

		if (i)
			*p++ = ',';
		*p++ = (char)(number < 10 && kind != ATTR_TEXT ? ' ' : '0' + number / 10);
		*p++ = (char)('0' + number % 10);
	}
	memcpy(p, after[kind], strlen(after[kind]));
	return p + strlen(after[kind]);
}

/* Makes letters of the noise that is there. */
static void write_padding(char *p, char *end)
{
	p = stpcpy(p, "\"z\":\"");
	for (end -= 2; p + 8 <= end; p += 8)
		store64(p, (load64(p) & 0x0f0f0f0f0f0f0f00ULL) + 0x6161616161616161ULL);
	memset(p, 'x', end - p);
	*end = '"';
}

static void write_json(const struct value *value, char *p)
{
	char *end = p + value->len;

	*p++ = '{';
	if (value->len >= ID_LEN_MIN)
		p += snprintf(p, ID_BYTES + 1, "\"id\":%-10" PRIu64 ",", value->id);
	for (uint32_t attr = 0, count = attrs_of(value); attr < count; attr++)
		p = write_member(p, value->id, attr);
	if (end - p >= PAD_BYTES)
		write_padding(p, end);
	else
		memset(p - 1, ' ', end - p);
	end[-1] = '}';
}

struct value value_make(uint64_t id, uint32_t len, uint8_t *bytes)
{
	struct value value = { .present = true, .len = len, .id = id };
	uint64_t random = mix64(id);

	/* Runs of zeros and of ones look like unwritten flash. */
	if (id % VALUE_ID_PERIOD == VALUE_ID_ZEROS)
		memset(bytes, 0, len);
	else if (id % VALUE_ID_PERIOD == VALUE_ID_ONES)
		memset(bytes, 0xff, len);
	else
		random_fill(&random, bytes, len);
	if (attrs_of(&value))
		write_json(&value, (char *)bytes);
	else if (len)
		bytes[0] |= 0x80 * (bytes[0] != 0);
	value.hash = value_hash(bytes, len);
	return value;
}

uint64_t value_hash(const uint8_t *bytes, uint32_t len)
{
	uint64_t hash = len;

	for (; len >= 8; bytes += 8, len -= 8)
		hash = ((hash << 23 | hash >> 41) ^ load64(bytes)) * 0x9e3779b97f4a7c15ULL;
	return mix64(hash) ^ bytes_head(bytes, len);
}

uint32_t value_rank(const struct value *value, enum attr attr, bool descending)
{
	uint32_t number = attr_value(value->id, attr, 0);

	if (attrs_of(value) <= attr)
		return ATTR_VALUES;
	return descending ? ATTR_VALUES - 1 - number : number;
}

const char *computed_encode(uint32_t attr, struct buffer *program)
{
	static const uint8_t number[] = {
		KVSSD_X_INTEGER, ATTR_VALUES - 1, 0, 0, 0, 0, 0, 0, 0, KVSSD_X_LOAD, 0,
		KVSSD_X_SUBTRACT
	};
	static const uint8_t text[] = {
		KVSSD_X_LOAD, 0, KVSSD_X_UPPER, KVSSD_X_TEXT, 0, 0, KVSSD_X_CONCAT, KVSSD_X_LOWER
	};
	static const uint8_t array[] = { KVSSD_X_LOAD, 0, KVSSD_X_NULL, KVSSD_X_COALESCE };
	static const struct {
		const uint8_t *code;
		uint32_t len;
		const char *text;
	} expressions[COMPUTED_ATTRS] = {
		[ATTR_NUMBER] = { number, sizeof(number), "39 - n" },
		[ATTR_TEXT] = { text, sizeof(text), "lower(upper(s) || '')" },
		[ATTR_ARRAY] = { array, sizeof(array), "coalesce(a, null)" },
	};
	const uint8_t inputs[] = { 1, 1, (uint8_t)attr_names[attr - ATTRS][0] };

	buffer_append(program, inputs, sizeof(inputs));
	buffer_append(program, expressions[attr - ATTRS].code, expressions[attr - ATTRS].len);
	return expressions[attr - ATTRS].text;
}

bool filter_passes(const struct filter *filter, const struct value *value)
{
	uint32_t attr = filter->attr % ATTRS;

	if (!value->present || !filter->op)
		return value->present;
	if (attr >= attrs_of(value))
		return false;
	for (uint32_t i = 0; i < elements_of(attr); i++) {
		uint32_t has = attr_value(value->id, attr, i);

		if (filter->attr == ATTRS + ATTR_NUMBER)
			has = ATTR_VALUES - 1 - has;
		if (filter->op == KVSSD_EQ ? has == filter->literal :
					     (has < filter->literal) == (filter->op == KVSSD_LT))
			return true;
	}
	return false;
}

void filter_encode(const struct filter *filter, struct buffer *query)
{
	char literal[16];
	int len = snprintf(literal, sizeof(literal),
			   filter->attr % ATTRS % ATTR_KINDS == ATTR_TEXT ? "w%02u" : "%u",
			   filter->literal);

	if (filter->op && filter->attr >= ATTRS) {
		struct buffer program = { 0 };

		computed_encode(filter->attr, &program);
		buffer_add_clause(query, KVSSD_Q_LET, 0, attr_names[filter->attr], program.data,
				  program.len);
		buffer_release(&program);
	}
	if (filter->op)
		buffer_add_clause(query, KVSSD_Q_TERM, filter->op, attr_names[filter->attr],
				  literal, len);
}
