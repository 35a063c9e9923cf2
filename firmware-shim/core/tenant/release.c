// SPDX-License-Identifier: MIT
/*
 * Letting go of what a dropped savepoint keeps, in the order of the records' numbers. The bitmaps
 * say which records that concerns, and only their headers are read, for their sizes. Nothing is
 * written but the number that has been reached, so this works on a full device.
 */
#include "log/scan.h"
#include "tenant/snapshots.h"
#include "tenant/write.h"

#define SEEK_DISTANCE 256U /* records; a nearer one is reached by reading on */
#define STEP_WORK 100U

struct release {
	struct tenant *tenant;
	struct savepoint *savepoint;
	struct log_scan scan;
	struct record_ref ref; /* of the last record that was looked for; without a size if lost */
};

/* Until the drop is durable, a power cut would bring the savepoint back. Its room stays taken. */
static struct savepoint *next_to_release(const struct tenant *tenant)
{
	for_each_savepoint(savepoint, &tenant->log)
		if (!savepoint->id && !savepoint_is_spent(savepoint) &&
		    savepoint->dropped_at <= tenant->dev->checkpoints.durable)
			return savepoint;
	return NULL;
}

bool release_is_owed(const struct tenant *tenant)
{
	return next_to_release(tenant);
}

/* Moves kept_from on within one word of the bitmap. 1 if it is then at a dead record. */
static int skip_to_dead(struct log *log, struct savepoint *savepoint)
{
	uint64_t first = savepoint->kept_from, live_first, has, live = 0;
	int err = bitmap_next_word(log->logs, &savepoint->bitmap, &first, &has);

	/* Which records such a page had is lost, so they stay counted until a repair. */
	if (err == -KVSSD_SC_DAMAGED) {
		log_note_damage(log);
		has = 0;
		first = ROUND_UP(first + 1, BITMAP_PAGE_BITS) - 64;
	} else if (err) {
		return err;
	}
	if (first < savepoint->kept_from)
		has &= ~0ULL << (savepoint->kept_from - first);
	live_first = first;
	err = has ? bitmap_next_word(log->logs, &log->live, &live_first, &live) : 0;
	if (err)
		return err;
	has &= live_first == first ? ~live : ~0ULL;
	first = MIN(first, savepoint->end) + (has ? (uint32_t)__builtin_ctzll(has) : 64);
	savepoint->kept_from = MIN(first, savepoint->end);
	return !savepoint_is_spent(savepoint) && has;
}

/* Under the lock. 1 if it cannot go on without the header of the record at kept_from. */
static int step(struct release *release)
{
	struct savepoint *savepoint = release->savepoint;
	struct log *log = &release->tenant->log;
	int keeper = skip_to_dead(log, savepoint);

	if (keeper <= 0)
		return keeper;
	keeper = savepoints_find_keeper(log, savepoint->kept_from, savepoint);
	if (keeper < 0)
		return keeper;
	if (keeper != KEEPER_OTHER && release->ref.number != savepoint->kept_from)
		return 1;
	savepoint->kept_from++;
	if (keeper == KEEPER_OTHER)
		return 0;
	if (release->ref.size)
		record_change_keeper(release->tenant, &release->ref, KEEPER_OTHER, keeper);
	else
		log_note_damage(log);
	return 0;
}

static int read_header(struct release *release, uint64_t number)
{
	struct log_scan *scan = &release->scan;
	struct record record;
	int found;

	if (number - scan->next > SEEK_DISTANCE || number >= scan->end)
		log_scan_seek(scan, number, 0, release->savepoint->end, 0);
	do {
		found = log_scan_next(scan, &record);
	} while ((found > 0 || found == -KVSSD_SC_DAMAGED) && scan->next <= number);
	if (found < 0 && found != -KVSSD_SC_DAMAGED)
		return found;
	release->ref = found > 0 && record.ref.number == number ?
			       record.ref :
			       (struct record_ref){ .number = number };
	return 0;
}

static int release_savepoint(struct tenant *tenant, struct savepoint *savepoint)
{
	struct release release = { .tenant = tenant, .savepoint = savepoint };
	int err = 0;

	log_scan_open(&release.scan, &tenant->log, NULL);
	release.scan.selects = SCAN_ALL;
	release.scan.values = VALUES_UNREAD;
	release.scan.for_upkeep = true;
	savepoint->waiters++;
	while (!err && !savepoint_is_spent(savepoint)) {
		lock_take(tenant->sched, &tenant->lock);
		err = job_must_stop(tenant) ? -KVSSD_SC_IN_PROGRESS : step(&release);
		lock_give(&tenant->lock);
		if (err > 0)
			err = read_header(&release, savepoint->kept_from);
		fiber_tick(tenant->sched, STEP_WORK);
	}
	savepoint->waiters--;
	log_scan_close(&release.scan);
	savepoints_trim(&tenant->log);
	return err;
}

static void releaser(void *arg)
{
	struct tenant *tenant = arg;
	struct device *dev = tenant->dev;
	struct savepoint *savepoint;
	int err = 0;

	while (!err && (savepoint = next_to_release(tenant)))
		err = release_savepoint(tenant, savepoint);
	/* The log has not grown, so nothing else would come to free the zones. */
	if (!err) {
		if (!dev->checkpoints.due)
			checkpoint_schedule(dev);
		dev->space.unpinned = true;
		dev->space.drained = true;
		collector_kick(dev);
		wake_all(&tenant->tenants->forest->mergers);
	}
	tenant->release_error = err == -KVSSD_SC_IN_PROGRESS ? 0 : tenant_result(tenant, err);
	tenant->releasing = false;
	tenant->tenants->releasing--;
	job_end(tenant);
}

void release_kick(struct tenant *tenant)
{
	if (tenant->releasing || tenant->dev->state != DEVICE_WRITING || job_must_stop(tenant) ||
	    !release_is_owed(tenant))
		return;
	tenant->release_error = job_spawn(tenant, releaser);
	tenant->releasing = !tenant->release_error;
	tenant->tenants->releasing += tenant->releasing;
}

int release_wait(struct tenant *tenant, uint64_t *deadline)
{
	int err = 0;

	while (!err && release_is_owed(tenant) && !device_begin_writing(tenant->dev)) {
		if (tenant->destroyed)
			return -KVSSD_SC_NO_TENANT;
		tenant->release_error = 0;
		release_kick(tenant);
		err = tenant->release_error					      ?:
			      wait_briefly(tenant->sched, &tenant->changed, deadline) ?:
			      tenant->release_error;
	}
	return err;
}
