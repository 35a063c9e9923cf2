// SPDX-License-Identifier: MIT
#include "fw.h"
#include "lsm/forest.h"
#include "lsm/memtable.h"
#include "lsm/run.h"

#define FROZEN_MAX 3
#define RUNS_MAX 24
#define OFFLOAD_MIN 2048 /* entries; fewer are not worth a thread's wake-up */

struct tree *tree_create(struct fw *fw, struct tenant *tenant, const struct tree_type *type)
{
	struct tree *tree = heap_alloc(&fw->heap, sizeof(*tree));

	if (!tree)
		return NULL;
	*tree = (struct tree){ .fw = fw, .tenant = tenant, .type = type, .refs = 1 };
	list_append(&fw->forest.trees, &tree->link);
	fw->forest.tree_count++;
	return tree;
}

void tree_put(struct tree *tree)
{
	struct fw *fw = tree->fw;

	if (--tree->refs)
		return;
	memtable_put(fw, tree->active);
	for (struct memtable *memtable = tree->frozen, *older; memtable; memtable = older) {
		older = memtable->older;
		memtable_put(fw, memtable);
	}
	tree_replace_runs(tree, 0, tree->run_count, NULL);
	list_remove(&fw->forest.trees, &tree->link);
	fw->forest.tree_count--;
	heap_free(&fw->heap, tree->runs);
	heap_free(&fw->heap, tree);
}

void tree_retire(struct tree *tree)
{
	tree->retired = true;
	tree_put(tree);
}

void tree_work_begin(struct tree *tree)
{
	struct fw *fw = tree->fw;

	fw->forest.busy++;
	tree->refs++;
	tenant_hold(tree->tenant);
	fiber_charge(fw, &tree->tenant->account);
	/* The next worker starts its search at another tree. */
	list_remove(&fw->forest.trees, &tree->link);
	list_append(&fw->forest.trees, &tree->link);
}

void tree_work_end(struct tree *tree)
{
	struct tenant *tenant = tree->tenant;
	struct fw *fw = tree->fw;

	fiber_charge(fw, &fw->account);
	tree_put(tree);
	tenant_put(tenant);
	fw->forest.busy--;
	wake_all(&fw->forest.progress);
	wake_all(&fw->forest.mergers);
}

void forest_compute(struct fw *fw, uint64_t entries, void (*work)(void *arg), void *arg)
{
	if (entries >= OFFLOAD_MIN)
		io_compute(fw, work, arg);
	else
		work(arg);
}

int tree_replace_runs(struct tree *tree, uint32_t first, uint32_t count, struct run *run)
{
	struct fw *fw = tree->fw;
	uint32_t added = run && run->table_count;
	const size_t slot = sizeof(struct run *);

	if (heap_grow(&fw->heap, &tree->runs, &tree->run_capacity, tree->run_count - count + added,
		      slot))
		return -KVSSD_SC_NO_MEMORY;
	fw->space.tree_pages -= tree->pages;
	for (uint32_t i = first; i < first + count; i++) {
		tree->pages -= tree->runs[i]->pages;
		run_put(fw, tree->runs[i]);
	}
	if (first + count < tree->run_count)
		memmove(&tree->runs[first + added], &tree->runs[first + count],
			(tree->run_count - first - count) * slot);
	tree->run_count += added - count;
	if (added) {
		tree->runs[first] = run;
		tree->pages += run->pages;
		run->refs++;
	}
	fw->space.tree_pages += tree->pages;
	fw->space.largest_tree_pages = 0;
	list_for_each(struct tree, other, &fw->forest.trees, link)
		fw->space.largest_tree_pages = MAX(fw->space.largest_tree_pages, other->pages);
	tree->epoch++;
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
	tree->frozen = memtable;
	tree->frozen_count++;
	tree->fw->forest.frozen_bytes += memtable->bytes;
	wake_all(&tree->fw->forest.flushers);
}

static bool freeze_largest(struct fw *fw)
{
	struct tree *largest = NULL;

	list_for_each(struct tree, tree, &fw->forest.trees, link)
		if (tree->active && tree->active->count &&
		    (!largest || tree->active->bytes > largest->active->bytes))
			largest = tree;
	if (largest)
		tree_freeze(largest);
	return largest;
}

