// SPDX-License-Identifier: MIT
/*
 * Merging runs into one. A merge that keeps dead entries needs no live bitmap, and so can run
 * on another core.
 *
 * When zones are short, a merge puts what it has written into the tree, followed by the unread
 * tables of each input, and waits for the tables that it has read to be freed. So it needs few
 * zones however large the tree is. The tree is sound in that state: an entry that is there
 * twice does no harm, and lookups meet the output first, which has the newest of each key.
 */
#include "log/snapshot.h"
#include "lsm/forest.h"
#include "lsm/run.h"

#define ENTRY_WORK 80U

struct input {
	struct run_cursor cursor; /* it holds its run, which is NULL once that is used up */
	uint32_t done; /* its first tables, all of whose entries are in written ones */
};

struct merge {
	struct tree *tree;
	struct window window;
	struct table_builder *builder;
	struct run *output;
	const struct run *placed; /* the first of its runs in the tree */
	uint32_t placed_count;
	struct run_cursor *waiting[MERGE_MAX]; /* by their entries, foremost first */
	uint32_t waiting_count;
	uint32_t copied; /* by the last copy_entries() */
	bool table_full;
	struct run_cursor *damaged;
	uint64_t spared; /* dead entries that snapshots see */
	struct input inputs[];
};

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
		log_note_damage(merge->tree->log);
	}
	return err;
}

static uint32_t place_in_tree(const struct merge *merge)
{
	uint32_t first = 0;

	while (merge->tree->runs[first] != merge->placed)
		first++;
	return first;
}

static int replace_placed(struct merge *merge, struct run *const *runs, uint32_t count)
{
	int err = tree_replace_runs(merge->tree, place_in_tree(merge), merge->placed_count, runs,
				    count);

	if (err)
		return err;
	merge->placed = count ? runs[0] : NULL;
	merge->placed_count = count;
	for (uint32_t i = 0; i < count; i++)
		runs[i]->merging = true;
	return 0;
}

/* Runs never change, since checkpoints hold them, so each is replaced by a slice of itself. */
static int install_part(struct merge *merge)
{
	struct zones *zones = merge->tree->forest->zones;
	struct run *runs[1 + MERGE_MAX] = { run_slice(zones, merge->output, 0) };
	uint32_t count = 1, taken = 1;
	int err = runs[0] ? 0 : -KVSSD_SC_NO_MEMORY;

	for (struct input *in = merge->inputs; !err && in < merge->inputs + merge->window.count;
	     in++) {
		if (!in->cursor.run || in->done == in->cursor.run->table_count)
			continue;
		runs[count] = run_slice(zones, in->cursor.run, in->done);
		err = runs[count++] ? 0 : -KVSSD_SC_NO_MEMORY;
	}
	err = err ?: replace_placed(merge, runs, count);
	for (struct input *in = merge->inputs; !err && in < merge->inputs + merge->window.count;
	     in++) {
		struct run *old = in->cursor.run;

		in->cursor.run = old && in->done < old->table_count ? runs[taken++] : NULL;
		in->cursor.table -= in->done;
		in->done = 0;
		run_put(zones, old);
	}
	run_put(zones, runs[0]);
	while (taken < count)
		run_put(zones, runs[taken++]);
	return err;
}

static bool has_read_a_table(const struct merge *merge)
{
	for (uint32_t i = 0; i < merge->window.count; i++)
		if (merge->inputs[i].done)
			return true;
	return false;
}

static bool must_stop(const struct merge *merge)
{
	enum device_state state = merge->tree->forest->dev->state;

	return merge->tree->retired || state > DEVICE_CLOSING ||
	       (state == DEVICE_CLOSING && merge->window.pages > CLOSING_PAGES_MAX);
}

/* True if the collector has no more to offer. */
static bool wait_for_zones(struct merge *merge)
{
	struct forest *forest = merge->tree->forest;
	struct space *space = &forest->dev->space;
	uint64_t last_calls = space->last_calls;

	forest->starved++;
	wake_all(&forest->progress);
	collector_kick(forest->dev);
	wait_on(forest->sched, &space->freed);
	forest->starved--;
	return space->last_calls != last_calls;
}

