/* SPDX-License-Identifier: MIT */
/*
 * A block is one page of sorted entries. The keys' common prefix is stored once, and the next
 * four bytes of each key (its head) are in an array, so that a search mostly compares numbers
 * within a few cache lines. Documentation/format.md gives the bytes. Nothing here waits.
 *
 * Invariants:
 * 1. Entries are added, and so stored, in the order of entry_compare().
 * 2. A page comes from the media, so a reader checks each offset before it follows it.
 */
#ifndef KVSSD_LSM_BLOCK_H
#define KVSSD_LSM_BLOCK_H

#include "lsm/tree.h"
#include "zone/blob.h"

#define BLOCK_ENTRIES_MAX 400U
#define BLOCK_STAGE_BYTES 24576U
#define BLOCK_ENTRY_OVERHEAD 11U /* at most, beside its key, when ref is zero */

struct block_builder {
	uint32_t count, prefix, staged, shortest;
	uint32_t other_bytes; /* all but the keys */
	struct tree_entry entries[BLOCK_ENTRIES_MAX];
	uint8_t keys[BLOCK_STAGE_BYTES];
};

void block_start(struct block_builder *builder);
/* False if the block is full. An empty one takes any entry. */
bool block_add(struct block_builder *builder, const struct tree_entry *entry);
void block_finish(const struct block_builder *builder, uint8_t *page);

/* 0 for a page that is not a block. */
uint32_t block_count(const uint8_t *page);
/* The first entry whose key is not below key. *equal may be NULL. */
uint32_t block_search(const uint8_t *page, const uint8_t *key, uint32_t key_len, bool *equal);
/* The key goes to key_buf, of TREE_KEY_MAX + 4 bytes, unless that is NULL. */
int block_entry(const uint8_t *page, uint32_t i, uint8_t *key_buf, struct tree_entry *entry);

/* By key, and then newest record first. */
static inline int entry_compare(const struct tree_entry *a, const struct tree_entry *b)
{
	int order = bytes_compare(a->key, a->key_len, b->key, b->key_len);

	return order ? order : (a->ref.number < b->ref.number) - (a->ref.number > b->ref.number);
}

#endif
