// SPDX-License-Identifier: MIT
/*
 * A backup's cursor holds one snapshot, and reads all of it for each step that the host sends. It
 * answers with summaries (base/sketch.h), or with records. It writes nothing and remembers nothing
 * of earlier backups, so it works on a device that is full or read-only.
 */
#include "base/search.h"
#include "base/sketch.h"
#include "cmd/command.h"
#include "cmd/cursor.h"
#include "log/scan.h"

#define NAMELESS_MAX 4096U /* lost records whose keys one pass over the tree looks for */
#define SKETCH_ROW_BYTES (256U << 10)
#define SKETCH_BYTES_LEAST (16U << 10) /* that are offered, however short memory is */
#define RECORD_WORK 100U

struct backup {
	struct kvssd_backup request;
	struct kvssd_backup_step step;
	bool busy; /* with that step */
	bool reports_damage; /* only the first step does */
	uint64_t lead; /* of the device's time. It is fixed, so that all steps agree. */
	struct kvssd_backup_totals totals;
	/* The counters or the cells of a step. The cells' memory then takes the filter. */
	uint8_t *table;
	uint32_t table_len;
	uint32_t nameless_count;
	uint64_t nameless[NAMELESS_MAX]; /* record numbers, rising */
};

static int write_row(struct reply *reply, enum kvssd_row_type type, const void *key,
		     uint32_t key_len, const void *value, uint32_t value_len)
{
	return reply->sink.row(&reply->sink, type, key, key_len, value, value_len);
}

static int report_key(struct reply *reply, const uint8_t *key, uint32_t key_len)
{
	const struct kvssd_damage damage = { .kind = KVSSD_DAMAGE_VALUE,
					     .nsid = reply->tenant->info.nsid,
					     .count = 1 };

	return write_row(reply, KVSSD_ROW_DAMAGE, key, key_len, &damage, sizeof(damage));
}

/* A record's key went with its header, but the tree may still have it. */
static int report_nameless(struct reply *reply, struct backup *backup)
{
	struct primary *primary = &reply->tenant->primary;
	uint32_t count = backup->nameless_count, left = count;
	struct tree_iter *iter = NULL;
	struct tree_entry entry;
	int err = 0;

	if (count && primary_is_ordered(primary))
		err = tree_iter_open(primary->tree, false, &iter);
	while (!err && iter && left && tree_iter_next(iter, &entry) > 0) {
		uint32_t at = lower_bound(i, 0, count, backup->nameless[i] < entry.ref.number);

		if (at < count && backup->nameless[at] == entry.ref.number) {
			left--;
			err = report_key(reply, entry.key, MIN(entry.key_len, KVSSD_KEY_MAX));
		}
		err = err ?: reply->sink.tick(&reply->sink, RECORD_WORK);
	}
	tree_iter_close(iter);
	backup->nameless_count = 0;
	return err;
}

static int skip_damaged(struct reply *reply, struct backup *backup, const struct record *record)
{
	int seen;

	log_note_damage(&reply->tenant->log);
	if (!backup->reports_damage)
		return 0;
	/* If its live bit is what is damaged, the key may have a newer record that is whole. */
	seen = snapshot_sees(&reply->snapshot, record->ref.number);
	if (seen <= 0)
		return seen == -KVSSD_SC_DAMAGED ? 0 : seen;
	if (record->key_len)
		return report_key(reply, record->key, record->key_len);
	backup->nameless[backup->nameless_count++] = record->ref.number;
	return backup->nameless_count == NAMELESS_MAX ? report_nameless(reply, backup) : 0;
}

static int write_record(struct reply *reply, const struct record *record, uint64_t expiry)
{
	int err = expiry ? write_row(reply, KVSSD_ROW_EXPIRY, NULL, 0, &expiry, sizeof(expiry)) : 0;

	if (err)
		return err;
	return write_row(reply, KVSSD_ROW_RECORD, record->key, record->key_len, record->value,
			 record->value_len);
}

