// SPDX-License-Identifier: MIT
/*
 * From its lowest bit, an entry holds a tag from the hash, the serial of a segment, an
 * offset, a size, and whether the key is warm. Eight entries make a set. 0 is vacant.
 */
#include "fw.h"
#include "lsm/run.h"

#define WAYS 8U
#define SETS_PER_PAGE (ADDRESSES_PER_PAGE / WAYS)
#define WARM (1ULL << 63)
#define WARMING_SAMPLE 7U /* one hit in so many: a popular key is soon warm */
#define BATCH 16U /* entries whose sets are fetched together */

_Static_assert(ADDRESS_RECORD_MAX < 1U << ADDRESS_SIZE_BITS, "a size must fit an entry");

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

static struct sets sets_of(struct tenant *tenant, uint64_t hash, enum purpose purpose)
{
	uint32_t set = (uint32_t)((hash >> 32) * address_pages(tenant) * SETS_PER_PAGE >> 32);
	uint64_t *page = cache_scratch(tenant->fw, &tenant->account, set / SETS_PER_PAGE,
				       purpose != TO_UPDATE);

	if (unlikely(!page)) {
		if (purpose != TO_ENTER)
			return (struct sets){ 0 };
		page = cache_new_scratch(tenant->fw, &tenant->account, set / SETS_PER_PAGE);
		tenant->addresses.pages_made++;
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

/* 0 for a record that no entry can describe. */
static uint64_t entry_for(const struct tenant *tenant, uint32_t tag, const struct record_ref *ref)
{
	const struct addresses *addresses = &tenant->addresses;
	const struct segment *segment = segment_of(&tenant->log, ref->number);

	if (!segment || ref->size > ADDRESS_RECORD_MAX ||
	    (uint64_t)ref->offset + ref->size > segment->end ||
	    (uint64_t)segment->serial >> addresses->segment_bits)
		return 0;
	return (uint64_t)ref->size << ADDRESS_PLACE_BITS |
	       ((uint64_t)ref->offset << addresses->segment_bits | segment->serial)
		       << addresses->tag_bits |
	       tag;
}

bool addresses_find(struct tenant *tenant, uint64_t hash, struct address *found)
{
	struct addresses *addresses = &tenant->addresses;
	uint64_t *entry, place;

	if (unlikely(++addresses->gets >= addresses->review_at))
		addresses_review(tenant);
	if (!address_pages(tenant))
		return false;
	entry = way_of(addresses, sets_of(tenant, hash, TO_FIND), tag_of(addresses, hash));
	if (!entry)
		return false;
	place = low_bits(*entry, ADDRESS_PLACE_BITS) >> addresses->tag_bits;
	*found = (struct address){
		segment_by_serial(&tenant->log, (uint32_t)low_bits(place, addresses->segment_bits)),
		(uint32_t)(place >> addresses->segment_bits),
		(uint32_t)low_bits(*entry >> ADDRESS_PLACE_BITS, ADDRESS_SIZE_BITS),
		!(*entry & WARM),
	};
	if (!(addresses->gets % WARMING_SAMPLE))
		*entry |= WARM;
	return found->segment;
}

void addresses_enter(struct tenant *tenant, uint64_t hash, const struct record_ref *ref)
{
	struct addresses *addresses = &tenant->addresses;
	uint32_t tag = tag_of(addresses, hash);
	uint64_t entry, *way;
	struct sets sets;

	addresses->misses += ref->size <= ADDRESS_RECORD_MAX;
	entry = address_pages(tenant) ? entry_for(tenant, tag, ref) : 0;
	if (!entry)
		return;
	sets = sets_of(tenant, hash, TO_ENTER);
	way = way_of(addresses, sets, tag) ?: vacancy_in(addresses, sets);
	*(way ?: &sets.first[addresses->misses % WAYS]) = entry;
}

void addresses_replace(struct tenant *tenant, uint64_t hash, const struct record_ref *ref)
{
	struct addresses *addresses = &tenant->addresses;
	struct sets sets = sets_of(tenant, hash, TO_UPDATE);
	uint32_t tag = tag_of(addresses, hash);
	uint64_t *way = way_of(addresses, sets, tag), entry;

	if (!way)
		return;
	entry = ref ? entry_for(tenant, tag, ref) : 0;
	if (entry)
		entry |= *way & WARM;
	/* A key that took over a neighbour's way with its tag is there twice. */
	for (uint64_t *old = way; old; old = way_of(addresses, sets, tag))
		*old = 0;
	*way = entry;
}

/* Nobody has asked for this key, so it displaces none. */
static void offer(struct tenant *tenant, uint64_t hash, const struct record_ref *ref)
{
	struct addresses *addresses = &tenant->addresses;
	uint32_t tag = tag_of(addresses, hash);
	struct sets sets = sets_of(tenant, hash, TO_ENTER);
	uint64_t *way = vacancy_in(addresses, sets);

	if (way && !way_of(addresses, sets, tag) &&
	    bitmap_peek(tenant->fw, &tenant->log.live, ref->number))
		*way = entry_for(tenant, tag, ref);
}

static bool may_enter(const struct tenant *tenant, const struct tree_entry *entry)
{
	if (entry->ref.size > ADDRESS_RECORD_MAX)
		return false;
	return likely(tenant->primary->tenant) ||
	       (entry->key_len > 4 && __builtin_bswap32(load32(entry->key)) == tenant->info.nsid);
}

static void prefetch_sets(struct sets sets)
{
	__builtin_prefetch(sets.first, 1);
	__builtin_prefetch(sets.second, 1);
}

static void offer_block(struct tenant *tenant, const uint8_t *page)
{
	uint32_t count = block_count(page), queued = 0;
	uint8_t key[TREE_KEY_MAX + 4];
	struct record_ref refs[BATCH];
	uint64_t hashes[BATCH];
	struct tree_entry entry;

	for (uint32_t i = 0; i < count && !block_entry(page, i, key, &entry); i++) {
		uint32_t slot = queued % BATCH;

		if (!may_enter(tenant, &entry))
			continue;
		if (queued++ >= BATCH)
			offer(tenant, hashes[slot], &refs[slot]);
		refs[slot] = entry.ref;
		hashes[slot] = tree_hash(tenant->primary, key, entry.key_len);
		prefetch_sets(sets_of(tenant, hashes[slot], TO_ENTER));
	}
	for (uint32_t slot = 0; slot < MIN(queued, BATCH); slot++)
		offer(tenant, hashes[slot], &refs[slot]);
	tenant->addresses.offers_left -= queued;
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

void addresses_learn_block(struct tenant *tenant, struct table *table, uint32_t block,
			   const uint8_t *page)
{
	uint8_t copy[BLOB_PAGE];

	if (address_pages(tenant) && tenant->addresses.offers_left > 0 &&
	    mark_learnt(table, block, tenant->addresses.id))
		offer_block(tenant, memcpy(copy, page, sizeof(copy)));
}
