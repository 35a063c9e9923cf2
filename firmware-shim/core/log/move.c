// SPDX-License-Identifier: MIT
/*
 * Moving records out of a zone. They keep their numbers, so no tree is touched: the needed
 * records of a range of numbers are copied into packed segments, which then take the place
 * of the range's old ones in one step. Until a checkpoint names them, the old zone stays.
 *
 * A range is either whole segments, or the one record that spans from a segment into the next.
 * So a step never writes more than about a zone, or one record.
 */
#include "log/directory.h"
#include "log/scan.h"
#include "log/snapshot.h"

#define SPAN_WASTE 128U /* a record spans zones only to save more than this part of one */
#define SPAN_WASTE_TIMES_MAX 32U
#define SMALL_SEGMENT 8U /* a part of a zone; larger segments are not worth joining */
#define RECORD_WORK 100U

struct move {
	struct log *log;
	struct move_request *request;
	struct stream *stream;
	uint64_t first, end; /* the range */
	uint64_t next; /* the records before this are counted in the new segments */
	bool spanning;
	struct record_ref spanner; /* as it lies in the old segments, while it is live */
	struct segments packed;
	bool open; /* the last of them can take more records */
	struct directory_entry *directory; /* of that one */
	uint32_t directory_capacity;
};

bool move_covers(const struct move *move, uint64_t number)
{
	return move->first <= number && number < move->end;
}

void move_note_death(struct move *move, const struct record_ref *ref, uint64_t needed_by)
{
	if (ref->number < move->first || ref->number >= move->next)
		return;
	segments_release(move->log, &move->packed, ref, needed_by);
	move->spanner.number = 0;
}

static struct segment *last_packed(const struct move *move)
{
	return &move->packed.at[move->packed.count - 1];
}

static int write_directory(struct move *move)
{
	const struct segment *segment = move->open ? last_packed(move) : NULL;
	uint32_t entries = segment ? directory_size(segment->start, segment->end) : 0;

	move->open = false;
	if (!entries || segment->count == 1)
		return 0;
	stream_write(move->stream, NULL, directory_offset(segment->end) - segment->end);
	return stream_write(move->stream, move->directory, entries * sizeof(*move->directory));
}

/* Whether the record, and the directory after it, fit the open segment and its zone. */
static bool joins_segment(const struct move *move, uint64_t number, uint32_t size)
{
	const struct segment *segment = move->open ? last_packed(move) : NULL;
	uint32_t entries;

	if (!segment || size > stream_room(move->stream) || number - segment->first >= UINT32_MAX)
		return false;
	entries = directory_size(segment->start, segment->end + size);
	return entries <= move->directory_capacity &&
	       directory_offset(segment->end + size) +
			       (uint64_t)entries * sizeof(*move->directory) <=
		       move->log->sched->geometry.zone_size;
}

static struct segment *add_segment(struct move *move, uint32_t zone, uint64_t first, uint32_t start)
{
	struct segment *segment = segment_open(move->log, &move->packed, zone, first, start);

	segment->packed = true;
	return segment;
}

/*
 * How much of its zone the stream would rather leave empty than have a record span. To empty a zone
 * is to move the records that span its ends, which leaves garbage in its neighbours. If every
 * zone were tied to the next, collection could chase that garbage for ever. So every second zone
 * allows twice the usual waste, every fourth four times, and so on.
 */
static uint32_t waste_allowed(const struct stream *stream)
{
	uint64_t birth = mix64(stream->at.birth) | SPAN_WASTE_TIMES_MAX;

	return stream->sched->geometry.zone_size / SPAN_WASTE * (uint32_t)(birth & -birth);
}

static int start_segment(struct move *move, uint64_t number, uint32_t size)
{
	struct sched *sched = move->log->sched;
	struct stream *stream = move->stream;
	int err = write_directory(move);
	uint32_t room = stream_room(stream);
	bool skips = room < RECORD_HEAD_MAX || (size > room && room <= waste_allowed(stream));

	err = err ?: stream_reserve(stream, (uint64_t)size + (skips ? room : 0), SPACE_MOVE);
	if (!err && skips)
		err = stream_next_zone(stream);
	if (!err)
		err = heap_grow(&sched->heap, &move->packed.at, &move->packed.capacity,
				move->packed.count + size / FW_ZONE_SIZE_MIN + 3,
				sizeof(struct segment));
	if (err)
		return err;
	add_segment(move, stream->at.zone, number, stream->at.offset);
	move->open = true;
	return 0;
}

