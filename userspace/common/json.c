// SPDX-License-Identifier: MIT
#include <ctype.h>

#include "json.h"
#include "json/scan.h"
#include "json/value.h"

static struct string_scanner scanner_of(struct document *document, struct span text)
{
	document_open(document, vector_unit(0), (const uint8_t *)text.data, text.len);
	return string_scanner(document);
}

static struct span value_at(struct string_scanner *scanner, const char *at)
{
	return (struct span){ at, (const char *)scan_value(scanner, (const uint8_t *)at) - at };
}

bool json_is_object(struct span value, struct span *object)
{
	const char *end = value.data + value.len;
	struct document document;

	scanner_of(&document, value);
	if (!document_is_object(&document))
		return false;
	while (json_is_space(end[-1]))
		end--;
	object->data = json_skip_space(value.data);
	object->len = end - object->data;
	return true;
}

bool json_is_only_number(struct span text)
{
	const uint8_t *start = (const uint8_t *)text.data;
	struct number number;

	return text.len && number_parse(start, start + text.len, &number) == start + text.len;
}

/* Whether the fault is in a word, an escape or a character that more text may complete. */
static bool is_cut_short(enum scan_fault fault, const char *at, const char *end)
{
	const size_t left = end - at;

	if (left >= strlen("\\uFFFF") || strcspn(at, "\r\n") < left)
		return false;
	if (fault == SCAN_BAD_STRING)
		return *at == '\\' || *at & 0x80;
	return fault == SCAN_NO_VALUE &&
	       (!strncmp(at, "true", left) || !strncmp(at, "false", left) ||
		!strncmp(at, "null", left));
}

static const char *describe(enum scan_fault fault, const char *value, const char *at)
{
	static const char *const faults[] = {
		[SCAN_NO_VALUE] = "expected a JSON value",
		[SCAN_NO_DIGIT] = "a number lacks a digit",
		[SCAN_LEADING_ZERO] = "a number has a leading zero",
		[SCAN_BAD_STRING] = "a string holds a raw control character",
		[SCAN_NO_NAME] = JSON_NO_NAME,
		[SCAN_NO_COLON] = JSON_NO_COLON,
		[SCAN_NO_BRACE] = "expected ',' or '}'",
		[SCAN_NO_BRACKET] = "expected ',' or ']'",
		[SCAN_TOO_DEEP] = JSON_TOO_DEEP,
	};
	const char c = *at;

	if (fault == SCAN_BAD_STRING && (c == '\n' || c == '\r'))
		return "a string lacks its closing quote";
	if (fault == SCAN_BAD_STRING && (c == '\\' || c & 0x80))
		return c == '\\' ? "an escape is not valid" : "the text is not UTF-8";
	while (at > value && json_is_space(at[-1]))
		at--;
	if (at > value && at[-1] == ',' && c == (fault == SCAN_NO_NAME ? '}' : ']'))
		return JSON_TRAILING_COMMA;
	return faults[fault];
}

struct json_scan json_scan_into(struct document *document, const char *value, const char *end,
				bool wraps)
{
	struct scan_verdict verdict;
	const char *stop;

	scanner_of(document, (struct span){ value, end - value });
	verdict = document_check_start(document, KVSSD_JSON_DEPTH_MAX + wraps);
	stop = (const char *)verdict.stop;
	if (!verdict.fault)
		return (struct json_scan){ stop, NULL };
	return (struct json_scan){ is_cut_short(verdict.fault, stop, end) ? end : stop,
				   describe(verdict.fault, value, stop) };
}

struct json_scan json_scan(const char *value, const char *end)
{
	struct document document;

	return json_scan_into(&document, value, end, false);
}

/* The length of the escape whose backslash is at p, or 0 if it is malformed or cut short. */
static size_t escape_len(const char *p, const char *end)
{
	size_t len = 2;

	if (end - p < 2 || p[1] != 'u')
		return end - p >= 2 && p[1] && strchr("\"\\/bfnrt", p[1]) ? len : 0;
	while (len < 6 && p + len < end && isxdigit((unsigned char)p[len]))
		len++;
	return len == 6 ? len : 0;
}

bool json_is_escaped(struct span text)
{
	const char *end = text.data + text.len;
	size_t step = 1;

	for (const char *p = text.data; p < end && step; p += step)
		step = *p == '\\' ? escape_len(p, end) : *p != '"';
	return step;
}

size_t json_unescape(struct span text, char *out)
{
	const struct value string = { .escaped = true,
				      .text = (const uint8_t *)text.data,
				      .len = text.len };
	struct string_reader reader = string_reader(&string);
	size_t len = 0;

	for (int c; (c = string_read(&reader)) >= 0;)
		out[len++] = (char)c;
	return len;
}

bool json_next(struct span *rest, struct span *name, struct span *value)
{
	const char *end = rest->data + rest->len, *at;
	struct document document;
	struct string_scanner scanner = scanner_of(&document, *rest);

	/* *rest starts at a bracket or a comma, and ends with the closing bracket. */
	at = rest->len > 1 ? json_skip_space(rest->data + 1) : end;
	if (end - at <= 1)
		return false;
	if (name) {
		*name = value_at(&scanner, at);
		at = json_skip_space(json_skip_space(at + name->len) + 1);
	}
	*value = value_at(&scanner, at);
	at = json_skip_space(at + value->len);
	*rest = (struct span){ at, end - at };
	return true;
}

/* A line break in valid JSON is never inside a string. */
void add_json_line(struct buffer *out, struct span value)
{
	const char *at = value.data, *end = at + value.len;

	if (!memchr(at, '\n', value.len) && !memchr(at, '\r', value.len)) {
		buffer_add(out, at, value.len);
		return;
	}
	for (bool in_margin = false; at < end; at++) {
		in_margin = *at == '\n' || *at == '\r' || (in_margin && json_is_space(*at));
		if (!in_margin)
			buffer_add_char(out, *at);
	}
}

void add_json_minified(struct buffer *out, struct span value)
{
	struct document document;
	struct string_scanner scanner = scanner_of(&document, value);
	char *to = buffer_room(out, value.len);

	for (const char *at = value.data; at < value.data + value.len;) {
		if (*at == '"') {
			struct span string = value_at(&scanner, at);

			to = mempcpy(to, at, string.len);
			at += string.len;
		} else if (!json_is_space(*at++)) {
			*to++ = at[-1];
		}
	}
	out->len = to - out->data;
}

struct span json_text(struct span value, struct buffer *scratch)
{
	scratch->len = 0;
	if (value.data[0] == '{' || value.data[0] == '[') {
		add_json_line(scratch, value);
		return (struct span){ scratch->data, scratch->len };
	}
	if (value.data[0] != '"')
		return value;
	value = (struct span){ value.data + 1, value.len - 2 };
	if (!memchr(value.data, '\\', value.len))
		return value;
	scratch->len = json_unescape(value, buffer_room(scratch, value.len));
	return (struct span){ scratch->data, scratch->len };
}
