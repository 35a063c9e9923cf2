// SPDX-License-Identifier: MIT
/* Reads all of a tenant back from the media, past the cache. */
#include "base/search.h"
#include "log/savepoint.h"
#include "log/scan.h"
#include "log/snapshot.h"
#include "lsm/run.h"
#include "upkeep/fsck.h"

#define PAGES_AT_ONCE 16U

int verify_blob(struct fsck *fsck, struct blob *blob)
{
	struct fw *fw = fsck->fw;
	uint8_t *pages;
	int err = 0;

	blob->refs++;
	pages = mem_borrow_firmly(&fw->sched, (size_t)PAGES_AT_ONCE * BLOB_PAGE);
	if (!pages)
		err = -KVSSD_SC_NO_MEMORY;
	for (uint32_t page = 0; !err && page < blob->pages; page += PAGES_AT_ONCE) {
		err = blob_read(&fw->zones, blob, page, pages,
				MIN(blob->pages - page, PAGES_AT_ONCE));
		if (!err)
			err = fsck->sink->tick(fsck->sink, 10000);
	}
	mem_return(&fw->sched, pages);
	blob_put(&fw->zones, blob);
	return err == -KVSSD_SC_DAMAGED ? 0 : err ? err : 1;
}

static int count_whole(struct fsck *fsck, const struct bitmap_page *page)
{
	struct blob *copies[2] = { page->copies[0], page->copies[1] };
	int first, second;

	copies[1]->refs++;
	first = verify_blob(fsck, copies[0]);
	second = first < 0 ? first : verify_blob(fsck, copies[1]);
	blob_put(&fsck->fw->zones, copies[1]);
	return second < 0 ? second : first + second;
}

/* In the same change as the loss, so that no checkpoint holds one without the other. */
static void mark_loss(struct fsck *fsck, struct bitmap *bitmap)
{
	if (bitmap != &fsck->tenant->log.live)
		container_of(bitmap, struct savepoint, bitmap)->incomplete = true;
}

static int mend_page(struct fsck *fsck, struct bitmap *bitmap, uint64_t number, bool *lost)
{
	int err;

	change_begin(&fsck->fw->dev);
	err = bitmap_prepare(&fsck->fw->logs, bitmap, number);
	*lost = err == -KVSSD_SC_DAMAGED;
	if (*lost) {
		mark_loss(fsck, bitmap);
		err = bitmap_forfeit(&fsck->fw->logs, bitmap, number);
	}
	change_end(&fsck->fw->dev);
	return err;
}

static const struct bitmap_page *stored_page_from(const struct bitmap *bitmap, uint64_t index)
{
	for (uint32_t i = 0; i < bitmap->count; i++)
		if (bitmap->pages[i].index >= index && bitmap->pages[i].copies[0] &&
		    !bitmap->pages[i].saving)
			return &bitmap->pages[i];
	return NULL;
}

int verify_bitmap(struct fsck *fsck, struct bitmap *bitmap)
{
	const struct log *log = &fsck->tenant->log;
	const struct bitmap_page *page;
	int err = 0;

	for (uint64_t index = 0; !err && (page = stored_page_from(bitmap, index)); index++) {
		uint64_t first = page->index * BITMAP_PAGE_BITS;
		bool lost = !page->bits;
		int whole;

		index = page->index;
		whole = count_whole(fsck, page);
		if (whole < 0 || whole == 2) {
			err = MIN(whole, 0);
			continue;
		}
		lost &= !whole;
		if (fsck->repair)
			err = mend_page(fsck, bitmap, first, &lost);
		fsck->rebuild |= lost;
		if (!err && lost)
			err = fsck_report(fsck, KVSSD_DAMAGE_BITMAP,
					  MIN(log->next_number - first, BITMAP_PAGE_BITS), NULL, 0);
		else if (!err)
			err = fsck_report(fsck, KVSSD_DAMAGE_COPY, 1, NULL, 0);
	}
	return err;
}

static int verify_run(struct fsck *fsck, struct run *run, uint64_t *damaged)
{
	int whole = 1;

	for (uint32_t i = 0; whole >= 0 && i < run->table_count; i++) {
		whole = verify_blob(fsck, run->tables[i]->blob);
		*damaged += !whole;
	}
	return MIN(whole, 0);
}

int verify_tree(struct fsck *fsck, struct tree *tree, enum kvssd_damage_kind kind, const char *name,
		uint32_t name_len)
{
	struct fw *fw = fsck->fw;
	uint32_t count = tree->run_count;
	struct run **runs = heap_alloc(&fw->sched.heap, count * sizeof(struct run *));
	uint64_t damaged = 0;
	int err = 0;

	if (!runs)
		return -KVSSD_SC_NO_MEMORY;
	for (uint32_t i = 0; i < count; i++) {
		runs[i] = tree->runs[i];
		runs[i]->refs++;
	}
	for (uint32_t i = 0; i < count; i++) {
		if (!err)
			err = verify_run(fsck, runs[i], &damaged);
		run_put(&fw->zones, runs[i]);
	}
	heap_free(&fw->sched.heap, runs);
	fsck->rebuild |= damaged != 0;
	return err || !damaged ? err : fsck_report(fsck, kind, damaged, name, name_len);
}

static bool is_among(const struct nameless *nameless, uint64_t number)
{
	uint32_t place = lower_bound(i, 0, nameless->count, nameless->numbers[i] < number);

	return place < nameless->count && nameless->numbers[place] == number;
}

