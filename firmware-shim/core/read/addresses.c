// SPDX-License-Identifier: MIT
/*
 * From its lowest bit, an entry holds a tag from the hash, the serial of a segment, an
 * offset, a size, and whether the key is warm. For a record that has moved, the low bits of its
 * number stand for the serial and the offset, and its size field is above ADDRESS_RECORD_MAX.
 * Eight entries make a set. 0 is vacant.
 */
#include "read/addresses.h"

#include "lsm/run.h"

#define WAYS 8U
#define SETS_PER_PAGE (ADDRESSES_PER_PAGE / WAYS)
#define WARM (1ULL << 63)
#define WARMING_SAMPLE 7U /* one hit in so many: a popular key is soon warm */
#define BATCH 16U /* entries whose sets are fetched together */

_Static_assert(ADDRESS_RECORD_MAX / 2 * 3 < 1U << ADDRESS_SIZE_BITS, "a size must fit an entry");

static uint64_t low_bits(uint64_t bits, uint32_t count)
{
	return bits & ((1ULL << count) - 1);
}

static uint32_t tag_of(const struct addresses *addresses, uint64_t hash)
{
	return (uint32_t)low_bits(hash, addresses->tag_bits) ?: 1;
}

enum purpose {
	TO_UPDATE,
	TO_FIND,
	TO_ENTER, /* makes the page if it is not there; the others then get NULL */
};

/*
 * A key may be in either of two sets. They share a page, so both are there or neither.
 * The hash's upper half picks the first, and its bits just above the tag the second.
 */
struct sets {
	uint64_t *first, *second;
};

static struct sets sets_of(struct addresses *addresses, uint64_t hash, enum purpose purpose)
{
	uint32_t set = (uint32_t)((hash >> 32) * address_pages(addresses) * SETS_PER_PAGE >> 32);
	uint64_t *page = cache_scratch(addresses->zones, addresses->account, set / SETS_PER_PAGE,
				       purpose != TO_UPDATE);

	if (unlikely(!page)) {
		if (purpose != TO_ENTER)
			return (struct sets){ 0 };
		page = cache_new_scratch(addresses->zones, addresses->account, set / SETS_PER_PAGE);
		addresses->pages_made++;
	}
	return (struct sets){ page + (size_t)(set % SETS_PER_PAGE) * WAYS,
			      page + (hash >> ADDRESS_TAG_BITS_MAX) % SETS_PER_PAGE * WAYS };
}

/* A bit for each way, with no branch that the processor could only guess. Tag 0 is a vacancy. */
static uint32_t ways_with(const struct addresses *addresses, const uint64_t *set, uint32_t tag)
{
	uint32_t ways = 0;

#pragma GCC unroll 8
	for (uint32_t way = 0; way < WAYS; way++)
		ways |= (uint32_t)(low_bits(set[way], addresses->tag_bits) == tag) << way;
	return ways;
}

static uint64_t *way_of(const struct addresses *addresses, struct sets sets, uint32_t tag)
{
	uint32_t first, second;

	if (!sets.first)
		return NULL;
	first = ways_with(addresses, sets.first, tag);
	second = ways_with(addresses, sets.second, tag);
	if (!(first | second))
		return NULL;
	return (first ? sets.first : sets.second) + __builtin_ctz(first ?: second);
}

/* Sets fill from their first way, so the earlier vacancy is mostly that of the emptier one. */
static uint64_t *vacancy_in(const struct addresses *addresses, struct sets sets)
{
	uint32_t first = ways_with(addresses, sets.first, 0);
	uint32_t either = first | ways_with(addresses, sets.second, 0), way;

	if (!either)
		return NULL;
	way = (uint32_t)__builtin_ctz(either);
	return (first >> way & 1 ? sets.first : sets.second) + way;
}

static uint64_t pack(const struct addresses *addresses, uint32_t tag, uint64_t place, uint32_t size)
{
	return (uint64_t)size << ADDRESS_PLACE_BITS |
	       low_bits(place << addresses->tag_bits, ADDRESS_PLACE_BITS) | tag;
}

/* 0 for a record that no entry can describe. */
static uint64_t entry_for(const struct addresses *addresses, uint32_t tag,
			  const struct record_ref *ref, bool moving)
{
	const struct segment *segment = segment_of(&addresses->log->segments, ref->number);

	if (!segment || !ref->size || ref->size > ADDRESS_RECORD_MAX)
		return 0;
	if (moving || segment->packed)
		return pack(addresses, tag, ref->number,
			    ADDRESS_RECORD_MAX + DIV_ROUND_UP(ref->size, 2U));
	if ((uint64_t)ref->offset + ref->size > segment->end ||
	    (uint64_t)segment->serial >> addresses->segment_bits)
		return 0;
	return pack(addresses, tag,
		    (uint64_t)ref->offset << addresses->segment_bits | segment->serial, ref->size);
}