int tree_try_insert(struct tree *tree, const uint8_t *key, uint32_t key_len,
		    const struct record_ref *ref)
{
	struct fw *fw = tree->fw;
	const struct tree_entry entry = { key, key_len, *ref };
	bool unique = tree->type->unique;
	int err;

	fw_assert(key_len <= TREE_KEY_MAX);
	if (unlikely(!tree->active)) {
		uint32_t last = MAX(tree->last_memtable_count, 16);

		tree->active = memtable_create(fw, unique, 1U << (31 - __builtin_clz(last)));
		if (!tree->active)
			return -KVSSD_SC_NO_MEMORY;
	}
	err = memtable_insert(fw, tree->active, &entry, unique ? tree_hash(tree, key, key_len) : 0);
	if (unlikely(err || tree->active->count >= fw->limits.memtable_entries))
		tree_freeze(tree);
	else if (fw->forest.memtable_bytes - fw->forest.frozen_bytes >
		 fw->limits.memtable_bytes / 3 * 2)
		freeze_largest(fw);
	return err;
}

int tree_insert(struct tree *tree, const uint8_t *key, uint32_t key_len,
		const struct record_ref *ref)
{
	struct fw *fw = tree->fw;
	int err;

	while ((err = tree_try_insert(tree, key, key_len, ref))) {
		if (!fw->forest.frozen_bytes)
			freeze_largest(fw);
		if (!fw->writing || !forest_has_work(fw))
			break;
		wait_on(fw, forest_next_step(fw));
	}
	return err;
}

static bool is_behind(const struct tree *tree)
{
	const struct fw *fw = tree->fw;
	size_t budget = fw->limits.memtable_bytes;

	if (tree->frozen_count >= FROZEN_MAX || (tree->run_count >= RUNS_MAX && tree->merges))
		return true;
	/* Over the budget, those who filled it wait first. */
	return fw->forest.memtable_bytes > (tree->frozen ? budget : budget + budget / 4) &&
	       fw->forest.frozen_bytes;
}

int tree_throttle(struct tree *tree, uint64_t *deadline)
{
	struct fw *fw = tree->fw;

	for (bool asked = false; unlikely(is_behind(tree)); asked = true) {
		int err = fw_begin_writing(fw);

		list_for_each(struct tree, other, &fw->forest.trees, link) {
			if (asked && !err && (other == tree || !fw->forest.busy))
				err = other->flush_error;
			other->flush_error = 0;
		}
		wake_all(&fw->forest.flushers);
		if (!err && is_behind(tree))
			err = wait_briefly(fw, &fw->forest.progress, deadline);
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
			wait_on(tree->fw, &tree->fw->forest.progress);
			memtable = tree->frozen;
			continue;
		}
		tree->order_epoch += memtable_sort(memtable);
		memtable = memtable->older;
	}
	if (tree->active)
		tree->order_epoch += memtable_sort(tree->active);
}

void tree_cut(struct tree *tree, struct checkpoint_plan *plan)
{
	tree_freeze(tree);
	encode_number(&plan->state, tree->deaths);
	encode_number(&plan->state, tree->frozen_count + tree->run_count);
	tree->refs += plan_add(plan, PLAN_TREE, tree, NULL);
	for (struct memtable *memtable = tree->frozen; memtable; memtable = memtable->older)
		memtable->refs += plan_add(plan, PLAN_MEMTABLE, memtable, NULL);
	for (uint32_t i = 0; i < tree->run_count; i++)
		tree->runs[i]->refs += plan_add(plan, PLAN_RUN, tree->runs[i], NULL);
}

void tree_decode(struct tree *tree, struct decoder *state, struct decoder *objects)
{
	tree->deaths = decode_number(state, UINT64_MAX);
	for (uint64_t count = decode_number(state, UINT16_MAX); count && !objects->error; count--) {
		struct run *run = run_decode(tree->fw, objects);

		if (run && tree_replace_runs(tree, tree->run_count, 0, run))
			decode_fail(objects, -KVSSD_SC_NO_MEMORY);
		run_put(tree->fw, run);
	}
}
