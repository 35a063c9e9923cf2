// SPDX-License-Identifier: MIT
/* Queries in real time: against SQLite, and against sorting on the host. */
#include <sqlite3.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "bench.h"

#define SCAN_ROUNDS 3
#define ROUNDS 15
#define COMMANDS 51
#define TOP 50

static sqlite3_stmt *prepare(sqlite3 *db, const char *sql)
{
	sqlite3_stmt *statement;

	if (sqlite3_prepare_v2(db, sql, -1, &statement, NULL))
		die("SQLite: %s", sqlite3_errmsg(db));
	return statement;
}

static void execute(sqlite3 *db, const char *sql)
{
	if (sqlite3_exec(db, sql, NULL, NULL, NULL))
		die("SQLite: %s", sqlite3_errmsg(db));
}

static sqlite3 *sqlite_with(const struct dataset *dataset, const char *schema)
{
	sqlite3_stmt *insert;
	sqlite3 *db;

	/* Without locks and memory statistics, its JSON parser is a good deal faster. */
	sqlite3_config(SQLITE_CONFIG_SINGLETHREAD);
	sqlite3_config(SQLITE_CONFIG_MEMSTATUS, 0);
	if (sqlite3_open("sqlite.db", &db))
		die("SQLite cannot make its file");
	execute(db, "PRAGMA cache_size = -262144; PRAGMA mmap_size = 1073741824; BEGIN");
	execute(db, schema);
	insert = prepare(db, "INSERT INTO t VALUES (?, ?)");
	for (const struct pair *pair = dataset->pairs; pair < dataset->pairs + dataset->count;
	     pair++) {
		sqlite3_bind_text(insert, 1, pair->key, (int)pair->key_len, SQLITE_STATIC);
		sqlite3_bind_text(insert, 2, pair->value, (int)pair->value_len, SQLITE_STATIC);
		if (sqlite3_step(insert) != SQLITE_DONE || sqlite3_reset(insert))
			die("SQLite: %s", sqlite3_errmsg(db));
	}
	sqlite3_finalize(insert);
	execute(db, "COMMIT");
	return db;
}

static void compare_scans(struct kvssd *kv, sqlite3 *db, const char *metric, const char *term,
			  const char *sql)
{
	sqlite3_stmt *select = prepare(db, sql);
	double ours[SCAN_ROUNDS], theirs[SCAN_ROUNDS];

	for (int round = 0; round < SCAN_ROUNDS; round++) {
		double start = seconds();
		uint64_t rows = query_drain(kv, query_of(term, NULL), NULL);

		ours[round] = seconds() - start;
		start = seconds();
		while (sqlite3_step(select) == SQLITE_ROW)
			rows -= sqlite3_column_text(select, 0) && sqlite3_column_text(select, 1);
		theirs[round] = seconds() - start;
		if (rows || sqlite3_reset(select))
			die("SQLite and kvssd disagree on %s", term);
	}
	figure_of("kvssd", metric, percentile(ours, SCAN_ROUNDS, 0.5));
	figure_of("SQLite", metric, percentile(theirs, SCAN_ROUNDS, 0.5));
	sqlite3_finalize(select);
}

static void unindexed_scan(const void *arg)
{
	struct dataset glaciers;
	struct kvssd *kv;
	sqlite3 *db;

	(void)arg;
	dataset_glaciers(&glaciers);
	kv = fresh_image(4ULL << 30, KVSSD_MODE_LSM);
	dataset_store(&glaciers, kv);
	db = sqlite_with(&glaciers, "CREATE TABLE t (key TEXT, value TEXT)");
	for_each_repeat() {
		compare_scans(kv, db, "text filter s", "country_code=CH",
			      "SELECT * FROM t WHERE json_extract(value, '$.country_code') = 'CH'");
		compare_scans(kv, db, "number filter s", "max_elev>6500",
			      "SELECT * FROM t WHERE json_extract(value, '$.max_elev') > 6500");
	}
}

/* The host's best: it keeps only the top so far, and finds the member with memmem(). */
static double top_on_host(struct kvssd *kv, const char *term, struct kvssd_explain *explain)
{
	struct kvssd_query *query = query_of(term, NULL);
	struct kvssd_cursor *cursor;
	struct kvssd_row row;
	double top[TOP + 1] = { 0 };

	must(kvssd_find(kv, query, &cursor));
	while (must(kvssd_cursor_next(cursor, &row))) {
		double height = number_in(row.value, row.value_len, "\"max_elev\":");
		int at = TOP;

		for (; at && top[at - 1] < height; at--)
			top[at] = top[at - 1];
		top[at] = height;
	}
	must(kvssd_cursor_explain(cursor, explain));
	must(kvssd_cursor_close(cursor));
	kvssd_query_free(query);
	return top[TOP - 1];
}

static double top_in_device(struct kvssd *kv, const char *term, struct kvssd_explain *explain,
			    size_t *row_bytes)
{
	struct kvssd_query *query = query_of(term, NULL);
	struct kvssd_cursor *cursor;
	struct kvssd_row row;
	double last = 0;

	must(kvssd_query_sort(query, "max_elev", KVSSD_Q_DESC));
	must(kvssd_query_limit(query, TOP));
	must(kvssd_find(kv, query, &cursor));
	for (*row_bytes = 0; must(kvssd_cursor_next(cursor, &row));
	     *row_bytes += row.key_len + row.value_len)
		last = number_in(row.value, row.value_len, "\"max_elev\":");
	must(kvssd_cursor_explain(cursor, explain));
	must(kvssd_cursor_close(cursor));
	kvssd_query_free(query);
	return last;
}

