// SPDX-License-Identifier: MIT
/* When a tenant has an address table, and how large. A new table starts empty. */
#include "fw.h"
#include "lsm/filter.h"

#define KEYS_PER_PAGE (ADDRESSES_PER_PAGE * 3 / 4) /* so a quarter more keys still fit */
#define TAG_BITS_MIN 7U /* a full table then sends one miss in eight to a wrong record */
#define REVIEW_GETS_MIN 16U
/* Filling a table again costs about as much as this many misses for each of its pages. */
#define MISSES_TO_REMAKE 8U

static uint32_t bits_for(uint64_t highest)
{
	return 64 - (uint32_t)__builtin_clzll(highest | 1);
}

static uint32_t tag_and_segment_bits(const struct fw *fw)
{
	return ADDRESS_PLACE_BITS - bits_for(fw->geometry.zone_size - 1);
}

/* It leaves serials for as many segments again. 0 if the log is too large. */
static uint32_t tag_bits(const struct tenant *tenant)
{
	uint32_t bits = tag_and_segment_bits(tenant->fw);
	uint32_t serial_bits = bits_for(2ULL * tenant->log.segment_count + 16);

	if (bits < serial_bits + TAG_BITS_MIN)
		return 0;
	return MIN(bits - serial_bits, ADDRESS_TAG_BITS_MAX);
}

/* The pages of the cache that other tenants have no claim on. */
static uint32_t room_of(const struct tenant *tenant)
{
	const struct fw *fw = tenant->fw;
	uint32_t room = fw->cache.count;

	for (uint32_t i = 0; i < fw->tenants.count; i++)
		if (fw->tenants.table[i] != tenant)
			room -= MIN(room, cache_claim(fw, &fw->tenants.table[i]->account));
	return room;
}

/* Filters come first: a get that the table cannot answer needs them, as does each put. */
static uint32_t pages_wanted(const struct tenant *tenant)
{
	uint64_t room = room_of(tenant), filters = FILTER_PAGES(tenant->keys);

	if (!tag_bits(tenant))
		return 0;
	room = room * 7 / 8 - MIN(filters, room * 3 / 4);
	return (uint32_t)MIN(tenant->keys / KEYS_PER_PAGE + 1, room);
}

static void remake(struct tenant *tenant, uint32_t pages)
{
	struct addresses *addresses = &tenant->addresses;
	struct fw *fw = tenant->fw;
	uint32_t tag = tag_bits(tenant);

	cache_close_scratch(fw, &tenant->account);
	if (!pages || !cache_open_scratch(fw, &tenant->account, pages))
		return;
	segments_renumber(&tenant->log);
	*addresses = (struct addresses){
		.id = ++fw->tenants.address_tables,
		.tag_bits = (uint8_t)tag,
		.segment_bits = (uint8_t)(tag_and_segment_bits(fw) - tag),
		.offers_left = 2LL * pages * ADDRESSES_PER_PAGE,
	};
}

static uint32_t pages_lost(const struct tenant *tenant)
{
	return tenant->addresses.pages_made - tenant->account.scratch.present;
}

static bool is_too_large(const struct tenant *tenant, uint32_t wanted)
{
	return wanted < address_pages(tenant) - address_pages(tenant) / 4;
}

static bool is_due(const struct tenant *tenant, uint32_t wanted)
{
	const struct addresses *addresses = &tenant->addresses;
	uint32_t pages = address_pages(tenant);

	/* A few gets do not pay for a table, so a short process has none. */
	if (!pages)
		return wanted && addresses->misses >= wanted;
	/* A neighbour's claim may be brief, so it counts once pages are being taken. */
	if (is_too_large(tenant, wanted))
		return pages_lost(tenant) > pages / 16;
	return addresses->misses >= (uint64_t)MISSES_TO_REMAKE * wanted &&
	       (wanted > pages + pages / 4 || pages_lost(tenant) > pages / 4 ||
		(uint64_t)tenant->log.next_serial >> addresses->segment_bits);
}

/* Reviews come with gets, so a table is kept only while it is busy. */
void addresses_review(struct tenant *tenant)
{
	struct addresses *addresses = &tenant->addresses;
	uint32_t wanted = pages_wanted(tenant);

	if (is_due(tenant, wanted))
		remake(tenant, wanted);
	cache_keep_scratch(tenant->fw, &tenant->account, !is_too_large(tenant, wanted));
	addresses->gets = 0;
	addresses->review_at = MAX(wanted / 4, REVIEW_GETS_MIN + tenant->fw->tenants.count);
}
