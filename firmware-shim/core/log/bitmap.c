// SPDX-License-Identifier: MIT
#include "base/search.h"
#include "log/log.h"

enum {
	STORED = BITMAP_EDGES_MAX + 1,
	SHARED
};

/* The first page at or above an index. Pages are seldom missing, so guess first. */
static inline uint32_t page_from(const struct bitmap *bitmap, uint64_t index)
{
	uint32_t high = bitmap->count;

	if (high) {
		uint64_t back = bitmap->pages[high - 1].index - index;

		if (back < high && bitmap->pages[high - 1 - back].index == index)
			return high - 1 - (uint32_t)back;
	}
	return lower_bound(i, 0, high, bitmap->pages[i].index < index);
}

static inline struct bitmap_page *find(const struct bitmap *bitmap, uint64_t number)
{
	uint64_t index = number / BITMAP_PAGE_BITS;
	uint32_t i = page_from(bitmap, index);

	return i < bitmap->count && bitmap->pages[i].index == index ? &bitmap->pages[i] : NULL;
}

/*
 * Finds a page and, unless it is in memory or has edges, its stored bits. The
 * page may change during a read, so the answer counts only if it has not.
 */
static int load(struct logs *logs, struct bitmap *bitmap, uint64_t number,
		struct bitmap_page **found, const uint8_t **stored)
{
	uint64_t tried = 0;
	int copy = 0, err = 0;

	for (;;) {
		struct bitmap_page *page = find(bitmap, number);

		*found = page;
		if (!page || page->bits || !page->copies[0])
			return 0;
		if (page->copies[0]->id != tried)
			copy = 0;
		else if (!err || ++copy == 2)
			return err;
		tried = page->copies[0]->id;
		err = cache_blob_page(logs->zones, page->copies[copy], 0, CACHE_HOT, stored);
	}
}

static inline int bit_in(const struct bitmap_page *page, const uint8_t *stored, uint64_t number)
{
	uint32_t bit = (uint32_t)(number % BITMAP_PAGE_BITS), edges = 0;

	if (page->bits)
		return (int)(page->bits[bit / 64] >> bit % 64 & 1);
	if (page->copies[0])
		return stored && stored[bit / 8] >> bit % 8 & 1;
	while (edges < page->edge_count && page->edges[edges] <= bit)
		edges++;
	return (int)(edges & 1);
}

static __attribute__((noinline)) int test_stored(struct logs *logs, struct bitmap *bitmap,
						 uint64_t number)
{
	struct bitmap_page *page;
	const uint8_t *stored = NULL;
	int err = load(logs, bitmap, number, &page, &stored);

	return err || !page ? err : bit_in(page, stored, number);
}

int bitmap_test(struct logs *logs, struct bitmap *bitmap, uint64_t number)
{
	const struct bitmap_page *page = find(bitmap, number);

	if (page && (page->bits || !page->copies[0]))
		return bit_in(page, NULL, number);
	return test_stored(logs, bitmap, number);
}

int bitmap_count(struct logs *logs, struct bitmap *bitmap, uint64_t first, uint64_t end)
{
	uint32_t from = (uint32_t)(first % BITMAP_PAGE_BITS), to = from + (uint32_t)(end - first);
	const uint8_t *stored = NULL;
	struct bitmap_page *page;
	int count = 0, err = load(logs, bitmap, first, &page, &stored);

	if (err || !page)
		return err;
	if (page->bits || page->copies[0])
		return (int)bits_count(page->bits ? (const uint8_t *)page->bits : stored, from, to);
	for (uint32_t i = 0; i < page->edge_count; i += 2) {
		uint32_t last = i + 1 < page->edge_count ? page->edges[i + 1] : to;

		count += (int)(CLAMP(last, from, to) - CLAMP(page->edges[i], from, to));
	}
	return count;
}

bool bitmap_peek(struct logs *logs, const struct bitmap *bitmap, uint64_t number)
{
	const struct bitmap_page *page = find(bitmap, number);
	bool is_stored = page && !page->bits && page->copies[0];

	return page &&
	       bit_in(page,
		      is_stored ? cache_peek(logs->zones, page->copies[0], 0, CACHE_HOT) : NULL,
		      number);
}

int bitmap_next_page(struct logs *logs, struct bitmap *bitmap, uint64_t *first)
{
	uint32_t place = page_from(bitmap, *first / BITMAP_PAGE_BITS);

	if (place == bitmap->count) {
		*first = UINT64_MAX;
		return 0;
	}
	*first = bitmap->pages[place].index * BITMAP_PAGE_BITS;
	return bitmap_count(logs, bitmap, *first, *first + BITMAP_PAGE_BITS);
}

