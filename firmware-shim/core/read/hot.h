/* SPDX-License-Identifier: MIT */
/*
 * The cache of hot records. The record of a popular key is copied into a hot page, and its entry
 * in the address table then points at the copy. Hot pages are pages of the one cache, charged to
 * the tenant, and hold only such copies. So a hot record takes about its own size, where the page
 * of the log that it lies in would take 4 KiB. Nothing here waits.
 *
 * Invariants:
 * 1. A put of its key overwrites a copy, if the new record fits. No entry points at the copy
 *    meanwhile, and the page's sequence count rises before one does again. Any other change of
 *    the key replaces the entry, and the copy is then dead weight until its page is evicted.
 * 2. Before a hot page is evicted, each entry that points into it gets back what it was before.
 * 3. A copy keeps both of its checksums, and is verified on each get.
 */
#ifndef KVSSD_READ_HOT_H
#define KVSSD_READ_HOT_H

#include "log/record.h"
#include "read/entry.h"

struct addresses;

/* What precedes each copy. A size of 0 ends the page. */
struct hot_header {
	uint64_t hash;
	uint64_t fallback; /* the entry, while the record is not hot */
	uint64_t number;
	uint32_t size; /* of the first record there; a later one may be shorter */
	uint32_t unused;
};

/* A size is rounded up to at most 32 bytes, which a reader must find in the page. */
#define HOT_RECORD_MAX (BLOB_PAGE - 2 * (uint32_t)sizeof(struct hot_header) - 64)

/* The salt of a copy's header ties it to its table and its place, as on the media. */
static inline uint32_t hot_salt(const struct address_layout *layout, const struct address *at)
{
	return (uint32_t)layout->id * 0x9e3779b1U + at->zone * BLOB_PAGE + at->offset;
}

/* Copies a live record that has just been verified, if its key has an entry. */
void hot_admit(struct addresses *addresses, uint64_t hash, const struct record *record);
/*
 * Puts a key's new record in place of the copy that a hot entry, now removed, pointed at. Returns
 * that entry if it may be entered again, and otherwise the fallback.
 */
uint64_t hot_overwrite(struct addresses *addresses, uint64_t entry, uint64_t fallback,
		       uint64_t hash, const struct record *record);
/* The owner's read of a copy. Points record into buf. False if it is damaged. */
bool hot_read(struct addresses *addresses, const struct address *at, uint8_t *buf,
	      struct record *record);
/* For the cache, which is about to evict a hot page of the present table. */
void hot_page_leaves(void *context, uint32_t frame);

#endif
