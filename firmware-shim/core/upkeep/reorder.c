// SPDX-License-Identifier: MIT
#include "upkeep/reorder.h"

#include "firmware.h"
#include "log/read.h"
#include "log/savepoint.h"
#include "log/snapshot.h"
#include "tenant/write.h"

#define BATCH 128U
#define LEAST_BATCHES 8U /* a smaller tenant than so many full ones is quick to scan in any order */
#define HELD_BATCHES 64U /* that open cursors may keep, before an unasked pass gives way */
#define QUIET_NS (1000 * NS_PER_MS)

struct pass {
	struct tenant *tenant;
	struct tree_iter *iter;
	uint64_t end; /* later records are its own copies, or newer than the pass */
	bool unasked;
	uint64_t batches; /* that it has written */
	uint32_t bytes; /* of refs */
	struct record_ref refs[BATCH];
};

/* What a cursor sees stays on flash beside its copy, and must not crowd out the hosts' writes. */
bool renumbering_must_stop(struct tenant *tenant)
{
	const struct device *dev = tenant->dev;

	if (job_must_stop(tenant) || !tenant->log.snapshots.first)
		return job_must_stop(tenant);
	segments_trim(&tenant->log);
	return space_occupied(dev) + dev->space.held_bytes >
	       space_limits(dev, space_size(dev)).live;
}

/* A record that a savepoint has stays where it is, since a copy would take the room twice. */
static int may_renumber(struct log *log, uint64_t number)
{
	int live = bitmap_test(log->logs, &log->live, number);

	if (live <= 0)
		return live;
	live = record_keeper(log, number);
	return live ? MIN(live, 0) : 1;
}

/* Takes the next records that may move, in key order. Returns how many, or an error. */
static int next_refs(struct pass *pass)
{
	struct log *log = &pass->tenant->log;
	struct tree_entry entry;
	uint32_t count = 0;

	for (pass->bytes = 0; count < BATCH && pass->bytes < log->sched->limits.read_bytes;) {
		int result = tree_iter_next(pass->iter, &entry);

		if (!result)
			break;
		if (result > 0)
			result = entry.ref.number < pass->end ?
					 may_renumber(log, entry.ref.number) :
					 0;
		if (result < 0)
			return result;
		if (result) {
			pass->refs[count++] = entry.ref;
			pass->bytes += entry.ref.size;
		}
		fiber_tick(log->sched, 100);
	}
	return (int)count;
}

static int is_in_key_order(struct pass *pass)
{
	uint64_t previous = 0;
	int count;

	while ((count = next_refs(pass)) > 0) {
		if (job_must_stop(pass->tenant))
			return -KVSSD_SC_STALE;
		for (int i = 0; i < count; previous = pass->refs[i++].number)
			if (pass->refs[i].number < previous)
				return 0;
	}
	return count ?: 1;
}

/* Whether a scan of the batch takes over twice the reads that it would in key order. */
static bool is_scattered(const struct pass *pass, uint32_t count)
{
	uint32_t page_shift = pass->tenant->sched->page_shift, leaps = 0;
	uint64_t per_page = ((uint64_t)count << page_shift) / pass->bytes + 1;

	for (uint32_t i = 1; i < count; i++) {
		uint64_t a = pass->refs[i - 1].number, b = pass->refs[i].number;

		leaps += MAX(a, b) - MIN(a, b) > per_page;
	}
	/* A few new keys among ordered ones make two leaps each, and are not worth a new copy of all. */
	return leaps > MAX(pass->bytes >> page_shift, count / 4);
}

/* A summary works best in the order of writing, and cannot be sure of as good a one again. */
static bool keeps_its_order(const struct tenant *tenant)
{
	for (uint32_t i = 0; i < tenant->index_count; i++)
		if (tenant->indexes[i]->kind != KVSSD_INDEX_VALUE)
			return true;
	return !primary_is_ordered(&tenant->primary);
}

/* Nobody has asked for the pass, so it must not cost a cursor its snapshot, or a put its zones. */
static bool must_give_way(const struct tenant *tenant)
{
	const struct log *log = &tenant->log;
	uint64_t held = 0, most = (uint64_t)HELD_BATCHES * tenant->sched->limits.read_bytes;

	list_for_each(struct snapshot, snapshot, &log->snapshots, link)
		held += snapshot->held_bytes;
	return held > most || tenant->compaction.wanted || keeps_its_order(tenant) ||
	       log->savepoints.list.first || !space_is_ample(tenant->dev, 0);
}

static int renumber(void *tenant, const struct record *record)
{
	return tenant_renumber(tenant, record);
}

static int renumber_batch(struct pass *pass, struct snapshot *snapshot, uint32_t count)
{
	struct sched *sched = pass->tenant->sched;
	uint64_t deadline = FW_NEVER;
	int err = share_pace(sched, &deadline);

	pass->batches++;
	return err ?: log_fetch(snapshot, pass->refs, count, renumber, pass->tenant);
}

