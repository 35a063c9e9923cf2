// SPDX-License-Identifier: MIT
/* The segments' part of a checkpoint. Documentation/format.md gives the fields. */
#include "log/log.h"

void segments_encode(struct log *log, struct encoder *out)
{
	uint64_t previous = 0;

	for (uint32_t i = 0; i < log->segments.count; i++) {
		const struct segment *segment = &log->segments.at[i];

		if (!segment->live)
			continue;
		encode_number(out, segment->zone);
		encode_number(out, log->logs->zones->table[segment->zone].birth);
		encode_number(out, segment->first - previous);
		encode_number(out, segment->count);
		encode_number(out, segment->start);
		encode_number(out, segment->end);
		encode_number(out, segment->carry);
		encode_number(out, segment->live);
		encode_number(out, (uint64_t)segment->excess << 1 | segment->packed);
		previous = segment_end(segment);
	}
	encode_number(out, ZONE_NONE);
}

/* Format 1 did not store the excess, but the log's counts give its sum. */
static void estimate_excess(struct log *log)
{
	uint64_t live = 0, parts;

	for (uint32_t i = 0; i < log->segments.count; i++)
		live += log->segments.at[i].live;
	if (live <= log_live_bytes(log))
		return;
	parts = (live - log_live_bytes(log)) * 256 / live;
	for (uint32_t i = 0; i < log->segments.count; i++) {
		struct segment *segment = &log->segments.at[i];

		segment_account(log, segment, segment->live,
				(uint32_t)(segment->live * parts / 256), 0);
	}
}

static void decode_contents(struct log *log, struct segment *segment, struct decoder *in)
{
	uint32_t zone_size = log->sched->geometry.zone_size, live;
	uint64_t form = 0;

	segment->start = (uint32_t)decode_number(in, zone_size);
	segment->end = (uint32_t)decode_number(in, zone_size);
	segment->carry = (uint32_t)decode_number(in, zone_size - LOG_ZONE_HEADER);
	live = (uint32_t)decode_number(in, zone_size - log->logs->zones->table[segment->zone].live);
	if (log->logs->dev->format > 1)
		form = decode_number(in, 2ULL * live + 1);
	segment->packed = form & 1;
	log->has_packed |= segment->packed;
	if (segment->packed && (!segment->start || segment->start > segment->end))
		decode_fail(in, -KVSSD_SC_DAMAGED);
	segment_account(log, segment, live, (uint32_t)(form >> 1), 0);
}

void segments_decode(struct log *log, struct decoder *in)
{
	struct zones *zones = log->logs->zones;
	uint64_t previous = 0, next = log->next_number;
	uint32_t zone;

	while ((zone = (uint32_t)decode_number(in, UINT32_MAX)) != ZONE_NONE) {
		uint64_t birth = decode_number(in, zones->next_birth - 1);
		uint64_t first = previous + decode_number(in, next - previous);
		uint32_t count = (uint32_t)decode_number(in, MIN(next - first, UINT32_MAX));
		struct segment *segment;

		if (segments_reserve(log, 1))
			decode_fail(in, -KVSSD_SC_NO_MEMORY);
		if (in->error || !birth || !first || !zone_claim(zones, zone, ZONE_LOG, birth)) {
			decode_fail(in, -KVSSD_SC_DAMAGED);
			return;
		}
		segment = segment_open(log, &log->segments, zone, first, 0);
		zone_put(zones, zone);
		segment->count = count;
		decode_contents(log, segment, in);
		previous = first + count;
	}
	if (log->logs->dev->format == 1)
		estimate_excess(log);
}
