// SPDX-License-Identifier: MIT
#include "zone/zone.h"

#define PERIOD_NS (1000 * NS_PER_MS)
#define CLAIM_GROWTH 4U /* an account that has few pages may want more */
#define LOG_SAMPLE 32 /* one miss in so many enters: hot pages soon do */

int cache_init(struct zones *zones, void *pages, uint32_t count)
{
	struct cache *cache = &zones->cache;
	uint32_t buckets = 2U << (31 - __builtin_clz(count));

	cache->pages = pages;
	cache->count = count;
	cache->bucket_mask = buckets - 1;
	cache->frames = heap_zalloc(&zones->sched->heap, count * sizeof(*cache->frames));
	cache->buckets = heap_zalloc(&zones->sched->heap, buckets * sizeof(*cache->buckets));
	return cache->frames && cache->buckets ? 0 : -KVSSD_SC_NO_MEMORY;
}

static uint32_t *bucket_of(const struct cache *cache, uint64_t id, uint32_t page)
{
	return &cache->buckets[cache_hash(id, page) & cache->bucket_mask];
}

static bool is_hot_page(const struct cache_frame *frame)
{
	return frame->id >= CACHE_SCRATCH_IDS && frame->id == CACHE_HOT_ID(frame->id);
}

static bool is_scratch(const struct cache_frame *frame)
{
	return frame->id >= CACHE_SCRATCH_IDS && !is_hot_page(frame);
}

/* Readers have the frame in their processors' caches, and a store would take it from them. */
static void set_rank(struct cache_frame *frame, enum cache_rank rank)
{
	if (frame->rank != rank)
		frame->rank = (uint8_t)rank;
}

static uint8_t *data_of(const struct cache *cache, const struct cache_frame *frame)
{
	return cache->pages + (size_t)(frame - cache->frames) * BLOB_PAGE;
}

static inline struct cache_frame *find(const struct cache *cache, uint64_t id, uint32_t page)
{
	uint32_t bucket = *bucket_of(cache, id, page);

	for (uint32_t at = bucket & cache_id_bit(id) ? bucket & CACHE_LINK_MASK : 0; at;) {
		struct cache_frame *frame = &cache->frames[at - 1];

		if (frame->id == id && frame->page == page)
			return frame;
		at = frame->chain;
	}
	return NULL;
}

static void unhash(struct cache *cache, const struct cache_frame *frame)
{
	uint32_t *bucket = bucket_of(cache, frame->id, frame->page);
	uint32_t first = *bucket & CACHE_LINK_MASK, *at = &first, id_bits = 0;

	while (&cache->frames[*at - 1] != frame)
		at = &cache->frames[*at - 1].chain;
	shared_store(*at, frame->chain);
	for (uint32_t left = first; left; left = cache->frames[left - 1].chain)
		id_bits |= cache_id_bit(cache->frames[left - 1].id);
	shared_store(*bucket, id_bits | first);
}

static void end_scratch(struct zones *zones, struct scratch *scratch)
{
	heap_free(&zones->sched->heap, scratch->frames);
	*scratch = (struct scratch){ 0 };
}

static void evict(struct zones *zones, struct cache_frame *frame)
{
	struct scratch *scratch = &frame->account->scratch;
	uint32_t number = (uint32_t)(frame - zones->cache.frames);

	fw_assert(!frame->busy && frame->account->cache_pages);
	if (!is_hot_page(frame))
		unhash(&zones->cache, frame);
	else if (frame->id == CACHE_HOT_ID(scratch->id))
		scratch->hot_page_leaves(scratch->user, number);
	if (scratch->hot_frame == number + 1)
		scratch->hot_frame = 0;
	if (is_scratch(frame)) {
		scratch->frames[frame->page] = 0;
		if (!--scratch->present)
			end_scratch(zones, scratch);
	}
	if (!--frame->account->cache_pages)
		zones->cache.weights -= frame->account->weight;
	frame->account = NULL;
	shared_store(frame->id, 0);
	shared_store(frame->sequence, frame->sequence + 1);
	fence_before_writes();
}

