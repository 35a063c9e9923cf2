// SPDX-License-Identifier: MIT
/*
 * Size-tiered compaction. A merge takes neighbouring runs, so that runs stay in order of age.
 * It takes all of them once many entries are dead, or when gets pay for them in reads. The
 * fuller the device, the fewer dead entries count as many.
 */
#include "log/snapshot.h"
#include "lsm/forest.h"
#include "lsm/memtable.h"
#include "lsm/run.h"

#define MERGE_MIN 4U
#define TINY_RUN 256U /* entries; runs this small count as alike */
#define FEW_DEAD 32U /* one entry in so many */
#define WORTH_A_PUT 64U /* likewise, when a put would otherwise be refused */
#define VAIN_READS_PER_PAGE 16U /* on NAND, merging a page takes as long as three reads */
#define SHARE_ONE 1024U

/* part / whole, in SHARE_ONEs. */
static uint64_t share(uint64_t part, uint64_t whole)
{
	return part >= whole ? SHARE_ONE : part / DIV_ROUND_UP(whole, SHARE_ONE);
}

uint64_t tree_dead_bytes(const struct tree *tree)
{
	uint64_t records = log_retained_keys(tree->log) + tree->deaths;

	if (!tree->deaths || tree->retired)
		return 0;
	return tree->pages * (BLOB_PAGE / SHARE_ONE) *
	       share(tree->deaths * SHARE_ONE, records * SHARE_ONE);
}

uint64_t forest_dead_bytes(const struct forest *forest)
{
	uint64_t bytes = 0;

	list_for_each(struct tree, tree, &forest->trees, link)
		bytes += tree_dead_bytes(tree);
	return bytes;
}

/* What is free, or would be once collection had moved everything. */
static uint64_t room_left(const struct device *dev)
{
	const struct space *space = &dev->space;
	uint32_t size = space->storage_full ? space_backed_size(dev) : space->data_zones;
	uint64_t usable = space_limits(dev, size).usable;

	return usable - MIN(usable, space_occupied(dev) + space->held_bytes);
}

/* Dead entries and the log's garbage share the room, since either costs more the less it has. */
static bool is_much_dead(const struct tree *tree)
{
	const struct device *dev = tree->forest->dev;
	uint64_t keys = log_retained_keys(tree->log);

	if (tree->deaths <= keys / FEW_DEAD)
		return false;
	return tree->deaths > keys / 2 ||
	       tree->deaths * SHARE_ONE > keys * share(2 * room_left(dev), space_occupied(dev));
}

/* Each run ends in a page that is part empty, and on a full device with small trees that counts. */
static bool is_much_padding(const struct tree *tree)
{
	const struct device *dev = tree->forest->dev;

	return tree->run_count > 1 && tree->pages < (uint64_t)FEW_DEAD * tree->run_count &&
	       room_left(dev) < dev->space.tree_slack_pages * BLOB_PAGE;
}

bool tree_is_slow_to_read(const struct tree *tree)
{
	return tree->run_count > 1 && tree->vain_reads > VAIN_READS_PER_PAGE * tree->pages;
}

static void measure(const struct tree *tree, struct window *window, bool purges)
{
	window->pages = 0;
	window->entries = 0;
	window->overlap_pages = 0;
	for (uint32_t i = window->first; i < window->first + window->count; i++) {
		const struct run *run = tree->runs[i];

		window->pages += run->pages;
		window->entries += run->entries;
		window->overlap_pages += MIN(run->pages, tree->sched->limits.table_blocks);
	}
	window->keeps_dead = !purges && tree->deaths * FEW_DEAD < window->entries;
}

/*
 * A merge frees its input as it goes, but for the table that it has half read in each run. The
 * floors keep one zone for that, or the runs of a full device could never merge again.
 */
static bool has_room(const struct forest *forest, const struct window *window)
{
	if (device_is_closing(forest->dev) && window->pages > CLOSING_PAGES_MAX)
		return false;
	return window->count == 1 || window->pages <= forest->sched->limits.table_blocks ||
	       space_is_ample(forest->dev, window->pages * BLOB_PAGE) ||
	       (forest->overlap_pages + window->overlap_pages) * BLOB_PAGE <=
		       MAX(room_left(forest->dev) / 2, forest->sched->geometry.zone_size);
}

/* Leaves out the oldest runs until the rest have room. */
static bool shrink_to_fit(const struct tree *tree, struct window *window, bool purges)
{
	for (; window->count > 1; window->count--) {
		measure(tree, window, purges);
		if (has_room(tree->forest, window))
			return true;
	}
	return false;
}

/* With no room to merge two runs, each can still be rewritten alone. */
static bool choose_stalest(const struct tree *tree, struct window *window)
{
	uint64_t due = is_much_dead(tree) ? tree->turnover : tree->purge_from;

	*window = (struct window){ .count = 1 };
	for (uint32_t i = 1; i < tree->run_count; i++)
		if (tree->runs[i]->purged_at <= tree->runs[window->first]->purged_at)
			window->first = i;
	measure(tree, window, true);
	return tree->runs[window->first]->purged_at < due && has_room(tree->forest, window);
}

/*
 * Each run repeats what its entries share, such as the long values of an index. So a young run
 * may take far more room than it would add to the oldest, which has most of those values.
 */
