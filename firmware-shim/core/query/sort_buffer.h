/* SPDX-License-Identifier: MIT */
/*
 * The items that a sorter holds in memory. They are packed in the order of their arrival, and
 * room is kept behind them for an array of their addresses, which is what gets sorted.
 *
 * Invariants:
 * 1. The first used bytes of memory are exactly count packed items.
 * 2. While count is not 0, capacity also covers one struct sort_item for each of them.
 */
#ifndef KVSSD_QUERY_SORT_BUFFER_H
#define KVSSD_QUERY_SORT_BUFFER_H

#include "query/merge.h"

#define SORT_ITEM_WORK 100 /* for run_tick(), to sort or merge one item */
#define SORT_BUFFER_ITEMS_MAX (MERGE_WAYS * 65536U)

/* Starts zeroed. */
struct sort_buffer {
	uint8_t *memory;
	uint32_t capacity, used, count;
	uint32_t largest; /* no item that it holds, or has passed on to a spill, is larger */
};

/* The capacity that it takes to hold one more item of this size. Never waits. */
static inline uint32_t sort_buffer_need(const struct sort_buffer *buffer, uint32_t size)
{
	return buffer->used + size + 8 + (buffer->count + 1) * (uint32_t)sizeof(struct sort_item);
}

/* Never waits. */
static inline bool sort_buffer_has_room(const struct sort_buffer *buffer, uint32_t size)
{
	return sort_buffer_need(buffer, size) <= buffer->capacity &&
	       buffer->count < SORT_BUFFER_ITEMS_MAX;
}

/* Drops the items, and keeps the memory. Never waits. */
static inline void sort_buffer_clear(struct sort_buffer *buffer)
{
	buffer->used = 0;
	buffer->count = 0;
}

/* Moves the items to more memory. False if there is none. May wait, if firmly is set. */
bool sort_buffer_grow(struct query_run *run, struct sort_buffer *buffer, uint32_t capacity,
		      bool firmly);
/* Gives the memory back, and zeroes the buffer. Never waits. */
void sort_buffer_free(struct query_run *run, struct sort_buffer *buffer);
/* There must be room. Never waits. */
void sort_buffer_add(struct sort_buffer *buffer, const struct item *item);
/* Sets up a merge that yields the items in order, until the buffer changes. May wait. */
int sort_buffer_sort(struct query_run *run, struct sort_buffer *buffer, struct merge *merge);
/*
 * An item that about an eighth of the others follow in key order, and at least one. There must
 * be two items. Never waits.
 */
struct item sort_buffer_pivot(struct sort_buffer *buffer);
/* Keeps the items below the key, and one that equals it. Never waits. */
void sort_buffer_keep_up_to(struct sort_buffer *buffer, const struct buffer *key);
/* Cuts data of more than long_len bytes down to kept_len. Never waits. */
void sort_buffer_cut_data(struct sort_buffer *buffer, uint32_t long_len, uint32_t kept_len);

#endif
