/* SPDX-License-Identifier: MIT */
/*
 * A tenant's address table is a cache in front of its key tree. It maps the hash of a key to the
 * place of its record, in eight bytes. A get that it answers costs two cache lines, instead of
 * filters, an index page and a block. A record that has moved is entered by its number, until a
 * get has found its new place.
 *
 * Invariants:
 * 1. Its pages are the account's scratch, so any of them may be lost, and a miss proves nothing.
 * 2. Each entry leads to a live record of the tenant, in a segment that the log holds. Readers on
 *    other threads have no bitmap to ask, so they rely on this. It holds because each death and
 *    each move of a record replaces all entries with its key's tag.
 * 3. The record may be that of another key with the same tag.
 *
 * Nothing here waits. A hash is tree_hash() of the key as the tree has it.
 */
#ifndef KVSSD_READ_ADDRESSES_H
#define KVSSD_READ_ADDRESSES_H

#include "log/log.h"
#include "read/entry.h"

/* A get reads a record of up to this size onto its stack. */
#define ADDRESS_RECORD_MAX 4352U
#define ADDRESS_BUFFER (ADDRESS_RECORD_MAX + RECORD_MOVED_GROWTH)

struct table;
struct tree;

struct addresses {
	struct zones *zones;
	struct account *account;
	struct log *log;
	struct address_layout layout;
	bool outgrown; /* the log has a zone whose number the layout has no room for */
	uint32_t id; /* each table has a new one */
	uint32_t hot_end; /* the bytes in use of the newest hot page */
	uint32_t sighting_count;
	uint32_t pages_made; /* more than it has, once some have been lost */
	uint32_t gets, review_at;
	uint64_t misses; /* since the table was made */
	int64_t offers_left;
};

/* 0 if there is no table. */
static inline uint32_t address_pages(const struct addresses *addresses)
{
	return addresses->account->scratch.pages;
}

/* addresses.c */
bool addresses_find(struct addresses *addresses, uint64_t hash, struct address *found);
/* A get has had to ask the tree. */
void addresses_enter(struct addresses *addresses, uint64_t hash, const struct record_ref *ref);
/* A key has been put again, moved or deleted. */
void addresses_replace(struct addresses *addresses, uint64_t hash, const struct record *record);
/* A get has read a live record from a zone that it still holds. Its entry can now say where. */
void addresses_settle(struct addresses *addresses, uint64_t hash, const struct record *record,
		      uint32_t zone);
/* A get has read the media for this key. True if that makes the key popular. */
bool addresses_note_read(struct addresses *addresses, uint64_t hash);
/* A reader has found the key popular. */
void addresses_promise_hot(struct addresses *addresses, uint64_t hash);
/* The entry with the key's tag, or NULL. */
uint64_t *addresses_way(struct addresses *addresses, uint64_t hash);
/* Replaces an entry of the key's sets, if it is there. */
void addresses_swap(struct addresses *addresses, uint64_t hash, uint64_t old, uint64_t entry);
/* Takes what there is room for from a block of the key tree, once. page may leave the cache. */
void addresses_learn_block(struct addresses *addresses, const struct tree *tree,
			   struct table *table, uint32_t block, const uint8_t *page);

/* address_size.c: makes a table when gets need one, and anew when its size is wrong. */
void addresses_review(struct addresses *addresses);

static inline void addresses_count_gets(struct addresses *addresses, uint64_t gets)
{
	addresses->gets += (uint32_t)MIN(gets, INT32_MAX);
	if (unlikely(addresses->gets >= addresses->review_at))
		addresses_review(addresses);
}

#endif
