/* SPDX-License-Identifier: MIT */
/*
 * The live bitmap has a bit for each of a log's record numbers, which is set while that record is
 * its key's current one. It is kept in pages, and a page is in memory while it changes. A
 * checkpoint then drops it if it is empty, keeps just the places where its bits change (edges) if
 * those are few, and otherwise stores it twice, since nothing could rebuild it.
 *
 * Invariants:
 * 1. Pages are in order of their indexes, and all bits of a missing page are clear.
 * 2. A page that is dirty or saving has its bits in memory.
 * 3. A bit is set at most once. Only a rollback, which replaces the whole bitmap, undoes a death.
 * 4. Stored copies never change, so a savepoint's bitmap may share them with others of its log.
 */
#ifndef KVSSD_LOG_BITMAP_H
#define KVSSD_LOG_BITMAP_H

#include "zone/blob.h"

#define BITMAP_PAGE_WORDS (BLOB_PAGE_DATA / 8)
#define BITMAP_PAGE_BITS (BITMAP_PAGE_WORDS * 64)
#define BITMAP_EDGES_MAX 16

struct logs;
struct manifest;

struct bitmap_page {
	uint64_t index;
	uint64_t *bits; /* NULL: see copies, or without them, edges */
	struct blob *copies[2];
	uint16_t edges[BITMAP_EDGES_MAX]; /* the bits that differ from the one before */
	uint8_t edge_count;
	bool dirty;
	bool saving; /* the checkpoint under way has yet to write its copies */
};

struct bitmap {
	struct bitmap_page *pages;
	uint32_t count, capacity;
	uint32_t stored; /* the pages that have copies */
};

/* Of an array of whole 64-bit words, how many bits are set from one to before another. */
static inline uint32_t bits_count(const uint8_t *bits, uint32_t from, uint32_t to)
{
	uint32_t count = 0;

	for (uint32_t part; from < to; from += part) {
		part = MIN(to - from, 64 - from % 64);
		count += (uint32_t)__builtin_popcountll(load64(bits + (size_t)from / 64 * 8) >>
							from % 64 << (64 - part));
	}
	return count;
}

/* 1, 0 or an error: the bit as it is on return. May wait. */
int bitmap_test(struct logs *logs, struct bitmap *bitmap, uint64_t number);
/* How many bits are set from first to before end, which are in one page; or an error. May wait. */
int bitmap_count(struct logs *logs, struct bitmap *bitmap, uint64_t first, uint64_t end);
/* Whether the bit is set, as far as is known without a read. Never waits. */
bool bitmap_peek(struct logs *logs, const struct bitmap *bitmap, uint64_t number);
/*
 * Moves *first on to the start of the next page that is in use, or to UINT64_MAX. Returns how
 * many of its bits are set, or an error. May wait.
 */
int bitmap_next_page(struct logs *logs, struct bitmap *bitmap, uint64_t *first);
/*
 * Moves *first back to the start of its word of 64 bits, or if its page is missing, on to the next
 * page or to UINT64_MAX. May wait.
 */
int bitmap_next_word(struct logs *logs, struct bitmap *bitmap, uint64_t *first, uint64_t *word);
/* Loads a bit's page, so that bitmap_set() cannot fail until the next cut. May wait. */
int bitmap_prepare(struct logs *logs, struct bitmap *bitmap, uint64_t number);
/* The bit must have been prepared. Never waits. */
void bitmap_set(struct bitmap *bitmap, uint64_t number, bool live);
/* Gives up on a page whose copies are both damaged: its records are dead. May wait. */
int bitmap_forfeit(struct logs *logs, struct bitmap *bitmap, uint64_t number);
/* Fills an empty bitmap, which must be freed even after a failure. Neither waits. */
int bitmap_copy(struct logs *logs, struct bitmap *bitmap, const struct bitmap *from);
void bitmap_free(struct logs *logs, struct bitmap *bitmap);

/*
 * The bitmap's part of a checkpoint. It may share pages with the count earlier ones of its log.
 * None of these three waits.
 */
void bitmap_cut(struct logs *logs, struct bitmap *bitmap, const struct bitmap *const *earlier,
		uint32_t count, struct manifest *manifest);
void bitmap_checkpoint_ended(struct logs *logs, struct bitmap *bitmap, bool durable);
void bitmap_decode(struct logs *logs, struct bitmap *bitmap, const struct bitmap *const *earlier,
		   uint32_t count, struct decoder *state, struct decoder *objects);

#endif
