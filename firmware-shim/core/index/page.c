// SPDX-License-Identifier: MIT
#include "index/page.h"

#define ROW_HEADER 12 /* the first number, big-endian, and how many are covered */
#define PAGE_CODE_MAX (4 * VARINT_MAX + 2 * (2 + SHORT_KEY_MAX))

#define PAGE_JUMPS 1U
#define PAGE_MULTIPLE 2U
#define PAGE_BY_BUCKET 4U
#define PAGE_FLAG_BITS 3

/* A key is coded as what it shares with another, and a few bytes more. */
#define SUFFIX_BITS 3
#define SUFFIX_MAX 6U
#define NUMBER_SUFFIX_MAX 4U /* its bytes say more than those of text */
#define SUFFIX_LONG 7U /* its length follows */

/* Leaves in *base the part of key that was kept. */
static uint8_t *put_key(uint8_t *p, struct short_key *base, const struct short_key *key)
{
	uint32_t shared = common_prefix(base->bytes, key->bytes, MIN(base->len, key->len));
	uint32_t most = key->bytes[0] < KEY_STRING ? NUMBER_SUFFIX_MAX : SUFFIX_MAX;
	uint32_t suffix = base->len ? MIN(key->len - shared, most) : key->len;

	*p++ = (uint8_t)(shared << SUFFIX_BITS | MIN(suffix, SUFFIX_LONG));
	if (suffix >= SUFFIX_LONG)
		*p++ = (uint8_t)suffix;
	memcpy(p, key->bytes + shared, suffix);
	*base = *key;
	base->len = (uint8_t)(shared + suffix);
	return p + suffix;
}

static const uint8_t *get_key(const uint8_t *p, const uint8_t *end, struct short_key *base)
{
	uint32_t shared, suffix;

	if (!p || p == end)
		return NULL;
	shared = *p >> SUFFIX_BITS;
	suffix = *p++ & SUFFIX_LONG;
	if (suffix == SUFFIX_LONG && p < end)
		suffix = *p++;
	if (shared > base->len || shared + suffix > SHORT_KEY_MAX || suffix > (size_t)(end - p))
		return NULL;
	memcpy(base->bytes + shared, p, suffix);
	base->len = (uint8_t)(shared + suffix);
	return p + suffix;
}

static uint8_t *put_digest(uint8_t *p, struct short_key *last_min, const struct digest *digest)
{
	struct short_key max;

	if (digest->by_bucket) {
		memcpy(p, &digest->buckets, sizeof(digest->buckets));
		return p + sizeof(digest->buckets);
	}
	if (!digest->min.len) {
		*p = 0;
		return p + 1;
	}
	p = put_key(p, last_min, &digest->min);
	max = *last_min;
	return put_key(p, &max, &digest->max);
}

static const uint8_t *get_digest(const uint8_t *p, const uint8_t *end, struct short_key *last_min,
				 struct digest *digest)
{
	if (!p || p == end)
		return NULL;
	if (digest->by_bucket) {
		if ((size_t)(end - p) < sizeof(digest->buckets))
			return NULL;
		memcpy(&digest->buckets, p, sizeof(digest->buckets));
		return p + sizeof(digest->buckets);
	}
	if (!*p)
		return p + 1;
	p = get_key(p, end, last_min);
	digest->min = *last_min;
	digest->max = *last_min;
	return get_key(p, end, &digest->max);
}

/* On NAND, the log pads the end of a page rather than start a record there. */
static uint32_t offset_after(const struct summary_page *page)
{
	return MAX(page->end_offset, page_boundary(page));
}

static void start_row(struct page_row *row, const struct summary_page *page)
{
	row->ref = (struct record_ref){ page->first, page->offset, RECORD_PAD_MIN, 0, 0 };
	row->len = ROW_HEADER;
	row->end = page->first;
	row->next_offset = page->offset;
	row->last_min.len = 0;
	store64(row->bytes, __builtin_bswap64(page->first));
}

bool page_row_add(struct page_row *row, const struct summary_page *page)
{
	int64_t overhang = (int64_t)page->end_offset - page_boundary(page);
	uint8_t code[PAGE_CODE_MAX], *p = code;
	struct short_key last_min;
	uint32_t flags, len;

	if (!row->len)
		start_row(row, page);
	last_min = row->last_min;
	flags = (page->first != row->end || page->offset != row->next_offset ? PAGE_JUMPS : 0) |
		(page->digest.multiple ? PAGE_MULTIPLE : 0) |
		(page->digest.by_bucket ? PAGE_BY_BUCKET : 0);
	p = varint_put(p, (page->end - page->first) << PAGE_FLAG_BITS | flags);
	if (flags & PAGE_JUMPS)
		p = varint_put(varint_put(p, page->first - row->end), page->offset);
	p = varint_put(p, (uint64_t)(overhang < 0 ? -2 * overhang - 1 : 2 * overhang));
	len = (uint32_t)(put_digest(p, &last_min, &page->digest) - code);
	if (row->len + len > PAGE_ROW_MAX)
		return false;
	memcpy(row->bytes + row->len, code, len);
	row->len += len;
	row->end = page->end;
	row->next_offset = offset_after(page);
	row->last_min = last_min;
	store32(row->bytes + 8, (uint32_t)(row->end - row->ref.number));
	return true;
}

uint64_t page_row_end(const struct tree_entry *entry)
{
	return entry->ref.number + (entry->key_len >= ROW_HEADER ? load32(entry->key + 8) : 0);
}

int page_row_open(struct page_row *row, const struct tree_entry *entry)
{
	if (entry->key_len < ROW_HEADER || entry->key_len > PAGE_ROW_MAX)
		return -KVSSD_SC_DAMAGED;
	memcpy(row->bytes, entry->key, entry->key_len);
	row->len = entry->key_len;
	row->position = ROW_HEADER;
	row->end = entry->ref.number;
	row->next_offset = entry->ref.offset;
	row->last_min.len = 0;
	return 0;
}

int page_row_next(struct page_row *row, struct summary_page *page)
{
	const uint8_t *p = row->bytes + row->position, *end = row->bytes + row->len;
	uint64_t head, gap = 0, offset = row->next_offset, overhang;

	if (p == end)
		return 0;
	p = varint_get(p, end, &head);
	if (head & PAGE_JUMPS)
		p = varint_get(varint_get(p, end, &gap), end, &offset);
	p = varint_get(p, end, &overhang);
	*page = (struct summary_page){
		.first = row->end + gap,
		.end = row->end + gap + (head >> PAGE_FLAG_BITS),
		.offset = (uint32_t)offset,
		.follows = row->position > ROW_HEADER,
		.adjoins = row->position > ROW_HEADER && !(head & PAGE_JUMPS),
		.digest = { .multiple = head & PAGE_MULTIPLE, .by_bucket = head & PAGE_BY_BUCKET },
	};
	page->end_offset = page_boundary(page) + (uint32_t)(overhang >> 1 ^ -(overhang & 1));
	p = get_digest(p, end, &row->last_min, &page->digest);
	if (!p || page->end <= page->first)
		return -KVSSD_SC_DAMAGED;
	row->position = (uint32_t)(p - row->bytes);
	row->end = page->end;
	row->next_offset = offset_after(page);
	return 1;
}