static bool choose_on_loan(const struct tree *tree, struct window *window)
{
	const struct device *dev = tree->forest->dev;
	uint32_t free = space_free_zones(&dev->space), floor = space_loan_floor(dev, SPACE_MERGE);

	if (tree->run_count < 2 || device_is_closing(dev))
		return false;
	*window = (struct window){ .first = tree->run_count - 2, .count = 2, .on_loan = true };
	measure(tree, window, true);
	return (tree->forest->overlap_pages + window->overlap_pages) * BLOB_PAGE <=
	       (uint64_t)(free - MIN(free, floor)) * dev->sched->geometry.zone_size;
}

static bool choose_all(const struct tree *tree, struct window *window)
{
	bool purges = tree->purge_from || is_much_dead(tree);

	if (!purges && !tree_is_slow_to_read(tree) && !is_much_padding(tree))
		return false;
	*window = (struct window){ .count = MIN(tree->run_count, MERGE_MAX) };
	return shrink_to_fit(tree, window, purges) ||
	       (purges && (choose_on_loan(tree, window) || choose_stalest(tree, window)));
}

/* The newest runs of which each is no larger than the ones before it together. */
static void find_tier(const struct tree *tree, uint32_t available, struct window *window)
{
	*window = (struct window){ 0 };
	for (; window->first + MERGE_MIN <= available; window->first++) {
		struct run *const *runs = tree->runs + window->first;
		uint64_t sum = MAX(runs[0]->entries, TINY_RUN);
		uint32_t count = 1;

		while (count < MIN(available - window->first, MERGE_MAX) &&
		       runs[count]->entries <= sum + sum / 4)
			sum += runs[count++]->entries;
		window->count = count;
		if (count >= MERGE_MIN)
			return;
	}
	/* Sizes that rise steeply form no tier, but must not pile up either. */
	*window = (struct window){ .count = available >= 3 * MERGE_MIN ? MERGE_MIN : 0 };
}

static bool choose(const struct tree *tree, struct window *window)
{
	const struct device *dev = tree->forest->dev;
	uint32_t available = 0;

	if (tree->retired || tree->merge_error || !tree->run_count || tree->sched->write_error ||
	    device_is_recovering(dev) || dev->state >= DEVICE_SEALING)
		return false;
	while (available < tree->run_count && !tree->runs[available]->merging &&
	       !tree->runs[available]->damaged)
		available++;
	if (available == tree->run_count && choose_all(tree, window))
		return true;
	find_tier(tree, available, window);
	return shrink_to_fit(tree, window, false);
}

struct tree *tree_to_merge(const struct forest *forest, struct window *window)
{
	list_for_each(struct tree, tree, &forest->trees, link)
		if (choose(tree, window))
			return tree;
	return NULL;
}

bool forest_has_work(const struct forest *forest)
{
	struct window window;

	return device_is_writing(forest->dev) &&
	       (forest->busy || tree_to_flush(forest) || tree_to_merge(forest, &window));
}

/* A merge becomes possible when room comes free too, and nothing tells the mergers that. */
struct waitq *forest_next_step(struct forest *forest)
{
	if (!forest->busy)
		wake_all(&forest->mergers);
	return &forest->progress;
}

void tree_want_purge(struct tree *tree)
{
	tree->purge_from = tree->turnover;
	tree->purge_renewed = true;
	wake_all(&tree->forest->mergers);
}

static bool is_worth_purging(struct tree *tree, bool any)
{
	uint64_t purge_from = tree->purge_from;
	struct window window;
	bool possible;

	if (!any && tree->deaths <= log_retained_keys(tree->log) / WORTH_A_PUT)
		return false;
	tree->purge_from = tree->turnover;
	possible = choose(tree, &window);
	tree->purge_from = purge_from;
	return possible;
}

bool forest_purge_next(struct forest *forest, bool any)
{
	struct tree *best = NULL;
	uint64_t most = 0;

	list_for_each(struct tree, tree, &forest->trees, link) {
		/* Each run also ends in a page that is part empty. */
		uint64_t gain = tree_dead_bytes(tree) + (uint64_t)tree->run_count * BLOB_PAGE;

		if (gain > most && is_worth_purging(tree, any)) {
			best = tree;
			most = gain;
		}
	}
	if (best)
		tree_want_purge(best);
	return best;
}

/* While the oldest snapshot lasts, another purge would mostly keep the same entries again. */
void forest_review(struct forest *forest, bool any)
{
	list_for_each(struct tree, tree, &forest->trees, link) {
		const struct snapshot *oldest = oldest_snapshot(tree->log);

		if (!tree->spared.records || tree->spared.ended == tree->log->snapshots_ended ||
		    (!any && oldest && oldest->id == tree->spared.oldest))
			continue;
		tree_note_deaths(tree, tree->spared.records);
		tree->spared.records = 0;
		wake_all(&forest->mergers);
	}
}

int tree_merge_all(struct tree *tree)
{
	struct forest *forest = tree->forest;
	struct memtable *newest;
	struct window window;
	int err = 0;

	tree->refs++;
	tree_freeze(tree);
	newest = tree->frozen;
	if (newest) {
		newest->refs++;
		err = tree_wait_flushed(tree, newest);
		memtable_put(forest, newest);
	}
	tree->merge_error = 0;
	if (!err)
		tree_want_purge(tree);
	while (tree->purge_from && (tree->merges || choose(tree, &window)))
		wait_on(tree->sched, forest_next_step(forest));
	tree->purge_from = 0;
	err = err ?: tree->merge_error;
	tree_put(tree);
	return err;
}
