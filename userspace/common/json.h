/* SPDX-License-Identifier: MIT */
/*
 * Looks into JSON in place, with the device's own scanner, so that host and device
 * agree on what a record holds. Nothing is rebuilt, so numbers keep their spelling.
 */
#ifndef KVSSD_COMMON_JSON_H
#define KVSSD_COMMON_JSON_H

#include <stdbool.h>

#include "memory.h"

static inline bool json_is_space(char c)
{
	return c == ' ' || c == '\n' || c == '\r' || c == '\t';
}

static inline const char *json_skip_space(const char *p)
{
	while (json_is_space(*p))
		p++;
	return p;
}

/*
 * Whether the device sees attributes in a value: one object by RFC 8259, in
 * UTF-8, within the depth limit. If so, *object is it without the space around.
 */
bool json_is_object(struct span value, struct span *object);
/* Whether the whole text is one JSON number. */
bool json_is_only_number(struct span text);
/* Whether each quote and backslash in the text is part of a well-formed escape. */
bool json_is_escaped(struct span text);

/* The causes that a reader of a stream can also meet between two values. */
#define JSON_NO_NAME "expected a name in double quotes"
#define JSON_NO_COLON "expected ':' after a name"
#define JSON_TOO_DEEP "it is nested deeper than the limit of 1,024 levels"
#define JSON_TRAILING_COMMA "a comma follows the last item"

struct json_scan {
	const char *stop; /* after the value; or at the error, which is end if it is cut short */
	const char *error; /* its cause, or NULL if the value is well formed */
};

struct document;

/* Checks the value, of any type, that the text starts with. A NUL must be at end. */
struct json_scan json_scan(const char *value, const char *end);
/*
 * Also makes a sound value a document, so that a walk need not check it again. A value that
 * wraps a record may be one level deeper than the limit.
 */
struct json_scan json_scan_into(struct document *document, const char *value, const char *end,
				bool wraps);

/* The rest require well-formed JSON, with no space around it. */

/* Decodes what lies between a string's quotes, which never makes it longer. */
size_t json_unescape(struct span text, char *out);
/*
 * Takes the next member or element off the front of *rest, which starts as a
 * whole object or array. A name comes with its quotes; name is NULL for an array.
 */
bool json_next(struct span *rest, struct span *name, struct span *value);
/* Adds the value without its line breaks and the indentation after them. */
void add_json_line(struct buffer *out, struct span value);
/* Adds the value without any space between its tokens. */
void add_json_minified(struct buffer *out, struct span value);
/*
 * A string's bytes, or another value's one line. It may live in scratch, which is
 * reused. Half of a surrogate pair comes out as bytes that are not UTF-8.
 */
struct span json_text(struct span value, struct buffer *scratch);

static inline bool json_is_number(struct span value)
{
	return value.data[0] == '-' || (value.data[0] >= '0' && value.data[0] <= '9');
}

static inline bool json_is_null(struct span value)
{
	return value.data[0] == 'n';
}

#endif
