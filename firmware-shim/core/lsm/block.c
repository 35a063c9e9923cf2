// SPDX-License-Identifier: MIT
#include "lsm/block.h"

#include "base/search.h"

#define HEADER 4U
#define HEAD 4U
#define SLOT (HEAD + 2U)

static uint64_t packed_size(const struct record_ref *ref)
{
	return (uint64_t)ref->expires << 30 | (uint64_t)ref->size << 6 | (ref->overhead & 63);
}

static uint32_t head_of(const uint8_t *suffix, uint32_t len)
{
	return len >= HEAD ? __builtin_bswap32(load32(suffix)) :
			     (uint32_t)(bytes_head(suffix, len) >> 32);
}

void block_start(struct block_builder *builder)
{
	builder->count = 0;
	builder->staged = 0;
	builder->other_bytes = HEADER;
	builder->prefix = 0;
	builder->shortest = TREE_KEY_MAX;
}

bool block_add(struct block_builder *builder, const struct tree_entry *entry)
{
	uint32_t len = entry->key_len, count = builder->count + 1;
	uint32_t prefix = builder->count ? common_prefix(builder->keys, entry->key,
							 MIN(len, builder->prefix)) :
					   len;
	uint32_t shortest = MIN(builder->shortest, len);
	uint32_t other = builder->other_bytes + SLOT + varint_size(len) +
			 varint_size(entry->ref.number) + varint_size(entry->ref.offset) +
			 varint_size(packed_size(&entry->ref));
	/* Of each key, the prefix and the head are stored elsewhere. */
	uint32_t rests = builder->staged + len - count * MIN(prefix + HEAD, shortest);

	if (count > BLOCK_ENTRIES_MAX || builder->staged + len > BLOCK_STAGE_BYTES ||
	    other + prefix + rests > BLOB_PAGE_DATA)
		return false;
	builder->entries[builder->count] = *entry;
	builder->entries[builder->count].key =
		copy_short(builder->keys + builder->staged, entry->key, len);
	builder->count = count;
	builder->prefix = prefix;
	builder->shortest = shortest;
	builder->staged += len;
	builder->other_bytes = other;
	return true;
}

void block_finish(const struct block_builder *builder, uint8_t *page)
{
	uint32_t count = builder->count, prefix = builder->prefix;
	uint8_t *heads = page + HEADER + prefix, *offsets = heads + (size_t)count * HEAD;
	uint8_t *p = heads + (size_t)count * SLOT;

	store16(page, (uint16_t)count);
	store16(page + 2, (uint16_t)prefix);
	memcpy(page + HEADER, builder->keys, prefix);
	for (size_t i = 0; i < count; i++) {
		const struct tree_entry *entry = &builder->entries[i];
		uint32_t suffix = entry->key_len - prefix, rest = suffix - MIN(suffix, HEAD);

		store32(heads + i * HEAD, head_of(entry->key + prefix, suffix));
		store16(offsets + i * 2, (uint16_t)(p - page));
		p = varint_put(p, suffix);
		copy_short(p, entry->key + entry->key_len - rest, rest);
		p = varint_put(p + rest, entry->ref.number);
		p = varint_put(p, entry->ref.offset);
		p = varint_put(p, packed_size(&entry->ref));
	}
	memset(p, 0, (size_t)(page + BLOB_PAGE - p));
}

uint32_t block_count(const uint8_t *page)
{
	uint32_t count = load16(page), prefix = load16(page + 2);

	return prefix <= TREE_KEY_MAX && HEADER + prefix + count * SLOT <= BLOB_PAGE_DATA ? count :
											    0;
}

/* Where entry i's key goes on after its head; NULL if that is out of bounds. */
static inline const uint8_t *rest_of(const uint8_t *page, uint32_t i, uint32_t *suffix,
				     uint32_t *rest)
{
	uint32_t prefix = load16(page + 2), count = load16(page);
	uint32_t offset = load16(page + HEADER + prefix + (size_t)count * HEAD + (size_t)i * 2);
	const uint8_t *end = page + BLOB_PAGE_DATA, *p;
	uint64_t len;

	p = varint_get(page + MIN(offset, BLOB_PAGE_DATA), end, &len);
	if (!p || len > TREE_KEY_MAX - prefix)
		return NULL;
	*suffix = (uint32_t)len;
	*rest = *suffix - MIN(*suffix, HEAD);
	return *rest <= (size_t)(end - p) ? p : NULL;
}

