// SPDX-License-Identifier: MIT
#include "base/sort.h"
#include "fw.h"
#include "upkeep/tail.h"

struct found_zone {
	struct log_zone_header header;
	uint32_t zone;
};

static int add_leg(struct tail *tail, struct leg leg)
{
	struct fw *fw = tail->fw;

	if (heap_grow(&fw->sched.heap, &tail->legs, &tail->leg_capacity, tail->leg_count + 1,
		      sizeof(leg)))
		return -KVSSD_SC_NO_MEMORY;
	if (leg.zone &&
	    (leg.start > leg.end || !zone_claim(&fw->zones, leg.zone, ZONE_LOG, leg.birth)))
		return -KVSSD_SC_DAMAGED;
	tail->legs[tail->leg_count++] = leg;
	return 0;
}

static int chain(struct fw *fw, struct tail *tails, const struct found_zone *found)
{
	const struct log_zone_header *header = &found->header;
	struct tail *tail = &tails[header->stream];
	struct leg *last = &tail->legs[tail->leg_count - 1];

	if (header->previous_birth == last->birth) {
		last->continued = true;
		last->end = MIN(last->end, header->previous_end);
		fw->zones.table[last->zone].next = found->zone;
	}
	fw->zones.next_birth = MAX(fw->zones.next_birth, header->birth + 1);
	return add_leg(tail, (struct leg){ header->birth, found->zone, LOG_ZONE_HEADER,
					   fw->sched.geometry.zone_size, false });
}

/* Returns how many zones of the pool the log has started since the cut. */
static int read_headers(struct fw *fw, struct found_zone *found, struct sort_item *order)
{
	int count = 0;

	for (uint32_t zone = ZONE_FIRST_DATA; zone < fw->sched.geometry.zone_count; zone++) {
		struct log_zone_header *header = &found[count].header;
		int err;

		if (!fw->zones.table[zone].pooled)
			continue;
		err = io_salvage(&fw->sched, zone, 0, sizeof(*header), (uint8_t *)header);
		if (err)
			return err;
		if (header->crc != log_zone_header_crc(&fw->zones, zone, header) ||
		    header->birth < fw->roots.current->next_birth ||
		    header->birth > INT64_MAX / 2 || header->stream < STREAM_FIRST_LOG ||
		    header->stream >= fw->zones.stream_count)
			continue;
		found[count].zone = zone;
		order[count] = (struct sort_item){ header->birth, &found[count] };
		count++;
	}
	return count;
}

int tails_find(struct fw *fw, struct tail *tails)
{
	const struct root *root = fw->roots.current;
	struct found_zone *found =
		heap_alloc(&fw->sched.heap, (fw->zones.pooled + 1) * sizeof(*found));
	struct sort_item *order =
		heap_alloc(&fw->sched.heap, (fw->zones.pooled + 1) * sizeof(*order));
	int err = found && order ? 0 : -KVSSD_SC_NO_MEMORY, count;

	for (uint32_t i = STREAM_FIRST_LOG; !err && i < fw->zones.stream_count; i++) {
		const struct stream_position *at = &root->streams[i];

		tails[i] = (struct tail){ .fw = fw, .synced = root->synced[i - STREAM_FIRST_LOG] };
		err = add_leg(&tails[i],
			      (struct leg){ at->birth, at->zone, at->offset,
					    at->zone ? fw->sched.geometry.zone_size : 0, false });
	}
	count = err ? err : read_headers(fw, found, order);
	err = MIN(count, 0);
	if (count > 0)
		sort_items(order, (uint32_t)count, NULL, NULL);
	for (int i = 0; !err && i < count; i++)
		err = chain(fw, tails, order[i].item);
	heap_free(&fw->sched.heap, found);
	heap_free(&fw->sched.heap, order);
	return err;
}

void tail_rewind(struct tail *tail)
{
	tail->leg = 0;
	tail->offset = tail->legs[0].start;
}

bool tail_is_before(const struct tail *tail, const struct stream_position *position)
{
	uint64_t birth = tail->legs[tail->leg].birth;

	return birth < position->birth ||
	       (birth == position->birth && tail->offset < position->offset);
}

/* Points at len bytes from the current place, which lie within the zone. */
static int view(struct tail *tail, uint32_t len, const uint8_t **bytes)
{
	struct fw *fw = tail->fw;
	uint32_t capacity = fw->sched.limits.read_bytes;

	if (!tail->window)
		tail->window = heap_alloc(&fw->sched.heap, capacity);
	if (!tail->window)
		return -KVSSD_SC_NO_MEMORY;
	if (tail->window_leg != tail->leg || tail->offset < tail->window_start ||
	    tail->offset + len > tail->window_start + tail->window_len) {
		int err;

		tail->window_leg = tail->leg;
		tail->window_start = tail->offset;
		tail->window_len = MIN(capacity, fw->sched.geometry.zone_size - tail->offset);
		err = io_salvage_part(&fw->sched, tail->legs[tail->leg].zone, tail->offset,
				      tail->window_len, tail->window, &tail->window_sound);
		if (err)
			return err;
	}
	*bytes = tail->window + (tail->offset - tail->window_start);
	return 0;
}

