// SPDX-License-Identifier: MIT
/* Ordered reading of a whole tree, and estimates of its ranges. */
#include "lsm/forest.h"
#include "lsm/gaps.h"
#include "lsm/memtable.h"
#include "lsm/run.h"

#define STREAK_MIN 8U /* dead entries in a row, after which a gap may pay */
#define GAP_STEPS_MIN 32U /* a new gap must save at least so many */
#define DEAD_STEPS_PER_ENTRY 8U /* about what a purge costs */
#define DEAD_STEPS_MIN 65536U
#define SEEKS_PER_READ 4U /* most seeks find their block in the cache */

struct run_source {
	struct run_source *next;
	uint64_t rank; /* of the cursor's entry */
	struct run_cursor cursor;
	uint8_t page[BLOB_PAGE];
};

/* What is left of a sorted stretch. No reference: the tree's versions guard it. */
struct stretch {
	const struct memtable *memtable;
	uint32_t low, high;
};

struct tree_iter {
	struct link link;
	struct tree *tree;
	void *(*borrow)(struct sched *sched, size_t size);
	bool descending;
	bool busy; /* in a call that may wait, and so using its runs */
	bool runs_placed, stretches_placed;
	uint32_t version, order_version;
	struct run_source *sources;
	struct run_source *spent; /* gave the last entry, and steps only if more is wanted */
	struct run_source *unranked; /* gave the last entry, and has stepped */
	struct stretch *stretches;
	uint32_t stretch_count, stretch_capacity;
	bool passed_dead; /* of the last entry */
	uint64_t streak; /* of dead entries */
	struct gap *gap; /* that it is learning */
	/* Where to go on: after last if has_last, or else from its key if has_key. */
	bool has_key, has_last;
	struct tree_entry last;
	uint64_t last_rank;
	uint8_t key[TREE_KEY_MAX + 1];
};

static int open_with(struct tree *tree, bool descending, void *(*borrow)(struct sched *, size_t),
		     struct tree_iter **opened)
{
	struct tree_iter *iter = borrow(tree->sched, sizeof(*iter));

	*opened = iter;
	if (!iter)
		return -KVSSD_SC_NO_MEMORY;
	*iter = (struct tree_iter){ .tree = tree, .borrow = borrow, .descending = descending };
	iter->last.key = iter->key;
	tree->refs++;
	list_append(&tree->iterators, &iter->link);
	return 0;
}

int tree_iter_open(struct tree *tree, bool descending, struct tree_iter **opened)
{
	return open_with(tree, descending, mem_borrow_firmly, opened);
}

int tree_iter_open_for_lookup(struct tree *tree, struct tree_iter **opened)
{
	return open_with(tree, false, mem_overdraw_firmly, opened);
}

/* The version has changed, so they will look for the runs again before they use any. */
void tree_release_iterators(struct tree *tree)
{
	list_for_each(struct tree_iter, iter, &tree->iterators, link) {
		for (struct run_source *source = iter->sources; source && !iter->busy;
		     source = source->next) {
			run_put(tree->forest->zones, source->cursor.run);
			source->cursor.run = NULL;
		}
	}
}

/* Gaps cannot cover every pattern of dead entries. A purge does, once it has been paid for. */
static void count_dead_steps(struct tree *tree, uint64_t steps)
{
	struct tree_size size;

	tree->dead_steps += steps;
	if (tree->dead_steps < DEAD_STEPS_MIN)
		return;
	tree_size(tree, &size);
	if (tree->dead_steps < DEAD_STEPS_PER_ENTRY * size.entries)
		return;
	tree->dead_steps = 0;
	tree_freeze(tree);
	tree_want_purge(tree);
}

static void end_streak(struct tree_iter *iter)
{
	bool is_long = iter->streak >= STREAK_MIN + GAP_STEPS_MIN;

	if (iter->gap)
		gap_close(iter->tree, iter->gap, is_long ? &iter->last : NULL);
	if (iter->streak > 2 * (STREAK_MIN + GAP_STEPS_MIN))
		count_dead_steps(iter->tree, iter->streak);
	iter->gap = NULL;
	iter->streak = 0;
}

static void drop_sources(struct tree_iter *iter)
{
	while (iter->sources) {
		struct run_source *source = iter->sources;

		iter->sources = source->next;
		run_put(iter->tree->forest->zones, source->cursor.run);
		mem_return(iter->tree->sched, source);
	}
}