static void vacate(struct cache *cache, struct cache_frame *frame)
{
	shared_store(frame->chain, cache->vacant);
	frame->busy = true;
	cache->vacant = (uint32_t)(frame - cache->frames) + 1;
}

static void discard(struct zones *zones, struct cache_frame *frame)
{
	evict(zones, frame);
	vacate(&zones->cache, frame);
}

static void note_use(struct zones *zones)
{
	zones->sched->current->account->cache_period = zones->cache.period;
}

static void charge(struct cache *cache, struct account *account)
{
	account->cache_period = cache->period;
	if (!account->cache_pages++)
		cache->weights += account->weight;
}

static void enter(struct cache *cache, struct cache_frame *frame, struct account *account,
		  uint64_t id, uint32_t page, enum cache_rank rank)
{
	uint32_t *bucket = bucket_of(cache, id, page);

	frame->account = account;
	frame->rank = (uint8_t)rank;
	frame->busy = false;
	shared_store(frame->page, page);
	shared_store(frame->chain, *bucket & CACHE_LINK_MASK);
	shared_store(frame->id, id);
	if (!is_hot_page(frame))
		shared_store(*bucket, (*bucket & ~CACHE_LINK_MASK) | cache_id_bit(id) |
					      ((uint32_t)(frame - cache->frames) + 1));
	charge(cache, account);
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

uint32_t cache_claim(const struct zones *zones, const struct account *account)
{
	const struct cache *cache = &zones->cache;

	if (!account->cache_pages || !is_active(cache, account))
		return 0;
	return (uint32_t)MIN((uint64_t)cache->count * account->weight / cache->weights,
			     (uint64_t)CLAIM_GROWTH * account->cache_pages);
}

static struct cache_frame *move_hand(struct zones *zones)
{
	struct cache *cache = &zones->cache;

	if (cache->hand == cache->count) {
		uint64_t now = sched_now(zones->sched);

		cache->hand = 0;
		if (now - cache->period_began >= PERIOD_NS) {
			cache->period++;
			cache->period_began = now;
			shared_store(zones->sched->bulletin.cache_period, cache->period);
		}
	}
	return &cache->frames[cache->hand++];
}

/* Kept scratch, and the pages of others who are within their share and not idle. */
static bool is_spared(const struct cache *cache, const struct cache_frame *frame,
		      const struct account *taker)
{
	if (is_scratch(frame) && cache->period < frame->account->scratch.kept_until)
		return true;
	return frame->account != taker && is_protected(cache, frame->account);
}

static struct cache_frame *take_frame(struct zones *zones)
{
	struct cache *cache = &zones->cache;
	const struct account *taker = zones->sched->current->account;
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
		frame = move_hand(zones);
		if (frame->busy ||
		    (steps < cache->count * CACHE_HOT && is_spared(cache, frame, taker)))
			continue;
		if (!--frame->rank)
			break;
	}
	evict(zones, frame);
	frame->busy = true;
	return frame;
}

/* Another fiber may have read the same page meanwhile. */
static const uint8_t *filled(struct zones *zones, struct cache_frame *frame, uint64_t id,
			     uint32_t page, enum cache_rank rank)
{
	struct cache_frame *twin = find(&zones->cache, id, page);

	fw_assert(frame->busy);
	if (twin)
		vacate(&zones->cache, frame);
	else
		enter(&zones->cache, frame, zones->sched->current->account, id, page, rank);
	return data_of(&zones->cache, twin ? twin : frame);
}

const uint8_t *cache_peek(struct zones *zones, const struct blob *blob, uint32_t page,
			  enum cache_rank rank)
{
	struct cache_frame *frame = find(&zones->cache, blob->id, page);

	note_use(zones);
	if (!frame)
		return NULL;
	set_rank(frame, rank);
	return data_of(&zones->cache, frame);
}

