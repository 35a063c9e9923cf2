// SPDX-License-Identifier: MIT
/* Reads back the records of a tenant's savepoints, and counts what each has and keeps. */
#include "log/savepoint.h"
#include "log/scan.h"
#include "log/snapshot.h"
#include "upkeep/fsck.h"

struct tally {
	struct savepoint *savepoint;
	struct record_counts counts;
	uint64_t own_bytes;
};

struct census {
	struct fsck *fsck;
	struct log *log;
	uint64_t changes, deaths; /* the log's at the start; a check goes on beside writers */
	uint64_t lost; /* damaged records */
	struct record_counts kept;
	uint32_t count;
	struct tally tallies[SAVEPOINTS_MAX];
	struct nameless nameless;
};

static void count_record(struct record_counts *counts, const struct record *record)
{
	counts->keys++;
	counts->bytes += record->key_len + record->value_len;
	counts->expiring += record->ref.expires;
}

/* A page that is lost has been reported. */
static int keeps(struct census *census, struct savepoint *savepoint, uint64_t number)
{
	int has = number < savepoint->kept_from ? 0 : savepoint_has(census->log, savepoint, number);

	return has == -KVSSD_SC_DAMAGED ? 0 : has;
}

/* A kept record must be in the key tree, or no read at its snapshot would find it. */
static int check_findable(struct census *census, const struct record *record)
{
	struct fsck *fsck = census->fsck;
	struct log *log = census->log;
	int found = fsck->rebuild || log->unsorted_from ?
			    1 :
			    primary_has_entry(&fsck->tenant->primary, record);

	if (!found)
		found = record_need(log, record->ref.number) != RECORD_KEPT;
	if (found && found != -KVSSD_SC_DAMAGED)
		return MIN(found, 0);
	fsck->rebuild = true;
	return fsck_report(fsck, KVSSD_DAMAGE_TREE, 1, NULL, 0);
}

static int visit(struct census *census, const struct record *record)
{
	struct log *log = census->log;
	struct tally *keeper = NULL;
	uint32_t keepers = 0;
	int live;

	for (struct tally *tally = census->tallies; tally < census->tallies + census->count;
	     tally++) {
		int has = keeps(census, tally->savepoint, record->ref.number);

		if (has < 0)
			return has;
		if (!has)
			continue;
		count_record(&tally->counts, record);
		keeper = tally;
		keepers++;
	}
	live = bitmap_test(log->logs, &log->live, record->ref.number);
	if (live || !keeper)
		return live == -KVSSD_SC_DAMAGED ? 0 : MIN(live, 0);
	count_record(&census->kept, record);
	keeper->own_bytes += keepers == 1 ? record->key_len + record->value_len : 0;
	verify_tally_segments(census->fsck, record);
	return check_findable(census, record);
}

static int forget(struct census *census, uint64_t number)
{
	int err = 0;

	for (uint32_t i = 0; !err && census->fsck->repair && i < census->count; i++) {
		struct savepoint *savepoint = census->tallies[i].savepoint;

		err = keeps(census, savepoint, number);
		if (err > 0) {
			census->fsck->rebuild = true;
			err = verify_forget(census->fsck, &savepoint->bitmap, number);
		}
	}
	return err;
}

/* Those that the tree cannot name still count in their snapshots' losses. */
static int report_nameless(struct census *census)
{
	struct nameless *nameless = &census->nameless;
	int left = verify_name(census->fsck, nameless, KVSSD_DAMAGE_KEPT), err = MIN(left, 0);

	for (uint32_t i = 0; !err && i < nameless->count; i++)
		err = forget(census, nameless->numbers[i]);
	nameless->count = 0;
	return err;
}

/* A snapshot has lost as many records as it is then short of. */
static int lose(struct census *census, const struct record *record)
{
	struct nameless *nameless = &census->nameless;
	uint64_t number = record->ref.number;
	int named = 0;

	census->lost++;
	for (uint32_t i = 0; !named && i < census->count; i++)
		if (census->tallies[i].savepoint->id)
			named = keeps(census, census->tallies[i].savepoint, number);
	if (named <= 0)
		return named ?: forget(census, number);
	if (record->key_len)
		return fsck_report(census->fsck, KVSSD_DAMAGE_KEPT, 1, record->key, record->key_len) ?:
			       forget(census, number);
	nameless->numbers[nameless->count++] = number;
	return nameless->count == NAMELESS_MAX ? report_nameless(census) : 0;
}

