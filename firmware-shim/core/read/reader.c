// SPDX-License-Identifier: MIT
#include "read/reader.h"

#include "base/siphash.h"
#include "read/hot.h"
#include "sched/latency.h"
#include "zone/zone.h"

#define SMALL_READS_PER_PAGE 128U /* that a full cache is asked to take */

/* Each step is called from two places, and the usual one must not pay for calls. */
#define STEP static inline __attribute__((always_inline)) bool

/* As primary_key() and tree_hash() have it. */
static uint64_t hash_of(const struct fw_reader *reader, bool hashed, const struct fw_get *get)
{
	uint8_t digest[SIPHASH_SIZE];

	if (likely(!hashed))
		return bytes_hash(reader->seed[1], get->key, get->key_len);
	siphash128(reader->seed, get->key, get->key_len, digest);
	return bytes_hash(reader->seed[1], digest, sizeof(digest));
}

/* The entry that names the zone has been read, so the array that is posted now has that zone. */
static inline uint64_t birth_of(const struct fw_reader *reader, uint32_t zone)
{
	const uint64_t *births = shared_load(reader->bulletin->births);

	return shared_load(births[zone]);
}

STEP find(struct fw_reader *reader, struct reading *reading, const struct fw_get *get)
{
	struct permit *permit = reader_permit(reader, get->nsid);
	struct address_home home;
	const uint64_t *page;
	int way;

	if (unlikely(permit->nsid != get->nsid || !permit->layout.pages))
		return false;
	reading->permit = permit;
	reading->gate = shared_load(reader->bulletin->gates[get->nsid % GATES]);
	reading->hash = hash_of(reader, permit->hashed, get);
	home = address_home(&permit->layout, reading->hash);
	if (unlikely(!gate_is_open(reading->gate) ||
		     !glance_find(&reader->cache, permit->layout.id, home.page, home.first * 8,
				  home.second * 8, &reading->table)))
		return false;
	page = (const void *)glance_bytes(&reader->cache, reading->table.frame);
	way = way_of(&permit->layout, page, &home);
	if (unlikely(way < 0))
		return false;
	reading->way = &page[way];
	reading->entry = racy_load(reading->way);
	reading->at = entry_unpack(&permit->layout, reading->entry);
	/* Otherwise the word may be any tenant's data, and lead anywhere. */
	return glance_holds(&reader->cache, reading->table) && reading->entry;
}

static inline __attribute__((always_inline)) void prefetch_lines(const uint8_t *bytes, uint32_t len)
{
	for (uint32_t line = 0; line < len; line += CACHE_LINE)
		__builtin_prefetch(bytes + line);
}

STEP copy_hot(struct fw_reader *reader, struct reading *reading)
{
	const struct address_layout *layout = &reading->permit->layout;
	const struct address *at = &reading->at;
	const uint8_t *bytes = glance_bytes(&reader->cache, at->zone) + at->offset;
	bool is_hot;

	prefetch_lines(bytes, at->size);
	is_hot = glance_at(&reader->cache, at->zone, CACHE_HOT_ID(layout->id), &reading->hot_page);
	racy_copy(reader->buffer, bytes, at->size);
	reading->salt = hot_salt(layout, at);
	reading->frame = at->zone + 1;
	return is_hot && glance_holds(&reader->cache, reading->hot_page);
}

/* The record is no larger than a page, so it lies in one or two. */
STEP copy_from_log_pages(struct fw_reader *reader, struct reading *reading)
{
	const struct address *at = &reading->at;
	const struct cache_map *cache = &reader->cache;
	uint32_t page = at->offset / BLOB_PAGE, skip = at->offset % BLOB_PAGE;
	uint32_t part = MIN(at->size, BLOB_PAGE - skip), rest = at->size - part;
	uint64_t id = CACHE_LOG_ID(reading->birth);
	struct glance first, second;

	if (!glance_find(cache, id, page, skip, skip + part - 1, &first))
		return false;
	if (part > 2 * CACHE_LINE)
		prefetch_lines(glance_bytes(cache, first.frame) + skip, part);
	if (rest) {
		if (!glance_find(cache, id, page + 1, 0, rest - 1, &second))
			return false;
		racy_copy(reader->buffer + part, glance_bytes(cache, second.frame), rest);
		if (!glance_holds(cache, second))
			return false;
	}
	racy_copy(reader->buffer, glance_bytes(cache, first.frame) + skip, part);
	reading->frame = first.frame + 1;
	return glance_holds(cache, first);
}

/* Only the owner can put anything into the cache, so it gets the reads that should. */
static bool wishes_it_cached(struct fw_reader *reader, const struct reading *reading)
{
	uint32_t size = reading->at.size;

	if (size > HOT_RECORD_MAX)
		return false;
	if (reader->cache_has_spare ||
	    (size <= CACHE_SMALL_RECORD && !(++reader->small_reads % SMALL_READS_PER_PAGE))) {
		reader->wished_pages++;
		return true;
	}
	if (!popularity_note(popularity_slot(reader->sightings, POPULARITY_SLOTS, reading->hash),
			     reading->hash))
		return false;
	reader->wishes_hot_record = true;
	reader->reading.permit = reading->permit;
	reader->reading.hash = reading->hash;
	return true;
}

