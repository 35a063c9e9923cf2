// SPDX-License-Identifier: MIT
/* When a tenant has an address table, and how large. A new table starts empty. */
#include "lsm/filter.h"
#include "read/addresses.h"
#include "read/hot.h"
#include "read/popularity.h"

#define KEYS_PER_PAGE (ADDRESSES_PER_PAGE * 3 / 4) /* so a quarter more keys still fit */
#define TAG_BITS_MIN 7U /* a full table then sends one miss in eight to a wrong record */
#define SIGHTINGS_PER_PAGE 256U
#define REVIEW_GETS_MIN 16U
/* Filling a table again costs about as much as this many misses for each of its pages. */
#define MISSES_TO_REMAKE 8U

static uint32_t bits_for(uint64_t highest)
{
	return 64 - (uint32_t)__builtin_clzll(highest | 1);
}

static uint32_t tag_and_zone_bits(const struct sched *sched)
{
	return ADDRESS_PLACE_BITS - bits_for(sched->geometry.zone_size - 1);
}

/* Low zones are taken first, so it leaves room for twice the log's highest one, if it can. */
static uint32_t tag_bits(const struct addresses *addresses)
{
	const struct log *log = addresses->log;
	uint32_t bits = tag_and_zone_bits(log->sched), highest = 0;

	for (uint32_t i = 0; i < log->segments.count; i++)
		highest = MAX(highest, log->segments.at[i].zone);
	highest = MIN(2 * highest + 16, log->sched->geometry.zone_count - 1);
	return CLAMP(bits - bits_for(highest), TAG_BITS_MIN, ADDRESS_TAG_BITS_MAX);
}

/* The pages of the cache that other tenants have no claim on. Also counts the tenants. */
static uint32_t room_of(const struct addresses *addresses, uint32_t *tenants)
{
	const struct zones *zones = addresses->zones;
	uint32_t room = zones->cache.count;

	*tenants = 0;
	list_for_each(struct account, account, &zones->sched->accounts, link) {
		if (account != addresses->account)
			room -= MIN(room, cache_claim(zones, account));
		++*tenants;
	}
	return room;
}

/* Filters come first: a get that the table cannot answer needs them, as does each put. */
static uint32_t pages_wanted(const struct addresses *addresses, uint64_t room)
{
	uint64_t filters = FILTER_PAGES(addresses->log->keys);

	room = room * 7 / 8 - MIN(filters, room * 3 / 4);
	return (uint32_t)MIN(addresses->log->keys / KEYS_PER_PAGE + 1, room);
}

static void remake(struct addresses *addresses, uint32_t pages)
{
	struct scratch *scratch = &addresses->account->scratch;
	uint32_t tag = tag_bits(addresses);

	cache_close_scratch(addresses->zones, addresses->account);
	addresses->sighting_count = MIN(pages * SIGHTINGS_PER_PAGE, POPULARITY_SLOTS);
	if (!pages || !cache_open_scratch(addresses->zones, addresses->account, pages,
					  addresses->sighting_count))
		return;
	scratch->hot_page_leaves = hot_page_leaves;
	scratch->user = addresses;
	addresses->layout = (struct address_layout){
		scratch->id, pages, (uint8_t)tag,
		(uint8_t)(tag_and_zone_bits(addresses->log->sched) - tag)
	};
	addresses->outgrown = false;
	addresses->id++;
	addresses->pages_made = 0;
	addresses->misses = 0;
	addresses->offers_left = 2LL * pages * ADDRESSES_PER_PAGE;
}

static uint32_t pages_lost(const struct addresses *addresses)
{
	return addresses->pages_made - addresses->account->scratch.present;
}

static bool is_too_large(const struct addresses *addresses, uint32_t wanted)
{
	return wanted < address_pages(addresses) - address_pages(addresses) / 4;
}

static bool is_due(const struct addresses *addresses, uint32_t wanted)
{
	uint32_t pages = address_pages(addresses);

	/* A few gets do not pay for a table, so a short process has none. */
	if (!pages)
		return wanted && addresses->misses >= wanted;
	/* A neighbour's claim may be brief, so it counts once pages are being taken. */
	if (is_too_large(addresses, wanted))
		return pages_lost(addresses) > pages / 16;
	return addresses->misses >= (uint64_t)MISSES_TO_REMAKE * wanted &&
	       (wanted > pages + pages / 4 || pages_lost(addresses) > pages / 4 ||
		(addresses->outgrown && addresses->layout.tag_bits > TAG_BITS_MIN));
}

/* Reviews come with gets, so a table is kept only while it is busy. */
void addresses_review(struct addresses *addresses)
{
	uint32_t tenants, wanted = pages_wanted(addresses, room_of(addresses, &tenants));

	if (is_due(addresses, wanted))
		remake(addresses, wanted);
	cache_keep_scratch(addresses->zones, addresses->account, !is_too_large(addresses, wanted));
	addresses->gets = 0;
	addresses->review_at = MAX(wanted / 4, REVIEW_GETS_MIN + tenants);
}