int cache_blob_page(struct zones *zones, struct blob *blob, uint32_t page, enum cache_rank rank,
		    const uint8_t **data)
{
	struct cache *cache = &zones->cache;
	uint64_t id = blob->id;
	struct cache_frame *frame;
	int err;

	*data = cache_peek(zones, blob, page, rank);
	if (likely(*data))
		return 0;
	frame = take_frame(zones);
	err = blob_read(zones, blob, page, data_of(cache, frame), 1);
	if (err)
		vacate(cache, frame);
	else
		*data = filled(zones, frame, id, page, rank);
	return err;
}

void cache_read_ahead(struct zones *zones, struct blob *blob, uint32_t first, uint32_t count)
{
	uint8_t *pages;

	if (count < 2 || find(&zones->cache, blob->id, first))
		return;
	pages = mem_borrow(zones->sched, (size_t)count * BLOB_PAGE);
	if (!pages || blob_read(zones, blob, first, pages, count))
		count = 0;
	for (uint32_t i = 0; i < count; i++) {
		struct cache_frame *frame = take_frame(zones);

		memcpy(data_of(&zones->cache, frame), pages + (size_t)i * BLOB_PAGE, BLOB_PAGE);
		filled(zones, frame, blob->id, first + i, CACHE_BLOCK);
	}
	mem_return(zones->sched, pages);
}

static bool is_written(const struct zones *zones, uint32_t zone, uint32_t end)
{
	uint8_t writer = zones->table[zone].writer;

	return !writer || ROUND_UP(end, BLOB_PAGE) <= zones->streams[writer - 1].written;
}

bool cache_admits_log(struct zones *zones, uint32_t zone, uint32_t end, uint32_t record_size)
{
	return is_written(zones, zone, end) &&
	       ((record_size <= CACHE_SMALL_RECORD && cache_has_spare(&zones->cache)) ||
		++zones->cache.log_misses % LOG_SAMPLE == 0);
}

static int load_log_page(struct zones *zones, uint32_t zone, uint32_t page, enum cache_rank rank,
			 const uint8_t **data)
{
	struct cache_frame *frame = take_frame(zones);
	int err =
		zone_read(zones, zone, page * BLOB_PAGE, BLOB_PAGE, data_of(&zones->cache, frame));

	if (err)
		vacate(&zones->cache, frame);
	else
		*data = filled(zones, frame, CACHE_LOG_ID(zones->table[zone].birth), page, rank);
	return err;
}

int cache_log_page(struct zones *zones, uint32_t zone, uint32_t page, const uint8_t **data)
{
	struct cache_frame *frame =
		find(&zones->cache, CACHE_LOG_ID(zones->table[zone].birth), page);

	*data = NULL;
	if (likely(frame)) {
		set_rank(frame, CACHE_HOT);
		*data = data_of(&zones->cache, frame);
		return 0;
	}
	if (!is_written(zones, zone, (page + 1) * BLOB_PAGE))
		return 0;
	return load_log_page(zones, zone, page, CACHE_HOT, data);
}

/* With one read, also if the range lies in two pages. */
static int read_and_keep(struct zones *zones, uint32_t zone, uint32_t offset, uint32_t len,
			 uint8_t *buf)
{
	uint32_t skip = offset % BLOB_PAGE, whole = ROUND_UP(skip + len, BLOB_PAGE);
	uint8_t *pages;
	int err;

	if (cache_peek_log(zones, zone, offset, len, buf))
		return 0;
	pages = is_written(zones, zone, offset + len) ? mem_borrow(zones->sched, whole) : NULL;
	if (!pages)
		return zone_read(zones, zone, offset, len, buf);
	err = zone_read(zones, zone, offset - skip, whole, pages);
	if (!err) {
		cache_offer_log(zones, zone, offset - skip, whole, pages);
		copy_long(buf, pages + skip, len);
	}
	mem_return(zones->sched, pages);
	return err;
}

