/* SPDX-License-Identifier: MIT */
/*
 * All trees of a device. They share one memory budget, and the fibers that flush memtables
 * (flushers) and merge runs (mergers). Each tree is throttled alone.
 *
 * Invariant: progress is woken whenever a flush or a merge ends, or a merge starts to wait
 * for zones.
 */
#ifndef KVSSD_LSM_FOREST_H
#define KVSSD_LSM_FOREST_H

#include "lsm/tree.h"

struct forest {
	struct sched *sched;
	struct device *dev;
	struct zones *zones;
	struct list trees;
	size_t memtable_bytes, frozen_bytes;
	uint32_t busy; /* flushes and merges under way */
	uint32_t starved; /* merges that wait for zones */
	uint64_t overlap_pages; /* that the merges under way may hold twice */
	struct waitq flushers, mergers, progress;
};

/* Neighbouring runs of a tree that are to become one. */
struct window {
	uint32_t first, count;
	uint64_t entries, pages;
	uint64_t overlap_pages;
	bool on_loan; /* only the zones below the floor have room for it */
	bool keeps_dead; /* it would find few, and so need not read the live bitmap */
};

/* tree.c */

/* Replaces count runs, from the first on, with others, and takes references. Never waits. */
int tree_replace_runs(struct tree *tree, uint32_t first, uint32_t count, struct run *const *runs,
		      uint32_t added);
/* Sorts the memtables. May wait, for one that a flush is sorting. */
void tree_sort_memtables(struct tree *tree);
/* The tree's part of a checkpoint. Neither waits. */
void tree_cut(struct tree *tree, struct manifest *manifest);
void tree_decode(struct tree *tree, struct decoder *state, struct decoder *objects);
/* A worker starts on a tree, at its account's cost; and has ended. Neither waits. */
void tree_work_begin(struct tree *tree);
void tree_work_end(struct tree *tree);
/* Does a step of a flush or a merge of so many entries, on another core if that pays. May wait. */
void forest_compute(struct forest *forest, uint64_t entries, void (*work)(void *arg), void *arg);

/* iter.c: lets idle iterators go of runs that the tree no longer has. Never waits. */
void tree_release_iterators(struct tree *tree);

/* flush.c */

/* The main function of a fiber, which waits for frozen memtables until the device stops. */
void flusher(void *arg);
/* Never waits. */
struct tree *tree_to_flush(const struct forest *forest);
/* Waits until a frozen memtable, which the caller holds, has become a run. */
int tree_wait_flushed(struct tree *tree, const struct memtable *memtable);

/* policy.c: what to merge, and when. None of these waits, but for tree_merge_all(). */

struct tree *tree_to_merge(const struct forest *forest, struct window *window);
/* Whether gets have lost far more time in its runs than a merge of them all would take. */
bool tree_is_slow_to_read(const struct tree *tree);
/* Whether some flush or merge is under way or could start. */
bool forest_has_work(const struct forest *forest);
/* What to wait on while that is so. */
struct waitq *forest_next_step(struct forest *forest);
/* About what dead entries take on flash. */
uint64_t tree_dead_bytes(const struct tree *tree);
uint64_t forest_dead_bytes(const struct forest *forest);
/* A purge is a merge, or several, that drops all the dead entries of a tree. */
void tree_want_purge(struct tree *tree);
/*
 * Starts to purge the tree that would give most. Unless any will do, a 64th of it must be dead.
 * False if there is none.
 */
bool forest_purge_next(struct forest *forest, bool any);
/* Counts as dead what merges kept for snapshots that have since ended. */
void forest_review(struct forest *forest, bool any);
/* Purges the tree, and merges it into one run as far as there is room. May wait. */
int tree_merge_all(struct tree *tree);

/* merge.c */

#define MERGE_MAX 16U /* runs */
#define CLOSING_PAGES_MAX 16384U /* an unmount waits for no larger merge */

/* The main function of a fiber, which waits for runs to merge until the device stops. */
void merger(void *arg);

#endif
