// SPDX-License-Identifier: MIT
/*
 * Each header has a checksum and a record number. So after damage the scan can search for the
 * next header, and the live bitmap tells just which records it has missed.
 */
#include "log/scan.h"

#include "log/chunk_queue.h"
#include "log/snapshot.h"

#define READAHEAD_MIN 16384U
#define CHUNK_COPY_MIN 512U /* mostly, only the one record between two stretches is needed */

/* A copy of the segment that a step is in, since the array may change whenever it waits. */
struct segment_copy {
	struct segment segment;
	uint64_t birth;
};

static void *scan_alloc(struct log_scan *scan, size_t size, void *(*borrow)(struct sched *, size_t))
{
	struct sched *sched = scan->log->sched;

	return scan->for_upkeep ? heap_alloc(&sched->heap, size) : borrow(sched, size);
}

static void scan_free(struct log_scan *scan, void *p)
{
	if (scan->for_upkeep)
		heap_free(&scan->log->sched->heap, p);
	else
		mem_return(scan->log->sched, p);
}

void log_scan_open(struct log_scan *scan, struct log *log, struct snapshot *snapshot)
{
	*scan = (struct log_scan){ .log = log, .snapshot = snapshot };
	log_scan_seek(scan, 1, 0, UINT64_MAX, 0);
}

/* True if the scan was in another segment, where its offset meant something else. */
static bool enter_segment(struct log_scan *scan, const struct segment *segment)
{
	uint64_t birth = segment ? scan->log->logs->zones->table[segment->zone].birth : 0;
	uint32_t start = segment ? segment->start : 0;
	bool changed = birth != scan->segment_birth || start != scan->segment_start;

	scan->segment_birth = birth;
	scan->segment_start = start;
	return changed;
}

void log_scan_seek(struct log_scan *scan, uint64_t first, uint32_t first_offset, uint64_t end,
		   uint32_t end_offset)
{
	const struct segment *segment = segment_of(&scan->log->segments, first);
	bool changed = enter_segment(scan, segment);

	if (segment && segment->packed) {
		scan->offset = 0;
		end_offset = 0;
	} else if (first_offset || first < scan->next || changed) {
		/* Without a hint, going on from an earlier record beats starting over. */
		scan->offset = first_offset;
	}
	scan->next = first;
	scan->end = MIN(end, scan->snapshot ? scan->snapshot->end : scan->log->next_number);
	scan->limit = end_offset;
	scan->readahead = end_offset ? UINT32_MAX : READAHEAD_MIN;
}

/* The offsets between which a packed segment has the records from first to before end. */
static int bracket(struct zones *zones, const struct segment *segment, uint64_t first, uint64_t end,
		   uint32_t *from, uint32_t *to)
{
	uint32_t unused;

	*from = segment->start;
	*to = segment->end;
	if (end < segment_end(segment) && directory_find(zones, segment, end, &unused, to))
		*to = segment->end;
	return first > segment->first ? directory_find_before(zones, segment, first, from) : 0;
}

bool log_scan_locate(struct log *log, uint64_t first, uint32_t first_offset, uint64_t end,
		     uint32_t end_offset, struct place *place)
{
	const struct segment *found = segment_of(&log->segments, first);
	struct zones *zones = log->logs->zones;
	struct segment segment;

	if (!found)
		return false;
	segment = *found;
	zone_hold(zones, segment.zone);
	if ((segment.packed && bracket(zones, &segment, first, end, &first_offset, &end_offset)) ||
	    !first_offset || end_offset <= first_offset || end_offset > segment.end) {
		zone_put(zones, segment.zone);
		return false;
	}
	*place = (struct place){ .zone = segment.zone,
				 .offset = first_offset,
				 .len = end_offset - first_offset };
	return true;
}

void log_scan_close(struct log_scan *scan)
{
	scan_free(scan, scan->buffer);
	scan_free(scan, scan->large);
	scan->buffer = NULL;
	scan->large = NULL;
	scan->len = 0;
}