static uint64_t word_in(const struct bitmap_page *page, const uint8_t *stored, uint32_t place)
{
	uint64_t word = 0;

	if (page->bits)
		return page->bits[place];
	if (page->copies[0])
		return stored ? load64(stored + (size_t)8 * place) : 0;
	for (uint32_t i = 0; i < page->edge_count && page->edges[i] / 64 <= place; i++)
		word ^= ~0ULL << (page->edges[i] / 64 < place ? 0 : page->edges[i] % 64);
	return word;
}

int bitmap_next_word(struct logs *logs, struct bitmap *bitmap, uint64_t *first, uint64_t *word)
{
	uint32_t place = page_from(bitmap, *first / BITMAP_PAGE_BITS);
	const uint8_t *stored = NULL;
	struct bitmap_page *page;
	int err;

	*first = place < bitmap->count ?
			 MAX(*first / 64 * 64, bitmap->pages[place].index * BITMAP_PAGE_BITS) :
			 UINT64_MAX;
	err = load(logs, bitmap, *first, &page, &stored);
	*word = err || !page ? 0 : word_in(page, stored, *first % BITMAP_PAGE_BITS / 64);
	return err;
}

static void expand_edges(struct bitmap_page *page)
{
	for (uint32_t i = 0; i < page->edge_count; i++) {
		uint32_t word = page->edges[i] / 64;

		page->bits[word] ^= ~0ULL << page->edges[i] % 64;
		while (++word < BITMAP_PAGE_WORDS)
			page->bits[word] = ~page->bits[word];
	}
}

static bool find_edges(struct bitmap_page *page)
{
	uint64_t carry = 0;

	page->edge_count = 0;
	for (uint32_t i = 0; i < BITMAP_PAGE_WORDS; i++) {
		uint64_t edges = page->bits[i] ^ (page->bits[i] << 1 | carry);

		carry = page->bits[i] >> 63;
		for (; edges; edges &= edges - 1) {
			if (page->edge_count == BITMAP_EDGES_MAX)
				return false;
			page->edges[page->edge_count++] =
				(uint16_t)(i * 64 + __builtin_ctzll(edges));
		}
	}
	return true;
}

static struct bitmap_page *insert(struct logs *logs, struct bitmap *bitmap, uint64_t index)
{
	uint32_t i = page_from(bitmap, index);

	if (heap_grow(&logs->sched->heap, &bitmap->pages, &bitmap->capacity, bitmap->count + 1,
		      sizeof(*bitmap->pages)))
		return NULL;
	memmove(&bitmap->pages[i + 1], &bitmap->pages[i],
		(bitmap->count++ - i) * sizeof(*bitmap->pages));
	bitmap->pages[i] = (struct bitmap_page){ .index = index };
	return &bitmap->pages[i];
}

static void set_dirty(struct logs *logs, struct bitmap_page *page, bool dirty)
{
	logs->dev->space.dirty_bitmap_pages += (uint64_t)dirty - page->dirty;
	page->dirty = dirty;
}

static void drop_bits(struct logs *logs, struct bitmap_page *page)
{
	fw_assert(!page->bits || logs->bitmap_pages);
	logs->bitmap_pages -= page->bits != NULL;
	heap_free(&logs->sched->heap, page->bits);
	page->bits = NULL;
	set_dirty(logs, page, false);
}

/* The first delete makes a log store a page, so the room for that one is set aside beforehand. */
static void count_stored(struct logs *logs, struct bitmap *bitmap, int change)
{
	uint64_t *pages = &logs->dev->space.bitmap_pages;

	*pages -= MAX(bitmap->stored, 1);
	bitmap->stored += (uint32_t)change;
	*pages += MAX(bitmap->stored, 1);
}

static void drop_copies(struct logs *logs, struct bitmap *bitmap, struct bitmap_page *page)
{
	count_stored(logs, bitmap, -(page->copies[0] != NULL));
	for (int i = 0; i < 2; i++) {
		blob_put(logs->zones, page->copies[i]);
		page->copies[i] = NULL;
	}
}

