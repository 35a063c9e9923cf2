// SPDX-License-Identifier: MIT
#include <stdlib.h>

#include "csv.h"
#include "json.h"

#define GUARD '\''

/* The text from its first byte that is not in the set. */
static struct span past(struct span text, const char *set)
{
	for (; text.len && *text.data && strchr(set, *text.data); text.len--)
		text.data++;
	return text;
}

static bool is_word(struct span text, const char *word)
{
	return text.len == strlen(word) && !memcmp(text.data, word, text.len);
}

static bool is_container(struct span text)
{
	struct json_scan scan;
	char *copy;
	bool whole;

	if (!text.len || (*text.data != '[' && *text.data != '{'))
		return false;
	copy = xmemdup(text.data, text.len);
	scan = json_scan(copy, copy + text.len);
	whole = !scan.error && scan.stop == copy + text.len;
	free(copy);
	return whole;
}

bool csv_is_json(struct span text, bool quoted)
{
	return is_container(text) || (!quoted && (json_is_only_number(text) ||
						  is_word(text, "true") || is_word(text, "false")));
}

static bool needs_guard(struct span text)
{
	struct span inner = past(text, "'");
	/* Spreadsheets may trim a cell before they look for a formula. */
	struct span trimmed = past(inner, " \n");

	return past(trimmed, "=+-@\t\r").len < trimmed.len || is_container(inner);
}

struct span csv_unguard(struct span text)
{
	if (text.len && *text.data == GUARD && needs_guard(text))
		return (struct span){ text.data + 1, text.len - 1 };
	return text;
}

/* A loader that types whole columns takes 007 and 1.10 alike for a sign of numbers. */
static bool reads_as_other_type(struct span text)
{
	while (text.len > 1 && text.data[0] == '0' && text.data[1] >= '0' && text.data[1] <= '9')
		text = (struct span){ text.data + 1, text.len - 1 };
	return csv_is_json(text, false);
}

static bool needs_quotes(struct span text)
{
	/* Some locales' spreadsheets split cells at semicolons and tabs. */
	for (size_t at = 0; at < text.len; at++)
		if (text.data[at] == ',' || text.data[at] == '"' || text.data[at] == ';' ||
		    (unsigned char)text.data[at] < ' ')
			return true;
	/* Bare, these would be taken for an empty cell, a null and a byte-order mark. */
	return !past(text, " \u00a0").len || is_word(text, "\\N") ||
	       (text.len >= strlen("\ufeff") && !memcmp(text.data, "\ufeff", strlen("\ufeff")));
}

void add_csv_cell(struct buffer *out, struct span text, unsigned int flags)
{
	const bool guarded = flags & CSV_GUARD && needs_guard(text);
	const bool quoted = flags & CSV_QUOTE || needs_quotes(text) ||
			    (flags & CSV_STRING && !guarded && reads_as_other_type(text));

	if (quoted)
		buffer_add_char(out, '"');
	if (guarded)
		buffer_add_char(out, GUARD);
	if (!quoted) {
		buffer_add(out, text.data, text.len);
		return;
	}
	for (size_t at = 0; at < text.len; at++) {
		if (text.data[at] == '"')
			buffer_add_char(out, '"');
		buffer_add_char(out, text.data[at]);
	}
	buffer_add_char(out, '"');
}

bool csv_starts_export(const char *text)
{
	const size_t len = strlen(CSV_KEY_NAME);

	text += strspn(text, "_");
	return !strncmp(text, CSV_KEY_NAME, len) && strchr(",\r\n", text[len]);
}
