// SPDX-License-Identifier: MIT
/*
 * What the collector tries when somebody waits for zones and no victim is left, cheapest first.
 * Only the last step harms anybody: it ends a cursor that keeps dead records which no longer
 * fit beside the live ones.
 */
#include "log/held.h"
#include "log/snapshot.h"
#include "upkeep/upkeep.h"

#define SORT_PATIENCE_NS (100 * NS_PER_MS)
#define IDLE_PATIENCE_NS (2000 * NS_PER_MS) /* for a cursor whose host has stopped reading */
#define BUSY_PATIENCE_NS (30000 * NS_PER_MS) /* for any other */
#define PATIENCE_STEP_NS (100 * NS_PER_MS)

static bool await_merges(struct fw *fw)
{
	if (!forest_has_work(&fw->forest))
		return false;
	/* Merges that wait for zones must not wait for ever. */
	if (fw->forest.starved == fw->forest.busy) {
		fw->dev.space.last_calls++;
		wake_all(&fw->dev.space.freed);
	}
	wait_on(&fw->sched, forest_next_step(&fw->forest));
	return true;
}

/* Zones are held back for what is in memory, and it takes less room on flash. */
static bool flush_memtables(struct fw *fw)
{
	const struct space *space = &fw->dev.space;
	uint64_t bytes = space->unflushed_bytes, pages = space->dirty_bitmap_pages;

	/* A destroyed tenant's are never flushed, and stay until its job has given up waiting. */
	return (bytes || pages) && space_free_zones(space) >= space_floor(&fw->dev, SPACE_MOVE) &&
	       !checkpoint_now(&fw->dev) &&
	       (space->unflushed_bytes != bytes || space->dirty_bitmap_pages != pages ||
		!fw->tenants.lingering);
}

static uint64_t sorting_progress(const struct fw *fw)
{
	uint64_t sum = 0;

	for (uint32_t i = 0; i < fw->tenants.count; i++)
		sum += fw->tenants.table[i]->log.unsorted_from;
	return sum;
}

/* Sorting a bulk load ends the records that it replaces. */
static bool await_sorting(struct fw *fw)
{
	uint64_t before = sorting_progress(fw);
	struct waitq nobody = { 0 };

	if (!before)
		return false;
	for (uint32_t i = 0; i < fw->tenants.count; i++) {
		struct tenant *tenant = fw->tenants.table[i];

		tenant->sort_wanted |= tenant->log.unsorted_from && !tenant->sort_error;
		job_kick(tenant);
	}
	wait_until(&fw->sched, &nobody, sched_now(&fw->sched) + SORT_PATIENCE_NS);
	return sorting_progress(fw) != before;
}

static bool recount_held_bytes(struct fw *fw)
{
	struct tenant *tenant;
	bool won = false;

	for (uint32_t nsid = 0; !won && (tenant = tenant_from(&fw->tenants, nsid + 1));) {
		nsid = tenant->info.nsid;
		tenant_hold(tenant);
		won = log_recount_held(&tenant->log);
		tenant_put(tenant);
	}
	return won;
}

/* A query that began before an index was dropped keeps all of that index. */
static uint64_t bytes_kept_by(const struct fw *fw, const struct snapshot *snapshot)
{
	/* It may see records for which one that has since ended was charged. */
	uint64_t bytes =
		snapshot->held_bytes + snapshot->page_count + snapshot_has_dropped_base(snapshot);

	if (snapshot == oldest_snapshot(snapshot->log))
		list_for_each(struct tree, tree, &fw->forest.trees, link)
			if (tree->retired && tree->log == snapshot->log)
				bytes += tree->pages * BLOB_PAGE;
	return bytes;
}

static struct snapshot *greediest_snapshot(const struct fw *fw, uint64_t idle_before)
{
	struct snapshot *greediest = NULL;
	uint64_t most = 0;

	for (uint32_t i = 0; i < fw->tenants.count; i++) {
		list_for_each(struct snapshot, snapshot, &fw->tenants.table[i]->log.snapshots,
			      link) {
			uint64_t bytes = bytes_kept_by(fw, snapshot);

			if (bytes > most &&
			    (snapshot_idle_since(snapshot) ?: FW_NEVER) <= idle_before) {
				most = bytes;
				greediest = snapshot;
			}
		}
	}
	return greediest;
}

/* A large batch that would not fit in any case is no reason to end a cursor. */
static bool cursors_are_in_the_way(const struct fw *fw)
{
	const struct space *space = &fw->dev.space;
	uint64_t zone_size = fw->sched.geometry.zone_size;
	uint64_t room = space_free_zones(space) * zone_size;
	uint64_t floor = space_floor(&fw->dev, SPACE_PUT) * zone_size;

	if (room <= floor + space->largest_record + zone_size)
		return true;
	for (uint32_t i = 0; i < fw->tenants.count; i++)
		list_for_each(struct snapshot, snapshot, &fw->tenants.table[i]->log.snapshots, link)
			room += bytes_kept_by(fw, snapshot);
	return room + zone_size >= floor + space->wanted_zones * zone_size;
}

static bool get_past_cursors(struct fw *fw, uint64_t stuck_since)
{
	uint64_t now = sched_now(&fw->sched);
	struct snapshot *snapshot = greediest_snapshot(fw, FW_NEVER);

	if (!snapshot || !cursors_are_in_the_way(fw))
		return false;
	if (now - stuck_since < BUSY_PATIENCE_NS)
		snapshot = greediest_snapshot(fw, now - MIN(now, IDLE_PATIENCE_NS));
	if (snapshot) {
		snapshot_drop(snapshot);
		fiber_yield(&fw->sched);
		return true;
	}
	while (!fw->dev.space.unpinned && fw->dev.state == DEVICE_WRITING &&
	       wait_until(&fw->sched, &fw->dev.space.collector, now + PATIENCE_STEP_NS))
		;
	return true;
}

bool collector_last_resort(struct fw *fw, uint64_t stuck_since)
{
	const struct space *space = &fw->dev.space;

	if (space->unpinned) {
		logs_trim(fw);
		return true;
	}
	if ((space->urgent || fw->forest.starved) && blobs_revoke_spill(&fw->zones))
		return true;
	if (await_merges(fw))
		return true;
	if (!space->urgent)
		return false;
	forest_review(&fw->forest, true);
	return flush_memtables(fw) || forest_purge_next(&fw->forest, true) || await_sorting(fw) ||
	       recount_held_bytes(fw) || get_past_cursors(fw, stuck_since);
}
