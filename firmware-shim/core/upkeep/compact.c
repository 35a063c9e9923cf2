// SPDX-License-Identifier: MIT
/*
 * The compact command: values in key order, each tree in one run, and the garbage gone. Its fiber also
 * does the unasked work that gives records new numbers.
 */
#include "log/scan.h"
#include "tenant/write.h"
#include "upkeep/reorder.h"
#include "upkeep/upkeep.h"

#define SPARSE_PAGE (BITMAP_PAGE_BITS / 16) /* live records */
#define SPARSE_PAGES_MIN 64U

/*
 * A host that was told IN_PROGRESS asks again at once, so a compaction that ends between its
 * commands is its own. One that ended long ago was abandoned.
 */
#define ANSWER_KEPT_NS (5000 * NS_PER_MS)

static bool is_worth_collecting(const struct tenant *tenant, uint32_t number, enum zone_state state)
{
	const struct zones *zones = tenant->tenants->zones;
	const struct zone *zone = &zones->table[number];
	uint32_t garbage = zone_garbage(zones, number);

	if (zone->state != state ||
	    garbage <= MAX((garbage + zone->live) / 8, 2 * tenant->sched->geometry.page_size))
		return false;
	return state == ZONE_BLOB || !zone->live ||
	       segments_have_zone(&tenant->log.segments, number);
}

static int collect_garbage(struct fw *fw, struct tenant *tenant, enum zone_state state)
{
	logs_trim(fw);
	for (uint32_t zone = ZONE_FIRST_DATA; zone < fw->sched.geometry.zone_count; zone++) {
		int err = 0;

		/* If the zones run out, a checkpoint frees the ones that have been emptied. */
		for (int tries = 0; tries < 2 && is_worth_collecting(tenant, zone, state);
		     tries++) {
			err = job_must_stop(tenant) ? -KVSSD_SC_STALE : collect_zone(fw, zone);
			if (err != -KVSSD_SC_IN_PROGRESS)
				break;
			err = tries ? err : checkpoint_now(&fw->dev);
		}
		if (err == -KVSSD_SC_IN_PROGRESS)
			break;
		/* A neighbour in the zone may be damaged, or under repair. */
		if (err == -KVSSD_SC_DAMAGED && !tenant->log.damaged)
			err = 0;
		if (err && (err != -KVSSD_SC_STALE || job_must_stop(tenant)))
			return err;
		if (fw->zones.table[zone].state == state)
			fiber_tick(&fw->sched, 2 * tenant->log.segments.count);
	}
	return 0;
}

static int merge_tree(struct tree *tree)
{
	int err = tree_merge_all(tree);

	return err == -KVSSD_SC_IN_PROGRESS || err == -KVSSD_SC_NO_SPACE ? 0 : err;
}

static int merge_trees(struct tenant *tenant)
{
	int err = 0;

	for (uint32_t i = 0; !err && i <= tenant->index_count; i++)
		err = merge_tree(i ? tenant->indexes[i - 1]->tree : tenant->primary.tree);
	return err || !tenant->expiry.tree ? err : merge_tree(tenant->expiry.tree);
}

static int compact(struct fw *fw, struct tenant *tenant)
{
	int err = reorder_all(tenant);

	/* The order only helps scans, so a bulk load or a cursor's claim may cut it short. */
	if (!err || err == -KVSSD_SC_STALE || err == -KVSSD_SC_NO_SPACE)
		err = collect_garbage(fw, tenant, ZONE_LOG);
	err = err ?: checkpoint_now(&fw->dev) ?: merge_trees(tenant);
	err = err ?: collect_garbage(fw, tenant, ZONE_BLOB) ?: checkpoint_now(&fw->dev);
	while (!err && fw->zones.resets_owed && !fw->sched.write_error)
		wait_on(&fw->sched, &fw->dev.space.freed);
	return err == -KVSSD_SC_STALE ? -KVSSD_SC_IN_PROGRESS : err;
}

static int renumber_range(struct tenant *tenant, uint64_t first, uint64_t end)
{
	struct log_scan scan;
	struct record record;
	int err;

	log_scan_open(&scan, &tenant->log, NULL);
	scan.for_upkeep = true;
	log_scan_seek(&scan, first, 0, end, 0);
	while ((err = log_scan_next(&scan, &record)) > 0) {
		err = renumbering_must_stop(tenant) ? -KVSSD_SC_STALE :
						      tenant_renumber(tenant, &record);
		if (err)
			break;
	}
	log_scan_close(&scan);
	return err;
}

/*
 * Records that are seldom written, among others that are written all the time, may each come to
 * have a page of the live bitmap to themselves. New numbers bring them together again.
 */
static int renumber_sparse(struct tenant *tenant)
{
	struct log *log = &tenant->log;
	uint64_t end = log->next_number / BITMAP_PAGE_BITS * BITMAP_PAGE_BITS;
	int err = 0;

	for (uint64_t first = 0; !err; first += BITMAP_PAGE_BITS) {
		int live = bitmap_next_page(log->logs, &log->live, &first);

		if (live < 0 || first >= end)
			return MIN(live, 0);
		if (live && live < (int)SPARSE_PAGE)
			err = renumber_range(tenant, first, first + BITMAP_PAGE_BITS);
		fiber_tick(tenant->sched, 1000);
	}
	return err;
}

static bool is_sparse(const struct tenant *tenant)
{
	const struct log *log = &tenant->log;

	return log->live.count > SPARSE_PAGES_MIN + log->keys / (SPARSE_PAGE / 2) &&
	       log->next_number - tenant->compaction.renumbered_at > 8ULL * BITMAP_PAGE_BITS &&
	       tenant->dev->state == DEVICE_WRITING;
}

static void compactor(void *arg)
{
	struct tenant *tenant = arg;
	struct compaction *compaction = &tenant->compaction;
	struct fw *fw = container_of(tenant->tenants, struct fw, tenants);

	if (!compaction->wanted && is_sparse(tenant)) {
		tenant_result(tenant, renumber_sparse(tenant));
		compaction->renumbered_at = tenant->log.next_number;
	}
	if (reorder_is_due(tenant))
		tenant_result(tenant, reorder_unasked(tenant));
	if (compaction->wanted) {
		compaction->error = tenant_result(tenant, compact(fw, tenant));
		compaction->ended_ns = sched_now(tenant->sched);
		compaction->wanted = false;
	}
	compaction->running = false;
	job_end(tenant);
}

static int start(struct tenant *tenant)
{
	int err = tenant->compaction.running ? 0 : job_spawn(tenant, compactor);

	tenant->compaction.running = !err;
	return err;
}

void compact_if_due(struct tenant *tenant)
{
	if (is_sparse(tenant) || reorder_is_due(tenant))
		start(tenant);
}

int compact_and_wait(struct fw *fw, struct tenant *tenant)
{
	struct compaction *compaction = &tenant->compaction;
	uint64_t deadline = 0;
	int err = tenant_readable(tenant, &deadline) ?: device_begin_writing(&fw->dev);

	if (err)
		return err;
	if (!compaction->wanted &&
	    !(compaction->owed && sched_now(&fw->sched) - compaction->ended_ns < ANSWER_KEPT_NS)) {
		err = start(tenant);
		compaction->wanted = !err;
		wake_all(&tenant->job_wanted);
	}
	while (!err && compaction->wanted)
		err = tenant->destroyed ? -KVSSD_SC_NO_TENANT :
					  wait_briefly(&fw->sched, &tenant->changed, &deadline);
	compaction->owed = err == -KVSSD_SC_IN_PROGRESS;
	return err ?: compaction->error;
}
