// SPDX-License-Identifier: MIT
/* On the NAND model: what indexes and summaries cost and save. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "fw.h"
#include "model.h"

#define TOP 50

static void put_time(const void *indexed)
{
	struct model *model = model_create(MEMORY_BYTES);
	struct kvssd *kv = fresh_tenant(&model->device, "t", KVSSD_MODE_LSM);
	struct dataset glaciers;
	double start;

	dataset_glaciers(&glaciers);
	if (indexed)
		must(kvssd_index_create(kv, indexed, KVSSD_INDEX_VALUE));
	start = model_seconds(model);
	dataset_store(&glaciers, kv);
	/* The unmount writes what the memtables still owe. */
	model_remount(model);
	figure("modelled s", model_seconds(model) - start);
}

/* The paper's four. */
static const char *const countries[] = { "FR", "BT", "AT", "BO" };

static struct kvssd_query *top_of(const char *country)
{
	struct kvssd_query *query;
	char term[32];

	snprintf(term, sizeof(term), "country_code=%s", country);
	query = query_of(term, NULL);
	must(kvssd_query_limit(query, TOP));
	must(kvssd_query_plan(query, KVSSD_PLAN_INDEX));
	return query;
}

/* Each query meets a cold cache. */
static void time_finds(struct model *model, struct kvssd *kv, const char *subject)
{
	double time = 0, reads = 0;

	for (size_t i = 0; i < ARRAY_SIZE(countries); i++) {
		model_remount(model);
		time -= model_seconds(model);
		reads -= (double)sim_counters(model->sim)->page_reads;
		if (query_drain(kv, top_of(countries[i]), NULL) != TOP)
			die("%s has fewer than %d rows", countries[i], TOP);
		time += model_seconds(model);
		reads += (double)sim_counters(model->sim)->page_reads;
	}
	figure_of(subject, "modelled s", time / 4);
	figure_of(subject, "page reads", reads / 4);
}

/*
 * An index without addresses: the keys come from the index alone, and gets follow.
 * The paper's looks them up one by one. With a depth of TOP, all the dies are busy.
 */
static void find_and_get(struct kvssd *kv, const char *country, size_t depth)
{
	static char keys[TOP][KVSSD_KEY_MAX], values[TOP][2048];
	struct kvssd_query *query = top_of(country);
	struct kvssd_completion done[TOP];
	struct kvssd_cursor *cursor;
	struct kvssd_queue *queue;
	struct kvssd_row row;

	must(kvssd_query_keys_only(query));
	must(kvssd_find(kv, query, &cursor));
	must(kvssd_queue_new(kv, TOP, &queue));
	for (size_t i = 0; i < TOP; i++) {
		if (!must(kvssd_cursor_next(cursor, &row)))
			die("%s has fewer than %d keys", country, TOP);
		must(kvssd_queue_get(queue, memcpy(keys[i], row.key, row.key_len), row.key_len,
				     values[i], sizeof(values[i]), NULL));
		if ((i + 1) % depth)
			continue;
		for (ssize_t n = must(kvssd_queue_wait(queue, done, depth, depth)); n--;)
			must(done[n].result);
	}
	kvssd_queue_free(queue);
	must(kvssd_cursor_close(cursor));
	kvssd_query_free(query);
}

static void time_gets(struct model *model, struct kvssd *kv, const char *subject, size_t depth)
{
	double time = 0;

	for (size_t i = 0; i < ARRAY_SIZE(countries); i++) {
		model_remount(model);
		time -= model_seconds(model);
		find_and_get(kv, countries[i], depth);
		time += model_seconds(model);
	}
	figure_of(subject, "modelled s", time / 4);
}

#define GLACIERS_MAX 4096 /* in one of those countries */

struct places {
	char member[32];
	size_t count;
	const char *at[GLACIERS_MAX];
};

static void find_places(struct places *places, const char *country, const char *flash, size_t len)
{
	size_t member_len = (size_t)snprintf(places->member, sizeof(places->member),
					     "\"country_code\":\"%s\"", country);
	const char *at = flash;

	for (places->count = 0; places->count < GLACIERS_MAX; at++) {
		at = memmem(at, len - (size_t)(at - flash), places->member, member_len);
		if (!at)
			break;
		places->at[places->count++] = at;
	}
}

static const char *place_of(const struct places *places, const struct kvssd_row *row)
{
	const char *member =
		memmem(row->value, row->value_len, places->member, strlen(places->member));

	for (size_t i = 0; member && i < places->count; i++) {
		const char *start = places->at[i] - (member - (const char *)row->value);

		if (!memcmp(start, row->value, row->value_len))
			return start;
	}
	die("a row is not on the flash");
}

