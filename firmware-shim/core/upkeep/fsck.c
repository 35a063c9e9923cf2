// SPDX-License-Identifier: MIT
/*
 * The live bits say which records count, so a repair can only lose records and
 * never bring one back. It gives up what is damaged, counts the rest again, and
 * has the tenant's job fill new trees from the log.
 */
#include "log/snapshot.h"
#include "tenant/room.h"
#include "tenant/snapshots.h"
#include "upkeep/fsck.h"
#include "upkeep/superblock.h"
#include "upkeep/upkeep.h"

static int report(struct fsck *fsck, const struct kvssd_damage *damage, const void *key,
		  uint32_t key_len)
{
	fsck->findings++;
	return fsck->sink->row(fsck->sink, KVSSD_ROW_DAMAGE, key, key_len, damage, sizeof(*damage));
}

int fsck_report(struct fsck *fsck, enum kvssd_damage_kind kind, uint64_t count, const void *key,
		uint32_t key_len)
{
	const struct kvssd_damage damage = { .kind = kind,
					     .nsid = fsck->tenant ? fsck->tenant->info.nsid : 0,
					     .repaired = fsck->repair,
					     .count = count };

	return report(fsck, &damage, key, key_len);
}

static int check_metadata(struct fsck *fsck)
{
	struct fw *fw = fsck->fw;
	bool repaired;
	int damaged = superblock_check(fw, fsck->repair, &repaired), err = MIN(damaged, 0);

	if (damaged > 0)
		err = report(fsck,
			     &(struct kvssd_damage){ .kind = KVSSD_DAMAGE_COPY,
						     .repaired = repaired,
						     .count = (uint64_t)damaged },
			     NULL, 0);
	for (int copy = 0; !err && copy < 2; copy++) {
		const struct checkpoints *checkpoints = &fw->dev.checkpoints;
		bool written = checkpoints->durable == checkpoints->cut;
		int whole = written ? verify_blob(fsck, fw->checkpoint_blobs[copy]) : 1;

		err = whole ? MIN(whole, 0) : fsck_report(fsck, KVSSD_DAMAGE_COPY, 1, NULL, 0);
	}
	return err;
}

static int verify_trees(struct fsck *fsck)
{
	struct tenant *tenant = fsck->tenant;
	int err = verify_tree(fsck, tenant->primary.tree, KVSSD_DAMAGE_TREE, NULL, 0);

	if (!err && tenant->expiry.tree)
		err = verify_tree(fsck, tenant->expiry.tree, KVSSD_DAMAGE_TREE, NULL, 0);
	for (uint32_t i = 0; !err && i < tenant->index_count; i++) {
		struct index *index = tenant->indexes[i];

		index_hold(index);
		err = verify_tree(fsck, index->tree, KVSSD_DAMAGE_INDEX, index->attr,
				  index->attr_len);
		index_put(index);
	}
	return err;
}

static int verify_counts(struct fsck *fsck, uint64_t keys, uint64_t bytes)
{
	int err = 0;

	/* Their live bits are gone, or a repair that was cut short has cleared them. */
	if (keys > fsck->keys + fsck->lost) {
		fsck->rebuild = true;
		err = fsck_report(fsck, KVSSD_DAMAGE_RECORDS, keys - fsck->keys - fsck->lost, NULL,
				  0);
	}
	/* A record that could not be sorted in has not ended the one that it replaces. */
	if (!err && fsck->repair && fsck->tenant->log.unsorted_from && keys > fsck->keys)
		err = fsck_report(fsck, KVSSD_DAMAGE_TAIL, keys - fsck->keys, NULL, 0);
	if (err || fsck->rebuild || (fsck->keys == keys && fsck->bytes == bytes))
		return err;
	fsck->rebuild = true;
	return fsck_report(fsck, KVSSD_DAMAGE_COUNTERS, 1, NULL, 0);
}

/* With no snapshot, the tenant must be standing still. */
static int verify_tenant(struct fsck *fsck, struct snapshot *snapshot)
{
	struct tenant *tenant = fsck->tenant;
	int err = 0;

	fsck->keys = 0;
	fsck->bytes = 0;
	fsck->expiring = 0;
	fsck->lost = 0;
	fsck->rebuild = tenant->lost_writes;
	if (tenant->lost_writes)
		err = fsck_report(fsck, KVSSD_DAMAGE_TAIL, tenant->lost_writes, NULL, 0);
	if (!err)
		err = verify_bitmap(fsck, &tenant->log.live) ?: verify_savepoint_bitmaps(fsck);
	if (!err)
		err = verify_trees(fsck);
	if (!err)
		err = verify_log(fsck, snapshot);
	if (!err)
		err = snapshot ? verify_counts(fsck, snapshot->keys, snapshot->bytes) :
				 verify_counts(fsck, tenant->log.keys, tenant->log.bytes);
	return err ?: verify_savepoints(fsck);
}

