/* SPDX-License-Identifier: MIT */
/*
 * The allocator of the arena: free lists by size class, over blocks that join when they are
 * freed. Blocks are aligned to 8 bytes. Nothing here waits.
 *
 * Invariants:
 * 1. No two free blocks are neighbours, and none borders on top.
 * 2. The memory from untouched on is zero, so heap_zalloc() need not clear it.
 */
#ifndef KVSSD_BASE_HEAP_H
#define KVSSD_BASE_HEAP_H

#include "base/util.h"

#define HEAP_CLASSES 256

struct heap {
	size_t size, used;
	uint8_t *start, *top, *untouched, *end;
	uint64_t nonempty[HEAP_CLASSES / 64];
	struct heap_block *free[HEAP_CLASSES];
};

/* The memory must be zeroed. */
void heap_init(struct heap *heap, void *start, size_t size);
/* NULL when there is no room. */
void *heap_alloc(struct heap *heap, size_t len);
void *heap_zalloc(struct heap *heap, size_t size);
/* p may be NULL. */
void heap_free(struct heap *heap, void *p);
/* The owner is about to use the memory for something else, so AddressSanitizer must allow that. */
void heap_abandon(struct heap *heap);
/* Memory that is never freed, at a multiple of align. */
void *heap_alloc_aligned(struct heap *heap, size_t size, size_t align);
/* What the block takes of the heap, which is more than was asked for. */
size_t heap_size_of(const void *p);
/* Makes room for need elements in *array, which is unchanged on failure. */
int heap_grow(struct heap *heap, void *array, uint32_t *capacity, uint32_t need, size_t element);

#endif