uint64_t log_scan_pages(const struct log *log)
{
	uint64_t bytes = 0;

	for (uint32_t i = 0; i < log->segments.count; i++) {
		const struct segment *segment = &log->segments.at[i];

		if (segment->live)
			bytes += segment->carry + segment->end - MIN(segment->start, segment->end);
	}
	return DIV_ROUND_UP(bytes, log->sched->geometry.page_size);
}

bool log_scan_may_want(const struct log_scan *scan, const struct segment *segment)
{
	const struct snapshot *oldest =
		scan->selects == SCAN_VISIBLE ? scan->snapshot : oldest_snapshot(scan->log);

	return segment->count && scan->next < segment_end(segment) &&
	       (segment->live || (oldest && segment->needed_by >= oldest->id));
}

/* Moves on to a segment that may hold something. False at the end. */
static bool find_segment(struct log_scan *scan, struct segment_copy *copy)
{
	const struct segments *segments = &scan->log->segments;
	uint32_t i = scan->segment_hint;

	if (i >= segments->count || scan->next - segments->at[i].first >= segments->at[i].count) {
		int32_t before = segment_before(segments, scan->next);

		i = (uint32_t)MAX(before, 0);
	}
	for (; i < segments->count; i++) {
		const struct segment *segment = &segments->at[i];

		if (!log_scan_may_want(scan, segment))
			continue;
		if (enter_segment(scan, segment)) {
			scan->offset = 0;
			scan->limit = 0;
		}
		scan->segment_hint = i;
		if (!segment->packed)
			scan->offset = MAX(scan->offset, segment->start);
		scan->next = MAX(scan->next, segment->first);
		*copy = (struct segment_copy){ *segment, scan->segment_birth };
		return scan->next < scan->end;
	}
	return false;
}

static uint32_t in_window(const struct log_scan *scan, const struct segment_copy *copy)
{
	if (scan->birth != copy->birth || scan->offset - scan->start > scan->len)
		return 0;
	return scan->start + scan->len - scan->offset;
}

/* Adds to the window, up to offset to, until it has need bytes. False if no chunk has them. */
static bool fill_from_chunks(struct log_scan *scan, uint32_t need, uint32_t to)
{
	to = MIN(to, scan->start + MAX(need, CHUNK_COPY_MIN));
	while (scan->len < need) {
		uint32_t from = scan->start + scan->len, part;
		struct chunk *chunk = chunk_queue_seek(scan->chunks, scan->birth, from);

		scan->chunk = chunk;
		if (!chunk)
			return false;
		part = MIN(to, chunk->offset + chunk->len) - from;
		memcpy(scan->buffer + scan->len, chunk->bytes + (from - chunk->offset), part);
		scan->len += part;
	}
	return true;
}

/* Slides the window so that it holds need bytes from the scan's offset. */
static int fill(struct log_scan *scan, const struct segment_copy *copy, uint32_t need)
{
	const struct sched *sched = scan->log->sched;
	struct zones *zones = scan->log->logs->zones;
	uint8_t writer = zones->table[copy->segment.zone].writer;
	uint32_t kept = in_window(scan, copy), from;
	uint32_t want = MAX(need, MIN(scan->readahead, sched->limits.read_bytes));
	uint32_t to = scan->offset + want;
	int err;

	if (scan->limit > scan->offset)
		to = MIN(to, MAX(scan->limit, scan->offset + need));
	to = MIN(ROUND_UP(to, sched->geometry.page_size), copy->segment.end);
	if (writer)
		to = MIN(to, zones->streams[writer - 1].at.offset);
	if (to < scan->offset + need)
		return -KVSSD_SC_DAMAGED;
	if (kept)
		memmove(scan->buffer, scan->buffer + (scan->offset - scan->start), kept);
	scan->birth = copy->birth;
	scan->start = scan->offset;
	scan->len = kept;
	scan->readahead = MIN(want, sched->limits.read_bytes) * 2;
	if (scan->chunks && fill_from_chunks(scan, need, to))
		return 0;
	from = scan->start + scan->len;
	err = zone_salvage(zones, copy->segment.zone, from, to - from, scan->buffer + scan->len);
	if (!err)
		scan->len = to - scan->start;
	return err;
}

