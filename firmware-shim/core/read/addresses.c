// SPDX-License-Identifier: MIT
#include "read/addresses.h"

#include "lsm/run.h"
#include "read/hot.h"
#include "read/popularity.h"

#define BATCH 16U /* entries whose sets are fetched together */

enum purpose {
	TO_UPDATE,
	TO_FIND,
};

struct sets {
	uint64_t *page; /* NULL if it is not there */
	struct address_home home;
};

static struct sets sets_of(struct addresses *addresses, uint64_t hash, enum purpose purpose)
{
	struct sets sets = { .home = address_home(&addresses->layout, hash) };

	sets.page = cache_scratch(addresses->zones, addresses->account, sets.home.page,
				  purpose != TO_UPDATE);
	return sets;
}

/* Makes their page if it is not there. That evicts another, which may change entries. */
static struct sets sets_to_enter(struct addresses *addresses, uint64_t hash)
{
	struct sets sets = sets_of(addresses, hash, TO_FIND);

	if (unlikely(!sets.page)) {
		sets.page = cache_new_scratch(addresses->zones, addresses->account, sets.home.page);
		addresses->pages_made++;
	}
	return sets;
}

static uint64_t *way_in(const struct addresses *addresses, const struct sets *sets)
{
	int way = sets->page ? way_of(&addresses->layout, sets->page, &sets->home) : -1;

	return way < 0 ? NULL : &sets->page[way];
}

/* Sets fill from their first way, so the earlier vacancy is mostly that of the emptier one. */
static uint64_t *vacancy_in(const struct addresses *addresses, const struct sets *sets)
{
	uint64_t *first = sets->page + sets->home.first, *second = sets->page + sets->home.second;
	uint32_t in_first = ways_with(&addresses->layout, first, 0);
	uint32_t either = in_first | ways_with(&addresses->layout, second, 0), way;

	if (!either)
		return NULL;
	way = (uint32_t)__builtin_ctz(either);
	return (in_first >> way & 1 ? first : second) + way;
}

static uint64_t numbered_entry(const struct addresses *addresses, uint32_t tag,
			       const struct record_ref *ref)
{
	struct address at = { ADDRESS_NUMBERED, .size = ref->size, .number = ref->number };

	return entry_pack(&addresses->layout, &at) | tag;
}

/* The move may have passed the record already, and would then leave its entry behind. */
static bool is_moving(const struct addresses *addresses, uint64_t number)
{
	return unlikely(addresses->log->move) && move_covers(addresses->log->move, number);
}

/* 0 if the record does not lie there, or no entry can say that it does. */
static uint64_t entry_on_media(struct addresses *addresses, uint32_t tag,
			       const struct segment *segment, const struct record_ref *ref)
{
	struct address at = { ADDRESS_ON_MEDIA, segment->zone, ref->offset, ref->size, 0 };

	if (ref->offset < segment->start || (uint64_t)ref->offset + ref->size > segment->end)
		return 0;
	if (segment->zone >> addresses->layout.zone_bits) {
		addresses->outgrown = true;
		return 0;
	}
	return entry_pack(&addresses->layout, &at) | tag;
}

/* 0 for a record that no entry can describe. */
static uint64_t entry_for(struct addresses *addresses, uint32_t tag, const struct record_ref *ref)
{
	const struct segment *segment = segment_of(&addresses->log->segments, ref->number);

	if (!segment || !ref->size || ref->size > RECORD_SIZE_MAX)
		return 0;
	if (segment->packed || is_moving(addresses, ref->number))
		return numbered_entry(addresses, tag, ref);
	return entry_on_media(addresses, tag, segment, ref);
}

bool addresses_find(struct addresses *addresses, uint64_t hash, struct address *found)
{
	uint64_t next = addresses->log->next_number, *way;
	struct sets sets;

	addresses_count_gets(addresses, 1);
	if (!address_pages(addresses))
		return false;
	sets = sets_of(addresses, hash, TO_FIND);
	way = way_in(addresses, &sets);
	if (!way)
		return false;
	*found = entry_unpack(&addresses->layout, *way);
	found->number = next - low_bits(next - found->number,
					ADDRESS_PLACE_BITS - addresses->layout.tag_bits);
	return true;
}

