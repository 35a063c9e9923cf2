/* SPDX-License-Identifier: MIT */
/*
 * The layout of an address table, which its owner and its readers share. Nothing here waits.
 *
 * An entry is one word, so a reader never sees half of a change. From its lowest bit it holds a
 * tag from the key's hash, a place, a size and a kind. 0 is vacant. Eight entries make a set.
 */
#ifndef KVSSD_READ_ENTRY_H
#define KVSSD_READ_ENTRY_H

#include "base/shared.h"
#include "zone/blob.h"

#define ADDRESSES_PER_PAGE (BLOB_PAGE / 8)
#define ADDRESS_WAYS 8U
#define ADDRESS_SETS_PER_PAGE (ADDRESSES_PER_PAGE / ADDRESS_WAYS)
#define ADDRESS_TAG_BITS_MAX 14U
#define ADDRESS_PLACE_BITS 50U /* with the tag */
#define ADDRESS_SIZE_BITS 12U
#define ADDRESS_SIZE_EXACT (1U << (ADDRESS_SIZE_BITS - 1))
#define HOT_ALIGNMENT 8U

enum address_kind {
	ADDRESS_ON_MEDIA, /* the place is an offset and a zone */
	ADDRESS_NUMBERED, /* it has moved, and the place is the low bits of its number */
	ADDRESS_HOT, /* the place is a frame of the cache and an offset; see read/hot.h */
};

/* All that it takes to use a table. It stays the same for the table's life. */
struct address_layout {
	uint64_t id; /* of its pages in the cache; no other table has it */
	uint32_t pages;
	uint8_t tag_bits, zone_bits;
};

/* A key may be in either of two sets. They share a page, so both are there or neither. */
struct address_home {
	uint32_t page;
	uint32_t first, second; /* entries of that page */
	uint32_t tag;
};

struct address {
	enum address_kind kind;
	uint32_t zone; /* or a frame */
	uint32_t offset;
	uint32_t size; /* at least the record's */
	uint64_t number; /* only of ADDRESS_NUMBERED */
};

static inline uint64_t low_bits(uint64_t bits, uint32_t count)
{
	return bits & ((1ULL << count) - 1);
}

/* The hash's upper half picks the first set, and its bits just above the tag the second. */
static inline struct address_home address_home(const struct address_layout *layout, uint64_t hash)
{
	uint32_t set = (uint32_t)((hash >> 32) * layout->pages * ADDRESS_SETS_PER_PAGE >> 32);

	return (struct address_home){
		set / ADDRESS_SETS_PER_PAGE,
		set % ADDRESS_SETS_PER_PAGE * ADDRESS_WAYS,
		(uint32_t)(hash >> ADDRESS_TAG_BITS_MAX) % ADDRESS_SETS_PER_PAGE * ADDRESS_WAYS,
		(uint32_t)low_bits(hash, layout->tag_bits) ?: 1,
	};
}

/* A bit for each way, with no branch that the processor could only guess. Tag 0 is a vacancy. */
static inline uint32_t ways_with(const struct address_layout *layout, const uint64_t *set,
				 uint32_t tag)
{
	uint32_t ways = 0;

#pragma GCC unroll 8
	for (uint32_t way = ADDRESS_WAYS; way--;)
		ways = 2 * ways + (low_bits(racy_load(&set[way]), layout->tag_bits) == tag);
	return ways;
}

/* Which entry of its page has the key's tag; -1 if none does. */
static inline int way_of(const struct address_layout *layout, const uint64_t *page,
			 const struct address_home *home)
{
	uint32_t first = ways_with(layout, page + home->first, home->tag);
	uint32_t second = ways_with(layout, page + home->second, home->tag);

	if (!(first | second))
		return -1;
	return (int)(first ? home->first : home->second) + __builtin_ctz(first ?: second);
}

/*
 * A small size is exact. A larger one counts up to 255 aligned units of 16 bytes, or of 4, 16...
 * times that. So a read takes about 1% too much, and below 1 MiB no page too many.
 */
static inline uint32_t size_code(uint32_t offset, uint32_t size)
{
	if (size < ADDRESS_SIZE_EXACT)
		return size;
	for (uint32_t scale = 0;; scale++) {
		uint32_t shift = 4 + 2 * scale;
		uint32_t units = ((offset + size - 1) >> shift) - (offset >> shift) + 1;

		if (units <= UINT8_MAX)
			return ADDRESS_SIZE_EXACT | scale << 8 | units;
	}
}

static inline uint32_t size_from_code(uint32_t offset, uint32_t code)
{
	uint32_t shift = 4 + 2 * (code >> 8 & 7);

	if (code < ADDRESS_SIZE_EXACT)
		return code;
	return (((offset >> shift) + (code & UINT8_MAX)) << shift) - offset;
}

/* Without its tag. */
static inline uint64_t entry_pack(const struct address_layout *layout, const struct address *at)
{
	uint64_t place = at->number;

	if (at->kind == ADDRESS_ON_MEDIA)
		place = (uint64_t)at->offset << layout->zone_bits | at->zone;
	else if (at->kind == ADDRESS_HOT)
		place = ((uint64_t)at->zone * BLOB_PAGE + at->offset) / HOT_ALIGNMENT;
	return ((uint64_t)at->kind << ADDRESS_SIZE_BITS | size_code(at->offset, at->size))
		       << ADDRESS_PLACE_BITS |
	       low_bits(place << layout->tag_bits, ADDRESS_PLACE_BITS);
}

static inline enum address_kind entry_kind(uint64_t entry)
{
	return (enum address_kind)(entry >> ADDRESS_PLACE_BITS >> ADDRESS_SIZE_BITS);
}

/* number gets only its low bits. */
static inline struct address entry_unpack(const struct address_layout *layout, uint64_t entry)
{
	uint64_t place = low_bits(entry, ADDRESS_PLACE_BITS) >> layout->tag_bits;
	struct address at = { entry_kind(entry), .number = place };

	if (at.kind == ADDRESS_ON_MEDIA) {
		at.zone = (uint32_t)low_bits(place, layout->zone_bits);
		at.offset = (uint32_t)(place >> layout->zone_bits);
	} else if (at.kind == ADDRESS_HOT) {
		at.zone = (uint32_t)(place * HOT_ALIGNMENT / BLOB_PAGE);
		at.offset = (uint32_t)(place * HOT_ALIGNMENT % BLOB_PAGE);
	}
	at.size = size_from_code(
		at.offset, (uint32_t)low_bits(entry >> ADDRESS_PLACE_BITS, ADDRESS_SIZE_BITS));
	return at;
}

#endif
