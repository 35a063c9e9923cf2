/* SPDX-License-Identifier: MIT */
/* Distinct strings, numbered from 0 in the order of their arrival. A lookup is O(log n). */
#ifndef KVSSD_COMMON_STRING_SET_H
#define KVSSD_COMMON_STRING_SET_H

#include <sys/types.h>

#include "memory.h"

/* It starts zeroed. */
struct string_set {
	const char **strings; /* copies, each followed by a NUL */
	size_t count;
	void *tree;
};

/* Both return the string's number. Finding one that is absent gives -1. */
size_t string_set_add(struct string_set *set, struct span string);
ssize_t string_set_find(const struct string_set *set, struct span string);
/* Adds it, and returns the set's copy. */
const char *string_set_keep(struct string_set *set, struct span string);
void string_set_free(struct string_set *set);

#endif
