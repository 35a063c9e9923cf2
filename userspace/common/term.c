// SPDX-License-Identifier: MIT
#include <errno.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>

#include "error.h"
#include "json/attr.h"
#include "term.h"

#define FIELD_PREFIX "bytes:"

/* Each comes before any that is its own first character. */
static const struct {
	const char *text;
	enum kvssd_compare op;
} operators[] = {
	{ "!=", KVSSD_NE }, { "<=", KVSSD_LE }, { ">=", KVSSD_GE }, { "^=", KVSSD_PREFIX },
	{ "=", KVSSD_EQ },  { "<", KVSSD_LT },	{ ">", KVSSD_GT },
};

const char *const aggregate_names[] = {
	[KVSSD_SUM] = "sum",
	[KVSSD_MIN] = "min",
	[KVSSD_MAX] = "max",
	[KVSSD_AVG] = "avg",
};

static int explain_field(const char *attr)
{
	const char *offset = attr + strlen(FIELD_PREFIX);
	size_t digits = strspn(offset, "0123456789");

	if (!digits || offset[digits] != ':')
		return fail(-EINVAL, "a field is bytes:OFFSET:TYPE, as in bytes:8:u32");
	if (strtoul(offset, NULL, 10) > KVSSD_VALUE_MAX)
		return fail(-EINVAL, "the field's offset is past the largest value, of %u bytes",
			    KVSSD_VALUE_MAX);
	return fail(-EINVAL, "a field's type is u8 to u64, i8 to i64, f32, f64 or sN, not '%s'",
		    offset + digits + 1);
}

/* The parser has marked the end of each step that it read. */
static int explain_path(const struct attr *path)
{
	int steps = 0;

	if (path->marks[path->len] != MARK_END)
		return fail(-EINVAL, "the attribute ends in a backslash that escapes nothing");
	for (uint32_t i = 0; i <= path->len; i++)
		steps += path->marks[i] != MARK_NONE;
	return fail(-E2BIG, "the attribute's path has a depth of %d, and the limit is %d", steps,
		    KVSSD_PATH_DEPTH_MAX);
}

int attr_check(const char *attr, size_t len)
{
	char text[KVSSD_ATTR_MAX + 1] = "";
	struct attr parsed;

	if (!len)
		return fail(-EINVAL, "the attribute is empty");
	if (len > KVSSD_ATTR_MAX)
		return fail(-E2BIG, "the attribute has %zu bytes, and the limit is %d", len,
			    KVSSD_ATTR_MAX);
	if (!attr_parse(&parsed, (const uint8_t *)attr, len))
		return 0;
	memcpy(text, attr, len);
	return strncmp(text, FIELD_PREFIX, strlen(FIELD_PREFIX)) ? explain_path(&parsed) :
								   explain_field(text);
}

/* Sets op and rest if an operator stands at text. */
static bool take_operator(const char *text, struct term *term)
{
	for (size_t i = 0; i < ARRAY_SIZE(operators); i++) {
		size_t len = strlen(operators[i].text);

		if (!strncmp(text, operators[i].text, len)) {
			term->op = operators[i].op;
			term->rest = text + len;
			return true;
		}
	}
	return false;
}

int term_split(const char *text, struct term *term)
{
	const char *at = text;

	*term = (struct term){ .attr = text };
	for (; !take_operator(at, term); at++) {
		if (!*at)
			return fail(-EINVAL, "there is no operator; a term is ATTR OP LITERAL, "
					     "where OP is one of = != < <= > >= ^=");
		if (*at == ' ')
			continue;
		if (*at == '\\' && at[1])
			at++;
		term->attr_len = at + 1 - text;
	}
	/* "a = b" means "a=b", but in "a= b" the space belongs to the literal. */
	if (at > text + term->attr_len)
		term->rest += strspn(term->rest, " ");
	return attr_check(term->attr, term->attr_len);
}

size_t attr_span(const char *text, const char *stops)
{
	size_t len = 0;

	while (!strchr(stops, text[len]))
		len += text[len] == '\\' && text[len + 1] ? 2 : 1;
	return len;
}

struct span attr_list_take(const char **list)
{
	const struct span name = { *list, attr_span(*list, ",") };
	const char *comma = name.data + name.len;

	*list = *comma ? comma + 1 + strspn(comma + 1, " ") : NULL;
	return name;
}

int attr_list_check(const char *list, const char *option)
{
	for (const char *rest = list; rest;)
		if (!attr_list_take(&rest).len)
			return fail(-EINVAL, "--%s has an empty name in '%s'", option, list);
	return 0;
}