static int take(struct reply *reply, struct backup *backup, const struct record *record)
{
	const struct kvssd_backup_step *step = &backup->step;
	uint64_t expiry = record_expiry(record), id;
	struct fingerprint print;

	if (expiry)
		expiry = expiry > backup->lead ? MIN(expiry - backup->lead, KVSSD_TIME_MAX) : 1;
	print = fingerprint_of(backup->request.seed, record->key, record->key_len, record->value,
			       record->value_len, expiry);
	digest_add(backup->totals.digest, print);
	backup->totals.records++;
	backup->totals.bytes += record->key_len + record->value_len;

	if (step->type == KVSSD_BACKUP_ALL)
		return write_record(reply, record, expiry);
	if (step->type == KVSSD_BACKUP_ESTIMATE) {
		estimator_add((void *)backup->table, print);
		return 0;
	}
	id = sketch_id(step, print);
	if (id && step->type == KVSSD_BACKUP_SKETCH)
		sketch_toggle(step, backup->table, id);
	else if (id && id_filter_has(step, backup->table, id))
		return write_record(reply, record, expiry);
	return 0;
}

static int read_snapshot(struct reply *reply, struct backup *backup)
{
	struct log_scan scan;
	struct record record;
	int err = 0, found;

	log_scan_open(&scan, &reply->tenant->log, &reply->snapshot);
	while (!err && (found = log_scan_next(&scan, &record))) {
		if (found > 0)
			err = reply->sink.tick(&reply->sink, RECORD_WORK + record.value_len) ?:
				      take(reply, backup, &record);
		else if (found == -KVSSD_SC_DAMAGED)
			err = skip_damaged(reply, backup, &record);
		else
			err = found;
	}
	log_scan_close(&scan);
	err = err ?: report_nameless(reply, backup);
	backup->reports_damage = false;
	/* A snapshot that was dropped on the way may have hidden records. */
	return err ?: reply->snapshot.stale ? -KVSSD_SC_STALE : 0;
}

static void free_table(struct sched *sched, struct backup *backup)
{
	mem_return(sched, backup->table);
	backup->table = NULL;
	backup->table_len = 0;
}

/* A host chooses the size, so a large table must leave others their memory and their cursors. */
static uint8_t *borrow_table(struct sched *sched, uint32_t len)
{
	if (len <= SKETCH_BYTES_LEAST)
		return mem_borrow_firmly(sched, len + SKETCH_SLACK);
	return len <= mem_available(sched) / 2 ? mem_borrow(sched, len + SKETCH_SLACK) : NULL;
}

static int write_summary(struct reply *reply, struct backup *backup, uint32_t len)
{
	struct sched *sched = &reply->fw->sched;
	int err;

	free_table(sched, backup);
	backup->table = borrow_table(sched, len);
	if (!backup->table)
		return -KVSSD_SC_NO_MEMORY;
	backup->table_len = len;
	memset(backup->table, 0, len + SKETCH_SLACK);
	err = read_snapshot(reply, backup);
	for (uint32_t at = 0; !err && at < len; at += SKETCH_ROW_BYTES)
		err = write_row(reply, KVSSD_ROW_SKETCH, NULL, 0, backup->table + at,
				MIN(len - at, SKETCH_ROW_BYTES));
	return err;
}

static int run_step(struct reply *reply, struct backup *backup)
{
	struct kvssd_backup_totals *totals = &backup->totals;
	int err;

	*totals = (struct kvssd_backup_totals){ 0 };
	if (backup->step.type == KVSSD_BACKUP_ESTIMATE)
		err = write_summary(reply, backup, KVSSD_BACKUP_COUNTERS * sizeof(uint16_t));
	else if (backup->step.type == KVSSD_BACKUP_SKETCH)
		err = write_summary(reply, backup, (uint32_t)sketch_bytes(&backup->step));
	else
		err = read_snapshot(reply, backup);
	totals->damaged = reply->snapshot.keys - MIN(reply->snapshot.keys, totals->records);
	totals->sketch_room = (uint32_t)CLAMP(mem_available(&reply->fw->sched) / 4,
					      SKETCH_BYTES_LEAST, KVSSD_BACKUP_SKETCH_MAX);
	return err ?: write_row(reply, KVSSD_ROW_TOTALS, NULL, 0, totals, sizeof(*totals));
}

