// SPDX-License-Identifier: MIT
#include "log/log.h"
#include "log/snapshot.h"

/* Each read and each death comes through here, so the search has no branch to mispredict. */
int32_t segment_before(const struct segments *segments, uint64_t number)
{
	uint32_t low = 0, count = segments->count;

	if (!count || segments->at[0].first > number)
		return -1;
	while (count > 1) {
		uint32_t half = count / 2;

		low += segments->at[low + half].first <= number ? half : 0;
		count -= half;
	}
	return (int32_t)low;
}

struct segment *segment_of(const struct segments *segments, uint64_t number)
{
	int32_t i = segment_before(segments, number);

	return i >= 0 && number < segment_end(&segments->at[i]) ? &segments->at[i] : NULL;
}

struct segment *segment_sequel(const struct segments *segments, const struct segment *segment,
			       uint64_t number)
{
	uint32_t next = (uint32_t)(segment - segments->at) + 1;

	if (segment_end(segment) != number + 1 || next == segments->count)
		return NULL;
	return segments->at[next].carry && segments->at[next].first == number + 1 ?
		       &segments->at[next] :
		       NULL;
}

uint32_t segment_part(const struct sched *sched, const struct record_ref *ref, uint32_t n)
{
	uint32_t zone_size = sched->geometry.zone_size, size = ref->size;
	uint32_t first = MIN(size, zone_size - MIN(ref->offset, zone_size));
	uint64_t before = first + (uint64_t)(n - 1) * (zone_size - LOG_ZONE_HEADER);

	if (!n)
		return first;
	return before < size ? MIN(size - (uint32_t)before, zone_size - LOG_ZONE_HEADER) : 0;
}

int segments_reserve(struct log *log, uint32_t more)
{
	struct segments *segments = &log->segments;

	log->segments_promised = more;
	return heap_grow(&log->sched->heap, &segments->at, &segments->capacity,
			 segments->count + more, sizeof(*segments->at));
}

struct segment *segment_open(struct log *log, struct segments *segments, uint32_t zone,
			     uint64_t first, uint32_t start)
{
	struct segment *segment = &segments->at[segments->count++];

	fw_assert(segments->at && segments->count <= segments->capacity);
	*segment = (struct segment){ .first = first, .zone = zone, .start = start, .end = start };
	zone_hold(log->logs->zones, zone);
	log->logs->zones->table[zone].owners |= log->owner;
	return segment;
}

void segment_account(struct log *log, struct segment *segment, uint32_t live, uint32_t excess,
		     uint32_t held)
{
	struct logs *logs = log->logs;
	uint32_t before = segment_cost(segment), after;

	logs->dev->space.held_bytes += (uint64_t)held - segment->held;
	segment->live = live;
	/* It is only an estimate, and must never hide that something is live. */
	segment->excess = MIN(excess, live / 4 * 3);
	segment->held = held;
	after = segment_cost(segment);
	if (after >= before)
		zone_add_live(logs->zones, segment->zone, after - before);
	else
		zone_sub_live(logs->zones, segment->zone, before - after);
}

void segment_close(struct log *log, struct segment *segment)
{
	segment_account(log, segment, 0, 0, 0);
	zone_put(log->logs->zones, segment->zone);
}

static uint32_t excess_of(const struct record_ref *ref)
{
	return ref->size - MIN((uint32_t)ref->size, record_moved_size(ref));
}

void segments_add(struct log *log, const struct record_ref *ref, uint32_t zone, bool live)
{
	struct segments *segments = &log->segments;
	struct space *space = &log->logs->dev->space;
	struct segment *segment = segments->count ? &segments->at[segments->count - 1] : NULL;
	uint32_t part = segment_part(log->sched, ref, 0), left = ref->size - part;

	if (!segment || segment->zone != zone || ref->number - segment->first >= UINT32_MAX)
		segment = segment_open(log, segments, zone, ref->number, ref->offset);
	if (!segment->count)
		segment->start = ref->offset;
	segment->count = (uint32_t)(ref->number - segment->first) + 1;
	segment->end = ref->offset + part;
	if (live)
		segment_account(log, segment, segment->live + part,
				segment->excess + (left ? 0 : excess_of(ref)), segment->held);

	for (uint32_t n = 1; left; n++, left -= part) {
		part = segment_part(log->sched, ref, n);
		zone = log->logs->zones->table[zone].next;
		segment =
			segment_open(log, segments, zone, ref->number + 1, LOG_ZONE_HEADER + part);
		segment->carry = part;
		segment_account(log, segment, live ? part : 0, 0, 0);
	}
	space->largest_record = MAX(space->largest_record, (uint32_t)ref->size);
}

static void release_part(struct log *log, struct segment *segment, uint32_t bytes, uint32_t excess,
			 uint64_t needed_by)
{
	bytes = MIN(bytes, segment->live);
	excess = MIN(excess, MIN(bytes, segment->excess));
	segment->needed_by = MAX(segment->needed_by, needed_by);
	segment_account(log, segment, segment->live - bytes, segment->excess - excess,
			segment->held + (needed_by ? bytes - excess : 0));
}

/* This needs no offset, since the one in a tree's entry may be out of date. */
void segments_release(struct log *log, struct segments *segments, const struct record_ref *ref,
		      uint64_t needed_by)
{
	struct segment *segment = segment_of(segments, ref->number), *sequel = segment;
	uint32_t size, excess;

	if (!segment)
		return;
	size = segment->packed ? record_moved_size(ref) : ref->size;
	excess = segment->packed ? 0 : excess_of(ref);
	while (unlikely(sequel = segment_sequel(segments, sequel, ref->number))) {
		release_part(log, sequel, sequel->carry, 0, needed_by);
		size -= MIN(size, sequel->carry);
		excess = 0;
	}
	release_part(log, segment, size, excess, needed_by);
}

static bool is_pinned(const struct log *log, const struct segment *segment)
{
	list_for_each(struct snapshot, snapshot, &log->snapshots, link) {
		if (snapshot->id > segment->needed_by)
			break;
		if (snapshot->end > segment->first - !!segment->carry)
			return true;
	}
	return false;
}

void segments_trim(struct log *log)
{
	struct segments *segments = &log->segments;
	uint32_t kept = 0;

	for (uint32_t i = 0; i < segments->count; i++) {
		struct segment *segment = &segments->at[i];
		bool pinned = is_pinned(log, segment);

		if (segment->held && !pinned) {
			segment_account(log, segment, segment->live, segment->excess, 0);
			segment->held_unbroken = false;
		}
		if (!segment->live && !pinned)
			segment_close(log, segment);
		else if (kept++ != i)
			segments->at[kept - 1] = *segment;
	}
	segments->count = kept;
}

void segments_free(struct log *log, struct segments *segments)
{
	for (uint32_t i = 0; i < segments->count; i++)
		segment_close(log, &segments->at[i]);
	heap_free(&log->sched->heap, segments->at);
	*segments = (struct segments){ 0 };
}

bool segments_have_zone(const struct segments *segments, uint32_t zone)
{
	for (uint32_t i = 0; i < segments->count; i++)
		if (segments->at[i].zone == zone)
			return true;
	return false;
}
