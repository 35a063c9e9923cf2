/* SPDX-License-Identifier: MIT */
/*
 * The values of an IN list or of a join's other side, as sorted keys. They are kept in memory if
 * they fit. Otherwise they are spilled, with fence pointers and a Bloom filter in memory.
 *
 * Invariants:
 * 1. A set is filled, then sealed, and only then searched. Its members are distinct.
 * 2. A set is whole or of no use. Once a function has returned SPILL_LOST, it can only be freed.
 */
#ifndef KVSSD_QUERY_SET_H
#define KVSSD_QUERY_SET_H

#include "query/sorter.h"

#define FENCE_KEY_MAX 55

/* Where a spilled set has a member that starts like this. */
struct fence {
	uint64_t position;
	uint8_t len;
	uint8_t key[FENCE_KEY_MAX];
};

struct set {
	struct query_run *run;
	struct sorter *sorter; /* until it is sealed */
	uint64_t added, added_bytes, count;
	uint32_t largest;
	bool has_null;
	uint8_t *memory; /* holds the arrays below */

	const uint8_t **members; /* packed items; NULL if it is spilled */

	struct spill spill;
	struct spill_reader reader;
	struct fence *fences;
	uint32_t fence_count, fence_capacity;
	uint64_t fence_spacing;
	uint64_t *filter; /* a Bloom filter, a word to a key */
	uint32_t filter_words;
};

/* NULL without memory. May wait. */
struct set *set_create(struct query_run *run);
/* Takes NULL too. Never waits. */
void set_free(struct set *set);
/* May wait. */
int set_add(struct set *set, const struct value *value);
/* Ends the adding. May wait. */
int set_seal(struct set *set);

/*
 * 1 with the least member from this key on, valid until the next call; 0 if there is none; or an
 * error. May wait.
 */
int set_first_from(struct set *set, const uint8_t *key, uint32_t len, struct item *member);
/* 1, 0 or an error. A job may ask a set that is in memory. May wait. */
int set_has(struct query_run *run, struct set *set, const struct value *value);

#endif