/* It ends when the host closes the cursor, since that drops the snapshot. */
static int serve_steps(struct reply *reply)
{
	struct backup *backup = reply->context;
	int err = 0;

	while (!err) {
		if (backup->busy) {
			err = run_step(reply, backup);
			backup->busy = false;
		} else {
			err = cursor_wait_for_reader(reply);
		}
	}
	return err;
}

static void free_backup(struct reply *reply)
{
	free_table(&reply->fw->sched, reply->context);
	mem_return(&reply->fw->sched, reply->context);
}

int cmd_backup(struct command *command)
{
	struct kvssd_backup request;
	struct backup *backup;
	struct reply *reply;
	int err;

	if (command->data_len != sizeof(request))
		return -KVSSD_SC_INVALID;
	memcpy(&request, command->data, sizeof(request));
	if (!bytes_are_zero(request.reserved, sizeof(request.reserved)))
		return -KVSSD_SC_INVALID;
	err = command_open_reply(command, &reply);
	if (err)
		return err;
	backup = mem_borrow_firmly(&command->fw->sched, sizeof(*backup));
	if (!backup)
		return command_launch(command, reply, -KVSSD_SC_NO_MEMORY);
	memset(backup, 0, sizeof(*backup));
	backup->request = request;
	backup->reports_damage = true;
	backup->lead = clock_lead(&command->fw->dev);
	reply->context = backup;
	reply->produce = serve_steps;
	reply->release = free_backup;
	err = tenant_lock_readable(command->tenant, &command->deadline);
	if (!err) {
		snapshot_open(&reply->snapshot, &command->tenant->log);
		lock_give(&command->tenant->lock);
	}
	return command_launch(command, reply, err);
}

static bool step_is_valid(const struct backup *backup, const struct kvssd_backup_step *step,
			  uint32_t filter_len)
{
	bool has_ids = step->id_len && step->id_len <= sizeof(uint64_t) &&
		       step->part < step->parts && step->size;

	if (step->reserved0 || step->reserved || (filter_len && step->type != KVSSD_BACKUP_FILTER))
		return false;
	switch (step->type) {
	case KVSSD_BACKUP_ALL:
	case KVSSD_BACKUP_ESTIMATE:
		return true;
	case KVSSD_BACKUP_SKETCH:
		return has_ids && sketch_bytes(step) <= KVSSD_BACKUP_SKETCH_MAX;
	case KVSSD_BACKUP_FILTER:
		return filter_len && (uint64_t)step->size + filter_len <= backup->table_len;
	case KVSSD_BACKUP_SOME:
		return has_ids && step->size <= backup->table_len &&
		       step->probes <= KVSSD_BACKUP_PROBES_MAX;
	default:
		return false;
	}
}

/* The next READ wakes the cursor's fiber, which then takes the step. */
int cmd_backup_step(struct command *command)
{
	const struct fw_request *request = command->request;
	const struct handle *handle =
		handle_find(command->fw, command->tenant, request->host, request->command.handle);
	uint32_t filter_len = command->data_len - (uint32_t)sizeof(struct kvssd_backup_step);
	struct kvssd_backup_step step;
	struct backup *backup;

	if (!handle)
		return -KVSSD_SC_STALE;
	if (!handle->reply || handle->reply->produce != serve_steps ||
	    command->data_len < sizeof(step) || command->data_len > KVSSD_BACKUP_STEP_MAX)
		return -KVSSD_SC_INVALID;
	if (handle->reply->ended)
		return handle->reply->error;
	backup = handle->reply->context;
	memcpy(&step, command->data, sizeof(step));
	if (backup->busy || !step_is_valid(backup, &step, filter_len))
		return -KVSSD_SC_INVALID;
	if (step.type == KVSSD_BACKUP_FILTER) {
		memcpy(backup->table + step.size, command->data + sizeof(step), filter_len);
		return 0;
	}
	backup->step = step;
	backup->busy = true;
	return 0;
}
