// SPDX-License-Identifier: MIT
#include "log/read.h"

#include "log/scan.h"

static int read_place(struct zones *zones, const struct place *place, uint32_t record_size,
		      bool cold, uint8_t *buf)
{
	int err = cache_read_log(zones, place->zone, place->offset, place->len, record_size, cold,
				 buf);

	if (unlikely(err == -KVSSD_SC_DAMAGED))
		err = zone_salvage(zones, place->zone, place->offset, place->len, buf);
	return err;
}

static struct place place_at(const struct log *log, const struct segment *segment, uint32_t offset,
			     uint32_t len)
{
	return (struct place){ segment->zone, offset, len,
			       log_salt(log->logs->zones, segment->zone, 0), segment->packed };
}

static int locate_packed(struct log *log, struct segment segment, const struct record_ref *ref,
			 struct place *place)
{
	struct zones *zones = log->logs->zones;
	uint32_t from, to;
	int err;

	zone_hold(zones, segment.zone);
	err = directory_find(zones, &segment, ref->number, &from, &to);
	if (err) {
		zone_put(zones, segment.zone);
		return err;
	}
	*place = place_at(log, &segment, from, MIN(to - from, log_buffer_size(ref)));
	return 0;
}

int log_locate(struct log *log, const struct record_ref *ref, struct place *place)
{
	const struct segment *segment = segment_of(&log->segments, ref->number);

	if (!segment || !ref->size)
		return -KVSSD_SC_DAMAGED;
	if (unlikely(segment_sequel(&log->segments, segment, ref->number)))
		return 1;
	if (segment->packed)
		return locate_packed(log, *segment, ref, place);
	if ((uint64_t)ref->offset + ref->size > segment->end)
		return -KVSSD_SC_DAMAGED;
	*place = place_at(log, segment, ref->offset, ref->size);
	zone_hold(log->logs->zones, segment->zone);
	return 0;
}

static int parse(const struct log *log, const struct place *place, uint32_t skip,
		 const uint8_t *bytes, struct record *record)
{
	uint32_t offset = place->offset + skip, len = place->len - skip;

	if (!record_decode(bytes + skip, len, place->salt + offset, record))
		return -KVSSD_SC_DAMAGED;
	if (place->packed ? record->type != RECORD_MOVED || record->ref.size > len :
			    record->nsid != log->nsid || record->ref.size != len)
		return -KVSSD_SC_DAMAGED;
	record->ref.offset = offset;
	return record_value_intact(record) ? 0 : -KVSSD_SC_DAMAGED;
}

int place_parse(const struct log *log, const struct place *place, const struct record_ref *ref,
		const uint8_t *bytes, struct record *record)
{
	uint32_t skip = place->packed ? record_skip_moved(bytes, place->len, ref->number) : 0;

	if (parse(log, place, skip, bytes, record))
		return -KVSSD_SC_DAMAGED;
	if (place->packed)
		record_widen_number(record, ref->number);
	return record->ref.number == ref->number ? 0 : -KVSSD_SC_DAMAGED;
}

static int read_spanning(struct log *log, const struct record_ref *ref, uint8_t *buf,
			 struct record *record)
{
	const struct segment *segment = segment_of(&log->segments, ref->number), *sequel = segment;
	struct record_ref whole = *ref;
	struct place place;

	/* Such a record has a packed segment to itself. */
	if (segment->packed) {
		uint64_t size = segment->end - segment->start;

		while ((sequel = segment_sequel(&log->segments, sequel, ref->number)))
			size += sequel->carry;
		if (size > log_buffer_size(ref))
			return -KVSSD_SC_DAMAGED;
		whole.offset = segment->start;
		whole.size = (uint32_t)size;
	}
	place = place_at(log, segment, whole.offset, whole.size);
	return log_read_raw(log, segment, &whole, buf) ?:
							 place_parse(log, &place, ref, buf, record);
}

/* What was damaged may be only the directory, or the header of a record that lies before. */
static int read_by_scan(struct log *log, const struct record_ref *ref, uint8_t *buf,
			struct record *record)
{
	const struct segment *segment = segment_of(&log->segments, ref->number);
	struct log_scan scan;
	int found;

	if (!segment || !segment->packed)
		return -KVSSD_SC_DAMAGED;
	log_scan_open(&scan, log, NULL);
	scan.selects = SCAN_ALL;
	log_scan_seek(&scan, ref->number, 0, ref->number + 1, 0);
	found = log_scan_next(&scan, record);
	if (found > 0 && record->ref.size > log_buffer_size(ref))
		found = 0;
	if (found > 0) {
		memcpy(buf, record->key - record->ref.overhead, record->head_len);
		record->key = buf + record->ref.overhead;
		record->options = record->key - record->options_len;
		record->value = memcpy(buf + record->head_len, record->value, record->value_len);
	}
	log_scan_close(&scan);
	return found ? MIN(found, 0) : -KVSSD_SC_DAMAGED;
}

int log_read(struct log *log, const struct record_ref *ref, bool cold, uint8_t *buf,
	     struct record *record)
{
	struct zones *zones = log->logs->zones;
	struct place place;
	int err = log_locate(log, ref, &place);

	if (unlikely(err > 0))
		return read_spanning(log, ref, buf, record);
	if (!err) {
		err = read_place(zones, &place, ref->size, cold, buf) ?:
			      place_parse(log, &place, ref, buf, record);
		zone_put(zones, place.zone);
	}
	return unlikely(err == -KVSSD_SC_DAMAGED) ? read_by_scan(log, ref, buf, record) : err;
}
