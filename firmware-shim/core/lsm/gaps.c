// SPDX-License-Identifier: MIT
#include "lsm/gaps.h"

#define GAPS_MAX 32U
#define IDLE_INSERTS_MAX 65536U /* each insert must look at each gap, so unused ones go */

static int bound_compare(const struct gap_bound *a, const struct gap_bound *b)
{
	return bytes_compare(a->key, a->len, b->key, b->len);
}

static void bound_set(struct gap_bound *bound, const uint8_t *key, uint32_t len)
{
	memcpy(bound->key, key, len);
	bound->len = len;
}

static bool contains(const struct gap *gap, const uint8_t *key, uint32_t len)
{
	return bytes_compare(key, len, gap->high.key, gap->high.len) < 0 &&
	       bytes_compare(key, len, gap->low.key, gap->low.len) > 0;
}

static void gap_free(struct tree *tree, struct gap *gap)
{
	list_remove(&tree->gaps, &gap->link);
	heap_free(&tree->sched->heap, gap);
}

static struct gap *gap_create(struct tree *tree, uint64_t snapshot)
{
	struct gap *gap = heap_alloc(&tree->sched->heap, sizeof(*gap));

	if (!gap)
		return NULL;
	memset(gap, 0, offsetof(struct gap, low));
	gap->snapshot = snapshot;
	list_append(&tree->gaps, &gap->link);
	return gap;
}

static struct gap *gap_before(const struct gap *gap)
{
	return list_entry(gap->link.prev, struct gap, link);
}

/* Of those that a new gap covers, one stays, for the snapshots that are older than the new one. */
static void drop_surplus(struct tree *tree, const struct gap *fresh)
{
	uint32_t count = 0, covered = 0;

	for (struct gap *gap = list_entry(tree->gaps.last, struct gap, link), *older; gap;
	     gap = older) {
		older = gap_before(gap);
		if (gap->learning || gap == fresh)
			continue;
		if ((fresh && bound_compare(&gap->low, &fresh->low) >= 0 &&
		     bound_compare(&gap->high, &fresh->high) <= 0 && covered++) ||
		    gap->idle_inserts > IDLE_INSERTS_MAX || ++count > GAPS_MAX)
			gap_free(tree, gap);
	}
}

struct gap *gap_open(struct tree *tree, const struct tree_entry *from, bool descending,
		     uint64_t snapshot)
{
	struct gap *gap = gap_create(tree, snapshot);

	if (!gap)
		return NULL;
	gap->learning = true;
	gap->descending = descending;
	if (descending) {
		gap->low.len = 0;
	} else {
		memset(gap->high.key, 0xff, sizeof(gap->high.key));
		gap->high.len = sizeof(gap->high.key);
	}
	bound_set(descending ? &gap->high : &gap->low, from->key, from->key_len);
	return gap;
}

void gap_close(struct tree *tree, struct gap *gap, const struct tree_entry *at)
{
	struct gap_bound *far = gap->descending ? &gap->low : &gap->high;
	int order = at ? bytes_compare(at->key, at->key_len, far->key, far->len) : 0;

	fw_assert(gap->learning);
	if (!at) {
		gap_free(tree, gap);
		return;
	}
	if (gap->descending ? order > 0 : order < 0)
		bound_set(far, at->key, at->key_len);
	gap->learning = false;
	list_remove(&tree->gaps, &gap->link);
	list_append(&tree->gaps, &gap->link);
	drop_surplus(tree, gap);
}

const struct gap_bound *gap_leap(struct tree *tree, struct gap *open, const struct tree_entry *at)
{
	bool descending = open->descending;
	struct gap *best = NULL;

	list_for_each(struct gap, gap, &tree->gaps, link) {
		if (gap->learning || gap->snapshot > open->snapshot ||
		    gap->snapshot < tree->log->savepoints.first_snapshot ||
		    !contains(gap, at->key, at->key_len))
			continue;
		if (!best || (descending ? bound_compare(&gap->low, &best->low) < 0 :
					   bound_compare(&gap->high, &best->high) > 0))
			best = gap;
	}
	if (!best)
		return NULL;
	best->idle_inserts = 0;
	list_remove(&tree->gaps, &best->link);
	list_append(&tree->gaps, &best->link);
	if (descending && bound_compare(&best->high, &open->high) > 0)
		bound_set(&open->high, best->high.key, best->high.len);
	else if (!descending && bound_compare(&best->low, &open->low) < 0)
		bound_set(&open->low, best->low.key, best->low.len);
	return descending ? &best->low : &best->high;
}

void gaps_note_insert(struct tree *tree, const uint8_t *key, uint32_t key_len)
{
	bool surplus = false;

	/* Backwards, so that the halves that join at the end are not visited. */
	for (struct gap *gap = list_entry(tree->gaps.last, struct gap, link); gap;
	     gap = gap_before(gap)) {
		struct gap *upper;

		surplus |= ++gap->idle_inserts > IDLE_INSERTS_MAX;
		if (likely(!contains(gap, key, key_len)))
			continue;
		upper = gap->learning ? NULL : gap_create(tree, gap->snapshot);
		if (upper) {
			upper->idle_inserts = gap->idle_inserts;
			bound_set(&upper->low, key, key_len);
			bound_set(&upper->high, gap->high.key, gap->high.len);
			surplus = true;
		}
		bound_set(gap->learning && gap->descending ? &gap->low : &gap->high, key, key_len);
	}
	if (surplus)
		drop_surplus(tree, NULL);
}

void gaps_free(struct tree *tree)
{
	while (tree->gaps.first)
		gap_free(tree, container_of(tree->gaps.first, struct gap, link));
}
