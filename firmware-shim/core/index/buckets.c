// SPDX-License-Identifier: MIT
#include "index/buckets.h"

#include "base/search.h"
#include "base/sort.h"
#include "index/state.h"
#include "json/walk.h"
#include "log/scan.h"

#define SURVEY_KEYS 16384U
#define LEARNED_KEYS 4096U
#define SURVEY_KEYS_ENOUGH 512U
#define SAMPLED_PER_RECORD 8
#define HEAP_SHARE 64 /* a sample may take this part of the arena */
#define RECORD_WORK 100

_Static_assert(1 + BUCKETS * sizeof(struct short_key) <= INDEX_PARAMS_MAX, "the bounds fit");

static struct heap *heap_of(const struct index *index)
{
	return &index->sched->heap;
}

bool short_key_of(struct short_key *key, const struct value *value)
{
	if (value->type > VALUE_TRUE)
		return false;
	key->len = (uint8_t)value_to_key(value, key->bytes, SHORT_KEY_MAX);
	return true;
}

/* False if the sample is as large as it may or can get. */
static bool sample_add(struct heap *heap, struct sample *sample, const struct short_key *key,
		       uint32_t max)
{
	if (sample->count >= MIN(max, heap->size / HEAP_SHARE / sizeof(*key)) ||
	    heap_grow(heap, &sample->keys, &sample->capacity, sample->count + 1, sizeof(*key)))
		return false;
	sample->keys[sample->count++] = *key;
	return true;
}

static void sample_free(struct heap *heap, struct sample *sample)
{
	heap_free(heap, sample->keys);
	*sample = (struct sample){ 0 };
}

int buckets_open(struct index *index, struct buckets *buckets)
{
	const uint8_t *params = index->params;

	if (!index->params_len)
		return 0;
	buckets->chosen = params[0];
	for (uint32_t at = 1; at < index->params_len; at += 1U + params[at]) {
		struct short_key key;

		if (params[at] > SHORT_KEY_MAX || params[at] >= index->params_len - at ||
		    buckets->bound_count == BUCKETS - 1)
			return -KVSSD_SC_DAMAGED;
		memcpy(&key, params + at, 1U + params[at]);
		if (buckets->chosen)
			buckets->bounds[buckets->bound_count++] = (uint16_t)at;
		else
			sample_add(heap_of(index), &buckets->sample, &key, LEARNED_KEYS);
	}
	return 0;
}

void buckets_close(struct index *index, struct buckets *buckets)
{
	sample_free(heap_of(index), &buckets->sample);
}

/* Starts the parameters anew. False, with no change, if there is no memory. */
static bool params_start(struct index *index, bool chosen)
{
	uint8_t *params = heap_alloc(heap_of(index), INDEX_PARAMS_MAX);

	if (!params)
		return false;
	heap_free(heap_of(index), index->params);
	params[0] = chosen;
	index->params = params;
	index->params_len = 1;
	return true;
}

static void params_add(struct index *index, const struct short_key *key)
{
	memcpy(index->params + index->params_len, key, 1U + key->len);
	index->params_len += 1U + key->len;
}

static int compare_keys(const void *a, const void *b, void *context)
{
	(void)context;
	return short_key_compare(a, b);
}

/* How much a key of the sorted sample shares with the one before; UINT32_MAX if all. */
static uint32_t likeness(const struct sort_item *sorted, uint32_t i)
{
	const struct short_key *a = sorted[i - 1].item, *b = sorted[i].item;

	if (!short_key_compare(a, b))
		return UINT32_MAX;
	return common_prefix(a->bytes, b->bytes, MIN(a->len, b->len));
}

/*
 * Queries tend to ask for round bounds, such as the first of a month. So of the
 * keys near a quantile, take the one that differs soonest from the one before.
 */
static uint32_t roundest(const struct sort_item *sorted, uint32_t from, uint32_t to)
{
	uint32_t best = 0, least = UINT32_MAX;

	for (uint32_t i = MAX(from, 1); i < to; i++) {
		uint32_t shared = likeness(sorted, i);

		if (shared < least || (shared == least && best && 2 * i < from + to)) {
			best = i;
			least = shared;
		}
	}
	return best;
}

static void add_bound(struct index *index, struct buckets *buckets, const struct short_key *key)
{
	buckets->bounds[buckets->bound_count++] = (uint16_t)index->params_len;
	params_add(index, key);
}