static int is_wanted(struct log_scan *scan, uint64_t number)
{
	int need;

	if (likely(scan->selects == SCAN_VISIBLE))
		return scan->snapshot ? snapshot_sees(scan->snapshot, number) :
					bitmap_test(scan->log->logs, &scan->log->live, number);
	need = scan->selects == SCAN_ALL ? RECORD_LIVE : record_need(scan->log, number);
	return scan->selects == SCAN_RETAINED && need == RECORD_HELD ? 0 : MIN(need, 1);
}

enum {
	LOOK_AGAIN = SCAN_STRETCH + 1
};

static int read_large(struct log_scan *scan, const struct segment_copy *copy, struct record *record)
{
	const struct segment *segment;
	int wanted;

	scan->large = scan_alloc(scan, record->ref.size, mem_borrow_for_record);
	if (!scan->large)
		return -KVSSD_SC_NO_MEMORY;
	wanted = is_wanted(scan, record->ref.number);
	if (wanted <= 0)
		return wanted;
	segment = segment_of(&scan->log->segments, record->ref.number);
	if (!segment || segment->zone != copy->segment.zone)
		return LOOK_AGAIN;
	record->value = scan->large + record->head_len;
	return log_read_raw(scan->log, segment, &record->ref, scan->large) ?: 1;
}

/* The log's next record, whose header is in the window. */
static int take(struct log_scan *scan, const struct segment_copy *copy, struct record *record)
{
	uint32_t size = record->ref.size, left = copy->segment.end - scan->offset;
	int wanted = record->type == RECORD_DELETE ? 0 : is_wanted(scan, scan->next);

	if (wanted < 0 && wanted != -KVSSD_SC_DAMAGED)
		return wanted;
	if (wanted > 0 && scan->values != VALUES_UNREAD) {
		if (size > scan->log->sched->limits.read_bytes || size > left)
			wanted = read_large(scan, copy, record);
		else if (size > in_window(scan, copy))
			return fill(scan, copy, size) ?: LOOK_AGAIN;
		if (wanted == LOOK_AGAIN)
			return wanted;
		if (wanted > 0 && scan->values == VALUES_CHECKED && !record_value_intact(record))
			wanted = -KVSSD_SC_DAMAGED;
	}
	scan->offset += MIN(size, left);
	scan->next++;
	return wanted;
}

/* The next record's header could not be found. */
static int miss(struct log_scan *scan, struct record *record)
{
	int wanted = is_wanted(scan, scan->next);

	*record = (struct record){ .ref.number = scan->next++ };
	return wanted > 0 ? -KVSSD_SC_DAMAGED : wanted;
}

static int start_over(struct log_scan *scan, const struct segment *segment)
{
	scan->offset = segment->start;
	scan->unproven = false;
	scan->lost = false;
	return 0;
}

static int find_offset(struct log_scan *scan, const struct segment *segment)
{
	uint32_t from, to;
	int err = bracket(scan->log->logs->zones, segment, scan->next, scan->end, &from, &to);

	start_over(scan, segment);
	if (err)
		return err == -KVSSD_SC_DAMAGED ? 0 : err;
	scan->offset = from;
	scan->unproven = from != segment->start;
	if (scan->end < segment_end(segment)) {
		scan->limit = to;
		scan->readahead = UINT32_MAX;
	}
	return 0;
}

/* No header verifies at the offset: either the window ends too soon, or there is damage. */
static int find_header(struct log_scan *scan, const struct segment_copy *copy, uint32_t available)
{
	const struct segment *segment = &copy->segment;
	uint32_t skip = 1;

	if (available < MIN(RECORD_HEAD_MAX, segment->end - scan->offset)) {
		int err = fill(scan, copy, available + 1);

		if (err != -KVSSD_SC_DAMAGED)
			return err;
		skip = segment->end - scan->offset;
	}
	if (segment->packed && scan->unproven)
		return start_over(scan, segment);
	scan->offset += skip;
	scan->lost = true;
	return 0;
}