/* A record's key went with its header, but the tree may still have it. */
int verify_name(struct fsck *fsck, const struct nameless *nameless, enum kvssd_damage_kind kind)
{
	struct tree_iter *iter = NULL;
	struct tree_entry entry;
	uint32_t left = nameless->count;
	int err = 0;

	if (left && primary_is_ordered(&fsck->tenant->primary))
		err = tree_iter_open(fsck->tenant->primary.tree, false, &iter);
	while (!err && iter && left && tree_iter_next(iter, &entry) > 0) {
		err = fsck->sink->tick(fsck->sink, 100);
		if (err || !is_among(nameless, entry.ref.number))
			continue;
		left--;
		err = fsck_report(fsck, kind, 1, entry.key, MIN(entry.key_len, KVSSD_KEY_MAX));
	}
	tree_iter_close(iter);
	return err ?: (int)left;
}

int verify_forget(struct fsck *fsck, struct bitmap *bitmap, uint64_t number)
{
	int err;

	change_begin(&fsck->fw->dev);
	err = bitmap_prepare(&fsck->fw->logs, bitmap, number);
	if (!err) {
		mark_loss(fsck, bitmap);
		bitmap_set(bitmap, number, false);
	}
	change_end(&fsck->fw->dev);
	return err;
}

/* The record dies only once the host has been told of it. */
static int report_nameless(struct fsck *fsck, struct nameless *nameless)
{
	uint32_t count = nameless->count;
	int left = verify_name(fsck, nameless, KVSSD_DAMAGE_VALUE);
	int err =
		left > 0 ? fsck_report(fsck, KVSSD_DAMAGE_RECORDS, (uint64_t)left, NULL, 0) : left;

	nameless->count = 0;
	for (uint32_t i = 0; !err && fsck->repair && i < count; i++)
		err = verify_forget(fsck, &fsck->tenant->log.live, nameless->numbers[i]);
	return err;
}

static int lose(struct fsck *fsck, const struct record *record, struct nameless *nameless)
{
	int live = bitmap_test(&fsck->fw->logs, &fsck->tenant->log.live, record->ref.number), err;

	fsck->rebuild = true;
	/* Its bit is what is damaged, and that has been reported. */
	if (live == -KVSSD_SC_DAMAGED)
		return 0;
	fsck->lost++;
	if (!record->key_len) {
		nameless->numbers[nameless->count++] = record->ref.number;
		return nameless->count == NAMELESS_MAX ? report_nameless(fsck, nameless) : 0;
	}
	err = fsck_report(fsck, KVSSD_DAMAGE_VALUE, 1, record->key, record->key_len);
	return err || !fsck->repair ?
		       err :
		       verify_forget(fsck, &fsck->tenant->log.live, record->ref.number);
}

void verify_tally_segments(struct fsck *fsck, const struct record *record)
{
	const struct segments *segments = &fsck->tenant->log.segments;
	struct segment *segment = fsck->repair ? segment_of(segments, record->ref.number) : NULL;

	for (uint32_t n = 0; segment; n++) {
		segment->recount += segment_part(&fsck->fw->sched, &record->ref, n);
		segment = segment_sequel(segments, segment, record->ref.number);
	}
}

static void tally(struct fsck *fsck, const struct record *record)
{
	fsck->keys++;
	fsck->expiring += record->ref.expires;
	fsck->bytes += record->key_len + record->value_len;
	verify_tally_segments(fsck, record);
}

/* A record that is still live must be what its key leads to. */
static int is_findable(struct tenant *tenant, const struct record *record)
{
	uint64_t rollbacks = tenant->log.savepoints.rollbacks;
	struct record_ref ref;
	int found = primary_lookup(&tenant->primary, record->key, record->key_len, &ref);

	if (tenant->destroyed || (found > 0 && ref.number == record->ref.number))
		return 1;
	if (found >= 0)
		found = bitmap_test(tenant->log.logs, &tenant->log.live, record->ref.number);
	if (rollbacks != tenant->log.savepoints.rollbacks)
		return 1;
	return found == -KVSSD_SC_DAMAGED ? 0 : found < 0 ? found : !found;
}

int verify_log(struct fsck *fsck, struct snapshot *snapshot)
{
	struct tenant *tenant = fsck->tenant;
	struct nameless *nameless = mem_borrow_firmly(&fsck->fw->sched, sizeof(*nameless));
	struct log_scan scan;
	struct record record;
	int err = 0, found;

	if (!nameless)
		return -KVSSD_SC_NO_MEMORY;
	nameless->count = 0;
	log_scan_open(&scan, &tenant->log, snapshot);
	while (!err && (found = log_scan_next(&scan, &record))) {
		if (found < 0) {
			err = found == -KVSSD_SC_DAMAGED ? lose(fsck, &record, nameless) : found;
			continue;
		}
		tally(fsck, &record);
		found = fsck->rebuild || tenant->log.unsorted_from ? 1 :
								     is_findable(tenant, &record);
		fsck->rebuild |= !found;
		if (!found)
			err = fsck_report(fsck, KVSSD_DAMAGE_TREE, 1, NULL, 0);
		else
			err = found < 0 ? found : fsck->sink->tick(fsck->sink, 400);
	}
	log_scan_close(&scan);
	if (!err)
		err = report_nameless(fsck, nameless);
	mem_return(&fsck->fw->sched, nameless);
	return err;
}
