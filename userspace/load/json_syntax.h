/* SPDX-License-Identifier: MIT */
/*
 * The device's scanner takes one whole object, and says only yes or no. A loader
 * must also find where a value of any kind ends, in text that may stop anywhere,
 * and tell the user what is wrong with it and where. This does only that.
 */
#ifndef KVSSD_LOAD_JSON_SYNTAX_H
#define KVSSD_LOAD_JSON_SYNTAX_H

#include "json.h"

#define JSON_TOO_DEEP "it is nested deeper than the limit of 1,024 levels"
#define JSON_TRAILING_COMMA "a comma follows the last item"

struct json_scan {
	const char *stop; /* after the value; or at the error, which is end if it is cut short */
	const char *error; /* NULL if the value is well formed */
	bool multiline;
};

/* A NUL must be at end. spare_depth: 0, or 1 for a value that wraps a record. */
struct json_scan json_scan(const char *value, const char *end, unsigned int spare_depth);
/* Adds a container up to its last sound item, and closes the brackets that are open there. */
void add_json_sound_part(struct buffer *out, const char *container, const char *end);

static inline const char *json_skip_space(const char *p)
{
	while (json_is_space(*p))
		p++;
	return p;
}

#endif
