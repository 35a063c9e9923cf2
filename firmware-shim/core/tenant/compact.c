// SPDX-License-Identifier: MIT
/* The compact command: values in key order, each tree in one run, garbage gone. */
#include "fw.h"
#include "log/scan.h"
#include "log/snapshot.h"
#include "lsm/forest.h"
#include "tenant/write.h"

#define BATCH 128U

/* The next entries that the snapshot sees, in key order; how many, or an error. */
static int next_refs(struct tree_iter *iter, struct snapshot *snapshot, struct record_ref *refs)
{
	struct tree_entry entry;
	uint32_t count = 0;

	while (count < BATCH) {
		int result = tree_iter_next(iter, &entry);

		if (!result)
			break;
		if (result > 0)
			result = snapshot_sees(snapshot, entry.ref.number);
		if (result < 0)
			return result;
		if (result)
			refs[count++] = entry.ref;
		fiber_tick(snapshot->tenant->fw, 100);
	}
	return job_must_stop(snapshot->tenant) ? -KVSSD_SC_STALE : (int)count;
}

static int is_in_key_order(struct tree_iter *iter, struct snapshot *snapshot)
{
	struct record_ref refs[BATCH];
	uint64_t previous = 0;
	int count;

	while ((count = next_refs(iter, snapshot, refs)) > 0)
		for (int i = 0; i < count; previous = refs[i++].number)
			if (refs[i].number < previous)
				return 0;
	return count ? count : 1;
}

static int move(void *tenant, const struct record *record)
{
	return tenant_move(tenant, record, false);
}

static int rewrite(struct tree_iter *iter, struct snapshot *snapshot)
{
	struct record_ref refs[BATCH];
	int result = is_in_key_order(iter, snapshot);

	if (result)
		return MIN(result, 0);
	tree_iter_seek(iter, NULL, 0);
	while (!result && (result = next_refs(iter, snapshot, refs)) > 0) {
		result = log_fetch(snapshot, refs, (uint32_t)result, move, snapshot->tenant);
		/* What it has moved is no cursor's claim on the tenant's allowance. */
		snapshot->held_bytes = 1;
	}
	return result;
}

/* The old zones come free only at the end, so this needs room for a whole copy. */
static int order_values(struct tenant *tenant)
{
	struct fw *fw = tenant->fw;
	uint64_t bytes = tenant->log.live_bytes, deadline = FW_NEVER;
	struct snapshot snapshot;
	struct tree_iter *iter;
	int err;

	if (!primary_is_ordered(tenant) ||
	    !space_is_ample(fw, bytes + bytes / 4 + 3 * fw->space.tree_pages * BLOB_PAGE))
		return 0;
	lock_take(fw, &tenant->lock);
	snapshot_open(&snapshot, tenant);
	lock_give(&tenant->lock);
	err = tenant_throttle(tenant, &deadline);
	if (!err)
		err = tree_iter_open(tenant->primary, false, &iter);
	if (!err) {
		err = rewrite(iter, &snapshot);
		tree_iter_close(iter);
	}
	snapshot_close(&snapshot);
	return err;
}

static bool is_worth_collecting(const struct fw *fw, uint32_t number, enum zone_state state)
{
	const struct zone *zone = &fw->zones.table[number];
	uint32_t garbage = zone_garbage(fw, number);

	return zone->state == state &&
	       garbage > MAX((garbage + zone->live) / 8, 2 * fw->geometry.page_size);
}

static bool holds_only_others(const struct tenant *tenant, uint32_t zone)
{
	const struct fw *fw = tenant->fw;

	if (fw->zones.table[zone].state != ZONE_LOG || !fw->zones.table[zone].live)
		return false;
	for (uint32_t i = 0; i < tenant->log.segment_count; i++)
		if (tenant->log.segments[i].zone == zone)
			return false;
	return true;
}

/* Returns the bytes that a checkpoint will free for it, or an error. */
static int64_t collect_if_worthwhile(struct tenant *tenant, uint32_t zone, enum zone_state state,
				     bool unless_watched)
{
	struct fw *fw = tenant->fw;
	uint32_t garbage = zone_garbage(fw, zone);
	int err;

	if (job_must_stop(tenant))
		return -KVSSD_SC_STALE;
	if (!is_worth_collecting(fw, zone, state) || holds_only_others(tenant, zone) ||
	    (unless_watched && zone_is_watched(fw, zone)))
		return 0;
	err = collect_zone(fw, zone, false);
	/* A neighbour in the zone is busy, or the reserve is needed elsewhere. */
	if (err == -KVSSD_SC_STALE || err == -KVSSD_SC_IN_PROGRESS)
		return 0;
	return err ? err : (int64_t)garbage;
}

static int collect_garbage(struct tenant *tenant, enum zone_state state)
{
	for (uint32_t zone = ZONE_FIRST_DATA; zone < tenant->fw->geometry.zone_count; zone++) {
		int64_t gain = collect_if_worthwhile(tenant, zone, state, false);

		if (gain < 0)
			return (int)gain;
	}
	return 0;
}

int tenant_make_room(struct tenant *tenant, uint64_t bytes, const bool *stop)
{
	struct fw *fw = tenant->fw;

	for (uint32_t zone = ZONE_FIRST_DATA; bytes && !*stop && zone < fw->geometry.zone_count;
	     zone++) {
		int64_t gain = collect_if_worthwhile(tenant, zone, ZONE_LOG, true);

		/* The record's owner is marked, and other zones will do as well. */
		if (gain == -KVSSD_SC_DAMAGED)
			continue;
		if (gain < 0)
			return (int)gain;
		bytes -= MIN(bytes, (uint64_t)gain);
	}
	return checkpoint_now(fw);
}

static int merge_trees(struct tenant *tenant)
{
	int err = tree_merge_all(tenant->primary);

	for (uint32_t i = 0; !err && i < tenant->index_count; i++)
		err = tree_merge_all(tenant->indexes[i]->tree);
	return err == -KVSSD_SC_IN_PROGRESS ? 0 : err;
}

int tenant_compact(struct tenant *tenant)
{
	struct fw *fw = tenant->fw;
	int err = order_values(tenant);

	/* Order is a courtesy: a bulk load or a lack of space may cut it short. */
	if (!err || err == -KVSSD_SC_STALE || err == -KVSSD_SC_NO_SPACE)
		err = collect_garbage(tenant, ZONE_LOG);
	if (!err)
		err = checkpoint_now(fw);
	if (!err)
		err = merge_trees(tenant);
	if (!err)
		err = collect_garbage(tenant, ZONE_BLOB);
	if (!err)
		err = checkpoint_now(fw);
	while (!err && fw->zones.resets_owed && !fw->failed)
		wait_on(fw, &fw->zones.erased);
	return err == -KVSSD_SC_STALE ? -KVSSD_SC_IN_PROGRESS : err;
}
