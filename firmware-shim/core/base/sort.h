/* SPDX-License-Identifier: MIT */
/*
 * An in-place sort of pointers. Each comes with the first bytes of its key as a number (its
 * head), so that most comparisons follow no pointer. The sort is not stable.
 */
#ifndef KVSSD_BASE_SORT_H
#define KVSSD_BASE_SORT_H

#include "base/util.h"

struct sort_item {
	uint64_t head; /* see bytes_head() */
	void *item;
};

/* tie() orders items with equal heads, and may be NULL. Never waits. */
void sort_items(struct sort_item *items, uint32_t count,
		int (*tie)(const void *a, const void *b, void *context), void *context);

#endif
