// SPDX-License-Identifier: MIT
#include "log/snapshot.h"
#include "log/savepoint.h"
#include "lsm/forest.h"
#include "lsm/gaps.h"
#include "lsm/memtable.h"
#include "lsm/run.h"

#define FROZEN_MAX 3
#define RUNS_MAX 24
#define SMALL_RUN_BYTES (8 * BLOB_PAGE)
#define SLACK_PAGES 3U /* each checkpoint adds a run, however small */
#define BITMAP_SLACK_PAGES 8U /* beside a key tree: two pages, their copies and their successors */
#define DEATHS_PER_REVIEW 4096U
#define OFFLOAD_MIN 2048 /* entries; fewer are not worth a thread's wake-up */

struct tree *tree_create(struct forest *forest, struct account *account, struct log *log,
			 const struct tree_type *type)
{
	struct tree *tree = heap_alloc(&forest->sched->heap, sizeof(*tree));

	if (!tree)
		return NULL;
	*tree = (struct tree){ .sched = forest->sched,
			       .forest = forest,
			       .account = account,
			       .log = log,
			       .type = type,
			       .refs = 1,
			       .turnover = 1 };
	list_append(&forest->trees, &tree->link);
	return tree;
}

static void set_in_use(struct tree *tree, bool in_use)
{
	uint64_t pages = SLACK_PAGES + (tree->type->unique ? BITMAP_SLACK_PAGES : 0);

	tree->forest->dev->space.tree_slack_pages += pages * in_use - pages * tree->in_use;
	tree->in_use = in_use;
}

void tree_expect_entries(struct tree *tree)
{
	set_in_use(tree, true);
}

void tree_put(struct tree *tree)
{
	struct forest *forest = tree->forest;

	fw_assert(tree->refs);
	if (--tree->refs)
		return;
	fw_assert(!tree->iterators.first && !tree->flushing && !tree->merges);
	memtable_put(forest, tree->active);
	for (struct memtable *memtable = tree->frozen, *older; memtable; memtable = older) {
		older = memtable->older;
		memtable_put(forest, memtable);
	}
	tree_replace_runs(tree, 0, tree->run_count, NULL, 0);
	set_in_use(tree, false);
	gaps_free(tree);
	list_remove(&forest->trees, &tree->link);
	heap_free(&forest->sched->heap, tree->runs);
	heap_free(&forest->sched->heap, tree);
}

void tree_retire(struct tree *tree)
{
	tree->retired = true;
	tree_put(tree);
}

void tree_note_deaths(struct tree *tree, uint64_t count)
{
	tree->turnover += count;
	tree->deaths += count;
	if (!(tree->deaths % DEATHS_PER_REVIEW))
		wake_all(&tree->forest->mergers);
}

/* The offset of a record that has moved is of no use. Without it, an entry is two bytes shorter. */
int tree_keep_record(struct log *log, struct tree_entry *entry)
{
	int need = record_need(log, entry->ref.number);

	if (need > 0 && entry->ref.offset && log->has_packed) {
		const struct segment *segment = segment_of(&log->segments, entry->ref.number);

		if (segment && segment->packed)
			entry->ref.offset = 0;
	}
	return need;
}

void tree_work_begin(struct tree *tree)
{
	struct forest *forest = tree->forest;

	forest->busy++;
	tree->refs++;
	account_hold(tree->account);
	fiber_charge(tree->sched, tree->account);
	/* The next worker starts its search at another tree. */
	list_remove(&forest->trees, &tree->link);
	list_append(&forest->trees, &tree->link);
}

void tree_work_end(struct tree *tree)
{
	struct account *account = tree->account;
	struct forest *forest = tree->forest;

	fiber_charge(forest->sched, &forest->sched->account);
	tree_put(tree);
	account_put(account);
	fw_assert(forest->busy);
	forest->busy--;
	wake_all(&forest->progress);
	wake_all(&forest->mergers);
}

void forest_compute(struct forest *forest, uint64_t entries, void (*work)(void *arg), void *arg)
{
	if (entries >= OFFLOAD_MIN)
		io_compute(forest->sched, work, arg);
	else
		work(arg);
}

