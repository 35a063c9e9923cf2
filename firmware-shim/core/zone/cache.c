// SPDX-License-Identifier: MIT
#include "fw.h"

#define LOG_ID (1ULL << 63)
#define SCRATCH_ID UINT64_MAX /* such pages are not in the hash table */
#define GOLDEN 0x9e3779b97f4a7c15ULL
#define PERIOD_NS (1000 * NS_PER_MS)
#define CLAIM_GROWTH 4U /* an account that has few pages may want more */
#define SMALL_RECORD 256
#define LOG_SAMPLE 32 /* one miss in so many enters: hot pages soon do */

int cache_init(struct fw *fw, void *pages, uint32_t count)
{
	struct cache *cache = &fw->cache;
	uint32_t buckets = 2U << (31 - __builtin_clz(count));

	cache->pages = pages;
	cache->count = count;
	cache->bucket_mask = buckets - 1;
	cache->frames = heap_zalloc(&fw->heap, count * sizeof(*cache->frames));
	cache->buckets = heap_zalloc(&fw->heap, buckets * sizeof(*cache->buckets));
	return cache->frames && cache->buckets ? 0 : -KVSSD_SC_NO_MEMORY;
}

/* The pages of one object fall into neighbouring buckets, so few collide. */
static struct cache_bucket *bucket_of(const struct cache *cache, uint64_t id, uint32_t page)
{
	return &cache->buckets[((uint32_t)(id * GOLDEN >> 32) + page) & cache->bucket_mask];
}

static uint8_t mark_of(uint64_t id)
{
	return (uint8_t)(1U << (id * GOLDEN >> 61));
}

static uint8_t *data_of(const struct cache *cache, const struct cache_frame *frame)
{
	return cache->pages + (size_t)(frame - cache->frames) * BLOB_PAGE;
}

static struct cache_frame *find(const struct cache *cache, uint64_t id, uint32_t page)
{
	struct cache_bucket bucket = *bucket_of(cache, id, page);

	for (uint32_t at = bucket.marks & mark_of(id) ? bucket.first : 0; at;) {
		struct cache_frame *frame = &cache->frames[at - 1];

		if (frame->id == id && frame->page == page)
			return frame;
		at = frame->chain;
	}
	return NULL;
}

static void unhash(struct cache *cache, const struct cache_frame *frame)
{
	struct cache_bucket *bucket = bucket_of(cache, frame->id, frame->page);
	uint32_t first = bucket->first, *at = &first;

	while (&cache->frames[*at - 1] != frame)
		at = &cache->frames[*at - 1].chain;
	*at = frame->chain;
	*bucket = (struct cache_bucket){ .first = first };
	for (uint32_t left = first; left; left = cache->frames[left - 1].chain)
		bucket->marks |= mark_of(cache->frames[left - 1].id);
}

static void end_scratch(struct fw *fw, struct scratch *scratch)
{
	heap_free(&fw->heap, scratch->frames);
	*scratch = (struct scratch){ 0 };
}

static void evict(struct fw *fw, struct cache_frame *frame)
{
	struct scratch *scratch = &frame->account->scratch;

	if (frame->id != SCRATCH_ID)
		unhash(&fw->cache, frame);
	else if (--scratch->present)
		scratch->frames[frame->page] = 0;
	else
		end_scratch(fw, scratch);
	if (!--frame->account->cache_pages)
		fw->cache.weights -= frame->account->weight;
	frame->account = NULL;
}

static void vacate(struct cache *cache, struct cache_frame *frame)
{
	frame->chain = cache->vacant;
	frame->busy = true;
	cache->vacant = (uint32_t)(frame - cache->frames) + 1;
}

static void discard(struct fw *fw, struct cache_frame *frame)
{
	evict(fw, frame);
	vacate(&fw->cache, frame);
}

static void note_use(struct fw *fw)
{
	fw->sched.current->account->cache_period = fw->cache.period;
}

static void charge(struct cache *cache, struct account *account)
{
	account->cache_period = cache->period;
	if (!account->cache_pages++)
		cache->weights += account->weight;
}

static void enter(struct fw *fw, struct cache_frame *frame, uint64_t id, uint32_t page,
		  enum cache_rank rank)
{
	struct cache *cache = &fw->cache;
	struct account *account = fw->sched.current->account;
	struct cache_bucket *bucket = bucket_of(cache, id, page);

	*frame = (struct cache_frame){ id, account, page, bucket->first, (uint8_t)rank, false };
	bucket->first = (uint32_t)(frame - cache->frames) + 1;
	bucket->marks |= mark_of(id);
	charge(cache, account);
}

static bool has_spare(const struct cache *cache)
{
	return cache->vacant || cache->used < cache->count;
}

static bool is_active(const struct cache *cache, const struct account *account)
{
	return cache->period - account->cache_period <= 1;
}

static bool is_protected(const struct cache *cache, const struct account *account)
{
	return is_active(cache, account) &&
	       account->cache_pages * cache->weights <= (uint64_t)cache->count * account->weight;
}

