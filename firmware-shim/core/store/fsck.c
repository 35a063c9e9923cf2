// SPDX-License-Identifier: MIT
/*
 * The live bits say which records count, so a repair can only lose records and
 * never bring one back. It gives up what is damaged, counts the rest again, and
 * has the tenant's job fill new trees from the log.
 */
#include "cmd/reply.h"
#include "fw.h"
#include "log/snapshot.h"
#include "store/fsck.h"

static int report(struct fsck *fsck, const struct kvssd_damage *damage, const void *key,
		  uint32_t key_len)
{
	fsck->findings++;
	return reply_row(fsck->reply, KVSSD_ROW_DAMAGE, key, key_len, damage, sizeof(*damage));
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
		const struct checkpoints *checkpoints = &fw->checkpoints;
		bool written = checkpoints->durable == checkpoints->cut;
		int whole = written ? verify_blob(fsck, checkpoints->blobs[copy]) : 1;

		err = whole ? MIN(whole, 0) : fsck_report(fsck, KVSSD_DAMAGE_COPY, 1, NULL, 0);
	}
	return err;
}

static int verify_trees(struct fsck *fsck)
{
	struct tenant *tenant = fsck->tenant;
	int err = verify_tree(fsck, tenant->primary, KVSSD_DAMAGE_TREE, NULL, 0);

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
	if (!err && fsck->repair && fsck->tenant->unsorted_from && keys > fsck->keys)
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
	fsck->lost = 0;
	fsck->rebuild = tenant->lost_writes;
	if (tenant->lost_writes)
		err = fsck_report(fsck, KVSSD_DAMAGE_TAIL, tenant->lost_writes, NULL, 0);
	if (!err)
		err = verify_bitmap(fsck);
	if (!err)
		err = verify_trees(fsck);
	if (!err)
		err = verify_log(fsck, snapshot);
	if (err)
		return err;
	return snapshot ? verify_counts(fsck, snapshot->keys, snapshot->bytes) :
			  verify_counts(fsck, tenant->keys, tenant->bytes);
}

static int check_tenant(struct fsck *fsck)
{
	struct tenant *tenant = fsck->tenant;
	uint32_t findings = fsck->findings;
	struct snapshot snapshot;
	int err;

	collector_before_snapshot(fsck->fw);
	lock_take(fsck->fw, &tenant->lock);
	snapshot_open(&snapshot, tenant);
	lock_give(&tenant->lock);
	err = verify_tenant(fsck, &snapshot);
	snapshot_close(&snapshot);
	if (!err)
		tenant->damaged = fsck->findings != findings;
	return err;
}

/* In one step, so that any checkpoint holds either the old state or the new. */
static int start_over(struct fsck *fsck)
{
	struct tenant *tenant = fsck->tenant;
	struct tree *old = tenant->primary;
	struct tree *tree = tree_create(fsck->fw, tenant, old->type);
	int err;

	if (!tree)
		return -KVSSD_SC_NO_MEMORY;
	tenant->primary = tree;
	tenant->unsorted_from = 1;
	tenant->sort_error = 0;
	tree_retire(old);
	err = catalog_empty(tenant);
	if (err)
		return err;
	for (uint32_t i = 0; i < tenant->log.segment_count; i++) {
		struct segment *segment = &tenant->log.segments[i];

		segment_sub_live(tenant, segment,
				 segment->live - MIN(segment->live, segment->recount));
	}
	tenant->keys = fsck->keys;
	tenant->bytes = fsck->bytes;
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
	while (tenant->repairing)
		wait_on(fw, &tenant->changed);
	tenant->repairing = true;
	job_kick(tenant);
	while (tenant->job_running)
		wait_on(fw, &tenant->changed);
	lock_take(fw, &tenant->lock);
	lock_give(&tenant->lock);
	for (uint32_t i = 0; i < tenant->log.segment_count; i++)
		tenant->log.segments[i].recount = 0;

	err = verify_tenant(fsck, NULL);
	if (fsck->rebuild) {
		/* Bits were cleared behind their backs, and no log record says so. */
		while (tenant->log.snapshots.first)
			snapshot_drop(
				container_of(tenant->log.snapshots.first, struct snapshot, link));
		tenant->edits++;
		tenant->sorted_at = fw->checkpoints.cut + 1;
		if (!err)
			err = start_over(fsck);
	}
	tenant->damaged = err && (tenant->damaged || fsck->rebuild);
	tenant->repairing = false;
	wake_all(&tenant->changed);
	job_kick(tenant);
	return err ? err : job_wait_sorted(tenant, &deadline);
}

int fsck_run(struct fw *fw, bool repair, struct reply *reply)
{
	struct fsck fsck = { .fw = fw, .reply = reply, .repair = repair };
	int err = repair ? fw_begin_writing(fw) : 0;

	if (!err)
		err = check_metadata(&fsck);
	for (uint32_t nsid = 0; !err && (fsck.tenant = tenant_from(fw, nsid + 1));) {
		struct tenant *tenant = fsck.tenant;

		nsid = tenant->info.nsid;
		tenant_hold(tenant);
		err = repair ? repair_tenant(&fsck) : check_tenant(&fsck);
		if (tenant->destroyed)
			err = reply_tick(reply, 0);
		tenant_put(tenant);
	}
	return err || !repair ? err : checkpoint_now(fw);
}
