// SPDX-License-Identifier: MIT
#include "model.h"

#include <stdlib.h>

#define CANDIDATES_MAX 4096

/* A version, and the ticks at which its key may have held it. */
struct candidate {
	struct version *version;
	uint32_t from, until;
};

static const struct filter no_filter;
static struct candidate candidates[CANDIDATES_MAX];

void model_init(struct model *model, const struct key_style *style)
{
	const struct value absent = { 0 };

	*model = (struct model){ .style = *style, .tick = 1 };
	model->versions = zalloc(style->count * sizeof(void *));
	for (uint32_t key = 0; key < style->count; key++)
		model_set(model, &model->base, key, &absent);
}

static void free_versions(struct version *version)
{
	for (struct version *older; version; version = older) {
		older = version->older;
		free(version);
	}
}

static void free_writes(struct model *model)
{
	for (struct write *older; model->writes; model->writes = older) {
		older = model->writes->older;
		free(model->writes);
	}
}

void model_free(struct model *model)
{
	for (uint32_t key = 0; key < model->style.count; key++)
		free_versions(model->versions[key]);
	free(model->versions);
	free_writes(model);
	*model = (struct model){ 0 };
}

uint32_t model_tick(struct model *model)
{
	return ++model->tick;
}

struct window model_since(struct model *model, uint32_t start)
{
	return (struct window){ start, model_tick(model), false };
}

struct window model_now(struct model *model)
{
	return model_since(model, model_tick(model));
}

struct window model_after_cut(struct model *model)
{
	return (struct window){ model->synced, model_tick(model), true };
}

struct write *model_begin(struct model *model)
{
	struct write *write = zalloc(sizeof(*write));

	write->start = model_tick(model);
	write->end = TICK_NEVER;
	write->older = model->writes;
	return model->writes = write;
}

void model_set(struct model *model, struct write *write, uint32_t key, const struct value *value)
{
	struct version *version = model->versions[key];

	if (!version || version->write != write) {
		version = zalloc(sizeof(*version));
		version->write = write;
		version->older = model->versions[key];
		model->versions[key] = version;
	}
	version->value = *value;
}

void model_sync(struct model *model, uint32_t start)
{
	model->synced = MAX(model->synced, start);
}

void model_acknowledge(struct model *model, struct write *write, bool durable)
{
	write->end = model_tick(model);
	write->durable = durable;
	if (durable)
		model_sync(model, write->start);
}

void model_refuse(struct model *model, struct write *write)
{
	require(!write->seen, "tenant %u: the write of tick %u was refused, yet a read saw it",
		model->nsid, write->start);
	write->refused = true;
}

const struct value *model_latest(const struct model *model, uint32_t key)
{
	const struct version *version = model->versions[key];

	while (version->write->refused)
		version = version->older;
	return &version->value;
}

bool sighting_fits(const struct sighting *sighting, const struct filter *filter,
		   const struct value *value)
{
	bool passes = filter_passes(filter ? filter : &no_filter, value);
	bool same = passes && value->len == sighting->len && value->hash == sighting->hash;

	switch (sighting->kind) {
	case SAW_NO_ROW:
		return !passes;
	case SAW_KEY:
		return passes;
	case SAW_LENGTH:
		return passes && value->len == sighting->len;
	case SAW_VALUE:
		return same;
	case SAW_OTHER_VALUE:
		return !same;
	default:
		return true;
	}
}

/* The tick by which some write that began after this version's had surely ended. */
static uint32_t superseded_at(const struct version *newest, const struct version *version)
{
	uint32_t tick = TICK_NEVER;

	for (; newest != version; newest = newest->older)
		if (newest->write->start > version->write->end)
			tick = MIN(tick, newest->write->end);
	return tick;
}

/* Fills candidates[], by falling from, and returns their number. */
static uint32_t find_candidates(const struct model *model, struct window window, uint32_t key,
				const struct sighting *sighting, const struct filter *filter)
{
	uint32_t count = 0, floor = 0;

	for (struct version *version = model->versions[key]; version; version = version->older) {
		const struct write *write = version->write;

		if (write->refused || write->start > window.last || write->end < floor)
			continue;
		if (write->end <= window.first || (window.after_cut && write->durable))
			floor = MAX(floor, write->start);
		if (!sighting_fits(sighting, filter, &version->value))
			continue;
		require(count < CANDIDATES_MAX, "the history of key %u is too long", key);
		candidates[count++] =
			(struct candidate){ version, write->start,
					    superseded_at(model->versions[key], version) };
	}
	return count;
}

static _Noreturn void fail_key(const struct model *model, struct window window, uint32_t key,
			       const struct sighting *sighting, const char *what, const char *why)
{
	static const char *const kinds[] = { "nothing",	 "no row",  "the key",
					     "a length", "a value", "another value" };
	unsigned int shown = 0;

	note("ticks %u to %u saw %s: %u bytes, hash %016" PRIx64 "; the writes, newest first:",
	     window.first, window.last, kinds[sighting->kind], sighting->len, sighting->hash);
	for (const struct version *v = model->versions[key]; v && shown++ < 12; v = v->older)
		note("  ticks %u to %d%s%s: %s, id %" PRIu64 ", %u bytes, hash %016" PRIx64,
		     v->write->start, (int)v->write->end, v->write->durable ? ", durable" : "",
		     v->write->refused ? ", refused" : "", v->value.present ? "put" : "absent",
		     v->value.id, v->value.len, v->value.hash);
	fail("tenant %u, key %u: %s %s", model->nsid, key, what, why);
}