/* Finds the rows in a copy of the flash, and counts the pages that they touch. */
static size_t value_pages(struct kvssd *kv, const char *country, const char *flash, size_t len)
{
	size_t page_size = sim_nand_mlc.page_size, count = 0;
	bool *touched = allocate(len / page_size);
	struct kvssd_query *query = top_of(country);
	struct kvssd_cursor *cursor;
	struct places places;
	struct kvssd_row row;

	find_places(&places, country, flash, len);
	must(kvssd_find(kv, query, &cursor));
	while (must(kvssd_cursor_next(cursor, &row))) {
		const char *at = place_of(&places, &row);

		for (size_t page = (size_t)(at - flash) / page_size;
		     page * page_size < (size_t)(at - flash) + row.value_len; page++) {
			count += !touched[page];
			touched[page] = true;
		}
	}
	must(kvssd_cursor_close(cursor));
	kvssd_query_free(query);
	free(touched);
	return count;
}

/* What each zone holds, one after another. */
static char *copy_flash(struct sim *sim, size_t *len)
{
	uint32_t zones = sim_port(sim)->geometry.zone_count;
	char *flash;

	*len = 0;
	for (uint32_t zone = 0; zone < zones; zone++)
		*len += sim_zone_written(sim, zone);
	flash = allocate(*len);
	for (size_t zone = 0, at = 0; zone < zones; at += sim_zone_written(sim, zone++))
		sim_peek(sim, zone, 0, flash + at, sim_zone_written(sim, zone));
	return flash;
}

/* The rows' own pages, and in each run of the index, one to find the block and the block. */
static void count_needed(struct model *model, struct kvssd *kv)
{
	const struct tenant *tenant = tenant_find(&model->fw->tenants, kv->channel.nsid);
	size_t pages = 0, len;
	char *flash = copy_flash(model->sim, &len);

	for (size_t i = 0; i < ARRAY_SIZE(countries); i++)
		pages += value_pages(kv, countries[i], flash, len) +
			 2UL * tenant->indexes[0]->tree->run_count;
	figure_of("needed", "page reads", (double)pages / 4);
	free(flash);
}

static void top_finds(const void *scattered)
{
	struct model *model = model_create(MEMORY_BYTES);
	struct kvssd *kv = fresh_tenant(&model->device, "t", KVSSD_MODE_LSM);
	struct dataset glaciers;

	dataset_glaciers(&glaciers);
	if (scattered)
		dataset_shuffle(&glaciers);
	for (size_t i = 0; scattered && i < glaciers.count; i++) {
		glaciers.pairs[i].key = allocate(KEY_LEN);
		glaciers.pairs[i].key_len = KEY_LEN;
		key_of(i, glaciers.pairs[i].key);
	}
	must(kvssd_index_create(kv, "country_code", KVSSD_INDEX_VALUE));
	dataset_store(&glaciers, kv);
	time_finds(model, kv, "VAS");
	time_gets(model, kv, "plain", 1);
	time_gets(model, kv, "parallel", TOP);
	count_needed(model, kv);
}

struct summary_case {
	bool real;
	enum kvssd_index_kind kind;
	const char *attr, *from, *to;
};

/* From a cold cache. Returns the number of rows. */
static uint64_t time_filter(struct model *model, struct kvssd *kv, const struct summary_case *test,
			    const char *subject)
{
	struct kvssd_explain explain;
	uint64_t rows;
	double start;

	model_remount(model);
	start = model_seconds(model);
	rows = query_drain(kv, query_of(test->from, test->to), &explain);
	figure_of(subject, "modelled s", model_seconds(model) - start);
	figure_of(subject, "page reads", (double)explain.report.flash_page_reads);
	return rows;
}

static void summary_pages(const void *arg)
{
	const struct summary_case *test = arg;
	struct model *model = model_create(MEMORY_BYTES);
	struct kvssd *kv = fresh_tenant(&model->device, "t", KVSSD_MODE_LSM);
	struct kvssd_index indexes[KVSSD_INDEXES_MAX];
	struct dataset dataset;
	uint64_t rows;

	if (test->real)
		dataset_lineitem(&dataset);
	else
		dataset_readings(&dataset, 500000);
	dataset_store(&dataset, kv);
	rows = time_filter(model, kv, test, "scan");
	must(kvssd_index_create(kv, test->attr, test->kind));
	if (time_filter(model, kv, test, "summary") != rows)
		die("a summary changed the answer");
	must(kvssd_index_list(kv, indexes));
	figure_of("summary", "bytes", (double)indexes[0].bytes);
	figure_of("log", "bytes", (double)stat_of(kv).log_bytes);
}

void bench_indexes(void)
{
	static const struct summary_case q14 = { true, KVSSD_INDEX_BITMAP, "l_shipdate",
						 "l_shipdate>=1995-09-01",
						 "l_shipdate<1995-10-01" };
	static const struct summary_case by_time = { false, KVSSD_INDEX_RANGE, "time",
						     "time>=250000", "time<255000" };

	datasets_share();
	trial("time-ordered summary", "", summary_pages, &by_time);
	if (!settings.data)
		return;
	trial("Q14 summary", "", summary_pages, &q14);
	trial("glacier puts", "no index", put_time, NULL);
	trial("glacier puts", "one index", put_time, "country_code");
	trial("top 50", "", top_finds, NULL);
	trial("top 50 scattered", "", top_finds, "scattered");
}