static int check_tenant(struct fsck *fsck)
{
	struct tenant *tenant = fsck->tenant;
	uint32_t findings = fsck->findings;
	struct snapshot snapshot;
	int err;

	lock_take(&fsck->fw->sched, &tenant->lock);
	snapshot_open(&snapshot, &tenant->log);
	lock_give(&tenant->lock);
	err = verify_tenant(fsck, &snapshot);
	snapshot_drop(&snapshot);
	if (!err && tenant->log.damaged != (fsck->findings != findings)) {
		tenant->log.damaged = !tenant->log.damaged;
		checkpoint_soon(&fsck->fw->dev);
	}
	return err;
}

/* In one step, so that any checkpoint holds either the old state or the new. */
static int start_over(struct fsck *fsck)
{
	struct tenant *tenant = fsck->tenant;
	struct log *log = &tenant->log;
	uint64_t used = tenant_used_bytes(tenant);
	int err = primary_empty(&tenant->primary);

	if (err)
		return err;
	log->unsorted_from = 1;
	tenant->sort_error = 0;
	expiry_start_over(tenant, fsck->expiring);
	err = catalog_empty(tenant);
	if (err)
		return err;
	/* The trees will be built again, so their room must not go to other tenants' puts. */
	room_hold_for_sort(tenant, used - MIN(used, tenant_used_bytes(tenant)));
	for (uint32_t i = 0; i < log->segments.count; i++) {
		struct segment *segment = &log->segments.at[i];

		segment->unmovable = false;
		segment_account(log, segment, MIN(segment->live, segment->recount), segment->excess,
				segment->held);
	}
	log_set_counts(log, fsck->keys, fsck->bytes);
	tenant->lost_writes = 0;
	return 0;
}

static int repair_tenant(struct fsck *fsck)
{
	struct tenant *tenant = fsck->tenant;
	struct fw *fw = fsck->fw;
	uint64_t deadline = FW_NEVER;
	int err;

	/* A damaged bulk record must still end the older one. verify_counts() sees a failure. */
	job_wait_sorted(tenant, &deadline);
	while (tenant->log.being_repaired)
		wait_on(&fw->sched, &tenant->changed);
	tenant->log.being_repaired = true;
	primary_forget(&tenant->primary);
	job_kick(tenant);
	while (tenant->job_running)
		wait_on(&fw->sched, &tenant->changed);
	/* Whatever write or move is under way is the last. */
	lock_take(&fw->sched, &tenant->lock);
	lock_give(&tenant->lock);
	lock_take(&fw->sched, &fw->zones.streams[STREAM_MOVE].lock);
	lock_give(&fw->zones.streams[STREAM_MOVE].lock);
	for (uint32_t i = 0; i < tenant->log.segments.count; i++)
		tenant->log.segments.at[i].recount = 0;

	err = verify_tenant(fsck, NULL);
	if (fsck->rebuild) {
		/* Bits were cleared behind their backs, and no log record says so. */
		while (tenant->log.snapshots.first)
			snapshot_drop(oldest_snapshot(&tenant->log));
		tenant->sorted_at = fw->dev.checkpoints.cut + 1;
		if (!err)
			err = start_over(fsck);
	}
	tenant->log.damaged = err && (tenant->log.damaged || fsck->rebuild);
	tenant->log.being_repaired = false;
	wake_all(&tenant->changed);
	job_kick(tenant);
	release_kick(tenant);
	return err ? err : job_wait_sorted(tenant, &deadline);
}

int fsck_run(struct fw *fw, bool repair, struct query_sink *sink)
{
	struct fsck fsck = { .fw = fw, .sink = sink, .repair = repair };
	int err;

	/* Only the far superblock is left, and this is the word that the device is still ours. */
	if (repair && fw->dev.write_refusal == -KVSSD_SC_DAMAGED)
		fw->dev.write_refusal = 0;
	err = repair ? device_begin_writing(&fw->dev) : 0;
	if (!err)
		err = check_metadata(&fsck);
	for (uint32_t nsid = 0; !err && (fsck.tenant = tenant_from(&fw->tenants, nsid + 1));) {
		struct tenant *tenant = fsck.tenant;
		uint64_t deadline = FW_NEVER;

		nsid = tenant->info.nsid;
		tenant_hold(tenant);
		/* A replay may have left an expired record beside its key's new one. */
		err = tenant_try_expire(tenant, &deadline) ?:
			      repair			   ? repair_tenant(&fsck) :
							     check_tenant(&fsck);
		if (tenant->destroyed)
			err = sink->tick(sink, 0);
		tenant_put(tenant);
	}
	if (err)
		return err;
	if (!repair) {
		/* What it has found must outlast a crash, but is true even if that fails. */
		if (fw->dev.checkpoints.wanted || fw->dev.checkpoints.busy)
			checkpoint_now(&fw->dev);
		return 0;
	}
	/* Damage may have kept a zone from being emptied. */
	erase_start(fw);
	return checkpoint_now(&fw->dev);
}