/* Without memory nothing is chosen, and pages go on getting ranges. */
static void choose(struct index *index, struct buckets *buckets, const struct sample *sample)
{
	uint32_t count = sample->count, distinct = 1;
	struct sort_item *sorted = heap_alloc(heap_of(index), count * sizeof(*sorted));

	if (!sorted || !params_start(index, true)) {
		heap_free(heap_of(index), sorted);
		return;
	}
	for (uint32_t i = 0; i < count; i++)
		sorted[i] =
			(struct sort_item){ bytes_head(sample->keys[i].bytes, sample->keys[i].len),
					    &sample->keys[i] };
	sort_items(sorted, count, compare_keys, NULL);
	for (uint32_t i = 1; i < count; i++)
		distinct += likeness(sorted, i) != UINT32_MAX;

	for (uint32_t i = 1; distinct <= BUCKETS && i < count; i++)
		if (likeness(sorted, i) != UINT32_MAX)
			add_bound(index, buckets, sorted[i].item);
	for (uint32_t b = 1; distinct > BUCKETS && b < BUCKETS; b++) {
		uint32_t i = roundest(sorted, (2 * b - 1) * count / (2 * BUCKETS),
				      (2 * b + 1) * count / (2 * BUCKETS));

		if (i)
			add_bound(index, buckets, sorted[i].item);
	}
	buckets->chosen = true;
	heap_free(heap_of(index), sorted);
	sample_free(heap_of(index), &buckets->sample);
}

void buckets_learn(struct index *index, struct buckets *buckets, const struct short_key *key)
{
	if (!buckets->surveying &&
	    !sample_add(heap_of(index), &buckets->sample, key, LEARNED_KEYS) &&
	    buckets->sample.count >= BUCKETS)
		choose(index, buckets, &buckets->sample);
}

void buckets_save(struct index *index, struct buckets *buckets)
{
	const struct sample *sample = &buckets->sample;
	uint32_t len = 1;

	if (buckets->chosen || buckets->surveying || !sample->count)
		return;
	for (uint32_t i = 0; i < sample->count; i++)
		len += 1U + sample->keys[i].len;
	if (len > INDEX_PARAMS_MAX)
		choose(index, buckets, sample);
	else if (params_start(index, false))
		for (uint32_t i = 0; i < sample->count; i++)
			params_add(index, &sample->keys[i]);
}

/* Returns whether the sample was full, and has dropped every other key. */
static bool survey_record(struct index *index, struct sample *sample, const struct record *record)
{
	struct document document;
	const struct attr *attr;
	struct short_key key;
	struct value value;
	struct walk walk;

	document_open(&document, vector_unit(0), record->value, record->value_len);
	attr = index_attr_for(index, &document);
	if (!attr)
		return false;
	walk_open(&walk, attr, &document, false);
	for (uint32_t n = 0; n < SAMPLED_PER_RECORD && walk_next(&walk, &value); n++) {
		if (!short_key_of(&key, &value) ||
		    sample_add(heap_of(index), sample, &key, SURVEY_KEYS))
			continue;
		sample->count /= 2;
		for (size_t i = 0; i < sample->count; i++)
			sample->keys[i] = sample->keys[2 * i];
		return sample->count;
	}
	return false;
}

int buckets_survey(struct index *index, struct buckets *buckets)
{
	struct sample sample = { 0 };
	uint64_t stride = 1, seen = 0;
	struct log_scan scan;
	struct record record;
	int ret = 0;

	if (buckets->chosen)
		return 0;
	buckets->surveying = true;
	log_scan_open(&scan, index->log, NULL);
	scan.for_upkeep = true;
	log_scan_seek(&scan, index->build_next, 0, index->build_end, 0);
	while (!index->dropped && (ret = log_scan_next(&scan, &record))) {
		if (ret < 0 && ret != -KVSSD_SC_DAMAGED)
			break;
		if (ret > 0 && !(mix64(++seen) & (stride - 1)) &&
		    survey_record(index, &sample, &record))
			stride *= 2;
		fiber_tick(index->sched, RECORD_WORK);
	}
	log_scan_close(&scan);
	buckets->surveying = false;
	if (!ret && sample.count >= SURVEY_KEYS_ENOUGH)
		choose(index, buckets, &sample);
	sample_free(heap_of(index), &sample);
	return index->dropped ? 0 : ret;
}

static int compare_bound(const uint8_t *bound, const uint8_t *key, uint32_t len)
{
	return bytes_compare(bound + 1, bound[0], key, len);
}

uint32_t bucket_of(const struct index *index, const struct buckets *buckets, const uint8_t *key,
		   uint32_t len, bool below)
{
	return lower_bound(i, 0, buckets->bound_count,
			   compare_bound(index->params + buckets->bounds[i], key, len) < !below);
}