/* Whether steps from here would go through the records of the chunk's stretch, and miss none. */
static bool is_at_stretch(const struct log_scan *scan, const struct segment_copy *copy)
{
	const struct stretch *stretch = &scan->chunk->stretch;

	if (scan->offset != stretch->from || scan->chunk->birth != copy->birth || !stretch->records)
		return false;
	if (copy->segment.packed && !scan->lost && !scan->unproven)
		return stretch->first >= scan->next;
	return stretch->first == scan->next;
}

/* If the live bitmap cannot be read, steps find out which records that concerns. */
static bool pass_stretch(struct log_scan *scan)
{
	struct chunk *chunk = scan->chunk;
	int64_t visible = snapshot_count(scan->snapshot, chunk->stretch.first, chunk->stretch.next);

	if (visible < 0)
		return false;
	chunk->visible = (uint32_t)visible;
	scan->offset = chunk->stretch.to;
	scan->next = chunk->stretch.next;
	scan->unproven = false;
	scan->lost = false;
	return true;
}

/* One step: 1 with a record, SCAN_STRETCH, an error, or 0 or LOOK_AGAIN to go on. */
static int step(struct log_scan *scan, const struct segment_copy *copy, struct record *record)
{
	const struct segment *segment = &copy->segment;
	uint32_t salt = log_salt(scan->log->logs->zones, segment->zone, scan->offset);
	uint32_t available = in_window(scan, copy);

	if (unlikely(segment->packed && !scan->offset))
		return find_offset(scan, segment);
	if (unlikely(scan->chunk) && is_at_stretch(scan, copy) && pass_stretch(scan))
		return SCAN_STRETCH;
	if (scan->offset >= segment->end)
		return segment->packed && scan->unproven ? start_over(scan, segment) :
							   miss(scan, record);
	if (!available ||
	    !record_decode(scan->buffer + (scan->offset - scan->start), available, salt, record))
		return find_header(scan, copy, available);
	if (segment->packed) {
		record_widen_number(record, segment->first);
		if (scan->unproven && record->ref.number > scan->next)
			return start_over(scan, segment);
		scan->unproven = false;
		/* The numbers in between were not needed when the segment was packed. */
		if (!scan->lost && record->ref.number > scan->next)
			scan->next = record->ref.number;
		if (scan->next >= scan->end)
			return 0;
		scan->lost &= record->ref.number > scan->next;
	}
	if ((segment->packed ? record->type != RECORD_MOVED : record->nsid != scan->log->nsid) ||
	    record->ref.number < scan->next) {
		scan->offset += MIN((uint32_t)record->ref.size, segment->end - scan->offset);
		return 0;
	}
	if (record->ref.number > scan->next)
		return miss(scan, record);
	record->ref.offset = scan->offset;
	return take(scan, copy, record);
}

static bool get_buffer(struct log_scan *scan)
{
	const struct sched *sched = scan->log->sched;

	if (!scan->buffer)
		scan->buffer =
			scan_alloc(scan, sched->limits.read_bytes + sched->geometry.page_size,
				   mem_borrow_firmly);
	return scan->buffer;
}

void log_scan_preload(struct log_scan *scan, uint64_t birth, uint32_t offset, const uint8_t *data,
		      uint32_t len)
{
	if (!get_buffer(scan))
		return;
	memcpy(scan->buffer, data, len);
	scan->birth = birth;
	scan->start = offset;
	scan->len = len;
}

int log_scan_next(struct log_scan *scan, struct record *record)
{
	struct zones *zones = scan->log->logs->zones;
	int found = 0;

	if (!get_buffer(scan))
		return -KVSSD_SC_NO_MEMORY;
	while (!found || found == LOOK_AGAIN) {
		struct segment_copy copy;

		if (unlikely(scan->large)) {
			scan_free(scan, scan->large);
			scan->large = NULL;
		}
		fiber_tick(scan->log->sched, 40);
		if (scan->snapshot && scan->snapshot->stale)
			return -KVSSD_SC_STALE;
		if (!find_segment(scan, &copy))
			return 0;
		zone_hold(zones, copy.segment.zone);
		found = step(scan, &copy, record);
		zone_put(zones, copy.segment.zone);
	}
	return found;
}