/* The record may not be written yet, or the zone no longer its own. Then it does not verify. */
STEP copy_from_media(struct fw_reader *reader, struct reading *reading)
{
	struct permit *permit = reading->permit;
	struct address *at = &reading->at;
	uint32_t pages;

	at->size = MIN(at->size, reader->zone_size - at->offset);
	if (!reader->config.read || at->size > READER_BUFFER ||
	    shared_load(reader->bulletin->sole_user) != permit->account ||
	    frontier_is_before(reader->bulletin, permit->stream, at->zone, at->offset + at->size) ||
	    wishes_it_cached(reader, reading))
		return false;
	if (!reader->config.read(reader->config.context, at->zone, at->offset, at->size,
				 reader->buffer))
		return false;
	pages = ((at->offset + at->size - 1) >> reader->page_shift) -
		(at->offset >> reader->page_shift) + 1;
	shared_store(permit->counts.page_reads, permit->counts.page_reads + pages);
	reading->frame = 0;
	return true;
}

STEP copy(struct fw_reader *reader, struct reading *reading)
{
	const struct address *at = &reading->at;

	if (at->kind == ADDRESS_HOT)
		return copy_hot(reader, reading);
	if (unlikely(at->kind != ADDRESS_ON_MEDIA))
		return false;
	reading->birth = birth_of(reader, at->zone);
	reading->salt = zone_salt(reader->seed[0], reading->birth) + at->offset;
	return (at->size <= HOT_RECORD_MAX && copy_from_log_pages(reader, reading)) ||
	       copy_from_media(reader, reading);
}

/* What an option means, such as an expiry time, is for the owner to say. */
STEP verify(const struct fw_reader *reader, struct reading *reading, const struct fw_get *get)
{
	struct record record;

	if (!record_verify(reader->buffer, reading->at.size, reading->salt, &record) ||
	    record.options_len || (record.type != RECORD_MOVED && record.nsid != get->nsid) ||
	    bytes_compare(record.key, record.key_len, get->key, get->key_len))
		return false;
	reading->value = record.value;
	reading->value_len = record.value_len;
	return !get->whole || record.value_len <= get->data_len;
}

STEP validate(const struct fw_reader *reader, const struct reading *reading, uint32_t nsid)
{
	fence_after_reads();
	return racy_load(reading->way) == reading->entry &&
	       glance_holds(&reader->cache, reading->table) &&
	       (reading->at.kind == ADDRESS_HOT ?
			glance_holds(&reader->cache, reading->hot_page) :
			birth_of(reader, reading->at.zone) == reading->birth) &&
	       shared_load(reader->bulletin->gates[nsid % GATES]) == reading->gate;
}

STEP answer(struct fw_reader *reader, const struct reading *reading, struct fw_get *get)
{
	struct reader_counts *counts = &reading->permit->counts;
	uint32_t len = MIN(reading->value_len, get->data_len);

	if (len)
		memcpy(get->data, reading->value, len);
	get->value_len = reading->value_len;
	shared_store(counts->gets, counts->gets + 1);
	shared_store(counts->bytes, counts->bytes + len);
	if (unlikely(!(reader->gets++ % TOUCH_SAMPLE)) &&
	    reader->touch_count + 2 <= READER_TOUCHES) {
		reader->touched[reader->touch_count++] = reading->table.frame;
		if (reading->frame)
			reader->touched[reader->touch_count++] = reading->frame - 1;
	}
	return true;
}

static bool take_all_steps(struct fw_reader *reader, struct fw_get *get)
{
	struct reading reading;

	reading.birth = 0;
	reading.hot_page = (struct glance){ 0 };
	reading.frame = 0;
	return find(reader, &reading, get) && copy(reader, &reading) &&
	       verify(reader, &reading, get) && validate(reader, &reading, get->nsid) &&
	       answer(reader, &reading, get);
}

static void note_time(struct fw_reader *reader, struct permit *permit, uint64_t started_ns)
{
	struct timing *timing = &permit->timings[permit->counts.timings % READER_TIMINGS];
	uint64_t ns = precise_now(reader->port) - started_ns;

	permit->untimed = (uint32_t)mix64(started_ns + permit->counts.gets) % permit->skip_limit;
	shared_store(timing->started_ns, started_ns);
	shared_store(timing->ns, (uint32_t)MIN(ns, UINT32_MAX));
	shared_store(timing->weight, permit->untimed + 1);
	shared_store(permit->counts.timings, permit->counts.timings + 1);
	reader->has_timings |= !(permit->counts.timings % (READER_TIMINGS / 2));
}

bool fw_reader_get(struct fw_reader *reader, struct fw_get *get)
{
	struct permit *permit = reader_permit(reader, get->nsid);
	uint64_t started_ns = likely(permit->untimed) ? 0 : precise_now(reader->port);

	if (!take_all_steps(reader, get))
		return false;
	if (latency_is_due(&permit->untimed))
		note_time(reader, permit, started_ns);
	return true;
}

static bool take_step(struct fw_reader *reader, struct fw_get *get)
{
	struct reading *reading = &reader->reading;

	switch (reader->step) {
	case FW_READ_FIND:
		return find(reader, reading, get);
	case FW_READ_COPY:
		return copy(reader, reading);
	case FW_READ_VERIFY:
		return verify(reader, reading, get);
	default:
		return validate(reader, reading, get->nsid) && answer(reader, reading, get);
	}
}

enum fw_read_step fw_reader_step(struct fw_reader *reader, struct fw_get *get)
{
	enum fw_read_step next = take_step(reader, get) ? reader->step + 1 : FW_READ_ASK_OWNER;

	reader->step = next < FW_READ_ANSWERED ? next : FW_READ_FIND;
	return next;
}

/*
 * If the owner is busy, it is not asked again at each get. But a tenant that the cache has not
 * heard of for a whole period counts as idle.
 */
bool fw_reader_has_news(const struct fw_reader *reader)
{
	if ((reader->gets >= GETS_PER_REPORT || reader->has_timings) &&
	    !(reader->gets % (READER_TIMINGS / 2)))
		return true;
	return reader->gets && reader->cache_period != shared_load(reader->bulletin->cache_period);
}