uint32_t cache_claim(const struct fw *fw, const struct account *account)
{
	const struct cache *cache = &fw->cache;

	if (!account->cache_pages || !is_active(cache, account))
		return 0;
	return (uint32_t)MIN((uint64_t)cache->count * account->weight / cache->weights,
			     (uint64_t)CLAIM_GROWTH * account->cache_pages);
}

static struct cache_frame *move_hand(struct fw *fw)
{
	struct cache *cache = &fw->cache;

	if (cache->hand == cache->count) {
		uint64_t now = fw_now(fw);

		cache->hand = 0;
		if (now - cache->period_began >= PERIOD_NS) {
			cache->period++;
			cache->period_began = now;
		}
	}
	return &cache->frames[cache->hand++];
}

/* Kept scratch, and the pages of others who are within their share and not idle. */
static bool is_spared(const struct cache *cache, const struct cache_frame *frame,
		      const struct account *taker)
{
	if (frame->id == SCRATCH_ID && cache->period < frame->account->scratch.kept_until)
		return true;
	return frame->account != taker && is_protected(cache, frame->account);
}

static struct cache_frame *take_frame(struct fw *fw)
{
	struct cache *cache = &fw->cache;
	const struct account *taker = fw->sched.current->account;
	struct cache_frame *frame;

	if (cache->vacant) {
		frame = &cache->frames[cache->vacant - 1];
		cache->vacant = frame->chain;
		return frame;
	}
	if (cache->used < cache->count) {
		cache->frames[cache->used].busy = true;
		return &cache->frames[cache->used++];
	}
	for (uint32_t steps = 0;; steps++) {
		frame = move_hand(fw);
		if (frame->busy ||
		    (steps < cache->count * CACHE_HOT && is_spared(cache, frame, taker)))
			continue;
		if (!--frame->rank)
			break;
	}
	evict(fw, frame);
	frame->busy = true;
	return frame;
}

/* Another fiber may have read the same page meanwhile. */
static const uint8_t *filled(struct fw *fw, struct cache_frame *frame, uint64_t id, uint32_t page,
			     enum cache_rank rank)
{
	struct cache_frame *twin = find(&fw->cache, id, page);

	if (twin)
		vacate(&fw->cache, frame);
	else
		enter(fw, frame, id, page, rank);
	return data_of(&fw->cache, twin ? twin : frame);
}

const uint8_t *cache_peek(struct fw *fw, const struct blob *blob, uint32_t page,
			  enum cache_rank rank)
{
	struct cache_frame *frame = find(&fw->cache, blob->id, page);

	note_use(fw);
	if (!frame)
		return NULL;
	frame->rank = (uint8_t)rank;
	return data_of(&fw->cache, frame);
}

int cache_blob_page(struct fw *fw, struct blob *blob, uint32_t page, enum cache_rank rank,
		    const uint8_t **data)
{
	struct cache *cache = &fw->cache;
	uint64_t id = blob->id;
	struct cache_frame *frame;
	int err;

	*data = cache_peek(fw, blob, page, rank);
	if (likely(*data))
		return 0;
	frame = take_frame(fw);
	err = blob_read(fw, blob, page, data_of(cache, frame), 1);
	if (err)
		vacate(cache, frame);
	else
		*data = filled(fw, frame, id, page, rank);
	return err;
}

void cache_read_ahead(struct fw *fw, struct blob *blob, uint32_t first, uint32_t count)
{
	uint8_t *pages;

	if (count < 2 || find(&fw->cache, blob->id, first))
		return;
	pages = mem_borrow(fw, (size_t)count * BLOB_PAGE);
	if (!pages || blob_read(fw, blob, first, pages, count))
		count = 0;
	for (uint32_t i = 0; i < count; i++) {
		struct cache_frame *frame = take_frame(fw);

		memcpy(data_of(&fw->cache, frame), pages + (size_t)i * BLOB_PAGE, BLOB_PAGE);
		filled(fw, frame, blob->id, first + i, CACHE_BLOCK);
	}
	mem_return(fw, pages);
}

bool cache_admits_log(struct fw *fw, uint32_t zone, uint32_t end, uint32_t record_size)
{
	uint8_t writer = fw->zones.table[zone].writer;

	if (writer && ROUND_UP(end, BLOB_PAGE) > fw->lanes[writer - 1].written)
		return false;
	return (record_size <= SMALL_RECORD && has_spare(&fw->cache)) ||
	       ++fw->cache.log_misses % LOG_SAMPLE == 0;
}