static bool unpack(const struct addresses *addresses, uint64_t entry, struct address *found)
{
	uint64_t place = low_bits(entry, ADDRESS_PLACE_BITS) >> addresses->tag_bits;
	uint32_t size = (uint32_t)low_bits(entry >> ADDRESS_PLACE_BITS, ADDRESS_SIZE_BITS);
	const struct log *log = addresses->log;

	*found = (struct address){ .size = size, .cold = !(entry & WARM) };
	if (size > ADDRESS_RECORD_MAX) {
		found->size = 2 * (size - ADDRESS_RECORD_MAX);
		found->number =
			log->next_number - low_bits(log->next_number - place,
						    ADDRESS_PLACE_BITS - addresses->tag_bits);
		return true;
	}
	found->segment = segment_by_serial(&log->segments,
					   (uint32_t)low_bits(place, addresses->segment_bits));
	found->offset = (uint32_t)(place >> addresses->segment_bits);
	return found->segment;
}

bool addresses_find(struct addresses *addresses, uint64_t hash, struct address *found)
{
	uint64_t *entry, was;

	if (unlikely(++addresses->gets >= addresses->review_at))
		addresses_review(addresses);
	if (!address_pages(addresses))
		return false;
	entry = way_of(addresses, sets_of(addresses, hash, TO_FIND), tag_of(addresses, hash));
	if (!entry)
		return false;
	was = *entry;
	if (!(addresses->gets % WARMING_SAMPLE))
		*entry |= WARM;
	return unpack(addresses, was, found);
}

void addresses_enter(struct addresses *addresses, uint64_t hash, const struct record_ref *ref)
{
	uint32_t tag = tag_of(addresses, hash);
	uint64_t entry, *way;
	struct sets sets;

	addresses->misses += ref->size <= ADDRESS_RECORD_MAX;
	entry = address_pages(addresses) ? entry_for(addresses, tag, ref, false) : 0;
	if (!entry)
		return;
	sets = sets_of(addresses, hash, TO_ENTER);
	way = way_of(addresses, sets, tag) ?: vacancy_in(addresses, sets);
	*(way ?: &sets.first[addresses->misses % WAYS]) = entry;
}

void addresses_replace(struct addresses *addresses, uint64_t hash, const struct record *record)
{
	struct sets sets = sets_of(addresses, hash, TO_UPDATE);
	uint32_t tag = tag_of(addresses, hash);
	uint64_t *way = way_of(addresses, sets, tag), entry;

	if (!way)
		return;
	entry = record->type == RECORD_DELETE ?
			0 :
			entry_for(addresses, tag, &record->ref, record->type == RECORD_MOVED);
	if (entry)
		entry |= *way & WARM;
	/* A key that took over a neighbour's way with its tag is there twice. */
	for (uint64_t *old = way; old; old = way_of(addresses, sets, tag))
		*old = 0;
	*way = entry;
}

/* Nobody has asked for this key, so it displaces none. */
static void offer(struct addresses *addresses, uint64_t hash, const struct record_ref *ref)
{
	uint32_t tag = tag_of(addresses, hash);
	struct sets sets = sets_of(addresses, hash, TO_ENTER);
	uint64_t *way = vacancy_in(addresses, sets);

	if (way && !way_of(addresses, sets, tag) &&
	    bitmap_peek(addresses->log->logs, &addresses->log->live, ref->number))
		*way = entry_for(addresses, tag, ref, false);
}

static void prefetch_sets(struct sets sets)
{
	__builtin_prefetch(sets.first, 1);
	__builtin_prefetch(sets.second, 1);
}

static void offer_block(struct addresses *addresses, const struct tree *tree, const uint8_t *page)
{
	uint32_t count = block_count(page), queued = 0;
	uint8_t key[TREE_KEY_MAX + 4];
	struct record_ref refs[BATCH];
	uint64_t hashes[BATCH];
	struct tree_entry entry;

	for (uint32_t i = 0; i < count && !block_entry(page, i, key, &entry); i++) {
		uint32_t slot = queued % BATCH;

		if (entry.ref.size > ADDRESS_RECORD_MAX)
			continue;
		if (queued++ >= BATCH)
			offer(addresses, hashes[slot], &refs[slot]);
		refs[slot] = entry.ref;
		hashes[slot] = tree_hash(tree, key, entry.key_len);
		prefetch_sets(sets_of(addresses, hashes[slot], TO_ENTER));
	}
	for (uint32_t slot = 0; slot < MIN(queued, BATCH); slot++)
		offer(addresses, hashes[slot], &refs[slot]);
	addresses->offers_left -= queued;
}

static bool mark_learnt(struct table *table, uint32_t block, uint32_t id)
{
	uint8_t bit = (uint8_t)(1U << block % 8);

	if (table->learnt_by != id)
		memset(table->learnt, 0, sizeof(table->learnt));
	table->learnt_by = id;
	if (block >= TABLE_BLOCKS_MAX || table->learnt[block / 8] & bit)
		return false;
	table->learnt[block / 8] |= bit;
	return true;
}

void addresses_learn_block(struct addresses *addresses, const struct tree *tree,
			   struct table *table, uint32_t block, const uint8_t *page)
{
	uint8_t copy[BLOB_PAGE];

	if (address_pages(addresses) && addresses->offers_left > 0 &&
	    mark_learnt(table, block, addresses->id))
		offer_block(addresses, tree, memcpy(copy, page, sizeof(copy)));
}