static int write_table(struct merge *merge)
{
	struct sched *sched = merge->tree->sched;
	bool last_try = false;
	int err;

	while ((err = builder_write(merge->tree->forest->zones, merge->builder, merge->output)) ==
		       -KVSSD_SC_NO_SPACE &&
	       !last_try && !sched->write_error && !must_stop(merge)) {
		err = has_read_a_table(merge) ? install_part(merge) : 0;
		if (err)
			break;
		last_try = wait_for_zones(merge);
		sched->current->takes_last_zones =
			last_try &&
			(merge->window.on_loan || merge->tree->forest->dev->space.lends_last_zones);
	}
	sched->current->takes_last_zones = false;
	for (struct input *in = merge->inputs; !err && in < merge->inputs + merge->window.count;
	     in++)
		if (in->cursor.run)
			in->done =
				in->cursor.valid ? in->cursor.table : in->cursor.run->table_count;
	return err;
}

static int next_table(struct merge *merge)
{
	return write_table(merge) ?: must_stop(merge) ? -KVSSD_SC_IN_PROGRESS : 0;
}

static int emit(struct merge *merge, struct tree_entry entry)
{
	struct tree *tree = merge->tree;
	int need = merge->window.keeps_dead ? RECORD_LIVE : tree->type->keep(tree->log, &entry);
	int err;

	/* An entry whose live bit is damaged stays until repair decides. */
	if (need <= 0 && need != -KVSSD_SC_DAMAGED)
		return need;
	merge->spared += need == RECORD_HELD;
	if (builder_add(merge->builder, &entry))
		return 0;
	err = next_table(merge);
	if (!err)
		builder_add(merge->builder, &entry);
	return err;
}

static int take_foremost(struct merge *merge)
{
	struct run_cursor *cursor = merge->waiting[0];
	int err =
		emit(merge, cursor->entry) ?:
			note_damage(merge, cursor, cursor_step(merge->tree->forest->zones, cursor));

	requeue(merge, 0);
	fiber_tick(merge->tree->sched, ENTRY_WORK);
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
	merge->table_full = false;
	forest_compute(merge->tree->forest, merge->window.entries, copy_entries, merge);
	fiber_tick(merge->tree->sched, merge->copied * ENTRY_WORK);
	if (merge->damaged)
		return note_damage(merge, merge->damaged, -KVSSD_SC_DAMAGED);
	return merge->table_full ? next_table(merge) : 0;
}

