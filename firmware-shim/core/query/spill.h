/* SPDX-License-Identifier: MIT */
/*
 * A spill is a list of items that a query keeps on flash: written once, in order, and read as a
 * stream. Its room is only borrowed. The device may refuse any write to it, and may revoke it
 * whenever the query waits, so whoever spills must be able to work the items out again.
 *
 * Invariants:
 * 1. Items are packed end to end across the data of the blob's pages.
 * 2. Whatever returns SPILL_LOST has seen the run's spills_refused set, or has set it.
 */
#ifndef KVSSD_QUERY_SPILL_H
#define KVSSD_QUERY_SPILL_H

#include "query/run.h"
#include "zone/blob.h"

/* The error of a spill that was refused or revoked. It is no status, and never leaves query/. */
#define SPILL_LOST (-0x10000)

/* Packed, in memory and on flash: both lengths, the key, and the data. */
#define ITEM_HEADER 8U

struct item {
	const uint8_t *key, *data;
	uint32_t key_len, data_len;
};

/* The item that is packed at p. Never waits. */
static inline struct item item_at(const uint8_t *p)
{
	uint32_t key_len = load32(p);

	return (struct item){ p + ITEM_HEADER, p + ITEM_HEADER + key_len, key_len, load32(p + 4) };
}

/* Its size when packed. Never waits. */
static inline uint32_t item_size(const struct item *item)
{
	return ITEM_HEADER + item->key_len + item->data_len;
}

/* Compares the keys. Never waits. */
static inline int item_compare(const struct item *a, const struct item *b)
{
	return bytes_compare(a->key, a->key_len, b->key, b->key_len);
}

/* Never waits. */
static inline void item_pack_header(uint8_t *p, const struct item *item)
{
	store32(p, item->key_len);
	store32(p + 4, item->data_len);
}

/* Writes item_size() bytes. Never waits. */
void item_pack(uint8_t *p, const struct item *item);

struct spill {
	struct blob *blob;
	uint64_t bytes;
};

struct spill_writer {
	struct query_run *run;
	struct spill *spill;
	uint8_t *pages;
	uint32_t capacity, filled; /* pages, and bytes of data in them */
};

struct spill_reader {
	struct query_run *run;
	const struct spill *spill;
	uint64_t position; /* of the next item */
	uint8_t *window;
	uint32_t capacity, start, end;
	uint32_t readahead; /* pages */
};

/* spill_end() follows whatever happened, and is given the error so far. May wait. */
int spill_begin(struct spill_writer *writer, struct query_run *run, struct spill *spill);
/* May wait. */
int spill_add(struct spill_writer *writer, const struct item *item);
/* Writes what is left. After an error, which it returns, the spill is freed. May wait. */
int spill_end(struct spill_writer *writer, int err);
/* Does nothing if the spill has no blob. Never waits. */
void spill_free(struct query_run *run, struct spill *spill);

/* The least window in which items of this size can be read. Never waits. */
static inline uint32_t spill_window(uint32_t largest_item)
{
	return largest_item + 2 * BLOB_PAGE;
}

/* The caller owns the window. Never waits. */
void spill_reader_open(struct spill_reader *reader, struct query_run *run,
		       const struct spill *spill, uint8_t *window, uint32_t capacity);
/* An item must start at the position, or the spill end there. Never waits. */
void spill_reader_seek(struct spill_reader *reader, uint64_t position);
/* 1 with an item that is valid until the next call, 0 at the end, or an error. May wait. */
int spill_reader_next(struct spill_reader *reader, struct item *item);

#endif