void tree_iter_close(struct tree_iter *iter)
{
	struct forest *forest;

	if (!iter)
		return;
	forest = iter->tree->forest;
	end_streak(iter);
	list_remove(&iter->tree->iterators, &iter->link);
	drop_sources(iter);
	heap_free(&forest->sched->heap, iter->stretches);
	tree_put(iter->tree);
	mem_return(forest->sched, iter);
}

static void seek(struct tree_iter *iter, const uint8_t *key, uint32_t key_len)
{
	iter->has_key = key;
	iter->has_last = false;
	iter->last.key_len = MIN(key_len, sizeof(iter->key));
	if (key)
		memmove(iter->key, key, iter->last.key_len);
	iter->runs_placed = false;
	iter->stretches_placed = false;
}

void tree_iter_seek(struct tree_iter *iter, const uint8_t *key, uint32_t key_len)
{
	end_streak(iter);
	seek(iter, key, key_len);
}

void tree_iter_pass_dead(struct tree_iter *iter, uint64_t snapshot)
{
	const struct gap_bound *bound;

	iter->passed_dead = true;
	if (++iter->streak % STREAK_MIN)
		return;
	if (!iter->gap) {
		iter->gap = gap_open(iter->tree, &iter->last, iter->descending, snapshot);
		/* The gap hears of later inserts. The iterator must not miss earlier ones. */
		iter->stretches_placed = false;
	}
	bound = iter->gap ? gap_leap(iter->tree, iter->gap, &iter->last) : NULL;
	if (!bound)
		return;
	seek(iter, bound->key, bound->len);
	/* The bound's own key lies outside the gap. */
	if (iter->descending && iter->last.key_len < sizeof(iter->key))
		iter->key[iter->last.key_len++] = 0;
}

/* Descending, entries with the last key may remain: seek from just above it. */
static const uint8_t *seek_key(struct tree_iter *iter, uint32_t *len)
{
	*len = iter->last.key_len;
	if (iter->has_last && iter->descending)
		iter->key[(*len)++] = 0;
	return iter->has_key ? iter->key : NULL;
}

/*
 * The replay of a long tail in a small arena leaves more runs than an iterator has the memory for.
 * It waits only while they become fewer, since a merge may need what the caller holds.
 */
static void await_fewer_runs(struct tree *tree)
{
	size_t most = tree->sched->limits.borrow_bytes / 2 / sizeof(struct run_source);
	struct forest *forest = tree->forest;
	uint64_t deadline = 0;

	for (uint32_t fewest = tree->run_count; unlikely(tree->run_count > most);) {
		if (!(forest_has_work(forest) || device_is_recovering(forest->dev)) ||
		    wait_briefly(tree->sched, forest_next_step(forest), &deadline))
			return;
		if (tree->run_count < fewest) {
			fewest = tree->run_count;
			deadline = 0;
		}
	}
}

static int gather_sources(struct tree_iter *iter)
{
	struct tree *tree = iter->tree;

	drop_sources(iter);
	/* A lookup is part of a command, which must not wait for so long. */
	if (iter->borrow == mem_borrow_firmly)
		await_fewer_runs(tree);
	iter->version = tree->version;
	iter->stretches_placed = false;
	for (uint32_t i = 0; iter->version == tree->version && i < tree->run_count; i++) {
		struct run_source *source = iter->borrow(tree->sched, sizeof(*source));

		if (!source) {
			drop_sources(iter);
			return -KVSSD_SC_NO_MEMORY;
		}
		source->next = iter->sources;
		source->cursor = (struct run_cursor){ .descending = iter->descending,
						      .pages = source->page,
						      .capacity = 1 };
		iter->sources = source;
		if (iter->version == tree->version) {
			source->cursor.run = tree->runs[i];
			tree->runs[i]->refs++;
		}
	}
	return 0;
}

/* One run would spare each scan the other seeks. A merge gives it that, once it has been paid for. */
static void count_seeks(struct tree *tree)
{
	tree->spare_seeks += MAX(tree->run_count, 1) - 1;
	if (tree->spare_seeks < SEEKS_PER_READ)
		return;
	tree->vain_reads += tree->spare_seeks / SEEKS_PER_READ;
	tree->spare_seeks %= SEEKS_PER_READ;
	if (tree_is_slow_to_read(tree))
		wake_all(&tree->forest->mergers);
}