bool model_could_find(struct model *model, const struct write *write, uint32_t key,
		      const struct sighting *sighting, bool replaces)
{
	uint32_t count =
		find_candidates(model, model_since(model, write->start), key, sighting, NULL);
	struct version *found = NULL;
	uint32_t fitting = 0;

	for (uint32_t i = 0; i < count; i++) {
		struct version *version = candidates[i].version;

		if (version->write != write && !(replaces && version->replaced)) {
			found = version;
			fitting++;
		}
	}
	if (fitting == 1 && replaces)
		found->replaced = true;
	return fitting;
}

uint64_t model_most_bytes(struct model *model, struct window window)
{
	const struct sighting present = { .kind = SAW_KEY };
	uint64_t bytes = 0;

	for (uint32_t key = 0; key < model->style.count; key++) {
		uint32_t count = find_candidates(model, window, key, &present, NULL), most = 0;

		for (uint32_t i = 0; i < count; i++)
			most = MAX(most, candidates[i].version->value.len);
		bytes += count ? most + key_size(&model->style, key) : 0;
	}
	return bytes;
}

void model_check_key(struct model *model, struct window window, uint32_t key,
		     const struct sighting *sighting, const char *what)
{
	uint32_t count = find_candidates(model, window, key, sighting, NULL);

	if (!count)
		fail_key(model, window, key, sighting, what, "shows what the key cannot hold");
	if (count == 1)
		candidates[0].version->write->seen = true;
}

/* Strikes out the ticks that no candidate covers. False if none is left. */
static bool narrow(uint8_t *possible, struct window window, uint32_t count)
{
	uint32_t top = window.last + 1;
	bool struck = false;

	for (uint32_t i = count - 1; i--;)
		candidates[i].until = MAX(candidates[i].until, candidates[i + 1].until);
	for (uint32_t i = 0; i <= count; i++) {
		uint32_t reach = MAX(i < count ? candidates[i].until : 0, window.first);

		if (reach < top) {
			memset(possible + reach - window.first, 0, top - reach);
			struck = true;
		}
		if (i < count)
			top = MIN(top, candidates[i].from);
	}
	return !struck || memchr(possible, 1, window.last + 1 - window.first);
}

/* Notes which writes this key shows to be applied or missing. False if one is both. */
static bool writes_are_whole(struct model *model, uint32_t key, uint32_t count)
{
	uint32_t ended = 0;

	if (count == 1) {
		struct write *only = candidates[0].version->write;

		only->seen = true;
		only->applied_in = model->checks;
		if (only->missing_in == model->checks)
			return false;
	}
	for (uint32_t i = 0; i < count; i++)
		ended = MAX(ended, candidates[i].version->write->end);
	for (struct version *v = model->versions[key]; v && v->write->start > ended; v = v->older) {
		v->write->missing_in = model->checks;
		if (v->write->applied_in == model->checks)
			return false;
	}
	return true;
}

void model_check_all(struct model *model, struct window window, const struct sighting *sightings,
		     const struct filter *filter, const char *what)
{
	uint8_t *possible = zalloc(window.last + 1 - window.first);

	memset(possible, 1, window.last + 1 - window.first);
	model->checks++;
	for (uint32_t key = 0; key < model->style.count; key++) {
		const struct sighting *sighting = &sightings[key];
		const char *why = NULL;
		uint32_t count;

		if (sighting->kind == SAW_NOTHING_OF_IT)
			continue;
		count = find_candidates(model, window, key, sighting, filter);
		if (!count)
			why = "shows what the key cannot hold";
		else if (!writes_are_whole(model, key, count))
			why = "shows a part of a batch";
		else if (!narrow(possible, window, count))
			why = "shows a write without an earlier one";
		if (why)
			fail_key(model, window, key, sighting, what, why);
	}
	free(possible);
}

struct value model_value_of(const struct model *model, uint32_t key,
			    const struct sighting *sighting)
{
	const struct version *version = model->versions[key];

	while (version && !sighting_fits(sighting, NULL, &version->value))
		version = version->older;
	return version ? version->value : (struct value){ 0 };
}

void model_rebase(struct model *model, const struct sighting *sightings)
{
	for (uint32_t key = 0; key < model->style.count; key++) {
		struct version *newest = model->versions[key];
		struct value value = model_value_of(model, key, &sightings[key]);

		require(newest, "key %u has no version", key);
		free_versions(newest->older);
		*newest = (struct version){ .write = &model->base, .value = value };
	}
	free_writes(model);
	model->tick = 1;
	model->synced = 0;
}