int cache_read_log(struct zones *zones, uint32_t zone, uint32_t offset, uint32_t len,
		   uint32_t record_size, bool cold, uint8_t *buf)
{
	struct cache *cache = &zones->cache;
	uint64_t id = CACHE_LOG_ID(zones->table[zone].birth);
	bool admitted = false;

	note_use(zones);
	if (cache->wished && cold && len <= BLOB_PAGE) {
		cache->wished--;
		return read_and_keep(zones, zone, offset, len, buf);
	}
	/* Looking for it in vain would cost a tenth of the read. */
	if (record_size > (cold ? CACHE_SMALL_RECORD : BLOB_PAGE))
		return zone_read(zones, zone, offset, len, buf);
	while (len) {
		uint32_t page = offset / BLOB_PAGE, skip = offset % BLOB_PAGE;
		uint32_t part = MIN(len, BLOB_PAGE - skip);
		struct cache_frame *frame = find(cache, id, page);
		const uint8_t *data;

		if (frame) {
			set_rank(frame, CACHE_BLOCK);
			data = data_of(cache, frame);
		} else {
			int err;

			admitted = admitted ||
				   cache_admits_log(zones, zone, offset + len, record_size);
			if (!admitted)
				return zone_read(zones, zone, offset, len, buf);
			err = load_log_page(zones, zone, page, CACHE_LOG, &data);
			if (err)
				return err;
		}
		copy_long(buf, data + skip, part);
		buf += part;
		offset += part;
		len -= part;
	}
	return 0;
}

bool cache_peek_log(struct zones *zones, uint32_t zone, uint32_t offset, uint32_t len, uint8_t *buf)
{
	uint64_t id = CACHE_LOG_ID(zones->table[zone].birth);

	for (uint32_t done = 0, part; done < len; done += part) {
		struct cache_frame *frame = find(&zones->cache, id, (offset + done) / BLOB_PAGE);
		uint32_t skip = (offset + done) % BLOB_PAGE;
		const uint8_t *data;

		if (!frame)
			return false;
		set_rank(frame, CACHE_BLOCK);
		data = data_of(&zones->cache, frame) + skip;
		part = MIN(len - done, BLOB_PAGE - skip);
		if (buf) {
			copy_long(buf + done, data, part);
		} else {
			__builtin_prefetch(data);
			__builtin_prefetch(data + part - 1);
		}
	}
	return true;
}

const uint8_t *cache_find_log(struct zones *zones, uint32_t zone, uint32_t page)
{
	struct cache_frame *frame =
		find(&zones->cache, CACHE_LOG_ID(zones->table[zone].birth), page);

	if (!frame)
		return NULL;
	set_rank(frame, CACHE_BLOCK);
	return data_of(&zones->cache, frame);
}

void cache_offer_log(struct zones *zones, uint32_t zone, uint32_t offset, uint32_t len,
		     const uint8_t *data)
{
	for (uint32_t done = 0; done < len; done += BLOB_PAGE) {
		struct cache_frame *frame = take_frame(zones);

		memcpy(data_of(&zones->cache, frame), data + done, BLOB_PAGE);
		filled(zones, frame, CACHE_LOG_ID(zones->table[zone].birth),
		       (offset + done) / BLOB_PAGE, CACHE_LOG);
	}
}

void cache_offer(struct zones *zones, const struct blob *blob, uint32_t page, const void *data,
		 enum cache_rank rank)
{
	struct cache_frame *frame;

	if (rank < CACHE_HOT && !cache_has_spare(&zones->cache))
		return;
	frame = take_frame(zones);
	memcpy(data_of(&zones->cache, frame), data, BLOB_PAGE);
	filled(zones, frame, blob->id, page, rank);
}