static void set_pages(struct tree *tree, uint64_t pages)
{
	struct space *space = &tree->forest->dev->space;
	bool was_largest = tree->pages == space->largest_tree_pages;

	space->tree_pages += pages - tree->pages;
	tree->pages = pages;
	if (pages >= space->largest_tree_pages || was_largest)
		space->largest_tree_pages = pages;
	if (was_largest)
		list_for_each(struct tree, other, &tree->forest->trees, link)
			space->largest_tree_pages = MAX(space->largest_tree_pages, other->pages);
}

int tree_replace_runs(struct tree *tree, uint32_t first, uint32_t count, struct run *const *runs,
		      uint32_t added)
{
	const size_t slot = sizeof(struct run *);
	uint64_t pages = tree->pages;

	fw_assert(first + count <= tree->run_count);
	if (heap_grow(&tree->sched->heap, &tree->runs, &tree->run_capacity,
		      tree->run_count - count + added, slot))
		return -KVSSD_SC_NO_MEMORY;
	for (uint32_t i = first; i < first + count; i++) {
		pages -= tree->runs[i]->pages;
		run_put(tree->forest->zones, tree->runs[i]);
	}
	if (first + count < tree->run_count)
		memmove(&tree->runs[first + added], &tree->runs[first + count],
			(tree->run_count - first - count) * slot);
	tree->run_count += added - count;
	for (uint32_t i = 0; i < added; i++) {
		fw_assert(runs[i]->table_count);
		tree->runs[first + i] = runs[i];
		pages += runs[i]->pages;
		runs[i]->refs++;
	}
	set_pages(tree, pages);
	set_in_use(tree, pages || tree->active || tree->frozen);
	tree->version++;
	if (count)
		tree_release_iterators(tree);
	return 0;
}

void tree_freeze(struct tree *tree)
{
	struct memtable *memtable = tree->active;

	if (!memtable || !memtable->count)
		return;
	tree->last_memtable_count = memtable->count;
	tree->active = NULL;
	memtable->older = tree->frozen;
	memtable->frozen = true;
	memtable->saved_end = savepoints_end(tree->log);
	tree->frozen = memtable;
	tree->frozen_count++;
	tree->forest->frozen_bytes += memtable->bytes;
	wake_all(&tree->forest->flushers);
}

static bool freeze_largest(struct forest *forest)
{
	struct tree *largest = NULL;

	list_for_each(struct tree, tree, &forest->trees, link)
		if (tree->active && tree->active->count &&
		    (!largest || tree->active->bytes > largest->active->bytes))
			largest = tree;
	if (largest)
		tree_freeze(largest);
	return largest;
}

/* A run takes whole pages. Where zones are short, many small ones would take the last of them. */
static bool is_ready_to_flush(const struct tree *tree)
{
	return tree->active->count >= tree->sched->limits.memtable_entries &&
	       (tree->active->flash_bytes >= SMALL_RUN_BYTES ||
		space_is_ample(tree->forest->dev, 0));
}

/*
 * A put may take over its key's entry from this number on, so that a popular key does not leave
 * thousands. A record that a rollback has undone, and that a repair enters again, is not its key's
 * newest, and takes over none.
 */
static uint64_t first_spare_entry(const struct log *log, uint64_t number)
{
	if (log->snapshots.first || number < log->savepoints.undone_end)
		return UINT64_MAX;
	return savepoints_end(log);
}

int tree_try_insert(struct tree *tree, const uint8_t *key, uint32_t key_len,
		    const struct record_ref *ref)
{
	struct forest *forest = tree->forest;
	const struct tree_entry entry = { key, key_len, *ref };
	bool unique = tree->type->unique;
	uint64_t hash = unique ? tree_hash(tree, key, key_len) : 0;
	int err;

	fw_assert(key_len <= TREE_KEY_MAX);
	if (unlikely(tree->gaps.first))
		gaps_note_insert(tree, key, key_len);
	if (unlikely(!tree->active)) {
		uint32_t last = MAX(tree->last_memtable_count, 16);

		tree->active = memtable_create(forest, unique, 1U << (31 - __builtin_clz(last)));
		if (!tree->active)
			return -KVSSD_SC_NO_MEMORY;
		set_in_use(tree, true);
	}
	err = memtable_insert(forest, tree->active, &entry, hash,
			      first_spare_entry(tree->log, ref->number));
	if (unlikely(err || is_ready_to_flush(tree)))
		tree_freeze(tree);
	else if (forest->memtable_bytes - forest->frozen_bytes >
		 forest->sched->limits.memtable_bytes / 3 * 2)
		freeze_largest(forest);
	return err;
}