static int scan_records(struct census *census)
{
	struct query_sink *sink = census->fsck->sink;
	struct log_scan scan;
	struct record record;
	int err = 0, found;

	log_scan_open(&scan, census->log, NULL);
	scan.selects = SCAN_RETAINED;
	while (!err && (found = log_scan_next(&scan, &record))) {
		if (found < 0)
			err = found == -KVSSD_SC_DAMAGED ? lose(census, &record) : found;
		else
			err = visit(census, &record) ?: sink->tick(sink, 400);
	}
	log_scan_close(&scan);
	return err ?: report_nameless(census);
}

static bool counts_equal(const struct record_counts *a, const struct record_counts *b)
{
	return a->keys == b->keys && a->bytes == b->bytes && a->expiring == b->expiring;
}

static int compare(struct census *census)
{
	const struct savepoints *all = &census->log->savepoints;
	bool stood_still = census->changes == all->changes &&
			   (census->deaths == census->log->deaths || !census->count);
	bool agree = counts_equal(&census->kept, &all->kept);
	struct fsck *fsck = census->fsck;
	int err = 0;

	for (uint32_t i = 0; !err && i < census->count; i++) {
		const struct tally *tally = &census->tallies[i];
		struct savepoint *savepoint = tally->savepoint;
		char name[sizeof(savepoint->name)];

		if (!savepoint->id)
			continue;
		agree &= counts_equal(&tally->counts, &savepoint->counts) &&
			 tally->own_bytes == savepoint->own_bytes;
		if (tally->counts.keys >= savepoint->counts.keys)
			continue;
		fsck->rebuild = true;
		if (!savepoint->incomplete && !fsck->repair)
			checkpoint_soon(&fsck->fw->dev);
		savepoint->incomplete = true;
		memcpy(name, savepoint->name, sizeof(name));
		err = fsck_report(fsck, KVSSD_DAMAGE_SNAPSHOT,
				  savepoint->counts.keys - tally->counts.keys, name,
				  text_length(name, KVSSD_NAME_MAX));
	}
	if (err || agree || fsck->rebuild || census->lost || !stood_still)
		return err;
	fsck->rebuild = true;
	return fsck_report(fsck, KVSSD_DAMAGE_COUNTERS, 1, NULL, 0);
}

static void adopt_counts(const struct census *census)
{
	log_set_kept(census->log, census->kept);
	for (uint32_t i = 0; i < census->count; i++) {
		census->tallies[i].savepoint->counts = census->tallies[i].counts;
		census->tallies[i].savepoint->own_bytes = census->tallies[i].own_bytes;
	}
}

int verify_savepoint_bitmaps(struct fsck *fsck)
{
	int err = 0;

	for_each_savepoint(savepoint, &fsck->tenant->log) {
		savepoint->waiters++;
		err = verify_bitmap(fsck, &savepoint->bitmap);
		savepoint->waiters--;
		if (err)
			break;
	}
	return err;
}

int verify_savepoints(struct fsck *fsck)
{
	struct log *log = &fsck->tenant->log;
	struct census *census;
	int err;

	if (!log->savepoints.list.first && !log->savepoints.kept.keys)
		return 0;
	census = mem_borrow_firmly(log->sched, sizeof(*census));
	if (!census)
		return -KVSSD_SC_NO_MEMORY;
	memset(census, 0, sizeof(*census));
	census->fsck = fsck;
	census->log = log;
	census->changes = log->savepoints.changes;
	census->deaths = log->deaths;
	for_each_savepoint(savepoint, log) {
		savepoint->waiters++;
		census->tallies[census->count++].savepoint = savepoint;
	}
	err = scan_records(census) ?: compare(census);
	if (!err && fsck->repair)
		adopt_counts(census);
	while (census->count)
		census->tallies[--census->count].savepoint->waiters--;
	mem_return(log->sched, census);
	return err;
}
