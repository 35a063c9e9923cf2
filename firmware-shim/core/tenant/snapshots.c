// SPDX-License-Identifier: MIT
#include "tenant/snapshots.h"

#include "log/snapshot.h"
#include "tenant/write.h"

#define MEMORY_PART 16U /* of the heap, for the savepoints of all tenants */
#define UNSAVED_PAGES_MAX 8U /* of bitmaps; more are stored first, so that they can be shared */

struct savepoint *tenant_snapshot_after(struct tenant *tenant, uint32_t id)
{
	for_each_savepoint(savepoint, &tenant->log)
		if (savepoint->id > id && !savepoint->creating)
			return savepoint;
	return NULL;
}

static struct savepoint *find_named(struct tenant *tenant, const char *name)
{
	for_each_savepoint(savepoint, &tenant->log)
		if (savepoint->id && !memcmp(savepoint->name, name, sizeof(savepoint->name)))
			return savepoint;
	return NULL;
}

/* A tenant leaves half as much as it has, so that it cannot keep others from making any. */
static bool has_memory(const struct tenant *tenant)
{
	const struct log *log = &tenant->log;
	size_t memory = log->logs->savepoint_memory + savepoint_size(log->live.count);

	for_each_savepoint(savepoint, log)
		memory += savepoint->memory / 2;
	return memory <= tenant->sched->heap.size / MEMORY_PART;
}

/* Short of memory, the dropped ones must go first. A rollback may then pass the limit by one. */
static bool has_place(struct tenant *tenant)
{
	const struct savepoints *all = &tenant->log.savepoints;

	savepoints_trim(&tenant->log);
	return all->count == all->named || (all->count < SAVEPOINTS_MAX && has_memory(tenant));
}

/* Cursors that began before many rollbacks may hold the last places. */
static int wait_for_place(struct tenant *tenant, uint64_t *deadline)
{
	int err = has_place(tenant) ? 0 : release_wait(tenant, deadline);

	if (err || has_place(tenant))
		return err;
	for_each_savepoint(savepoint, &tenant->log) {
		if (savepoint_is_spent(savepoint) && savepoint->readers) {
			snapshots_drop_readers(&tenant->log, savepoint);
			break;
		}
	}
	/* Another command's checkpoint, or a read of a bitmap, is about to end. */
	return has_place(tenant) ? 0 : checkpoint_wait(tenant->dev, deadline);
}

/* On success it holds the lock, and there is a place for one more savepoint. */
static int lock_with_place(struct tenant *tenant, uint64_t *deadline)
{
	for (;;) {
		int err =
			wait_for_place(tenant, deadline) ?: tenant_lock_readable(tenant, deadline);

		if (err || has_place(tenant))
			return err;
		lock_give(&tenant->lock);
	}
}

static int check_limits(struct tenant *tenant, const char *name)
{
	const struct log *log = &tenant->log;

	if (find_named(tenant, name))
		return -KVSSD_SC_EXISTS;
	if (log->savepoints.named == KVSSD_SNAPSHOTS_MAX ||
	    log->savepoints.last_id == KEEPER_OTHER - 1)
		return -KVSSD_SC_TOO_MANY;
	return 0;
}

/* A delete may part any page that is shared now, and is never refused. So all are paid for here. */
static int admit(struct tenant *tenant, uint64_t *deadline)
{
	const struct log *log = &tenant->log;
	uint32_t pages = log->expiring ? log->live.count : log->live.stored;
	struct room_wait wait = { .bytes = 2ULL * (pages + 1) * BLOB_PAGE };
	int err = 0;

	while (!err && !room_to_grow(tenant, wait.bytes, 0))
		err = room_wait(tenant->tenants, &wait, deadline);
	return err ?: zones_wait(tenant->tenants->zones, 0, SPACE_PUT, deadline);
}

