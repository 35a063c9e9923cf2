// SPDX-License-Identifier: MIT
/*
 * Size-tiered compaction. A merge takes neighbouring runs, so that runs stay in
 * order of age. It takes all of them once about a third of the entries are dead,
 * or when gets pay for them in reads. One that would find few dead keeps them. It
 * then needs no live bitmap, and so can run on another core.
 */
#include "fw.h"
#include "lsm/forest.h"
#include "lsm/memtable.h"
#include "lsm/run.h"

#define MERGE_MIN 4U
#define MERGE_MAX 16U
#define TINY_RUN 256U /* entries; runs this small count as alike */
#define ENTRY_WORK 80U
#define FEW_DEAD 32U /* one entry in so many */
#define VAIN_READS_PER_PAGE 16U /* on NAND, merging a page takes as long as three reads */
#define CLOSING_PAGES_MAX 16384U /* an unmount waits for no larger merge */

struct window {
	uint32_t first, count;
	uint32_t zones; /* that the result may need */
	uint64_t entries, pages;
	bool keeps_dead;
};

struct merge {
	struct tree *tree;
	struct window window;
	struct table_builder *builder;
	struct run *output;
	struct run_cursor *waiting[MERGE_MAX]; /* by their entries, foremost first */
	uint32_t waiting_count;
	uint32_t copied; /* by the last copy_entries() */
	bool table_full;
	struct run_cursor *damaged;
	uint32_t promised; /* its part of the forest's merge_zones */
	struct run_cursor cursors[];
};

static bool is_much_dead(const struct tree *tree)
{
	uint64_t live = tree->tenant->keys;

	return tree->deaths > (tree->fw->space.tight ? live / 16 : live / 2);
}

bool tree_is_slow_to_read(const struct tree *tree)
{
	return tree->run_count > 1 && tree->vain_reads > VAIN_READS_PER_PAGE * tree->pages;
}

static bool has_room(const struct tree *tree, struct window *window)
{
	const struct fw *fw = tree->fw;
	uint64_t entries = 0, pages;

	window->pages = 0;
	for (uint32_t i = window->first; i < window->first + window->count; i++) {
		window->pages += tree->runs[i]->pages;
		entries += tree->runs[i]->entries;
	}
	pages = window->pages;
	window->entries = entries;
	window->keeps_dead = tree->deaths * FEW_DEAD < entries && !is_much_dead(tree) &&
			     !tree->merge_all && !fw->space.tight;
	if (!window->keeps_dead && tree->type->unique && !tree->tenant->log.snapshots.first &&
	    entries > tree->tenant->keys)
		pages = pages * (tree->tenant->keys * 256 / entries + 1) / 256;
	window->zones = (uint32_t)(pages * BLOB_PAGE / fw->geometry.zone_size);
	if (fw->closing && window->pages > CLOSING_PAGES_MAX)
		return false;
	return fw->zones.free >= space_floor(fw, SPACE_MOVE) + window->zones;
}

