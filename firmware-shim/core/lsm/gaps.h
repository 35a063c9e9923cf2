/* SPDX-License-Identifier: MIT */
/*
 * A gap is a range of a tree's keys in which every entry is known to be dead. Dead entries stay
 * until a merge, so they pile up at the head of a queue, and each reader would have to pass
 * them all. An iterator that has done so leaves a gap, and the next one leaps over it.
 *
 * Invariants:
 * 1. No snapshot with at least the gap's id sees an entry whose key is strictly between its bounds.
 *    A rollback voids all gaps, and a snapshot that has a base uses none.
 * 2. An insert into a gap splits it, or cuts it short if it is still being learnt.
 *
 * Nothing here waits. Gaps are not stored.
 */
#ifndef KVSSD_LSM_GAPS_H
#define KVSSD_LSM_GAPS_H

#include "lsm/tree.h"

struct gap_bound {
	uint32_t len;
	uint8_t key[TREE_KEY_MAX + 1];
};

struct gap {
	struct link link; /* in its tree, least recently used first */
	uint64_t snapshot;
	uint32_t idle_inserts; /* since it was last used */
	bool learning, descending;
	struct gap_bound low, high;
};

/* Starts to learn one that reaches from a key to the end of the tree. NULL without memory. */
struct gap *gap_open(struct tree *tree, const struct tree_entry *from, bool descending,
		     uint64_t snapshot);
/* Ends it at a key, or with NULL, gives it up. */
void gap_close(struct tree *tree, struct gap *gap, const struct tree_entry *at);
/* The far bound of the gap around a key that reaches furthest, which joins the open one. */
const struct gap_bound *gap_leap(struct tree *tree, struct gap *open, const struct tree_entry *at);
void gaps_note_insert(struct tree *tree, const uint8_t *key, uint32_t key_len);
void gaps_free(struct tree *tree);

#endif