/* An entry with a lower rank comes earlier. Equal ranks say nothing, but are rare among most keys. */
static uint64_t rank_of(const struct tree_iter *iter, const struct tree_entry *entry)
{
	uint64_t head = bytes_head(entry->key, entry->key_len);

	return iter->descending ? ~head : head;
}

static int rank_source(const struct tree_iter *iter, struct run_source *source, int err)
{
	source->rank = source->cursor.valid ? rank_of(iter, &source->cursor.entry) : UINT64_MAX;
	return err;
}

static int place_runs(struct tree_iter *iter)
{
	struct tree *tree = iter->tree;
	uint32_t len;
	const uint8_t *key = seek_key(iter, &len);
	int err = !iter->sources || iter->version != tree->version ? gather_sources(iter) : 0;

	for (struct run_source *source = iter->sources;
	     source && !err && iter->version == tree->version; source = source->next)
		err = rank_source(iter, source,
				  cursor_seek(tree->forest->zones, &source->cursor, key, len));
	iter->runs_placed = !err;
	count_seeks(tree);
	return err;
}

static void add_stretch(struct tree_iter *iter, const struct memtable *memtable, uint32_t low,
			uint32_t high)
{
	uint32_t len;
	const uint8_t *key = seek_key(iter, &len);

	if (key)
		*(iter->descending ? &high : &low) = memtable_search(memtable, low, high, key, len);
	if (low < high)
		iter->stretches[iter->stretch_count++] = (struct stretch){ memtable, low, high };
}

static void add_memtable(struct tree_iter *iter, const struct memtable *memtable)
{
	add_stretch(iter, memtable, 0, memtable->long_end);
	add_stretch(iter, memtable, memtable->long_end, memtable->short_end);
}

static int place_stretches(struct tree_iter *iter)
{
	struct tree *tree = iter->tree;

	tree_sort_memtables(tree);
	if (heap_grow(&tree->sched->heap, &iter->stretches, &iter->stretch_capacity,
		      2 * (tree->frozen_count + 1), sizeof(*iter->stretches)))
		return -KVSSD_SC_NO_MEMORY;
	iter->stretch_count = 0;
	for (const struct memtable *memtable = tree_newest_memtable(tree); memtable;
	     memtable = tree_older_memtable(tree, memtable))
		add_memtable(iter, memtable);
	iter->order_version = tree->order_version;
	iter->stretches_placed = true;
	return 0;
}

/* No record has the number 0, so that place is past all of the key's entries. */
void tree_iter_pass_key(struct tree_iter *iter)
{
	iter->last.ref.number = 0;
}

/* A memtable may hold thousands of entries of one popular key. */
static void leap_past_key(struct tree_iter *iter, struct stretch *stretch)
{
	iter->key[iter->last.key_len] = 0;
	stretch->low = memtable_search(stretch->memtable, stretch->low, stretch->high, iter->key,
				       iter->last.key_len + 1);
}

static __attribute__((noinline)) bool precedes(const struct tree_iter *iter,
					       const struct tree_entry *a,
					       const struct tree_entry *b)
{
	int order = entry_compare(a, b);

	return iter->descending ? order > 0 : order < 0;
}

static struct run_source *foremost_source(const struct tree_iter *iter)
{
	struct run_source *best = iter->sources;

	if (!best)
		return NULL;
	for (struct run_source *source = best->next; source; source = source->next) {
		if (likely(source->rank != best->rank))
			best = source->rank < best->rank ? source : best;
		else if (source->cursor.valid &&
			 (!best->cursor.valid ||
			  precedes(iter, &source->cursor.entry, &best->cursor.entry)))
			best = source;
	}
	return best->cursor.valid ? best : NULL;
}

