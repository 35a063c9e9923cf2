/* SPDX-License-Identifier: MIT */
/*
 * Merges sorted streams of items, from memory or from spills, through a binary heap.
 *
 * Invariant: once started, heap[0] is the source of the item that was yielded last. It moves on
 * only at the next call, so that the item stays valid until then.
 */
#ifndef KVSSD_QUERY_MERGE_H
#define KVSSD_QUERY_MERGE_H

#include "base/sort.h"
#include "query/spill.h"

#define MERGE_WAYS 64

struct merge_source {
	struct item item;
	uint64_t head; /* of its key */
	const struct sort_item *next, *end; /* of packed items; NULL for a spill */
	struct spill_reader reader;
};

struct merge {
	uint32_t count;
	bool started;
	struct merge_source *heap[MERGE_WAYS];
	struct merge_source sources[MERGE_WAYS];
};

/* Drops all sources. Never waits. */
void merge_reset(struct merge *merge);
/* Adds sorted addresses of packed items, which stay in place until the merge ends. Never waits. */
void merge_add_slice(struct merge *merge, const struct sort_item *items, uint32_t count);
/* Adds a spill. The caller opens the reader that is returned. Never waits. */
struct spill_reader *merge_add_spill(struct merge *merge);
/* 1 with an item that is valid until the next call, 0 at the end, or an error. May wait. */
int merge_next(struct merge *merge, struct item *item);

#endif
