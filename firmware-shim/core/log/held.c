// SPDX-License-Identifier: MIT
#include "log/held.h"

#include "log/scan.h"
#include "log/snapshot.h"

#define RECORD_WORK 20U

/* The bytes of a segment's dead records that snapshots see, or an error. */
static int64_t count_held(struct log *log, const struct segment *segment)
{
	struct log_scan scan;
	struct record record;
	int64_t bytes = 0;
	int ret = segment->carry ? record_need(log, segment->first - 1) : 0;

	if (ret == RECORD_HELD)
		bytes += segment->carry;
	log_scan_open(&scan, log, NULL);
	scan.selects = SCAN_NEEDED;
	scan.values = VALUES_UNREAD;
	scan.for_upkeep = true;
	log_scan_seek(&scan, segment->first, 0, segment_end(segment), 0);
	while (ret >= 0 && (ret = log_scan_next(&scan, &record)) > 0) {
		ret = record_need(log, record.ref.number);
		if (ret == RECORD_HELD)
			bytes += MIN(record_moved_size(&record.ref),
				     segment->end - record.ref.offset);
		fiber_tick(log->sched, RECORD_WORK);
	}
	log_scan_close(&scan);
	return ret < 0 ? ret : bytes;
}

/* Returns by how much its count has fallen. */
static uint32_t recount(struct log *log, uint32_t place)
{
	const struct segment before = log->segments.at[place];
	struct segment *now;
	int64_t held;

	log->segments.at[place].held_unbroken = true;
	held = count_held(log, &before);
	if (held < 0 || held >= before.held || place >= log->segments.count)
		return 0;
	/*
	 * The count has waited, so the segment may have moved. What has died since stays counted.
	 * After a reset that is all there is, and the surplus must not come off a second time.
	 */
	now = &log->segments.at[place];
	if (now->first != before.first || now->zone != before.zone || !now->held_unbroken)
		return 0;
	segment_account(log, now, now->live, now->excess,
			now->held - (before.held - (uint32_t)held));
	return before.held - (uint32_t)held;
}

bool log_recount_held(struct log *log)
{
	struct segments *segments = &log->segments;
	uint64_t won = 0;

	if (!log->snapshots.first)
		return false;
	if (log->doubted_at != log->snapshots_ended) {
		for (uint32_t i = 0; i < segments->count; i++)
			segments->at[i].doubted = segments->at[i].held != 0;
		log->doubted_at = log->snapshots_ended;
	}
	for (uint32_t i = 0; i < segments->count && won < log->sched->geometry.zone_size; i++) {
		if (!segments->at[i].doubted)
			continue;
		segments->at[i].doubted = false;
		won += recount(log, i);
	}
	return won;
}