int tree_insert(struct tree *tree, const uint8_t *key, uint32_t key_len,
		const struct record_ref *ref)
{
	struct forest *forest = tree->forest;
	int err;

	while ((err = tree_try_insert(tree, key, key_len, ref))) {
		if (!forest->frozen_bytes)
			freeze_largest(forest);
		if (!forest_has_work(forest))
			break;
		wait_on(forest->sched, forest_next_step(forest));
	}
	return err;
}

static bool is_behind(const struct tree *tree)
{
	const struct forest *forest = tree->forest;
	size_t budget = forest->sched->limits.memtable_bytes;

	if (tree->frozen_count >= FROZEN_MAX || (tree->run_count >= RUNS_MAX && tree->merges))
		return true;
	/* Over the budget, those who filled it wait first. */
	return forest->memtable_bytes > (tree->frozen ? budget : budget + budget / 4) &&
	       forest->frozen_bytes;
}

int tree_throttle(struct tree *tree, uint64_t *deadline)
{
	struct forest *forest = tree->forest;

	for (bool asked = false; unlikely(is_behind(tree)); asked = true) {
		int err = device_begin_writing(forest->dev);

		list_for_each(struct tree, other, &forest->trees, link) {
			if (asked && !err && (other == tree || !forest->busy))
				err = other->flush_error;
			other->flush_error = 0;
		}
		wake_all(&forest->flushers);
		if (!err && is_behind(tree))
			err = wait_briefly(forest->sched, &forest->progress, deadline);
		if (err)
			return err;
	}
	return 0;
}

void tree_size(const struct tree *tree, struct tree_size *size)
{
	*size = (struct tree_size){ tree->active ? tree->active->count : 0, tree->pages };
	for (const struct memtable *memtable = tree->frozen; memtable; memtable = memtable->older)
		size->entries += memtable->count;
	for (uint32_t i = 0; i < tree->run_count; i++)
		size->entries += tree->runs[i]->entries;
}

void tree_sort_memtables(struct tree *tree)
{
	for (struct memtable *memtable = tree->frozen; memtable;) {
		if (memtable->sorting) {
			wait_on(tree->sched, &tree->forest->progress);
			memtable = tree->frozen;
			continue;
		}
		tree->order_version += memtable_sort(memtable);
		memtable = memtable->older;
	}
	if (tree->active)
		tree->order_version += memtable_sort(tree->active);
}

void tree_cut(struct tree *tree, struct manifest *manifest)
{
	tree_freeze(tree);
	/* No snapshot outlasts the mount. What savepoints keep is not counted as dead. */
	encode_number(&manifest->state, tree->deaths + tree->spared.records);
	encode_number(&manifest->state, tree->frozen_count + tree->run_count);
	tree->refs += manifest_add(manifest, MANIFEST_TREE, tree, NULL);
	for (struct memtable *memtable = tree->frozen; memtable; memtable = memtable->older)
		memtable->refs += manifest_add(manifest, MANIFEST_MEMTABLE, memtable, NULL);
	for (uint32_t i = 0; i < tree->run_count; i++)
		tree->runs[i]->refs += manifest_add(manifest, MANIFEST_RUN, tree->runs[i], NULL);
}

void tree_decode(struct tree *tree, struct decoder *state, struct decoder *objects)
{
	tree->deaths = decode_number(state, INT64_MAX >> 16);
	tree->turnover = tree->deaths + 1;
	for (uint64_t count = decode_number(state, UINT16_MAX); count && !objects->error; count--) {
		struct run *run = run_decode(tree->forest->zones, objects);

		if (run && tree_replace_runs(tree, tree->run_count, 0, &run, run->table_count > 0))
			decode_fail(objects, -KVSSD_SC_NO_MEMORY);
		run_put(tree->forest->zones, run);
	}
}
