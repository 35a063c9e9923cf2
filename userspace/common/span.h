/* SPDX-License-Identifier: MIT */
/* Bytes that someone else owns. They may hold NULs, and need not end in one. */
#ifndef KVSSD_COMMON_SPAN_H
#define KVSSD_COMMON_SPAN_H

#include <string.h>

#define ARRAY_SIZE(a) (sizeof(a) / sizeof((a)[0]))

struct span {
	const char *data;
	size_t len;
};

static inline struct span span_of(const char *string)
{
	return (struct span){ string, strlen(string) };
}

/* Bytewise, as keys sort. */
static inline int span_compare(struct span a, struct span b)
{
	size_t shared = a.len < b.len ? a.len : b.len;

	return (shared ? memcmp(a.data, b.data, shared) : 0) ?: (a.len > b.len) - (a.len < b.len);
}

#endif
