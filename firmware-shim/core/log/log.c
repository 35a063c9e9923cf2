// SPDX-License-Identifier: MIT
/* The life and death of records. */
#include "log/log.h"

#include "log/savepoint.h"
#include "log/snapshot.h"

void log_init(struct log *log, struct logs *logs, uint32_t nsid, struct stream *stream)
{
	*log = (struct log){
		.sched = logs->sched,
		.logs = logs,
		.stream = stream,
		.nsid = nsid,
		.owner = OWNER_OF(nsid),
		.next_number = 1,
	};
}

void log_free(struct log *log)
{
	fw_assert(!log->snapshots.first && !log->move);
	log_set_counts(log, 0, 0);
	log_set_expiring(log, 0);
	savepoints_free(log);
	bitmap_free(log->logs, &log->live);
	segments_free(log, &log->segments);
}

void log_set_counts(struct log *log, uint64_t keys, uint64_t bytes)
{
	struct space *space = &log->logs->dev->space;

	space->record_bytes -= log_live_bytes(log);
	log->keys = keys;
	log->bytes = bytes;
	space->record_bytes += log_live_bytes(log);
}

void log_set_expiring(struct log *log, uint64_t count)
{
	log->logs->dev->space.record_bytes += (count - log->expiring) * RECORD_EXPIRY_BYTES;
	log->expiring = count;
}

void log_set_kept(struct log *log, struct record_counts kept)
{
	struct space *space = &log->logs->dev->space;

	space->record_bytes -= log_kept_bytes(log);
	log->savepoints.kept = kept;
	space->record_bytes += log_kept_bytes(log);
}

void log_note_damage(struct log *log)
{
	if (!log->damaged)
		checkpoint_soon(log->logs->dev);
	log->damaged = true;
}

uint64_t log_serial_of(const uint8_t *key, uint32_t len)
{
	uint64_t serial = 0;

	if (len != KVSSD_SERIAL_DIGITS)
		return 0;
	for (uint32_t i = 0; i < len; i++) {
		if (key[i] < '0' || key[i] > '9')
			return 0;
		serial = serial * 10 + (key[i] - '0');
	}
	return serial;
}

void log_note_key(struct log *log, const struct record *record)
{
	uint64_t serial = log_serial_of(record->key, record->key_len);

	log->last_serial = MAX(log->last_serial, serial);
}

void log_give_life(struct log *log, const struct record *record)
{
	bitmap_set(&log->live, record->ref.number, true);
	log_set_counts(log, log->keys + 1, log->bytes + record->key_len + record->value_len);
}

void log_release_record(struct log *log, const struct record_ref *ref)
{
	uint64_t needed_by = log->snapshots.first ? snapshots_note_release(log, ref) : 0;

	segments_release(log, &log->segments, ref, needed_by);
	if (unlikely(log->move))
		move_note_death(log->move, ref, needed_by);
}

void log_end_record(struct log *log, const struct record_ref *ref, int keeper)
{
	if (log->snapshots.first)
		snapshots_note_death(log, NULL, ref->number);
	bitmap_set(&log->live, ref->number, false);
	if (unlikely(keeper))
		record_hand_over(log, ref, KEEPER_NONE, keeper);
	else
		log_release_record(log, ref);
	log_set_counts(log, log->keys - 1, log->bytes - record_payload(ref));
	log->deaths++;
}
