// SPDX-License-Identifier: MIT
/*
 * Filling trees from the log: for bulk records, after a repair, and for a new
 * index. Memtables, runs and merges are the external sort, so memory is bounded,
 * and each checkpoint records how far it has come.
 */
#include "log/savepoint.h"
#include "log/scan.h"
#include "tenant/write.h"

#define SAVE_EVERY 4U /* times the log between checkpoints: reading is cheaper than writing */

/* This work adds nothing to the log, so no checkpoint would come by itself. */
static void note_progress(struct tenant *tenant, const struct record *record)
{
	tenant->unsaved_bytes += record->ref.size;
	if (tenant->unsaved_bytes / SAVE_EVERY < tenant->sched->limits.checkpoint_bytes)
		return;
	tenant->unsaved_bytes = 0;
	checkpoint_request(tenant->dev);
}

static int make_way(struct tenant *tenant, enum space_class who)
{
	uint64_t deadline = FW_NEVER;

	if (job_must_stop(tenant))
		return -KVSSD_SC_IN_PROGRESS;
	if (tenant->dev->write_refusal)
		return tenant->tenants->forest->memtable_bytes <
				       tenant->sched->limits.memtable_bytes ?
			       0 :
			       tenant->dev->write_refusal;
	/* What is built takes zones, though it appends no record. */
	if (!zones_back(tenant->tenants->zones, space_floor(tenant->dev, who))) {
		int err = zones_wait(tenant->tenants->zones, 0, who, &deadline);

		if (err)
			return err;
	}
	return tenant_throttle(tenant, &deadline);
}

/* 1 if it replaces a record, 0 or an error. After a repair the kept ones come too, and end none. */
static int find_replaced(struct tenant *tenant, struct record *record)
{
	struct log *log = &tenant->log;
	int found = log->savepoints.last_id ?
			    bitmap_test(log->logs, &log->live, record->ref.number) :
			    1;

	if (found > 0)
		found = primary_lookup(&tenant->primary, record->key, record->key_len,
				       &record->replaced);
	if (found <= 0 || record->replaced.number >= record->ref.number) {
		record->replaced.number = 0;
		return MIN(found, 0);
	}
	record->keeper = record_keeper(log, record->replaced.number);
	return record->keeper < 0 ? record->keeper : 1;
}

static int sort_in(struct tenant *tenant, struct record *record)
{
	struct tenants *tenants = tenant->tenants;
	int found = find_replaced(tenant, record), err = MIN(found, 0);

	/* What room is left goes to the keys. Without a value, the indexes are built later. */
	if (tenant->index_count && !tenant->dev->write_refusal &&
	    (!room_for_entries(tenant, 0) || !catalog_is_within_quota(tenant)))
		record->value = NULL;
	room_release_sorted(tenant);
	tenant->compaction.bulk_records++;
	change_begin(tenants->dev);
	if (found > 0)
		err = bitmap_prepare(tenants->logs, &tenant->log.live, record->replaced.number);
	if (!err)
		err = record_enter(tenant, record);
	if (!err)
		tenant->log.unsorted_from = record->ref.number + 1;
	change_end(tenants->dev);
	note_progress(tenant, record);
	return err;
}

static int sort_next(struct tenant *tenant, struct record *record, int found)
{
	int err = 0;

	lock_take(tenant->sched, &tenant->lock);
	if (job_must_stop(tenant)) {
		err = -KVSSD_SC_IN_PROGRESS;
	} else if (found > 0) {
		err = sort_in(tenant, record);
	} else if (record->key_len) {
		log_note_damage(&tenant->log);
		record->value = NULL;
		err = sort_in(tenant, record);
	} else {
		/* It may have replaced any key, so no answer can be trusted. */
		log_note_damage(&tenant->log);
		tenant->lost_writes++;
		tenant->log.unsorted_from = record->ref.number + 1;
	}
	lock_give(&tenant->lock);
	return err;
}

int tenant_sort(struct tenant *tenant)
{
	struct tenants *tenants = tenant->tenants;
	struct log_scan scan;
	struct record record;
	int err = 0, found;

	log_scan_open(&scan, &tenant->log, NULL);
	scan.selects = SCAN_RETAINED;
	scan.for_upkeep = true;
	log_scan_seek(&scan, tenant->log.unsorted_from, 0, UINT64_MAX, 0);
	while (!err && (found = log_scan_next(&scan, &record))) {
		err = found > 0 || found == -KVSSD_SC_DAMAGED ? make_way(tenant, SPACE_MERGE) :
								found;
		if (!err)
			err = sort_next(tenant, &record, found);
		fiber_tick(tenants->sched, 200);
	}
	log_scan_close(&scan);
	if (err)
		return err;
	lock_take(tenants->sched, &tenant->lock);
	if (!job_must_stop(tenant)) {
		tenant->log.unsorted_from = scan.end < tenant->log.next_number ? scan.end : 0;
		if (!tenant->log.unsorted_from)
			room_release_sort(tenant);
		tenant->sorted_at = tenants->dev->checkpoints.cut + 1;
		checkpoint_request(tenants->dev);
	}
	lock_give(&tenant->lock);
	return 0;
}

/* An index takes no room that a put could not, so rewrites and deletes keep theirs. */
static int make_way_for_index(struct tenant *tenant, const struct index *index)
{
	struct room_wait wait = { .bytes = 1 };
	uint64_t deadline = FW_NEVER;
	int err = index->dropped ? -KVSSD_SC_IN_PROGRESS : 0;

	if (!err && !catalog_is_within_quota(tenant))
		err = -KVSSD_SC_QUOTA;
	while (!err && !room_to_grow(tenant, wait.bytes, 0))
		err = room_wait(tenant->tenants, &wait, &deadline);
	return err ?: make_way(tenant, SPACE_DELETE);
}

/* A failed insert of a new record moves build_next back, and the build starts over. */
static int build_range(struct tenant *tenant, struct index *index, struct log_scan *scan)
{
	struct tenants *tenants = tenant->tenants;
	uint64_t expected = index->build_next;
	struct document document;
	struct record record;
	int err;

	log_scan_seek(scan, expected, 0, index->build_end, 0);
	while ((err = log_scan_next(scan, &record)) > 0) {
		err = make_way_for_index(tenant, index);
		if (err)
			return err;
		document_open(&document, vector_unit(0), record.value, record.value_len);
		change_begin(tenants->dev);
		err = index_add(index, &record, &document, true);
		if (!err && index->build_next != expected)
			err = -KVSSD_SC_IN_PROGRESS;
		expected = record.ref.number + 1;
		/* The last step is taken below, together with first_snapshot. */
		if (!err)
			index->build_next = expected = MIN(expected, scan->end - 1);
		change_end(tenants->dev);
		if (err)
			return err;
		note_progress(tenant, &record);
		fiber_tick(tenants->sched, 300);
	}
	if (!err && index->build_next == expected) {
		index->build_next = scan->end;
		index->first_snapshot = tenants->logs->last_snapshot + 1;
	}
	return err;
}

int index_build(struct tenant *tenant, struct index *index)
{
	struct log_scan scan;
	int err = index_prepare(index);

	if (err)
		return err;
	log_scan_open(&scan, &tenant->log, NULL);
	scan.selects = SCAN_RETAINED;
	scan.for_upkeep = true;
	err = build_range(tenant, index, &scan);
	log_scan_close(&scan);
	lock_take(tenant->sched, &tenant->lock);
	index_cut(index);
	lock_give(&tenant->lock);
	if (!err)
		checkpoint_request(tenant->dev);
	return err;
}