/* 1 after a batch, 0 at the end, or an error. The snapshot keeps the batch readable. */
static int step(struct pass *pass)
{
	struct tenant *tenant = pass->tenant;
	struct snapshot snapshot;
	int result;

	if (renumbering_must_stop(tenant) || (pass->unasked && must_give_way(tenant)))
		return -KVSSD_SC_STALE;
	lock_take(tenant->sched, &tenant->lock);
	snapshot_open(&snapshot, &tenant->log);
	lock_give(&tenant->lock);
	result = next_refs(pass);
	/* A rollback may have brought records that the snapshot does not see. */
	if (snapshot.base)
		result = -KVSSD_SC_STALE;
	if (result > 0 && (!pass->unasked || is_scattered(pass, (uint32_t)result)))
		result = renumber_batch(pass, &snapshot, (uint32_t)result) ?: 1;
	snapshot_drop(&snapshot);
	return result;
}

static int make_pass(struct pass *pass)
{
	struct tenant *tenant = pass->tenant;
	int result = tree_iter_open(tenant->primary.tree, false, &pass->iter);

	pass->end = tenant->log.next_number;
	if (!result && !pass->unasked)
		result = is_in_key_order(pass);
	if (!result) {
		tree_iter_seek(pass->iter, NULL, 0);
		while ((result = step(pass)) > 0)
			;
	}
	tree_iter_close(pass->iter);
	tenant->compaction.bulk_records = 0;
	tenant->compaction.scattered_reads = 0;
	return MIN(result, 0);
}

int reorder_all(struct tenant *tenant)
{
	struct pass pass = { .tenant = tenant };

	return primary_is_ordered(&tenant->primary) ? make_pass(&pass) : 0;
}

/* Each put takes a record out of order again, and so spoils what would have saved two reads. */
bool reorder_note_scan(struct tenant *tenant, uint64_t scattered_reads)
{
	struct compaction *compaction = &tenant->compaction;
	uint64_t spoilt = 2 * (tenant->counters.puts - compaction->puts_weighed);

	compaction->puts_weighed = tenant->counters.puts;
	compaction->scattered_reads -= MIN(spoilt, compaction->scattered_reads);
	compaction->scattered_reads += scattered_reads;
	return scattered_reads;
}

/* A pass costs a scattered read of each record, and a write. One scan of all, a backup, is less. */
static bool scans_have_paid(const struct tenant *tenant)
{
	return tenant->compaction.scattered_reads > tenant->log.keys + tenant->log.keys / 2;
}

bool reorder_is_due(const struct tenant *tenant)
{
	const struct log *log = &tenant->log;
	const struct device *dev = tenant->dev;

	if (!scans_have_paid(tenant) && tenant->compaction.bulk_records <= log->keys / 2)
		return false;
	/* A scan is no cause to give an image a format that its last writer cannot read. */
	if (dev->write_refusal || tenant->sched->write_error || dev->format != FW_FORMAT_VERSION)
		return false;
	return log_live_bytes(log) >= (uint64_t)LEAST_BATCHES * tenant->sched->limits.read_bytes &&
	       !job_must_stop(tenant) && !job_is_owed(tenant) && tenant_is_readable(tenant) &&
	       !log->damaged && !must_give_way(tenant) && space_is_ample(dev, log_live_bytes(log));
}

static uint64_t count_commands(const struct tenant *tenant)
{
	const struct tenant_counters *counters = &tenant->counters;

	return counters->puts + counters->gets + counters->deletes + counters->queries;
}

/*
 * After a bulk load nothing shows that the order will be of use, so the pass waits for a pause.
 * False if the tenant is written meanwhile: the checkpoint that follows brings it here again.
 */
static bool wait_for_quiet(struct tenant *tenant)
{
	uint64_t next_number = tenant->log.next_number, commands;

	do {
		uint64_t until = sched_now(tenant->sched) + QUIET_NS;

		commands = count_commands(tenant);
		while (reorder_is_due(tenant) &&
		       wait_until(tenant->sched, &tenant->job_wanted, until))
			;
		if (!reorder_is_due(tenant) || next_number != tenant->log.next_number)
			return false;
	} while (commands != count_commands(tenant) && !scans_have_paid(tenant));
	return true;
}

int reorder_unasked(struct tenant *tenant)
{
	struct pass pass = { .tenant = tenant, .unasked = true };
	int err;

	if (!scans_have_paid(tenant) && !wait_for_quiet(tenant))
		return 0;
	err = device_begin_writing(tenant->dev) ?: make_pass(&pass);
	/* Scans would else pass a dead entry for each copy. */
	if (!err && pass.batches * BATCH > tenant->log.keys / 8)
		err = tree_merge_all(tenant->primary.tree);
	return err;
}
