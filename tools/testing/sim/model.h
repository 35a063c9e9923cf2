/* SPDX-License-Identifier: MIT */
/*
 * What a tenant may hold. The model keeps each write with the ticks at which it
 * was sent and answered, and knows nothing of the order in between. An answer
 * is right if there is one moment, within a window of ticks, at which the
 * tenant could have held all of it. A get, a cursor and the state after a power
 * cut differ only in their window.
 */
#ifndef KVSSD_TESTING_MODEL_H
#define KVSSD_TESTING_MODEL_H

#include "data.h"

#define TICK_NEVER UINT32_MAX

/* A put, a delete or a batch. If its outcome is unknown, it never ends. */
struct write {
	struct write *older;
	uint32_t start, end;
	bool refused, durable;
	bool seen; /* nothing else explains some answer */
	uint32_t applied_in, missing_in; /* the checks that found so */
};

struct version {
	struct version *older;
	struct write *write;
	struct value value;
	bool replaced; /* by a conditional write, which only one can be */
};

struct model {
	uint32_t nsid; /* for messages */
	struct key_style style;
	struct version **versions; /* of each key, by falling start */
	struct write *writes, base;
	uint32_t tick;
	uint32_t synced; /* the writes that ended before this tick are durable */
	uint32_t checks;
};

struct window {
	uint32_t first, last;
	bool after_cut; /* durable writes count as ended */
};

enum sighting_kind {
	SAW_NOTHING_OF_IT,
	SAW_NO_ROW, /* it is absent, or fails the filter */
	SAW_KEY,
	SAW_LENGTH,
	SAW_VALUE,
	SAW_OTHER_VALUE, /* it is absent, or has any value but this */
};

struct sighting {
	enum sighting_kind kind;
	uint32_t len;
	uint64_t hash;
};

static inline struct sighting sighting_of(const uint8_t *bytes, uint32_t len)
{
	return (struct sighting){ SAW_VALUE, len, value_hash(bytes, len) };
}

static inline bool sighting_equal(const struct sighting *a, const struct sighting *b)
{
	return a->kind == b->kind && a->len == b->len && a->hash == b->hash;
}

void model_init(struct model *model, const struct key_style *style);
void model_free(struct model *model);
uint32_t model_tick(struct model *model);
/* From a tick until now; the state now; what a power cut may leave. */
struct window model_since(struct model *model, uint32_t start);
struct window model_now(struct model *model);
struct window model_after_cut(struct model *model);

struct write *model_begin(struct model *model);
/* A later value of one write for one key replaces the earlier. */
void model_set(struct model *model, struct write *write, uint32_t key, const struct value *value);
void model_acknowledge(struct model *model, struct write *write, bool durable);
void model_refuse(struct model *model, struct write *write);
void model_sync(struct model *model, uint32_t start);

/* The newest value that was sent and not refused. */
const struct value *model_latest(const struct model *model, uint32_t key);
bool sighting_fits(const struct sighting *sighting, const struct filter *filter,
		   const struct value *value);
/* Whether a write could have found a key so. If it then replaced it, no other can. */
bool model_could_find(struct model *model, const struct write *write, uint32_t key,
		      const struct sighting *sighting, bool replaces);
/* The most key and value bytes that the tenant may have held in the window. */
uint64_t model_most_bytes(struct model *model, struct window window);

/* These fail the run unless the sightings fit. what names the reader. */
void model_check_key(struct model *model, struct window window, uint32_t key,
		     const struct sighting *sighting, const char *what);
void model_check_all(struct model *model, struct window window, const struct sighting *sightings,
		     const struct filter *filter, const char *what);
/* The value that a checked sighting of a whole record, or of none, shows. */
struct value model_value_of(const struct model *model, uint32_t key,
			    const struct sighting *sighting);
/* Drops the history, and takes a checked and durable state as all there is. */
void model_rebase(struct model *model, const struct sighting *sightings);

#endif
