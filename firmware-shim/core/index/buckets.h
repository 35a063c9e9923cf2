/* SPDX-License-Identifier: MIT */
/*
 * The buckets of a bitmap summary: ranges of keys that each hold about an equal share of a sample
 * of the values.
 *
 * The index's parameters are a byte that says whether they are chosen, and then a list of keys,
 * each after its length: the bounds, or else the sample so far.
 *
 * Invariant: once chosen, the buckets never change, since stored entries refer to them.
 *
 * Only buckets_survey() may wait.
 */
#ifndef KVSSD_INDEX_BUCKETS_H
#define KVSSD_INDEX_BUCKETS_H

#include "index/index.h"
#include "json/value.h"

#define BUCKETS 112
#define SHORT_KEY_MAX 31

/* The start of a value's key. */
struct short_key {
	uint8_t len;
	uint8_t bytes[SHORT_KEY_MAX];
};

struct sample {
	uint32_t count, capacity;
	struct short_key *keys;
};

struct buckets {
	bool chosen;
	bool surveying; /* a sample of the whole log is on its way */
	uint32_t bound_count;
	uint16_t bounds[BUCKETS - 1]; /* offsets in the parameters */
	struct sample sample;
};

/* False for what summaries leave out: nulls, objects and arrays as such. */
bool short_key_of(struct short_key *key, const struct value *value);

static inline int short_key_compare(const struct short_key *a, const struct short_key *b)
{
	return bytes_compare(a->bytes, a->len, b->bytes, b->len);
}

int buckets_open(struct index *index, struct buckets *buckets);
void buckets_close(struct index *index, struct buckets *buckets);
/* Samples the log, and chooses if there is enough in it. */
int buckets_survey(struct index *index, struct buckets *buckets);
/* Until they are chosen, new values add to the sample. */
void buckets_learn(struct index *index, struct buckets *buckets, const struct short_key *key);
/* Brings the parameters up to date for a checkpoint. */
void buckets_save(struct index *index, struct buckets *buckets);
/* The bucket of a key, or if below is set, of what comes just before it. */
uint32_t bucket_of(const struct index *index, const struct buckets *buckets, const uint8_t *key,
		   uint32_t len, bool below);

#endif