bool cache_open_scratch(struct zones *zones, struct account *account, uint32_t pages,
			uint32_t sightings)
{
	uint32_t *frames = heap_zalloc(&zones->sched->heap,
				       pages * sizeof(*frames) + sightings * sizeof(uint16_t));

	if (frames)
		account->scratch = (struct scratch){
			.id = CACHE_SCRATCH_IDS + 2 * zones->cache.scratches++,
			.frames = frames,
			.sightings = (uint16_t *)(frames + pages),
			.pages = pages,
		};
	return frames;
}

void *cache_scratch(struct zones *zones, struct account *account, uint32_t page, bool used)
{
	uint32_t at = account->scratch.frames[page];
	struct cache *cache = &zones->cache;

	if (!at)
		return NULL;
	if (used) {
		account->cache_period = cache->period;
		set_rank(&cache->frames[at - 1], CACHE_HOT);
	}
	return cache->pages + (size_t)(at - 1) * BLOB_PAGE;
}

void *cache_new_scratch(struct zones *zones, struct account *account, uint32_t page)
{
	struct cache *cache = &zones->cache;
	struct cache_frame *frame;

	fw_assert(page < account->scratch.pages && !account->scratch.frames[page]);
	/* Counted first, since the frame may be that of the last other page. */
	account->scratch.present++;
	frame = take_frame(zones);
	memset(data_of(cache, frame), 0, BLOB_PAGE);
	enter(cache, frame, account, account->scratch.id, page, CACHE_HOT);
	account->scratch.frames[page] = (uint32_t)(frame - cache->frames) + 1;
	return data_of(cache, frame);
}

void cache_new_hot_page(struct zones *zones, struct account *account)
{
	struct cache *cache = &zones->cache;
	struct cache_frame *frame = take_frame(zones);

	if (!account->scratch.pages) {
		vacate(cache, frame);
		return;
	}
	memset(data_of(cache, frame), 0, BLOB_PAGE);
	enter(cache, frame, account, CACHE_HOT_ID(account->scratch.id), 0, CACHE_BLOCK);
	account->scratch.hot_frame = (uint32_t)(frame - cache->frames) + 1;
}

uint8_t *cache_frame_bytes(const struct zones *zones, uint32_t frame)
{
	return data_of(&zones->cache, &zones->cache.frames[frame]);
}

void cache_note_change(struct zones *zones, uint32_t number)
{
	struct cache_frame *frame = &zones->cache.frames[number];

	shared_store(frame->sequence, frame->sequence + 1);
}

void cache_touch(struct zones *zones, uint32_t number)
{
	struct cache_frame *frame = &zones->cache.frames[number];

	set_rank(frame, frame->id >= CACHE_SCRATCH_IDS ? CACHE_HOT : MAX(frame->rank, CACHE_BLOCK));
}

void cache_keep_scratch(struct zones *zones, struct account *account, bool keep)
{
	account->scratch.kept_until = keep ? zones->cache.period + 2 : 0;
}

void cache_close_scratch(struct zones *zones, struct account *account)
{
	struct scratch *scratch = &account->scratch;

	for (uint32_t page = 0; page < scratch->pages; page++)
		if (scratch->frames[page])
			discard(zones, &zones->cache.frames[scratch->frames[page] - 1]);
	end_scratch(zones, scratch);
}

void cache_forget_blob(struct zones *zones, const struct blob *blob)
{
	for (uint32_t page = 0; page < blob->pages; page++) {
		struct cache_frame *frame = find(&zones->cache, blob->id, page);

		if (frame)
			discard(zones, frame);
	}
}

void cache_forget_account(struct zones *zones, struct account *account)
{
	cache_close_scratch(zones, account);
	for (struct cache_frame *frame = zones->cache.frames; account->cache_pages; frame++)
		if (frame->account == account)
			discard(zones, frame);
}

void cache_set_weight(struct zones *zones, struct account *account, uint32_t weight)
{
	if (account->cache_pages)
		zones->cache.weights += (uint64_t)weight - account->weight;
	account->weight = weight;
}
