/* SPDX-License-Identifier: MIT */
/*
 * The keys that indexes hold for values, and ranges of those keys. Nothing here waits.
 *
 * Invariant: keys sort by their bytes as their values do. A long string is cut short, which keeps
 * its order among the others but not its identity, so a match on a cut key must be checked.
 */
#ifndef KVSSD_INDEX_RANGE_H
#define KVSSD_INDEX_RANGE_H

#include "json/value.h"
#include "kvssd_query.h"

#define INDEX_KEY_MAX 129 /* a key of this length is cut */
#define RANGES_MAX 4

struct index_key {
	uint8_t len;
	uint8_t bytes[INDEX_KEY_MAX];
};

struct range {
	struct index_key from, to; /* to is exclusive */
};

/* In rising order, and apart. */
struct ranges {
	uint32_t count;
	struct range at[RANGES_MAX];
};

static inline int index_key_compare(const struct index_key *a, const struct index_key *b)
{
	return bytes_compare(a->bytes, a->len, b->bytes, b->len);
}

void index_key_of(struct index_key *key, const struct value *value);
/* From the whole key of a value. */
void index_key_cut(struct index_key *key, const uint8_t *whole, uint32_t len);
/* Makes key the least bytes above all that start with it. Returns their length; 0 if none are. */
uint32_t key_successor(uint8_t *key, uint32_t len);

/* All that starts with range->from. */
void range_of_prefix(struct range *range);
struct range range_of_tags(enum key_tag from, enum key_tag to);
/*
 * What satisfies "op literal", for a literal with one reading or two in rising
 * order. It is exact for keys that are not cut, and takes in cut ones that may.
 */
void ranges_of_term(struct ranges *ranges, enum kvssd_compare op, const struct value *readings,
		    uint32_t count);
/* False, with no change, if the result has too many pieces. */
bool ranges_intersect(struct ranges *ranges, const struct range *with, uint32_t count);

#endif