static int merge_entries(struct merge *merge)
{
	struct zones *zones = merge->tree->forest->zones;
	int err = 0;

	merge->waiting_count = merge->window.count;
	for (uint32_t i = merge->window.count; !err && i--;) {
		struct run_cursor *cursor = &merge->inputs[i].cursor;

		err = note_damage(merge, cursor, cursor_seek(zones, cursor, NULL, 0));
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
	return write_table(merge) ?:
		       replace_placed(merge, &merge->output, merge->output->table_count > 0);
}

static struct merge *merge_create(struct tree *tree, const struct window *window)
{
	struct zones *zones = tree->forest->zones;
	uint32_t count = window->count, pages = MAX(tree->sched->limits.table_blocks / 8, 2);
	size_t head = sizeof(struct merge) + count * sizeof(struct input);
	struct merge *merge =
		heap_alloc(&tree->sched->heap, head + (size_t)count * pages * BLOB_PAGE);

	fw_assert(count && count <= MERGE_MAX);
	if (!merge)
		return NULL;
	*merge = (struct merge){ .tree = tree,
				 .window = *window,
				 .builder = builder_create(zones, tree->type->unique),
				 .output = run_create(zones),
				 .placed = tree->runs[window->first],
				 .placed_count = count };
	for (uint32_t i = 0; i < count; i++) {
		struct run *run = tree->runs[window->first + i];

		merge->inputs[i] = (struct input){ .cursor = { .run = run, .capacity = pages } };
		merge->inputs[i].cursor.pages =
			(uint8_t *)merge + head + (size_t)i * pages * BLOB_PAGE;
		fw_assert(!run->merging);
		run->merging = true;
		run->refs++;
	}
	tree->forest->overlap_pages += window->overlap_pages;
	return merge;
}

static void merge_free(struct merge *merge)
{
	struct tree *tree = merge->tree;
	struct zones *zones = tree->forest->zones;
	uint32_t first = merge->placed_count ? place_in_tree(merge) : 0;

	for (uint32_t i = 0; i < merge->placed_count; i++)
		tree->runs[first + i]->merging = false;
	for (uint32_t i = 0; i < merge->window.count; i++)
		run_put(zones, merge->inputs[i].cursor.run);
	tree->forest->overlap_pages -= merge->window.overlap_pages;
	run_put(zones, merge->output);
	builder_free(zones, merge->builder);
	heap_free(&tree->sched->heap, merge);
}

static uint64_t least_purged_at(const struct tree *tree, uint32_t first, uint32_t count)
{
	uint64_t least = tree->turnover;

	for (uint32_t i = first; i < first + count; i++)
		least = MIN(least, tree->runs[i]->purged_at);
	return least;
}

/* The tree counts dead records, but a merge sees entries, and a record may have any number. */
static uint64_t records_for(uint64_t entries, uint64_t all_entries, uint64_t all_records)
{
	while (entries >> 31 || all_records >> 31) {
		*(entries > all_records ? &entries : &all_records) /= 2;
		all_entries /= 2;
	}
	return DIV_ROUND_UP(entries * all_records, MAX(all_entries, 1));
}

static int merge_window(struct tree *tree, const struct window *window)
{
	const struct snapshot *oldest = oldest_snapshot(tree->log);
	struct spared spared = { 0, oldest ? oldest->id : 0, tree->log->snapshots_ended };
	uint64_t deaths = tree->deaths, records = log_retained_keys(tree->log) + deaths;
	bool whole = window->count == tree->run_count;
	struct merge *merge = merge_create(tree, window);
	struct tree_size size;
	int err = -KVSSD_SC_NO_MEMORY;

	if (!merge)
		return err;
	tree_size(tree, &size);
	tree->purge_renewed &= !whole;
	if (merge->builder && merge->output) {
		merge->output->merged = true;
		merge->output->purged_at =
			window->keeps_dead ? least_purged_at(tree, window->first, window->count) :
					     tree->turnover;
		err = merge_entries(merge);
	}
	if (!err && !window->keeps_dead) {
		uint64_t dropped = window->entries - MIN(window->entries, merge->output->entries);

		if (!whole)
			deaths = MIN(deaths, records_for(dropped, size.entries, records));
		tree->deaths = MIN(tree->deaths - MIN(deaths, tree->deaths),
				   tree->turnover - least_purged_at(tree, 0, tree->run_count));
		/* One that was asked for meanwhile also covers the runs flushed meanwhile. */
		if (whole && merge->output->purged_at >= tree->purge_from &&
		    (!tree->purge_renewed || tree->run_count <= 1))
			tree->purge_from = 0;
		spared.records = records_for(merge->spared, size.entries, records);
		if (whole || spared.records > tree->spared.records)
			tree->spared = spared;
	}
	tree->account->merges += !err;
	merge_free(merge);
	return err;
}

void merger(void *arg)
{
	struct forest *forest = arg;

	while (forest->dev->state != DEVICE_STOPPED) {
		struct window window;
		struct tree *tree = tree_to_merge(forest, &window);

		if (!tree) {
			/* The work that somebody waits for may have lapsed. */
			if (!forest->busy)
				wake_all(&forest->progress);
			wait_on(forest->sched, &forest->mergers);
			continue;
		}
		if (window.count == tree->run_count)
			tree->vain_reads = 0;
		tree_work_begin(tree);
		tree->merges++;
		tree->merge_error = merge_window(tree, &window);
		tree->merges--;
		/* A purge that goes run by run has ended when no run is older than it. */
		if (window.count == 1 &&
		    least_purged_at(tree, 0, tree->run_count) >= tree->purge_from)
			tree->purge_from = 0;
		tree_work_end(tree);
	}
}
