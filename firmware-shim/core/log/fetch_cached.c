// SPDX-License-Identifier: MIT
/*
 * Fetches small records that are in the cache. Their time goes into the processor's own cache
 * misses, so it first finds a whole batch and lets those misses overlap, and then copies it.
 */
#include "base/shared.h"
#include "log/read.h"
#include "log/snapshot.h"

#define BATCH 64U
#define BATCH_BYTES 16384U
#define RECORD_MAX BLOB_PAGE

struct cached {
	const uint8_t *head, *rest; /* rest is the next page, if the record goes on there */
	uint32_t salt;
};

static bool find(struct log *log, const struct record_ref *ref, struct cached *cached)
{
	const struct segment *segment = segment_of(&log->segments, ref->number);
	uint32_t page = ref->offset / BLOB_PAGE, skip = ref->offset % BLOB_PAGE;
	struct zones *zones = log->logs->zones;

	if (!segment || segment->packed || (uint64_t)ref->offset + ref->size > segment->end)
		return false;
	cached->head = cache_find_log(zones, segment->zone, page);
	if (!cached->head)
		return false;
	cached->head += skip;
	cached->rest = NULL;
	cached->salt = log_salt(zones, segment->zone, ref->offset);
	__builtin_prefetch(cached->head);
	if (unlikely(skip + ref->size > BLOB_PAGE)) {
		cached->rest = cache_find_log(zones, segment->zone, page + 1);
		return cached->rest;
	}
	__builtin_prefetch(cached->head + MIN(ref->size - 1U, CACHE_LINE));
	return true;
}

/* Returns how many of the first records it has copied to buf. Never waits. */
static uint32_t copy_batch(struct log *log, const struct record_ref *refs, uint32_t count,
			   struct cached *batch, uint8_t *buf, uint32_t room)
{
	uint32_t found = 0;

	for (; found < count && refs[found].size - 1U < MIN(room, RECORD_MAX); found++) {
		if (!find(log, &refs[found], &batch[found]))
			break;
		room -= refs[found].size;
	}
	for (uint32_t i = 0; i < found; buf += refs[i++].size) {
		uint32_t part =
			batch[i].rest ? BLOB_PAGE - refs[i].offset % BLOB_PAGE : refs[i].size;

		memcpy(buf, batch[i].head, part);
		if (unlikely(batch[i].rest))
			memcpy(buf + part, batch[i].rest, refs[i].size - part);
	}
	return found;
}

static bool verify(const struct log *log, const struct record_ref *ref, const uint8_t *bytes,
		   uint32_t salt, struct record *record)
{
	record->ref.offset = ref->offset;
	return record_verify(bytes, ref->size, salt, record) && record->nsid == log->nsid &&
	       record->ref.size == ref->size && record->ref.number == ref->number;
}

int log_fetch_cached(struct snapshot *snapshot, const struct record_ref *refs, uint32_t *count,
		     int (*visit)(void *context, const struct record *record), void *context)
{
	struct log *log = snapshot->log;
	uint32_t room = MIN(BATCH_BYTES, log->sched->limits.read_bytes), done = 0, copied = 0,
		 i = 0;
	struct cached *batch = NULL;
	int err = 0;

	/* The visits may wait, and the cache pins nothing, so they are given copies. */
	if (*count && refs->size <= RECORD_MAX)
		batch = mem_borrow(log->sched, BATCH * sizeof(*batch) + room);
	while (batch && !err && i == copied && done < *count && !snapshot->stale) {
		uint8_t *bytes = (uint8_t *)&batch[BATCH];
		struct record record;

		copied =
			copy_batch(log, refs + done, MIN(*count - done, BATCH), batch, bytes, room);
		if (!copied)
			break;
		/* One that does not verify is left to a read, which may get around the damage. */
		for (i = 0;
		     !err && i < copied && verify(log, &refs[done], bytes, batch[i].salt, &record);
		     i++) {
			bytes += refs[done++].size;
			err = visit(context, &record);
		}
		fiber_tick(log->sched, copied * 150);
	}
	mem_return(log->sched, batch);
	*count = done;
	return err;
}
