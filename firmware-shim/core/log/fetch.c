// SPDX-License-Identifier: MIT
/* Batched reads of records by their numbers. */
#include "base/sort.h"
#include "log/read.h"
#include "log/snapshot.h"

#define FETCH_UNSORTED 128U
#define FETCH_RECORDS 512U /* if they come in log order */
#define BYTES_PER_SPAN 512U /* of read_bytes, so that a small arena has few */
#define MANY_READS 16U
#define ALONE UINT16_MAX

/* One read, which holds its zone. */
struct span {
	uint32_t zone, offset, len;
	uint32_t first_size; /* of its records */
	uint32_t position; /* in the buffer */
	bool cached, admitted;
	struct io io;
};

struct fetch {
	struct snapshot *snapshot;
	struct log *log;
	struct zones *zones;
	int (*visit)(void *context, const struct record *record);
	void *context;
	uint32_t span_count, span_capacity, bytes;
	struct sort_item order[FETCH_RECORDS];
	struct place places[FETCH_RECORDS];
	uint16_t span_of[FETCH_RECORDS]; /* ALONE for a record that needs a read of its own */
	struct span spans[];
};

/* Puts the first records in log order, and cuts *count down to them. True if they were in it. */
static bool order(struct fetch *fetch, const struct record_ref *refs, uint32_t *count)
{
	uint32_t rising = 1, least = MIN(*count, FETCH_UNSORTED);

	while (rising < *count && refs[rising - 1].number <= refs[rising].number)
		rising++;
	*count = MAX(rising, least);
	for (uint32_t i = 0; i < *count; i++)
		fetch->order[i] = (struct sort_item){ refs[i].number, (void *)&refs[i] };
	if (rising < least)
		sort_items(fetch->order, *count, NULL, NULL);
	return rising >= least;
}

static void drop_spans(struct fetch *fetch)
{
	while (fetch->span_count)
		zone_put(fetch->zones, fetch->spans[--fetch->span_count].zone);
	fetch->bytes = 0;
}

/* Joins a place to the last span if they touch the same page. False if there is no room. */
static bool add_place(struct fetch *fetch, const struct place *place, uint32_t record_size)
{
	const struct sched *sched = fetch->log->sched;
	struct span *span = &fetch->spans[MAX(fetch->span_count, 1) - 1];
	uint32_t end = place->offset + place->len, growth = place->len;
	bool joins = fetch->span_count && span->zone == place->zone &&
		     place->offset >= span->offset &&
		     place->offset >> sched->page_shift <= (span->offset + span->len) >>
			     sched->page_shift;

	if (joins)
		growth = end - MIN(end, span->offset + span->len);
	if (fetch->bytes + growth > sched->limits.read_bytes ||
	    (!joins && fetch->span_count == fetch->span_capacity))
		return false;
	if (!joins) {
		span = &fetch->spans[fetch->span_count++];
		span->zone = place->zone;
		span->offset = place->offset;
		span->len = 0;
		span->first_size = record_size;
		zone_hold(fetch->zones, span->zone);
	}
	fetch->bytes += growth;
	span->len += growth;
	return true;
}

/* Makes spans for the records in order. Returns how many of them fit, or an error. */
static int make_spans(struct fetch *fetch, const struct record_ref *refs, uint32_t count)
{
	for (uint32_t i = 0; i < count; i++) {
		const struct record_ref *ref = fetch->order[i].item;
		struct place *place = &fetch->places[ref - refs];
		bool added;
		int result = 1;

		if (fetch->snapshot->stale)
			return -KVSSD_SC_STALE;
		if (log_buffer_size(ref) <= fetch->log->sched->limits.read_bytes)
			result = log_locate(fetch->log, ref, place);
		fetch->span_of[ref - refs] = ALONE;
		if (result > 0 || result == -KVSSD_SC_DAMAGED)
			continue;
		if (result)
			return result;
		added = add_place(fetch, place, ref->size);
		zone_put(fetch->zones, place->zone);
		if (!added)
			return (int)i;
		fetch->span_of[ref - refs] = (uint16_t)(fetch->span_count - 1);
	}
	return (int)count;
}

/* Makes spans for as many of the first records as fit, and leaves that number in *count. */
static int choose_spans(struct fetch *fetch, const struct record_ref *refs, uint32_t *count)
{
	for (;;) {
		bool in_order = order(fetch, refs, count);
		int fitted = make_spans(fetch, refs, *count);

		if (fitted < 0)
			return fitted;
		if (in_order || (uint32_t)fitted == *count) {
			*count = (uint32_t)fitted;
			return 0;
		}
		drop_spans(fetch);
		*count = MAX((uint32_t)fitted * 7 / 8, 1);
	}
}

/* A short read that the cache wants grows to whole pages, as far as the buffer allows. */
static void lay_out(struct fetch *fetch)
{
	uint32_t position = 0;

	for (struct span *span = fetch->spans; span < fetch->spans + fetch->span_count; span++) {
		uint32_t end = span->offset + span->len, skip = span->offset % BLOB_PAGE;
		uint32_t growth = ROUND_UP(end, BLOB_PAGE) - end + skip;
		bool is_short = span->len <= BLOB_PAGE;

		span->cached = is_short && cache_peek_log(fetch->zones, span->zone, span->offset,
							  span->len, NULL);
		span->admitted = is_short && !span->cached &&
				 fetch->bytes + growth <= fetch->log->sched->limits.read_bytes &&
				 cache_admits_log(fetch->zones, span->zone, end, span->first_size);
		if (span->admitted) {
			span->offset -= skip;
			span->len += growth;
			fetch->bytes += growth;
		}
		span->position = position;
		position += span->len;
	}
}

