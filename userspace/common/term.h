/* SPDX-License-Identifier: MIT */
/*
 * The text of attributes and terms. The device's own parser judges an attribute,
 * but gives only a status; here a failure is also described, by fail().
 */
#ifndef KVSSD_COMMON_TERM_H
#define KVSSD_COMMON_TERM_H

#include "kvssd_query.h"
#include "span.h"

struct term {
	const char *attr;
	size_t attr_len;
	enum kvssd_compare op;
	const char *rest; /* the literal or other attribute, up to the end of the term */
};

/* As in "sum(ATTR)", by enum kvssd_aggregate. */
extern const char *const aggregate_names[];

int attr_check(const char *attr, size_t len);
int term_split(const char *text, struct term *term);
/* How many bytes of text come before one of stops that no backslash escapes. */
size_t attr_span(const char *text, const char *stops);

/* Takes the first name off a list such as "a, b\,c". After the last, *list is NULL. */
struct span attr_list_take(const char **list);
/* Refuses an empty name in the list that an option gave. */
int attr_list_check(const char *list, const char *option);

#endif