/* Reads the whole record. Returns how many zones it lies in; 0 if some are lost. */
static int read_whole(struct tail *tail, struct record *record)
{
	struct fw *fw = tail->fw;
	const struct leg *legs = &tail->legs[tail->leg];
	uint32_t size = record->ref.size, count = 0, part, sound;
	const uint8_t *bytes = NULL;
	int err = 0;

	if (size <= fw->sched.limits.read_bytes &&
	    segment_part(&fw->sched, &record->ref, 0) == size) {
		err = view(tail, size, &bytes);
		tail->guessed = tail->offset + size > tail->window_start + tail->window_sound;
		count = 1;
	} else {
		tail->large = heap_alloc(&fw->sched.heap, size);
		if (!tail->large)
			return -KVSSD_SC_NO_MEMORY;
		for (uint32_t at = 0; !err && at < size; at += part, count++) {
			if (count && !legs[count - 1].continued)
				return 0;
			part = segment_part(&fw->sched, &record->ref, count);
			err = io_salvage_part(&fw->sched, legs[count].zone,
					      count ? LOG_ZONE_HEADER : tail->offset, part,
					      tail->large + at, &sound);
			tail->guessed |= sound < part;
		}
		bytes = tail->large;
	}
	if (err)
		return err;
	record->key = bytes + record->ref.overhead;
	record->value = bytes + record->head_len;
	return (int)count;
}

/* The same for the record at the current place, if one is there. */
static int read_record(struct tail *tail, struct record *record)
{
	uint32_t zone = tail->legs[tail->leg].zone;
	const uint8_t *head;
	int err = view(tail, RECORD_HEAD_MAX, &head);

	if (err || !record_decode(head, RECORD_HEAD_MAX,
				  log_salt(&tail->fw->zones, zone, tail->offset), record))
		return err;
	if (record->type == RECORD_MOVED)
		return 0;
	record->ref.offset = tail->offset;
	if (record->type == RECORD_PAD)
		return segment_part(&tail->fw->sched, &record->ref, 0) == record->ref.size;
	return read_whole(tail, record);
}

/* Moves to the next leg if this one has ended. False at the end of the tail. */
static bool find_place(struct tail *tail)
{
	for (;;) {
		const struct leg *leg = &tail->legs[tail->leg];

		if (tail->offset < leg->end &&
		    tail->fw->sched.geometry.zone_size - tail->offset >= RECORD_HEAD_MAX)
			return true;
		if (!leg->continued) {
			if (leg->birth >= tail->synced.birth)
				return false;
			tail->damaged = true;
			if (tail->leg + 1 == tail->leg_count)
				return false;
		}
		tail->offset = tail->legs[++tail->leg].start;
	}
}

int tail_next(struct tail *tail, struct record *record, uint32_t *zone)
{
	struct fw *fw = tail->fw;

	while (find_place(tail)) {
		bool synced = tail_is_before(tail, &tail->synced);
		int zones;

		heap_free(&fw->sched.heap, tail->large);
		tail->large = NULL;
		tail->guessed = false;
		zones = read_record(tail, record);
		if (zones < 0)
			return zones;
		if (zones && record->type != RECORD_PAD && !record_value_intact(record))
			record->value = NULL;
		/* A value that ends in zeros verifies without its last page. */
		if (!synced &&
		    (!zones || tail->guessed || (record->type != RECORD_PAD && !record->value)))
			return 0;
		if (!zones) {
			tail->damaged = true;
			tail->offset++;
			continue;
		}
		*zone = tail->legs[tail->leg].zone;
		tail->leg += (uint32_t)zones - 1;
		tail->offset = (zones > 1 ? LOG_ZONE_HEADER : tail->offset) +
			       segment_part(&fw->sched, &record->ref, (uint32_t)zones - 1);
		if (record->type != RECORD_PAD)
			return 1;
	}
	return 0;
}

void tail_release(struct tail *tail)
{
	struct fw *fw = tail->fw;

	for (uint32_t i = 0; i < tail->leg_count; i++)
		if (tail->legs[i].zone)
			zone_put(&fw->zones, tail->legs[i].zone);
	heap_free(&fw->sched.heap, tail->legs);
	heap_free(&fw->sched.heap, tail->window);
	heap_free(&fw->sched.heap, tail->large);
}
