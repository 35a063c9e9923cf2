// SPDX-License-Identifier: MIT
/* Turns frozen memtables into runs, oldest first, on another core if there is one. */
#include "log/snapshot.h"
#include "lsm/forest.h"
#include "lsm/memtable.h"
#include "lsm/run.h"

#define PREFETCH 8

struct flush {
	struct memtable *memtable;
	struct table_builder *builder;
	uint32_t next;
	bool unique;
	/*
	 * Only what a newer entry of this memtable hides may go, and only from this number on, which
	 * no snapshot or savepoint has. Other dead entries stay: a checkpoint that was cut before
	 * they died may be waiting for them.
	 */
	uint64_t drop_from;
	uint64_t undone_end; /* entries before this may hide one that a rollback has revived */
};

static void sort_entries(void *arg)
{
	memtable_sort_all(((struct flush *)arg)->memtable);
}

static bool is_hidden(const struct flush *flush, uint32_t i)
{
	const struct memtable *memtable = flush->memtable;
	struct tree_entry newer = memtable_at(memtable, i - 1), entry = memtable_at(memtable, i);

	return !bytes_compare(newer.key, newer.key_len, entry.key, entry.key_len) &&
	       entry.ref.number >= flush->drop_from && newer.ref.number >= flush->undone_end;
}

static void fill_table(void *arg)
{
	struct flush *flush = arg;
	const struct memtable *memtable = flush->memtable;

	for (uint32_t i = flush->next; i < memtable->count; i++) {
		struct tree_entry entry = memtable_at(memtable, i);

		memtable_prefetch_entry(
			memtable->order[MIN(i + PREFETCH, memtable->count - 1)].item);
		if (flush->unique && i && is_hidden(flush, i))
			continue;
		if (!builder_add(flush->builder, &entry)) {
			flush->next = i;
			return;
		}
	}
	flush->next = memtable->count;
	builder_finish(flush->builder);
}

static int write_run(struct tree *tree, struct memtable *memtable, struct run *run)
{
	struct forest *forest = tree->forest;
	struct flush flush = {
		.memtable = memtable,
		.builder = builder_create(forest->zones, tree->type->unique),
		.unique = tree->type->unique,
		.drop_from = MAX(memtable->saved_end, snapshots_end(tree->log)),
		.undone_end = tree->log->savepoints.undone_end,
	};
	int err = flush.builder ? 0 : -KVSSD_SC_NO_MEMORY;

	if (!err && memtable->long_end < memtable->count) {
		memtable->sorting = true;
		tree->order_version++;
		forest_compute(forest, memtable->count, sort_entries, &flush);
		memtable->sorting = false;
		wake_all(&forest->progress);
	}
	while (!err && flush.next < memtable->count) {
		forest_compute(forest, memtable->count, fill_table, &flush);
		err = builder_write(forest->zones, flush.builder, run);
		fiber_tick(forest->sched, memtable->count * 100);
	}
	builder_free(forest->zones, flush.builder);
	return err;
}

static struct memtable **oldest_of(struct tree *tree)
{
	struct memtable **at = &tree->frozen;

	while ((*at)->older)
		at = &(*at)->older;
	return at;
}

static int flush_oldest(struct tree *tree)
{
	struct forest *forest = tree->forest;
	struct memtable *memtable = *oldest_of(tree);
	struct run *run = run_create(forest->zones);
	int err = run ? write_run(tree, memtable, run) : -KVSSD_SC_NO_MEMORY;

	if (!err)
		err = tree_replace_runs(tree, 0, 0, &run, 1);
	if (err) {
		run_put(forest->zones, run);
		return err;
	}
	*oldest_of(tree) = NULL;
	tree->frozen_count--;
	tree->merge_error = 0;
	/* It may have a few dead entries, so the next purge must not leave it out. */
	run->purged_at = tree->turnover - 1;
	memtable->run = run;
	memtable_empty(forest, memtable);
	memtable_put(forest, memtable);
	return 0;
}

struct tree *tree_to_flush(const struct forest *forest)
{
	list_for_each(struct tree, tree, &forest->trees, link)
		if (tree->frozen && !tree->flushing && !tree->flush_error)
			return tree;
	return NULL;
}

void flusher(void *arg)
{
	struct forest *forest = arg;

	while (forest->dev->state != DEVICE_STOPPED) {
		struct tree *tree = tree_to_flush(forest);

		if (!tree) {
			wait_on(forest->sched, &forest->flushers);
			continue;
		}
		tree_work_begin(tree);
		tree->flushing = true;
		tree->flush_error = flush_oldest(tree);
		tree->flushing = false;
		tree_work_end(tree);
	}
}

int tree_wait_flushed(struct tree *tree, const struct memtable *memtable)
{
	struct forest *forest = tree->forest;

	if (tree->flush_error) {
		tree->flush_error = 0;
		wake_all(&forest->flushers);
	}
	while (!memtable->run && !tree->flush_error)
		wait_on(forest->sched, &forest->progress);
	return memtable->run ? 0 : tree->flush_error;
}