static void compare_tops(struct kvssd *kv, const char *country)
{
	double device[ROUNDS], host[ROUNDS];
	struct kvssd_explain explain[2];
	char term[32], time[16], bytes[16];
	size_t row_bytes;

	snprintf(term, sizeof(term), "country_code=%s", country);
	snprintf(time, sizeof(time), "%s s", country);
	snprintf(bytes, sizeof(bytes), "%s bytes", country);
	for (int round = 0; round < ROUNDS; round++) {
		double start = seconds();
		double last = top_in_device(kv, term, &explain[0], &row_bytes);

		device[round] = seconds() - start;
		start = seconds();
		if (top_on_host(kv, term, &explain[1]) != last)
			die("the device and the host disagree on the top %d", TOP);
		host[round] = seconds() - start;
	}
	figure_of("in the device", time, percentile(device, ROUNDS, 0.5));
	figure_of("on the host", time, percentile(host, ROUNDS, 0.5));
	figure_of("in the device", bytes, (double)explain[0].bytes_to_host);
	figure_of("on the host", bytes, (double)explain[1].bytes_to_host);
	figure_of("the rows", bytes, (double)row_bytes);
}

static void top_over_tcp(const void *arg)
{
	struct dataset glaciers;
	struct server server;
	struct kvssd *kv;

	(void)arg;
	dataset_glaciers(&glaciers);
	kv = fresh_image(4ULL << 30, KVSSD_MODE_LSM);
	must(kvssd_index_create(kv, "country_code", KVSSD_INDEX_VALUE));
	dataset_store(&glaciers, kv);
	must(kvssd_close(kv));
	server_start(&server, NULL);
	/* The paper's Q7, and the country with the most glaciers. */
	for_each_repeat() {
		compare_tops(server.kv, "FR");
		compare_tops(server.kv, "CN");
	}
	server_stop(&server);
}

static void compare_commands(const struct dataset *dataset)
{
	double ours[COMMANDS], theirs[COMMANDS];

	for (size_t run = 0; run < COMMANDS; run++) {
		const char *key = dataset->pairs[run * (dataset->count / COMMANDS)].key;
		char sql[128];
		double start = seconds();

		run_program((const char *[]){ "kvctl", "get", "kv.img:t", key, NULL });
		ours[run] = seconds() - start;
		snprintf(sql, sizeof(sql), "SELECT value FROM t WHERE key = '%s'", key);
		start = seconds();
		run_program((const char *[]){ "sqlite3", "sqlite.db", sql, NULL });
		theirs[run] = seconds() - start;
	}
	figure_of("kvctl", "s", percentile(ours, COMMANDS, 0.5));
	figure_of("sqlite3", "s", percentile(theirs, COMMANDS, 0.5));
}

static void one_command(const void *arg)
{
	struct kvssd *kv = fresh_image(4ULL << 30, KVSSD_MODE_LSM);
	struct dataset readings;

	(void)arg;
	dataset_readings(&readings, counted(1000000, 1000000));
	dataset_store(&readings, kv);
	must(kvssd_close(kv));
	/* SQLite's best: one tree, filled in order. */
	dataset_sort(&readings);
	sqlite3_close(sqlite_with(
		&readings, "CREATE TABLE t (key TEXT PRIMARY KEY, value TEXT) WITHOUT ROWID"));
	for_each_repeat()
		compare_commands(&readings);
}

void bench_queries(void)
{
	datasets_share();
	trial("one get", "", one_command, NULL);
	if (!settings.data)
		return;
	trial("unindexed filter", "", unindexed_scan, NULL);
	trial("sort and top 50", "", top_over_tcp, NULL);
}

/* Up to the close, and of all threads, so that flushes and merges count. */
static void put_cpu(const struct dataset *dataset, const char *indexed)
{
	struct kvssd *kv = fresh_image(4ULL << 30, KVSSD_MODE_LSM);
	double start;

	if (indexed)
		must(kvssd_index_create(kv, indexed, KVSSD_INDEX_VALUE));
	warm_free_memory(2ULL * MEMORY_BYTES);
	start = cpu_seconds();
	dataset_store(dataset, kv);
	must(kvssd_close(kv));
	figure("CPU s", cpu_seconds() - start);
}

static void put_glaciers(const void *indexed)
{
	struct dataset glaciers;

	dataset_glaciers(&glaciers);
	put_cpu(&glaciers, indexed);
}

static void put_readings(const void *indexed)
{
	struct dataset readings;

	dataset_readings(&readings, counted(300000, 2000000));
	put_cpu(&readings, indexed);
}

void bench_indexing(void)
{
	datasets_share();
	trial("reading puts", "no index", put_readings, NULL);
	trial("reading puts", "one index", put_readings, "station");
	if (!settings.data)
		return;
	trial("glacier puts", "no index", put_glaciers, NULL);
	trial("glacier puts", "one index", put_glaciers, "country_code");
}