/* Takes the foremost entry of all: 1 if it is new, 0 if not, or -KVSSD_SC_NO_KEY. */
static int take_foremost(struct tree_iter *iter, struct tree_entry *taken)
{
	struct run_source *source = foremost_source(iter);
	const struct tree_entry *best = source ? &source->cursor.entry : NULL;
	uint64_t best_rank = source ? source->rank : 0;
	struct stretch *best_stretch = NULL;
	struct tree_entry in_memory;

	for (uint32_t i = 0; i < iter->stretch_count; i++) {
		struct stretch *stretch = &iter->stretches[i];
		struct tree_entry entry;
		uint64_t rank;

		if (stretch->low == stretch->high)
			continue;
		entry = memtable_at(stretch->memtable,
				    iter->descending ? stretch->high - 1 : stretch->low);
		rank = rank_of(iter, &entry);
		if (!best || rank < best_rank ||
		    (rank == best_rank && precedes(iter, &entry, best))) {
			best_stretch = stretch;
			in_memory = entry;
			best = &in_memory;
			best_rank = rank;
		}
	}
	if (!best)
		return -KVSSD_SC_NO_KEY;
	iter->spent = best_stretch ? NULL : source;
	if (best_stretch) {
		best_stretch->low += !iter->descending;
		best_stretch->high -= iter->descending;
	}
	if (iter->has_last && best_rank <= iter->last_rank && !precedes(iter, &iter->last, best)) {
		if (best_stretch && !iter->last.ref.number)
			leap_past_key(iter, best_stretch);
		return 0;
	}
	*taken = (struct tree_entry){ iter->key, best->key_len, best->ref };
	iter->last.key_len = best->key_len;
	iter->last.ref = best->ref;
	iter->last_rank = best_rank;
	iter->has_key = true;
	iter->has_last = true;
	memcpy(iter->key, best->key, best->key_len);
	/* The processor decodes the next entry while the caller works on this one. */
	if (iter->spent && cursor_step_in_block(&source->cursor)) {
		iter->unranked = source;
		iter->spent = NULL;
	}
	return 1;
}

int tree_iter_next(struct tree_iter *iter, struct tree_entry *entry)
{
	struct tree *tree = iter->tree;
	int result = 0;

	if (unlikely(iter->streak) && !iter->passed_dead)
		end_streak(iter);
	iter->passed_dead = false;
	iter->busy = true;
	if (iter->unranked)
		rank_source(iter, iter->unranked, 0);
	iter->unranked = NULL;
	while (!result) {
		if (!iter->runs_placed || iter->version != tree->version) {
			iter->spent = NULL;
			result = place_runs(iter);
		} else if (iter->spent) {
			result =
				rank_source(iter, iter->spent,
					    cursor_step(tree->forest->zones, &iter->spent->cursor));
			iter->spent = NULL;
			iter->runs_placed = !result;
		} else if (!iter->stretches_placed || iter->order_version != tree->order_version) {
			result = place_stretches(iter);
		} else {
			result = take_foremost(iter, entry);
		}
	}
	iter->busy = false;
	return result == -KVSSD_SC_NO_KEY ? 0 : result;
}

/* How many of a run's entries lie below a key, to within a block. */
static int run_rank(struct forest *forest, const struct run *run, const uint8_t *key,
		    uint32_t key_len, uint64_t *rank)
{
	uint32_t i = key ? run_table_from(run, key, key_len) : run->table_count;
	int block;

	*rank = 0;
	for (uint32_t below = 0; below < i; below++)
		*rank += run->tables[below]->entries;
	if (i == run->table_count)
		return 0;
	block = table_block_from(forest->zones, run->tables[i], key, key_len);
	if (block < 0)
		return block;
	*rank += (uint64_t)run->tables[i]->entries * (uint32_t)block / run->tables[i]->blocks;
	return 0;
}

static uint32_t memtable_rank(const struct memtable *memtable, const uint8_t *key, uint32_t len)
{
	if (!key)
		return memtable->short_end;
	return memtable_search(memtable, 0, memtable->long_end, key, len) - memtable->long_end +
	       memtable_search(memtable, memtable->long_end, memtable->short_end, key, len);
}

int tree_estimate(struct tree *tree, const uint8_t *from, uint32_t from_len, const uint8_t *to,
		  uint32_t to_len, uint64_t *entries)
{
	uint64_t low = 0, high = 0, rank;
	int err = 0;

	tree_sort_memtables(tree);
	for (const struct memtable *memtable = tree_newest_memtable(tree); memtable;
	     memtable = tree_older_memtable(tree, memtable)) {
		low += from ? memtable_rank(memtable, from, from_len) : 0;
		high += memtable_rank(memtable, to, to_len);
	}
	for (uint32_t i = 0; !err && i < tree->run_count; i++) {
		struct run *run = tree->runs[i];

		run->refs++;
		err = run_rank(tree->forest, run, to, to_len, &rank);
		high += rank;
		if (!err && from) {
			err = run_rank(tree->forest, run, from, from_len, &rank);
			low += rank;
		}
		run_put(tree->forest->zones, run);
	}
	*entries = high - MIN(low, high);
	return err;
}