/* Enters a record that is about to be written, and returns the place of its first segment. */
static uint32_t place_record(struct move *move, const struct record_ref *ref)
{
	struct sched *sched = move->log->sched;
	struct segment *segment = last_packed(move);
	uint32_t place = move->packed.count - 1, part = segment_part(sched, ref, 0);

	if (part == ref->size)
		directory_add(move->directory, segment, ref->number, part);
	segment->count = (uint32_t)(ref->number - segment->first) + 1;
	segment->end += part;
	for (uint32_t n = 1; (part = segment_part(sched, ref, n)); n++) {
		segment = add_segment(move, move->log->logs->zones->table[segment->zone].next,
				      ref->number + 1, LOG_ZONE_HEADER + part);
		segment->carry = part;
		move->open = false;
	}
	return place;
}

static void count_record(struct move *move, uint32_t place, const struct record_ref *ref, int need)
{
	const struct snapshot *newest =
		list_entry(move->log->snapshots.last, struct snapshot, link);

	for (uint32_t n = 0; need && place + n < move->packed.count; n++) {
		struct segment *segment = &move->packed.at[place + n];
		uint32_t part = segment_part(move->log->sched, ref, n);

		if (is_retained(need)) {
			segment_account(move->log, segment, segment->live + part, 0, segment->held);
		} else {
			segment->needed_by = newest->id;
			segment_account(move->log, segment, segment->live, 0, segment->held + part);
		}
	}
	move->next = ref->number + 1;
}

/* The value moves unchecked, with its checksum: if it is damaged, it stays so. */
static int copy_record(struct move *move, const struct record *old)
{
	struct stream *stream = move->stream;
	struct record record = *old;
	uint8_t head[RECORD_HEAD_MAX];
	uint32_t place;
	int need;

	record_encode_moved(&record, head);
	if (!joins_segment(move, record.ref.number, record.ref.size)) {
		int err = start_segment(move, record.ref.number, record.ref.size);

		if (err)
			return err;
	}
	record.ref.offset = stream->at.offset;
	record_seal(head, record.head_len,
		    log_salt(stream->zones, stream->at.zone, stream->at.offset));
	place = place_record(move, &record.ref);
	stream_write(stream, head, record.head_len);
	/* It may have died during those waits. From here on, move_note_death() takes over. */
	need = stream_write(stream, record.value, record.value_len) ?:
		       record_need(move->log, record.ref.number);
	if (need < 0)
		return need;
	count_record(move, place, &record.ref, need);
	if (is_retained(need) && move->spanning)
		move->spanner = old->ref;
	if (need == RECORD_LIVE && move->request->moved)
		move->request->moved(move->request->context, &record);
	move->log->sched->current->account->moved_bytes += record.ref.size;
	return 0;
}

/* The collector would otherwise copy up to the damage, again and again. */
static void mark_unmovable(const struct segments *segments, uint64_t number)
{
	for (struct segment *at = segments->at; at < segments->at + segments->count; at++)
		at->unmovable |= at->first <= number && number < segment_end(at);
}

static int copy_range(struct move *move)
{
	struct log_scan scan;
	struct record record = { .ref.number = move->first };
	int err;

	log_scan_open(&scan, move->log, NULL);
	scan.selects = SCAN_NEEDED;
	scan.values = VALUES_UNCHECKED;
	scan.for_upkeep = true;
	log_scan_seek(&scan, move->first, 0, move->end, 0);
	while ((err = log_scan_next(&scan, &record)) > 0) {
		err = copy_record(move, &record);
		if (err)
			break;
		fiber_tick(move->log->sched, RECORD_WORK);
	}
	if (err == -KVSSD_SC_DAMAGED)
		mark_unmovable(&move->log->segments, record.ref.number);
	log_scan_close(&scan);
	return err ?: write_directory(move);
}

/* Takes the range out of a segment. False if nothing is left of it. */
static bool cut_range_from(const struct move *move, struct segment *segment)
{
	bool loses_carry = segment->first > move->first && segment->first <= move->end;
	bool loses_records = segment->first < move->end && segment_end(segment) > move->first;

	if (loses_carry)
		segment->carry = 0;
	if (loses_records)
		segment->count = (uint32_t)(move->first - MIN(move->first, segment->first));
	/* The record that has left may be among its held bytes. */
	segment->doubted |= segment->held && move->spanning && (loses_carry || loses_records);
	return segment->count || segment->carry;
}