int bitmap_prepare(struct logs *logs, struct bitmap *bitmap, uint64_t number)
{
	struct bitmap_page *page;
	const uint8_t *stored = NULL;
	int err = load(logs, bitmap, number, &page, &stored);

	if (err || (page && page->dirty))
		return err;
	if (!page)
		page = insert(logs, bitmap, number / BITMAP_PAGE_BITS);
	if (page && !page->bits) {
		page->bits = heap_zalloc(&logs->sched->heap, BLOB_PAGE);
		logs->bitmap_pages += page->bits != NULL;
		if (page->bits && page->copies[0] && stored)
			memcpy(page->bits, stored, BITMAP_PAGE_BITS / 8);
		else if (page->bits)
			expand_edges(page);
	}
	if (!page || !page->bits)
		return -KVSSD_SC_NO_MEMORY;
	set_dirty(logs, page, true);
	if (logs->dev->space.dirty_bitmap_pages > logs->sched->limits.bitmap_pages / 2)
		checkpoint_request(logs->dev);
	return 0;
}

void bitmap_set(struct bitmap *bitmap, uint64_t number, bool live)
{
	struct bitmap_page *page = find(bitmap, number);
	uint32_t bit = (uint32_t)(number % BITMAP_PAGE_BITS);

	fw_assert(page && page->dirty);
	page->bits[bit / 64] &= ~(1ULL << bit % 64);
	page->bits[bit / 64] |= (uint64_t)live << bit % 64;
}

int bitmap_forfeit(struct logs *logs, struct bitmap *bitmap, uint64_t number)
{
	struct bitmap_page *page = find(bitmap, number);

	if (page && !page->bits) {
		drop_copies(logs, bitmap, page);
		page->edge_count = 0;
	}
	return bitmap_prepare(logs, bitmap, number);
}

static void share_copies(struct logs *logs, struct bitmap *bitmap, struct bitmap_page *page,
			 const struct bitmap_page *from)
{
	for (int i = 0; i < 2; i++) {
		page->copies[i] = from->copies[i];
		page->copies[i]->refs++;
	}
	count_stored(logs, bitmap, 1);
}

static int copy_page(struct logs *logs, struct bitmap *bitmap, struct bitmap_page *page,
		     const struct bitmap_page *from)
{
	if (!from->dirty && !from->saving) {
		if (from->copies[0]) {
			share_copies(logs, bitmap, page, from);
		} else {
			memcpy(page->edges, from->edges, sizeof(page->edges));
			page->edge_count = from->edge_count;
		}
		return 0;
	}
	page->bits = heap_alloc(&logs->sched->heap, BLOB_PAGE);
	if (!page->bits)
		return -KVSSD_SC_NO_MEMORY;
	memcpy(page->bits, from->bits, BLOB_PAGE);
	logs->bitmap_pages++;
	set_dirty(logs, page, true);
	return 0;
}

int bitmap_copy(struct logs *logs, struct bitmap *bitmap, const struct bitmap *from)
{
	int err = heap_grow(&logs->sched->heap, &bitmap->pages, &bitmap->capacity, from->count,
			    sizeof(*bitmap->pages));

	for (uint32_t i = 0; !err && i < from->count; i++) {
		bitmap->pages[bitmap->count++] =
			(struct bitmap_page){ .index = from->pages[i].index };
		err = copy_page(logs, bitmap, &bitmap->pages[i], &from->pages[i]);
	}
	return err;
}

void bitmap_free(struct logs *logs, struct bitmap *bitmap)
{
	for (uint32_t i = 0; i < bitmap->count; i++) {
		drop_bits(logs, &bitmap->pages[i]);
		drop_copies(logs, bitmap, &bitmap->pages[i]);
	}
	heap_free(&logs->sched->heap, bitmap->pages);
}

/* Gives a page new copies, and returns the bits for the checkpoint to write. */
static void *start_saving(struct logs *logs, struct bitmap *bitmap, struct bitmap_page *page)
{
	void *frozen = heap_alloc(&logs->sched->heap, BLOB_PAGE);

	page->copies[0] = blob_create(logs->zones, BLOB_METADATA);
	page->copies[1] = blob_create(logs->zones, BLOB_MIRROR);
	count_stored(logs, bitmap, page->copies[0] != NULL);
	if (!frozen || !page->copies[0] || !page->copies[1]) {
		heap_free(&logs->sched->heap, frozen);
		drop_copies(logs, bitmap, page);
		return NULL;
	}
	page->saving = true;
	logs->dev->space.saving_bitmap_pages++;
	set_dirty(logs, page, false);
	return memcpy(frozen, page->bits, BLOB_PAGE);
}

static void cut_page(struct logs *logs, struct bitmap *bitmap, struct bitmap_page *page,
		     struct manifest *manifest)
{
	void *frozen = NULL;