int cache_read_log(struct fw *fw, uint32_t zone, uint32_t offset, uint32_t len, bool cold,
		   uint8_t *buf)
{
	struct cache *cache = &fw->cache;
	uint64_t id = LOG_ID | fw->zones.table[zone].birth;
	bool admitted = false;

	note_use(fw);
	/* Looking for it in vain would cost a tenth of the read. */
	if (len > (cold ? SMALL_RECORD : BLOB_PAGE))
		return zone_read(fw, zone, offset, len, buf);
	while (len) {
		uint32_t page = offset / BLOB_PAGE, skip = offset % BLOB_PAGE;
		uint32_t part = MIN(len, BLOB_PAGE - skip);
		struct cache_frame *frame = find(cache, id, page);
		const uint8_t *data;

		if (frame) {
			frame->rank = CACHE_BLOCK;
			data = data_of(cache, frame);
		} else {
			int err;

			admitted = admitted || cache_admits_log(fw, zone, offset + len, len);
			if (!admitted)
				return zone_read(fw, zone, offset, len, buf);
			frame = take_frame(fw);
			err = zone_read(fw, zone, offset - skip, BLOB_PAGE, data_of(cache, frame));
			if (err) {
				vacate(cache, frame);
				return err;
			}
			data = filled(fw, frame, id, page, CACHE_LOG);
		}
		memcpy(buf, data + skip, part);
		buf += part;
		offset += part;
		len -= part;
	}
	return 0;
}

bool cache_peek_log(struct fw *fw, uint32_t zone, uint32_t offset, uint32_t len, uint8_t *buf)
{
	uint64_t id = LOG_ID | fw->zones.table[zone].birth;

	for (uint32_t done = 0, part; done < len; done += part) {
		struct cache_frame *frame = find(&fw->cache, id, (offset + done) / BLOB_PAGE);
		uint32_t skip = (offset + done) % BLOB_PAGE;
		const uint8_t *data;

		if (!frame)
			return false;
		frame->rank = CACHE_BLOCK;
		data = data_of(&fw->cache, frame) + skip;
		part = MIN(len - done, BLOB_PAGE - skip);
		if (buf) {
			memcpy(buf + done, data, part);
		} else {
			__builtin_prefetch(data);
			__builtin_prefetch(data + part - 1);
		}
	}
	return true;
}

void cache_offer_log(struct fw *fw, uint32_t zone, uint32_t offset, uint32_t len,
		     const uint8_t *data)
{
	for (uint32_t done = 0; done < len; done += BLOB_PAGE) {
		struct cache_frame *frame = take_frame(fw);

		memcpy(data_of(&fw->cache, frame), data + done, BLOB_PAGE);
		filled(fw, frame, LOG_ID | fw->zones.table[zone].birth, (offset + done) / BLOB_PAGE,
		       CACHE_LOG);
	}
}

void cache_offer(struct fw *fw, const struct blob *blob, uint32_t page, const void *data,
		 enum cache_rank rank)
{
	struct cache_frame *frame;

	if (rank < CACHE_HOT && !has_spare(&fw->cache))
		return;
	frame = take_frame(fw);
	memcpy(data_of(&fw->cache, frame), data, BLOB_PAGE);
	filled(fw, frame, blob->id, page, rank);
}

bool cache_open_scratch(struct fw *fw, struct account *account, uint32_t pages)
{
	struct scratch *scratch = &account->scratch;

	scratch->frames = heap_zalloc(&fw->heap, pages * sizeof(*scratch->frames));
	scratch->pages = scratch->frames ? pages : 0;
	return scratch->frames;
}

void *cache_scratch(struct fw *fw, struct account *account, uint32_t page, bool used)
{
	uint32_t at = account->scratch.frames[page];
	struct cache *cache = &fw->cache;

	if (!at)
		return NULL;
	if (used) {
		account->cache_period = cache->period;
		cache->frames[at - 1].rank = CACHE_HOT;
	}
	return cache->pages + (size_t)(at - 1) * BLOB_PAGE;
}

void *cache_new_scratch(struct fw *fw, struct account *account, uint32_t page)
{
	struct cache *cache = &fw->cache;
	struct cache_frame *frame;

	/* Counted first, since the frame may be that of the last other page. */
	account->scratch.present++;
	frame = take_frame(fw);
	*frame = (struct cache_frame){ SCRATCH_ID, account, page, .rank = CACHE_HOT };
	account->scratch.frames[page] = (uint32_t)(frame - cache->frames) + 1;
	charge(cache, account);
	return memset(data_of(cache, frame), 0, BLOB_PAGE);
}

void cache_keep_scratch(struct fw *fw, struct account *account, bool keep)
{
	account->scratch.kept_until = keep ? fw->cache.period + 2 : 0;
}

void cache_close_scratch(struct fw *fw, struct account *account)
{
	struct scratch *scratch = &account->scratch;

	for (uint32_t page = 0; page < scratch->pages; page++)
		if (scratch->frames[page])
			discard(fw, &fw->cache.frames[scratch->frames[page] - 1]);
	end_scratch(fw, scratch);
}

void cache_forget_blob(struct fw *fw, const struct blob *blob)
{
	for (uint32_t page = 0; page < blob->pages; page++) {
		struct cache_frame *frame = find(&fw->cache, blob->id, page);

		if (frame)
			discard(fw, frame);
	}
}

void cache_forget_account(struct fw *fw, struct account *account)
{
	cache_close_scratch(fw, account);
	for (struct cache_frame *frame = fw->cache.frames; account->cache_pages; frame++)
		if (frame->account == account)
			discard(fw, frame);
}

void cache_set_weight(struct fw *fw, struct account *account, uint32_t weight)
{
	if (account->cache_pages)
		fw->cache.weights += (uint64_t)weight - account->weight;
	account->weight = weight;
}