static int install(struct move *move)
{
	struct log *log = move->log;
	struct segments *segments = &log->segments;
	/* A log has thousands of segments. Those before this one end before the range. */
	uint32_t next = (uint32_t)MAX(segment_before(segments, MAX(move->first, 1) - 1), 0);
	uint32_t added = move->packed.count, kept = next, place = next, tail;

	if (heap_grow(&log->sched->heap, &segments->at, &segments->capacity,
		      segments->count + added + log->segments_promised, sizeof(struct segment)))
		return -KVSSD_SC_NO_MEMORY;
	if (move->spanner.number)
		segments_release(log, segments, &move->spanner, 0);
	for (; next < segments->count && segments->at[next].first <= move->end; next++) {
		if (!cut_range_from(move, &segments->at[next])) {
			segment_close(log, &segments->at[next]);
			continue;
		}
		place += segments->at[next].first < move->end;
		segments->at[kept++] = segments->at[next];
	}
	tail = segments->count - next;
	if (kept + added != next)
		memmove(&segments->at[kept + added], &segments->at[next],
			tail * sizeof(struct segment));
	memmove(&segments->at[place + added], &segments->at[place],
		(kept - place) * sizeof(struct segment));
	if (added)
		memcpy(&segments->at[place], move->packed.at, added * sizeof(struct segment));
	segments->count = kept + added + tail;
	move->packed.count = 0;
	log->has_packed = true;
	return 0;
}

static struct segment *sequel_of(const struct segments *segments, const struct segment *segment)
{
	return segment_sequel(segments, segment, segment_end(segment) - 1);
}

/*
 * Whether a neighbour should move along. Without this, segments would only ever shrink, and
 * their number would grow. One from another zone must be small beside the range, so that no
 * record is copied for this reason more than a few times.
 */
static bool takes_along(struct move *move, const struct segment *other, uint64_t *cost)
{
	uint32_t small = move->log->sched->geometry.zone_size / SMALL_SEGMENT;
	uint32_t more = segment_cost(other);

	if (other->carry || sequel_of(&move->log->segments, other))
		return false;
	if (other->zone != move->request->zone) {
		if (!other->packed || other->unmovable ||
		    more > MIN(small, 2 * *cost + DIRECTORY_STEP) ||
		    more > move->request->spare_bytes)
			return false;
		move->request->spare_bytes -= more;
	}
	*cost += more;
	return true;
}

/* Sets the next range, and gives about its size. False if the zone has no more of the log. */
static bool choose_range(struct move *move, uint64_t *cost)
{
	const struct segments *segments = &move->log->segments;
	const struct segment *at = segments->at;
	uint32_t low = 0, high;

	while (low < segments->count && at[low].zone != move->request->zone)
		low++;
	if (low == segments->count)
		return false;
	move->spanning = at[low].carry || sequel_of(segments, &at[low]);
	*cost = move->spanning ? 0 : segment_cost(&at[low]);
	if (move->spanning) {
		move->end = at[low].carry ? at[low].first : segment_end(&at[low]);
		move->first = move->end - 1;
		return true;
	}
	for (high = low; high + 1 < segments->count && takes_along(move, &at[high + 1], cost);)
		high++;
	while (low && takes_along(move, &at[low - 1], cost))
		low--;
	move->first = at[low].first;
	move->end = segment_end(&at[high]);
	return true;
}

/* 1 after a step, 0 if there was none to take, or an error. */
static int move_range(struct move *move)
{
	struct log *log = move->log;
	uint64_t cost;
	int err;

	if (log->being_repaired)
		return -KVSSD_SC_STALE;
	if (!choose_range(move, &cost))
		return 0;
	move->next = move->first;
	move->spanner.number = 0;
	move->open = false;
	log->move = move;
	/* A step that runs out of zones midway leaves only garbage, so ask for them first. */
	err = stream_reserve(move->stream, cost + cost / 64, SPACE_MOVE);
	err = err ?: copy_range(move) ?: install(move);
	log->move = NULL;
	segments_free(log, &move->packed);
	return err ?: 1;
}

int log_move(struct log *log, struct move_request *request)
{
	struct sched *sched = log->sched;
	struct move move = {
		.log = log,
		.request = request,
		.stream = &log->logs->zones->streams[STREAM_MOVE],
		.directory = heap_alloc(&sched->heap, sched->limits.read_bytes),
		.directory_capacity = sched->limits.read_bytes / sizeof(struct directory_entry),
	};
	int result = move.directory ? 1 : -KVSSD_SC_NO_MEMORY;

	/* A checkpoint pads the stream, which must not fall inside a segment. */
	while (result > 0) {
		lock_take(sched, &move.stream->lock);
		result = move_range(&move);
		lock_give(&move.stream->lock);
	}
	heap_free(&sched->heap, move.directory);
	return result;
}