/* The newest runs of which each is no larger than the ones before it together. */
static void find_tier(const struct tree *tree, uint32_t available, struct window *window)
{
	for (window->first = 0; window->first + MERGE_MIN <= available; window->first++) {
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
	uint32_t available = 0;

	if (tree->retired || tree->merge_error || !tree->run_count || tree->fw->failed ||
	    tree->fw->recovering || tree->fw->sealing)
		return false;
	while (available < tree->run_count && !tree->runs[available]->merging &&
	       !tree->runs[available]->damaged)
		available++;
	if (available == tree->run_count &&
	    (tree->merge_all || is_much_dead(tree) || tree_is_slow_to_read(tree))) {
		*window = (struct window){ .count = MIN(available, MERGE_MAX) };
		if (has_room(tree, window))
			return true;
	}
	find_tier(tree, available, window);
	return window->count && has_room(tree, window);
}

static struct tree *tree_to_merge(const struct fw *fw, struct window *window)
{
	list_for_each(struct tree, tree, &fw->forest.trees, link)
		if (choose(tree, window))
			return tree;
	return NULL;
}

bool forest_has_work(const struct fw *fw)
{
	struct window window;

	return fw->writing && (fw->forest.busy || tree_to_flush(fw) || tree_to_merge(fw, &window));
}

/* A merge becomes possible when zones come free too, and nothing tells the mergers that. */
struct waitq *forest_next_step(struct fw *fw)
{
	if (!fw->forest.busy)
		wake_all(&fw->forest.mergers);
	return &fw->forest.progress;
}

/* Puts the cursor at place i where its entry belongs, further back or out. */
static void requeue(struct merge *merge, uint32_t i)
{
	struct run_cursor **waiting = merge->waiting, *cursor = waiting[i];

	for (; i + 1 < merge->waiting_count &&
	       (!cursor->valid || entry_compare(&waiting[i + 1]->entry, &cursor->entry) < 0);
	     i++)
		waiting[i] = waiting[i + 1];
	waiting[i] = cursor;
	merge->waiting_count -= !cursor->valid;
}

static int note_damage(struct merge *merge, struct run_cursor *cursor, int err)
{
	if (err == -KVSSD_SC_DAMAGED) {
		cursor->run->damaged = true;
		merge->tree->tenant->damaged = true;
	}
	return err;
}

static void promise_zones(struct merge *merge, uint32_t zones)
{
	merge->tree->fw->forest.merge_zones += zones - merge->promised;
	merge->promised = zones;
}

static int write_table(struct merge *merge)
{
	struct tree *tree = merge->tree;
	int err = builder_write(tree->fw, merge->builder, merge->output);
	uint64_t taken = (uint64_t)merge->output->pages * BLOB_PAGE / tree->fw->geometry.zone_size;

	/* Zones that it has taken must not count twice. One stays, to show that it holds some. */
	if (merge->window.zones)
		promise_zones(merge, merge->window.zones - MIN(taken, merge->window.zones - 1));
	if (!err && (tree->retired || tree->tenant->destroyed ||
		     (tree->fw->closing && merge->window.pages > CLOSING_PAGES_MAX)))
		err = -KVSSD_SC_IN_PROGRESS;
	return err;
}

static int emit(struct merge *merge, const struct tree_entry *entry)
{
	struct tree *tree = merge->tree;
	int keep = merge->window.keeps_dead ? 1 : tree->type->keep(tree->tenant, entry);
	int err;

	/* An entry whose live bit is damaged stays until repair decides. */
	if (keep <= 0 && keep != -KVSSD_SC_DAMAGED)
		return keep;
	if (builder_add(merge->builder, entry))
		return 0;
	err = write_table(merge);
	if (!err)
		builder_add(merge->builder, entry);
	return err;
}

static int take_foremost(struct merge *merge)
{
	struct fw *fw = merge->tree->fw;
	struct run_cursor *cursor = merge->waiting[0];
	int err =
		emit(merge, &cursor->entry) ?: note_damage(merge, cursor, cursor_step(fw, cursor));

	requeue(merge, 0);
	fiber_tick(fw, ENTRY_WORK);
	return err;
}

/* Goes on until it would have to read or write. */
static void copy_entries(void *arg)
{
	struct merge *merge = arg;

	for (merge->copied = 0; cursor_has_next_at_hand(merge->waiting[0]); merge->copied++) {
		struct run_cursor *cursor = merge->waiting[0];

		merge->table_full = !builder_add(merge->builder, &cursor->entry);
		if (merge->table_full)
			return;
		if (cursor_step_at_hand(cursor)) {
			merge->damaged = cursor;
			return;
		}
		requeue(merge, 0);
	}
}

static int take_all_at_hand(struct merge *merge)
{
	struct fw *fw = merge->tree->fw;

	merge->table_full = false;
	forest_compute(fw, merge->window.entries, copy_entries, merge);
	fiber_tick(fw, merge->copied * ENTRY_WORK);
	if (merge->damaged)
		return note_damage(merge, merge->damaged, -KVSSD_SC_DAMAGED);
	return merge->table_full ? write_table(merge) : 0;
}

static int merge_entries(struct merge *merge)
{
	struct fw *fw = merge->tree->fw;
	int err = 0;

	merge->waiting_count = merge->window.count;
	for (uint32_t i = merge->window.count; !err && i--;) {
		struct run_cursor *cursor = &merge->cursors[i];

		err = note_damage(merge, cursor, cursor_seek(fw, cursor, NULL, 0));
		merge->waiting[i] = cursor;
		requeue(merge, i);
	}
	while (!err && merge->waiting_count)
		err = merge->window.keeps_dead && cursor_has_next_at_hand(merge->waiting[0]) ?
			      take_all_at_hand(merge) :
			      take_foremost(merge);
	if (err)
		return err;
	builder_finish(merge->builder);
	return builder_write(fw, merge->builder, merge->output);
}

static int install(struct merge *merge)
{
	struct tree *tree = merge->tree;
	uint32_t first = 0;

	while (tree->runs[first] != merge->cursors[0].run)
		first++;
	tree->tenant->counters.compactions++;
	return tree_replace_runs(tree, first, merge->window.count, merge->output);
}

static int merge_window(struct tree *tree, const struct window *window)
{
	struct fw *fw = tree->fw;
	uint32_t count = window->count, pages = MAX(fw->limits.table_blocks / 8, 2);
	size_t head = sizeof(struct merge) + count * sizeof(struct run_cursor);
	struct merge *merge = heap_alloc(&fw->heap, head + (size_t)count * pages * BLOB_PAGE);
	int err = -KVSSD_SC_NO_MEMORY;

	if (!merge)
		return err;
	*merge = (struct merge){ tree, *window, builder_create(fw, tree->type->unique),
				 run_create(fw), .waiting_count = 0 };
	for (uint32_t i = 0; i < count; i++) {
		struct run *run = tree->runs[window->first + i];

		merge->cursors[i] = (struct run_cursor){ .run = run, .capacity = pages };
		merge->cursors[i].pages = (uint8_t *)merge + head + (size_t)i * pages * BLOB_PAGE;
		run->merging = true;
		run->refs++;
	}
	promise_zones(merge, window->zones);
	if (merge->builder && merge->output) {
		merge->output->merged = true;
		err = merge_entries(merge);
	}
	if (!err)
		err = install(merge);
	promise_zones(merge, 0);
	for (uint32_t i = 0; i < count; i++) {
		merge->cursors[i].run->merging = false;
		run_put(fw, merge->cursors[i].run);
	}
	run_put(fw, merge->output);
	builder_free(fw, merge->builder);
	heap_free(&fw->heap, merge);
	return err;
}

void merger(void *arg)
{
	struct fw *fw = arg;

	while (!fw->stopped) {
		struct window window;
		struct tree *tree = tree_to_merge(fw, &window);
		uint64_t deaths;
		bool whole;

		if (!tree) {
			/* The work that somebody waits for may have lapsed. */
			if (!fw->forest.busy)
				wake_all(&fw->forest.progress);
			wait_on(fw, &fw->forest.mergers);
			continue;
		}
		deaths = tree->deaths;
		whole = window.count == tree->run_count && !window.keeps_dead;
		if (window.count == tree->run_count)
			tree->vain_reads = 0;
		tree_work_begin(tree);
		tree->merges++;
		tree->merge_error = merge_window(tree, &window);
		tree->merges--;
		if (whole && !tree->merge_error) {
			tree->deaths -= MIN(deaths, tree->deaths);
			tree->merge_all = false;
		}
		tree_work_end(tree);
	}
}

int tree_merge_all(struct tree *tree)
{
	struct fw *fw = tree->fw;
	struct memtable *newest;
	struct window window;
	int err = 0;

	tree->refs++;
	tree_freeze(tree);
	newest = tree->frozen;
	if (newest) {
		newest->refs++;
		err = tree_wait_flushed(tree, newest);
		memtable_put(fw, newest);
	}
	tree->merge_all = !err;
	tree->merge_error = 0;
	wake_all(&fw->forest.mergers);
	while (tree->merge_all && (tree->merges || choose(tree, &window)))
		wait_on(fw, forest_next_step(fw));
	tree->merge_all = false;
	err = err ? err : tree->merge_error;
	tree_put(tree);
	return err;
}