static int prepare_create(struct tenant *tenant, const char *name, uint64_t *deadline)
{
	int err = check_limits(tenant, name) ?: tenant_readable(tenant, deadline);

	if (!err && tenant->dev->space.dirty_bitmap_pages > UNSAVED_PAGES_MAX)
		err = checkpoint_now(tenant->dev);
	return err ?: admit(tenant, deadline) ?: tenant_throttle(tenant, deadline);
}

static uint64_t hosts_time(struct device *dev)
{
	uint64_t now = clock_now(dev);

	return dev->clock.told ? now - MIN(now, clock_lead(dev)) : 0;
}

/* A repair works without the lock. */
static int lock_outside_repair(struct tenant *tenant, uint64_t *deadline)
{
	for (;;) {
		int err;

		lock_take(tenant->sched, &tenant->lock);
		if (!tenant->log.being_repaired)
			return 0;
		lock_give(&tenant->lock);
		err = wait_briefly(tenant->sched, &tenant->changed, deadline);
		if (err)
			return err;
	}
}

static int finish_create(struct tenant *tenant, struct savepoint *savepoint)
{
	uint64_t deadline = FW_NEVER;
	int err = checkpoint_now(tenant->dev);

	if (!err) {
		savepoint->creating = false;
		return (int)savepoint->id;
	}
	lock_outside_repair(tenant, &deadline);
	savepoint_drop(&tenant->log, savepoint);
	lock_give(&tenant->lock);
	return err;
}

int tenant_create_snapshot(struct tenant *tenant, const char *name, uint64_t *deadline)
{
	struct savepoint *savepoint;
	int err = prepare_create(tenant, name, deadline) ?: lock_with_place(tenant, deadline);

	if (err)
		return err;
	err = check_limits(tenant, name) ?: has_memory(tenant) ? 0 : -KVSSD_SC_TOO_MANY;
	savepoint = err ? NULL : savepoint_create(&tenant->log);
	if (savepoint) {
		memcpy(savepoint->name, name, sizeof(savepoint->name));
		savepoint->time = hosts_time(tenant->dev);
		savepoint->creating = true;
	}
	lock_give(&tenant->lock);
	return savepoint ? finish_create(tenant, savepoint) : err ?: -KVSSD_SC_NO_MEMORY;
}

static struct savepoint *find_created(struct tenant *tenant, const char *name)
{
	struct savepoint *savepoint = find_named(tenant, name);

	return savepoint && !savepoint->creating ? savepoint : NULL;
}

/* An image may be closed right after this. So the room comes back now, if that is quick. */
static int finish_change(struct tenant *tenant)
{
	uint64_t deadline = 0;
	int err;

	tenant->sorted_at = tenant->dev->checkpoints.cut + 1;
	lock_give(&tenant->lock);
	err = checkpoint_now(tenant->dev);
	if (!err)
		release_wait(tenant, &deadline);
	return err;
}

int tenant_drop_snapshot(struct tenant *tenant, const char *name, uint64_t *deadline)
{
	struct savepoint *savepoint;
	int err = lock_outside_repair(tenant, deadline);

	if (err)
		return err;
	savepoint = find_created(tenant, name);
	if (!savepoint) {
		lock_give(&tenant->lock);
		return -KVSSD_SC_NO_KEY;
	}
	savepoint_drop(&tenant->log, savepoint);
	return finish_change(tenant);
}

int tenant_roll_back(struct tenant *tenant, const char *name, bool force, uint64_t *deadline)
{
	struct savepoint *savepoint;
	int err = find_created(tenant, name) ? lock_with_place(tenant, deadline) : -KVSSD_SC_NO_KEY;

	if (err)
		return err;
	savepoint = find_created(tenant, name);
	err = savepoint ? tenant_check_writable(tenant) : -KVSSD_SC_NO_KEY;
	if (!err && savepoint->incomplete && !force)
		err = -KVSSD_SC_INCOMPLETE;
	err = err ?: savepoint_roll_back(&tenant->log, savepoint);
	if (err) {
		lock_give(&tenant->lock);
		return err;
	}
	primary_forget(&tenant->primary);
	return finish_change(tenant);
}