static int compare_rest(const uint8_t *page, uint32_t i, const uint8_t *suffix, uint32_t len)
{
	uint32_t stored_len, rest_len, skip = MIN(len, HEAD);
	const uint8_t *rest = rest_of(page, i, &stored_len, &rest_len);
	int order;

	if (!rest)
		return 0;
	order = bytes_compare(rest, rest_len, suffix + skip, len - skip);
	return order ? order : (stored_len > len) - (stored_len < len);
}

/* Each lookup comes through here, so unlike lower_bound() it has no branch to mispredict. */
static uint32_t heads_below(const uint8_t *heads, uint32_t count, uint64_t head)
{
	size_t low = 0;

	for (; count > 1; count -= count / 2)
		low += load32(heads + (low + count / 2 - 1) * HEAD) < head ? count / 2 : 0;
	return (uint32_t)low + (load32(heads + low * HEAD) < head);
}

/* A binary search always looks at the entry that it returns, so it meets an equal one if any. */
static bool rest_is_below(const uint8_t *page, uint32_t i, const uint8_t *key, uint32_t key_len,
			  bool *equal)
{
	int order = compare_rest(page, i, key, key_len);

	if (equal && !order)
		*equal = true;
	return order < 0;
}

uint32_t block_search(const uint8_t *page, const uint8_t *key, uint32_t key_len, bool *equal)
{
	uint32_t count = block_count(page), prefix = load16(page + 2), low, high, head;
	const uint8_t *heads = page + HEADER + prefix;
	int order;

	if (equal)
		*equal = false;
	if (!count)
		return 0;
	for (uint32_t at = CACHE_LINE; at < count * SLOT; at += CACHE_LINE)
		__builtin_prefetch(heads + at);
	order = bytes_compare(key, MIN(key_len, prefix), page + HEADER, prefix);
	if (order)
		return order < 0 ? 0 : count;
	key += prefix;
	key_len -= prefix;
	head = head_of(key, key_len);
	low = heads_below(heads, count, head);
	high = low;
	if (low < count && load32(heads + (size_t)low * HEAD) == head)
		high = low + 1 < count && load32(heads + (size_t)(low + 1) * HEAD) == head ?
			       heads_below(heads, count, head + 1ULL) :
			       low + 1;
	return lower_bound(i, low, high, rest_is_below(page, i, key, key_len, equal));
}

int block_entry(const uint8_t *page, uint32_t i, uint8_t *key_buf, struct tree_entry *entry)
{
	const uint8_t *end = page + BLOB_PAGE_DATA, *p;
	uint32_t prefix = load16(page + 2), suffix, rest;
	uint64_t offset, size;

	p = i < block_count(page) ? rest_of(page, i, &suffix, &rest) : NULL;
	if (!p)
		return -KVSSD_SC_DAMAGED;
	if (key_buf) {
		copy_short(key_buf, page + HEADER, prefix);
		store32(key_buf + prefix,
			__builtin_bswap32(load32(page + HEADER + prefix + (size_t)i * HEAD)));
		copy_short(key_buf + prefix + HEAD, p, rest);
	}
	p = varint_get(p + rest, end, &entry->ref.number);
	p = varint_get(p, end, &offset);
	p = varint_get(p, end, &size);
	if (!p || offset > UINT32_MAX || size >> 31)
		return -KVSSD_SC_DAMAGED;
	entry->key = key_buf;
	entry->key_len = prefix + suffix;
	entry->ref.offset = (uint32_t)offset;
	entry->ref.size = (uint32_t)(size >> 6);
	entry->ref.overhead = size & 63;
	entry->ref.expires = size >> 30;
	return 0;
}
