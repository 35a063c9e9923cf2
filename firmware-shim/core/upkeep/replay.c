// SPDX-License-Identifier: MIT
/* A record names the one that it ends, so replaying it needs no lookup. */
#include "log/savepoint.h"
#include "tenant/write.h"
#include "upkeep/tail.h"
#include "upkeep/upkeep.h"

/* Zones that were started and lost may still hold records salted with their births. */
#define BIRTHS_SKIPPED FW_ZONES_MAX

static void note_loss(struct tenant *tenant, uint64_t writes)
{
	tenant->lost_writes += writes;
	tenant->log.damaged = true;
}

static int prepare_bit(struct tenant *tenant, uint64_t number)
{
	int err = bitmap_prepare(tenant->log.logs, &tenant->log.live, number);

	if (err != -KVSSD_SC_DAMAGED)
		return err;
	note_loss(tenant, 1);
	return bitmap_forfeit(tenant->log.logs, &tenant->log.live, number);
}

/* After a lost write, a key's live record may not be the one that the next write names. */
static int find_replaced(struct tenant *tenant, struct record *record)
{
	struct record_ref *replaced = &record->replaced;
	int found = replaced->number ? prepare_bit(tenant, replaced->number) : 0;

	if (!found && replaced->number)
		found = bitmap_test(tenant->log.logs, &tenant->log.live, replaced->number);
	if (!found && tenant->lost_writes && record->type != RECORD_BULK) {
		found = primary_lookup(&tenant->primary, record->key, record->key_len, replaced);
		if (found > 0)
			return prepare_bit(tenant, replaced->number);
	}
	if (found <= 0)
		replaced->number = 0;
	return found == -KVSSD_SC_DAMAGED ? 0 : MIN(found, 0);
}

static int find_keeper(struct log *log, struct record *record)
{
	record->keeper =
		record->replaced.number ? record_keeper(log, record->replaced.number) : KEEPER_NONE;
	return MIN(record->keeper, 0);
}

static int replay_record(struct fw *fw, struct tenant *tenant, struct record *record, uint32_t zone)
{
	struct log *log = &tenant->log;
	uint64_t deadline = FW_NEVER;
	int err = segments_reserve(log, record->ref.size / FW_ZONE_SIZE_MIN + 3);

	if (!err && device_is_writing(&fw->dev) && !fw->sched.write_error)
		tree_throttle(tenant->primary.tree, &deadline);
	if (!err)
		err = prepare_bit(tenant, record->ref.number);
	if (record->ref.number > log->next_number)
		note_loss(tenant, record->ref.number - log->next_number);
	if (!err)
		err = find_replaced(tenant, record) ?: find_keeper(log, record);
	if (err)
		return err;
	tenant->log.damaged |= !record->value;
	log->next_number = record->ref.number + 1;
	segments_add(log, &record->ref, zone, record->type != RECORD_DELETE);
	fw->replayed_records++;
	return record_apply(tenant, record);
}

/* The end of the last whole batch. */
static int find_end(struct tail *tail, struct stream_position *end)
{
	struct record record;
	uint32_t zone;
	int found;

	*end = tail->synced;
	tail_rewind(tail);
	while ((found = tail_next(tail, &record, &zone)) > 0)
		if (!record.batch_goes_on && !tail_is_before(tail, end))
			*end = (struct stream_position){ tail->legs[tail->leg].birth, 0,
							 tail->offset };
	return found;
}

static int replay_stream(struct fw *fw, struct stream *stream, struct tail *tail)
{
	struct stream_position end;
	struct record record;
	uint32_t zone;
	int err = find_end(tail, &end);

	tail_rewind(tail);
	while (!err && tail_is_before(tail, &end)) {
		struct tenant *tenant;

		err = tail_next(tail, &record, &zone);
		if (err <= 0)
			break;
		err = 0;
		/* Pads or damage may have led to a record past the end. */
		if (fw->zones.table[zone].birth > end.birth ||
		    (fw->zones.table[zone].birth == end.birth && record.ref.offset >= end.offset))
			break;
		tenant = tenant_find(&fw->tenants, record.nsid);
		if (tenant && tenant->log.stream == stream &&
		    record.ref.number >= tenant->log.next_number)
			err = replay_record(fw, tenant, &record, zone);
		fiber_tick(&fw->sched, 200);
	}
	stream->at = (struct stream_position){ .birth = tail->legs[tail->leg_count - 1].birth };
	return err;
}

/* The sync point says how many records each tenant had, and so who has lost its last ones. */
static void check_sync_point(struct fw *fw, const struct tail *tails)
{
	const struct root *root = fw->roots.current;
	const uint8_t *numbers = root->data + root->blobs_len;

	for (uint32_t i = 0; i < fw->tenants.count; i++) {
		struct tenant *tenant = fw->tenants.table[i];
		struct decoder in = { numbers, numbers + root->numbers_len, 0 };
		uint64_t synced = 0;

		if (!tails[tenant->log.stream->id].damaged)
			continue;
		while (!synced && in.next < in.end) {
			bool match = decode_number(&in, UINT32_MAX) == tenant->info.nsid;

			synced = decode_number(&in, INT64_MAX) * match;
		}
		if (synced > tenant->log.next_number) {
			note_loss(tenant, synced - tenant->log.next_number);
			tenant->log.next_number = synced;
		} else if (!synced && root->flags & ROOT_NUMBERS_PARTIAL) {
			note_loss(tenant, 1);
		}
	}
}

int log_replay(struct fw *fw)
{
	struct tail tails[STREAMS_MAX] = { 0 };
	int err = tails_find(fw, tails);

	if (err)
		return err;
	fw->dev.epoch = fw->dev.epoch % INT32_MAX + 1;
	fw->zones.next_birth += BIRTHS_SKIPPED;
	fw->dev.checkpoints.needed = 1;
	zones_set_far_zone_aside(&fw->zones);
	/* Without the workers, the tail must fit in memory, which it usually does. */
	device_begin_writing(&fw->dev);
	for (uint32_t i = STREAM_FIRST_LOG; !err && i < fw->zones.stream_count; i++) {
		err = replay_stream(fw, &fw->zones.streams[i], &tails[i]);
		tail_release(&tails[i]);
	}
	if (err)
		return err;
	check_sync_point(fw, tails);
	return 0;
}