uint64_t *addresses_way(struct addresses *addresses, uint64_t hash)
{
	struct sets sets;

	if (!address_pages(addresses))
		return NULL;
	sets = sets_of(addresses, hash, TO_UPDATE);
	return way_in(addresses, &sets);
}

void addresses_swap(struct addresses *addresses, uint64_t hash, uint64_t old, uint64_t entry)
{
	struct sets sets = sets_of(addresses, hash, TO_UPDATE);

	for (uint32_t i = 0; sets.page && i < 2 * ADDRESS_WAYS; i++) {
		uint64_t *way = &sets.page[(i % 2 ? sets.home.second : sets.home.first) + i / 2];

		if (*way == old)
			shared_store(*way, entry);
	}
}

void addresses_enter(struct addresses *addresses, uint64_t hash, const struct record_ref *ref)
{
	uint64_t entry = 0, *way;
	struct sets sets;

	addresses->misses++;
	if (address_pages(addresses))
		entry = entry_for(addresses, address_home(&addresses->layout, hash).tag, ref);
	if (!entry)
		return;
	sets = sets_to_enter(addresses, hash);
	way = way_in(addresses, &sets) ?: vacancy_in(addresses, &sets);
	if (!way)
		way = &sets.page[sets.home.first + addresses->misses % ADDRESS_WAYS];
	shared_store(*way, entry);
}

void addresses_replace(struct addresses *addresses, uint64_t hash, const struct record *record)
{
	struct sets sets = sets_of(addresses, hash, TO_UPDATE);
	uint64_t *way = way_in(addresses, &sets), entry = 0, before;

	if (!way)
		return;
	before = *way;
	/* A key that took over a neighbour's way with its tag is there twice. */
	for (uint64_t *old = way; old; old = way_in(addresses, &sets))
		shared_store(*old, 0);
	if (record->type == RECORD_MOVED)
		entry = numbered_entry(addresses, sets.home.tag, &record->ref);
	else if (record->type != RECORD_DELETE)
		entry = entry_for(addresses, sets.home.tag, &record->ref);
	if (entry && record->type == RECORD_PUT && entry_kind(before) == ADDRESS_HOT)
		entry = hot_overwrite(addresses, before, entry, hash, record);
	shared_store(*way, entry);
}

void addresses_settle(struct addresses *addresses, uint64_t hash, const struct record *record,
		      uint32_t zone)
{
	const struct segment *segment = segment_of(&addresses->log->segments, record->ref.number);
	uint64_t *way = addresses_way(addresses, hash), entry;

	if (!way || !segment || segment->zone != zone || is_moving(addresses, record->ref.number))
		return;
	entry = entry_on_media(addresses, address_home(&addresses->layout, hash).tag, segment,
			       &record->ref);
	if (entry)
		shared_store(*way, entry);
}

static uint16_t *sighting_of(const struct addresses *addresses, uint64_t hash)
{
	return popularity_slot(addresses->account->scratch.sightings, addresses->sighting_count,
			       hash);
}

bool addresses_note_read(struct addresses *addresses, uint64_t hash)
{
	return address_pages(addresses) && popularity_note(sighting_of(addresses, hash), hash);
}

void addresses_promise_hot(struct addresses *addresses, uint64_t hash)
{
	if (address_pages(addresses))
		popularity_promise(sighting_of(addresses, hash), hash);
}

/* Nobody has asked for this key, so it displaces none. */
static void offer(struct addresses *addresses, uint64_t hash, const struct record_ref *ref)
{
	struct sets sets = sets_to_enter(addresses, hash);
	uint64_t *way = vacancy_in(addresses, &sets);

	if (way && !way_in(addresses, &sets) &&
	    bitmap_peek(addresses->log->logs, &addresses->log->live, ref->number))
		shared_store(*way, entry_for(addresses, sets.home.tag, ref));
}

static void prefetch_sets(struct sets sets)
{
	__builtin_prefetch(sets.page + sets.home.first, 1);
	__builtin_prefetch(sets.page + sets.home.second, 1);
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

		if (queued++ >= BATCH)
			offer(addresses, hashes[slot], &refs[slot]);
		refs[slot] = entry.ref;
		hashes[slot] = tree_hash(tree, key, entry.key_len);
		prefetch_sets(sets_to_enter(addresses, hashes[slot]));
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
