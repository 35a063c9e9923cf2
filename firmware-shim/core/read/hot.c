// SPDX-License-Identifier: MIT
#include "read/hot.h"

#include "read/addresses.h"

#define HEADER ((uint32_t)sizeof(struct hot_header))

static uint32_t footprint(uint32_t size)
{
	return HEADER + ROUND_UP(size, HOT_ALIGNMENT);
}

static uint64_t hot_entry(const struct addresses *addresses, uint64_t hash,
			  const struct address *at)
{
	return entry_pack(&addresses->layout, at) | address_home(&addresses->layout, hash).tag;
}

/* Goes on in the page that was filled last, if that is still there and has the room. */
static bool find_room(struct addresses *addresses, uint32_t size, struct address *at)
{
	struct scratch *scratch = &addresses->account->scratch;
	uint32_t end = addresses->hot_end + HEADER;

	if (!scratch->hot_frame ||
	    end + size_from_code(end, size_code(end, size)) + HOT_ALIGNMENT > BLOB_PAGE) {
		cache_new_hot_page(addresses->zones, addresses->account);
		addresses->hot_end = 0;
	}
	*at = (struct address){ ADDRESS_HOT, scratch->hot_frame - 1, addresses->hot_end + HEADER,
				size, 0 };
	return scratch->hot_frame;
}

void hot_admit(struct addresses *addresses, uint64_t hash, const struct record *record)
{
	struct hot_header header = { hash, 0, record->ref.number, record->ref.size, 0 };
	struct address at;
	uint64_t *way;
	uint8_t *copy;

	/* A new page may evict one of the table's, so the entry is looked for only then. */
	if (header.size > HOT_RECORD_MAX || !find_room(addresses, header.size, &at))
		return;
	way = addresses_way(addresses, hash);
	if (!way || entry_kind(*way) == ADDRESS_HOT)
		return;
	header.fallback = *way;
	copy = cache_frame_bytes(addresses->zones, at.zone) + at.offset;
	memcpy(copy - HEADER, &header, HEADER);
	memcpy(copy, record->key - record->ref.overhead, header.size);
	record_seal(copy, record->head_len, hot_salt(&addresses->layout, &at));
	addresses->hot_end += footprint(header.size);
	shared_store(*way, hot_entry(addresses, hash, &at));
}

uint64_t hot_overwrite(struct addresses *addresses, uint64_t entry, uint64_t fallback,
		       uint64_t hash, const struct record *record)
{
	struct address at = entry_unpack(&addresses->layout, entry);
	uint8_t *copy = cache_frame_bytes(addresses->zones, at.zone) + at.offset;
	struct record shorter = *record;
	struct hot_header header;

	memcpy(&header, copy - HEADER, HEADER);
	if (!record->value || record->options_len || record_moved_size(&record->ref) > header.size)
		return fallback;
	header = (struct hot_header){ hash, fallback, record->ref.number, header.size, 0 };
	fence_before_writes();
	memcpy(copy - HEADER, &header, HEADER);
	record_encode_moved(&shorter, copy);
	record_seal(copy, shorter.head_len, hot_salt(&addresses->layout, &at));
	memcpy(copy + shorter.head_len, record->value, record->value_len);
	cache_note_change(addresses->zones, at.zone);
	return entry;
}

bool hot_read(struct addresses *addresses, const struct address *at, uint8_t *buf,
	      struct record *record)
{
	const uint8_t *copy = cache_frame_bytes(addresses->zones, at->zone) + at->offset;
	struct hot_header header;

	cache_touch(addresses->zones, at->zone);
	memcpy(&header, copy - HEADER, HEADER);
	memcpy(buf, copy, at->size);
	if (!record_verify(buf, at->size, hot_salt(&addresses->layout, at), record))
		return false;
	record->ref.number = header.number;
	return true;
}

void hot_page_leaves(void *context, uint32_t frame)
{
	struct addresses *addresses = context;
	const uint8_t *page = cache_frame_bytes(addresses->zones, frame);
	struct hot_header header;

	for (uint32_t offset = 0; offset + HEADER <= BLOB_PAGE; offset += footprint(header.size)) {
		struct address at = { ADDRESS_HOT, frame, offset + HEADER, 0, 0 };

		memcpy(&header, page + offset, HEADER);
		if (!header.size)
			break;
		at.size = header.size;
		addresses_swap(addresses, header.hash, hot_entry(addresses, header.hash, &at),
			       header.fallback);
	}
}