static int salvage_spans(struct fetch *fetch, uint8_t *buf)
{
	const struct span *end = fetch->spans + fetch->span_count;
	int err = 0;

	for (struct span *span = fetch->spans; !err && span < end; span++) {
		span->admitted = false;
		err = zone_salvage(fetch->zones, span->zone, span->offset, span->len,
				   buf + span->position);
	}
	return err;
}

static int read_spans(struct fetch *fetch, uint8_t *buf)
{
	struct span *const end = fetch->spans + fetch->span_count;
	struct zones *zones = fetch->zones;
	struct io_group group = { .has_many = fetch->span_count >= MANY_READS };
	int err;

	for (struct span *span = fetch->spans; span < end; span++) {
		uint8_t *into = buf + span->position;

		/* The wait for the buffer may have let a page go. */
		if (!span->cached ||
		    !cache_peek_log(zones, span->zone, span->offset, span->len, into))
			zone_start_read(zones, &group, &span->io, span->zone, span->offset,
					span->len, into);
	}
	err = io_wait(zones->sched, &group);
	if (unlikely(err == -KVSSD_SC_DAMAGED))
		err = salvage_spans(fetch, buf);
	for (struct span *span = fetch->spans; !err && span < end; span++)
		if (span->admitted)
			cache_offer_log(zones, span->zone, span->offset, span->len,
					buf + span->position);
	return err;
}

static int fetch_alone(struct fetch *fetch, const struct record_ref *ref)
{
	struct sched *sched = fetch->log->sched;
	uint8_t *buf = mem_borrow_for_record(sched, log_buffer_size(ref));
	struct record record;
	int err;

	if (!buf)
		return -KVSSD_SC_NO_MEMORY;
	err = fetch->snapshot->stale ? -KVSSD_SC_STALE :
				       log_read(fetch->log, ref, false, buf, &record);
	if (!err)
		err = fetch->visit(fetch->context, &record);
	mem_return(sched, buf);
	return err;
}

static int visit_one(struct fetch *fetch, const struct record_ref *ref, uint32_t i,
		     const uint8_t *buf)
{
	const struct place *place = &fetch->places[i];
	const struct span *span;
	struct record record;

	if (unlikely(fetch->span_of[i] == ALONE))
		return fetch_alone(fetch, ref);
	span = &fetch->spans[fetch->span_of[i]];
	/* A read of its own may get around the damage, and otherwise reports it. */
	if (unlikely(place_parse(fetch->log, place, ref,
				 buf + span->position + (place->offset - span->offset), &record)))
		return fetch_alone(fetch, ref);
	return fetch->visit(fetch->context, &record);
}

/* Fetches as many as fit the buffer, and leaves that number in *count. */
static int fetch_together(struct fetch *fetch, const struct record_ref *refs, uint32_t *count)
{
	struct sched *sched = fetch->log->sched;
	int err = choose_spans(fetch, refs, count);
	uint8_t *buf = NULL;

	if (!err) {
		lay_out(fetch);
		buf = mem_borrow_firmly(sched, MAX(fetch->bytes, 1));
		err = buf ? read_spans(fetch, buf) : -KVSSD_SC_NO_MEMORY;
	}
	/* The visits may wait for a host, so no zone is held over them. */
	drop_spans(fetch);
	for (uint32_t i = 0; !err && i < *count; i++)
		err = visit_one(fetch, &refs[i], i, buf);
	mem_return(sched, buf);
	return err;
}

static int fetch_by_reads(struct snapshot *snapshot, const struct record_ref *refs, uint32_t count,
			  int (*visit)(void *context, const struct record *record), void *context)
{
	struct sched *sched = snapshot->log->sched;
	uint32_t spans = MIN(count, MAX(sched->limits.read_bytes / BYTES_PER_SPAN, FETCH_UNSORTED));
	struct fetch *fetch;
	int err = 0;

	fetch = mem_borrow_firmly(sched, sizeof(*fetch) + spans * sizeof(struct span));
	if (!fetch)
		return -KVSSD_SC_NO_MEMORY;
	memset(fetch, 0, offsetof(struct fetch, order));
	fetch->snapshot = snapshot;
	fetch->log = snapshot->log;
	fetch->zones = snapshot->log->logs->zones;
	fetch->span_capacity = spans;
	fetch->visit = visit;
	fetch->context = context;
	while (!err && count) {
		uint32_t part = MIN(count, FETCH_RECORDS);

		err = fetch_together(fetch, refs, &part);
		refs += part;
		count -= part;
		fiber_tick(sched, part * 300);
	}
	mem_return(sched, fetch);
	return err;
}

int log_fetch(struct snapshot *snapshot, const struct record_ref *refs, uint32_t count,
	      int (*visit)(void *context, const struct record *record), void *context)
{
	uint32_t done = count;
	int err = log_fetch_cached(snapshot, refs, &done, visit, context);

	if (err || done == count)
		return err;
	return fetch_by_reads(snapshot, refs + done, count - done, visit, context);
}