	if (page->dirty) {
		drop_copies(logs, bitmap, page);
		if (find_edges(page))
			drop_bits(logs, page);
		else
			frozen = start_saving(logs, bitmap, page);
		if (page->dirty)
			manifest->state.error = -KVSSD_SC_NO_MEMORY;
	}
	if (!page->copies[0] && !page->edge_count)
		return;
	encode_number(&manifest->state, page->copies[0] ? STORED : page->edge_count);
	encode_number(&manifest->state, page->index);
	if (!page->copies[0]) {
		for (uint32_t i = 0; i < page->edge_count; i++)
			encode_number(&manifest->state, page->edges[i]);
		return;
	}
	/* The first copy's entry owns the bits, and the second is written from them. */
	if (!manifest_add(manifest, MANIFEST_BLOB, page->copies[0], frozen)) {
		heap_free(&logs->sched->heap, frozen);
		return;
	}
	page->copies[0]->refs++;
	page->copies[1]->refs += manifest_add(manifest, MANIFEST_BLOB, page->copies[1], frozen);
}

/* Names an earlier bitmap that has the page's copies, if there is one. */
static bool cut_shared_page(const struct bitmap_page *page, const struct bitmap *const *earlier,
			    uint32_t count, struct encoder *out)
{
	if (page->dirty || !page->copies[0] || page->copies[0]->refs == 1)
		return false;
	while (count--) {
		const struct bitmap_page *other =
			find(earlier[count], page->index * BITMAP_PAGE_BITS);

		if (!other || other->copies[0] != page->copies[0])
			continue;
		encode_number(out, SHARED);
		encode_number(out, page->index);
		encode_number(out, count);
		return true;
	}
	return false;
}

void bitmap_cut(struct logs *logs, struct bitmap *bitmap, const struct bitmap *const *earlier,
		uint32_t count, struct manifest *manifest)
{
	uint32_t kept = 0;

	for (uint32_t i = 0; i < bitmap->count; i++) {
		struct bitmap_page *page = &bitmap->pages[i];

		if (!cut_shared_page(page, earlier, count, &manifest->state))
			cut_page(logs, bitmap, page, manifest);
		if (page->bits || page->copies[0] || page->edge_count)
			bitmap->pages[kept++] = *page;
	}
	bitmap->count = kept;
	encode_number(&manifest->state, 0);
}

void bitmap_checkpoint_ended(struct logs *logs, struct bitmap *bitmap, bool durable)
{
	for (uint32_t i = 0; i < bitmap->count; i++) {
		struct bitmap_page *page = &bitmap->pages[i];

		if (page->saving && !durable)
			set_dirty(logs, page, true);
		page->saving = false;
		if (!page->dirty && logs->bitmap_pages > logs->sched->limits.bitmap_pages / 2)
			drop_bits(logs, page);
	}
}

static void decode_shared_page(struct logs *logs, struct bitmap *bitmap, struct bitmap_page *page,
			       const struct bitmap *earlier, struct decoder *in)
{
	const struct bitmap_page *other = find(earlier, page->index * BITMAP_PAGE_BITS);

	if (other && other->copies[0] && other->copies[1])
		share_copies(logs, bitmap, page, other);
	else
		decode_fail(in, -KVSSD_SC_DAMAGED);
}

void bitmap_decode(struct logs *logs, struct bitmap *bitmap, const struct bitmap *const *earlier,
		   uint32_t count, struct decoder *state, struct decoder *objects)
{
	uint32_t form;

	while ((form = (uint32_t)decode_number(state, count ? SHARED : STORED))) {
		uint64_t index = decode_number(state, INT64_MAX / BITMAP_PAGE_BITS);
		struct bitmap_page *page = NULL;

		if (objects->error || page_from(bitmap, index) < bitmap->count)
			decode_fail(state, -KVSSD_SC_DAMAGED);
		else
			page = insert(logs, bitmap, index);
		if (!page) {
			decode_fail(state, -KVSSD_SC_NO_MEMORY);
		} else if (form == SHARED) {
			decode_shared_page(logs, bitmap, page,
					   earlier[decode_number(state, count - 1)], state);
		} else if (form == STORED) {
			page->copies[0] = blob_decode(logs->zones, objects, BLOB_METADATA);
			page->copies[1] = blob_decode(logs->zones, objects, BLOB_MIRROR);
			count_stored(logs, bitmap, page->copies[0] != NULL);
			if (page->copies[0] && !page->copies[0]->id)
				decode_fail(state, -KVSSD_SC_DAMAGED);
		} else {
			while (page->edge_count < form)
				page->edges[page->edge_count++] =
					(uint16_t)decode_number(state, BITMAP_PAGE_BITS - 1);
		}
	}
}
