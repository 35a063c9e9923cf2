/* SPDX-License-Identifier: MIT */
/*
 * A tenant's address table is a cache in front of its key tree. It maps the hash of a key to the
 * place of its record, in eight bytes. A get that it answers costs two cache lines, instead of
 * filters, an index page and a block. A record that has moved is entered by its number, which
 * then holds through all further moves.
 *
 * Invariants:
 * 1. Its pages are the account's scratch, so any of them may be lost, and a miss proves nothing.
 * 2. An address is that of one of the tenant's records, but counts only if that record is live
 *    and holds the key. The reader checks both.
 *
 * Nothing here waits. A hash is tree_hash() of the key as the tree has it.
 */
#ifndef KVSSD_READ_ADDRESSES_H
#define KVSSD_READ_ADDRESSES_H

#include "log/log.h"

#define ADDRESSES_PER_PAGE (BLOB_PAGE / 8)
#define ADDRESS_TAG_BITS_MAX 14U
#define ADDRESS_SIZE_BITS 13
#define ADDRESS_PLACE_BITS (63 - ADDRESS_SIZE_BITS) /* a tag, a segment and an offset */
#define ADDRESS_RECORD_MAX 4352U
#define ADDRESS_BUFFER (ADDRESS_RECORD_MAX + RECORD_MOVED_GROWTH)

struct table;
struct tree;

struct addresses {
	struct zones *zones;
	struct account *account;
	struct log *log;
	uint32_t id; /* each table has a new one */
	uint8_t tag_bits, segment_bits;
	uint32_t pages_made; /* more than it has, once some have been lost */
	uint32_t gets, review_at;
	uint64_t misses; /* since the table was made */
	int64_t offers_left;
};

struct address {
	const struct segment *segment; /* until the fiber next waits; NULL if it has moved */
	uint32_t offset, size;
	uint64_t number; /* only if it has moved */
	bool cold; /* the key is seldom asked for */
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
/* Takes what there is room for from a block of the key tree, once. page may leave the cache. */
void addresses_learn_block(struct addresses *addresses, const struct tree *tree,
			   struct table *table, uint32_t block, const uint8_t *page);

/* address_size.c: makes a table when gets need one, and anew when its size is wrong. */
void addresses_review(struct addresses *addresses);

#endif
