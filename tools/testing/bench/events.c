// SPDX-License-Identifier: MIT
/*
 * A filter and a grouping of JSON events, beside DuckDB. DuckDB reads the very file that kvssd
 * has loaded, and then a table of its own. Each answer is checked against the generator's.
 */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "bench.h"

#define ROUNDS 3
#define AMOUNTS 1000
#define LARGE_AMOUNT 900
#define QUOTED(number) #number
#define TEXT(macro) QUOTED(macro)

/* It is told the columns' types, so that it need not sample the file. */
#define JSON_FILE                                                                  \
	"read_json('events.jsonl', format = 'newline_delimited', columns = {id: "  \
	"'BIGINT', time: 'BIGINT', \"user\": 'VARCHAR', kind: 'VARCHAR', amount: " \
	"'INTEGER', country: 'VARCHAR', page: 'VARCHAR'})"

/* Of the rows or groups that a query finds: how many, and the sum of the groups' averages. */
struct answer {
	double count, sum;
};

struct contest {
	struct kvssd *kv;
	struct program duckdb;
	struct answer filtered, grouped;
};

static void write_events(struct contest *contest, uint64_t count, uint64_t users)
{
	static const char *const kinds[] = { "view", "click", "search", "share", "purchase" };
	static const char *const countries[] = { "BR", "CH", "DE", "IN", "JP", "KR", "NG", "US" };
	struct answer *of_user = allocate(users * sizeof(*of_user));
	FILE *file = fopen("events.jsonl", "w");
	uint64_t state = 1;

	for (uint64_t i = 0; file && i < count; i++) {
		unsigned int user = random_next(&state) % users;
		unsigned int amount = random_next(&state) % AMOUNTS;
		const char *kind = kinds[random_next(&state) % ARRAY_SIZE(kinds)];
		const char *country = countries[random_next(&state) % ARRAY_SIZE(countries)];

		fprintf(file,
			"{\"id\":%llu,\"time\":%llu,\"user\":\"u%05u\",\"kind\":\"%s\",\"amount\":%u,"
			"\"country\":\"%s\",\"page\":\"/items/%llx\"}\n",
			(unsigned long long)i, 1700000000ULL + i / 10, user, kind, amount, country,
			(unsigned long long)random_next(&state) >> 32);
		contest->filtered.count += !strcmp(kind, "purchase") && amount > LARGE_AMOUNT;
		of_user[user].count++;
		of_user[user].sum += amount;
	}
	if (!file || fclose(file))
		die("events.jsonl: %m");
	for (const struct answer *user = of_user; user < of_user + users; user++) {
		contest->grouped.count += user->count > 0;
		contest->grouped.sum += user->count > 0 ? user->sum / user->count : 0;
	}
	free(of_user);
}

static double number_of_cell(const struct kvssd_row *row, size_t index)
{
	struct kvssd_cell cell;
	size_t position = 0;
	const void *data;
	double number;
	int64_t whole;

	do {
		if (!must(kvssd_row_cell(row, &position, &cell, &data)))
			die("a group lacks a cell");
	} while (index--);
	if (cell.type < KVSSD_CELL_INT || cell.type > KVSSD_CELL_DOUBLE)
		die("a group's cell is no number");
	memcpy(&number, data, sizeof(number));
	memcpy(&whole, data, sizeof(whole));
	return cell.type == KVSSD_CELL_DOUBLE ? number : (double)whole;
}

static struct answer ask_kvssd(struct contest *contest, bool grouping)
{
	struct kvssd_query *query = grouping ?
					    query_of(NULL, NULL) :
					    query_of("kind=purchase", "amount>" TEXT(LARGE_AMOUNT));
	struct answer answer = { 0 };
	struct kvssd_cursor *cursor;
	struct kvssd_row row;

	if (grouping)
		must(kvssd_query_group_by(query, "user"));
	must(kvssd_query_aggregate(query, grouping ? KVSSD_AVG : KVSSD_COUNT,
				   grouping ? "amount" : NULL));
	must(kvssd_find(contest->kv, query, &cursor));
	while (must(kvssd_cursor_next(cursor, &row))) {
		if (row.type != KVSSD_ROW_GROUP)
			continue;
		answer.count += grouping ? 1 : number_of_cell(&row, 0);
		answer.sum += grouping ? number_of_cell(&row, 2) : 0;
	}
	must(kvssd_cursor_close(cursor));
	kvssd_query_free(query);
	return answer;
}

/* It sums the groups itself, so that it does not pay for printing them. */
static struct answer ask_duckdb(struct contest *contest, bool grouping, const char *source)
{
	struct answer answer;
	char *next;

	if (grouping)
		dprintf(contest->duckdb.input,
			"SELECT 'answer', count(*), sum(mean) FROM "
			"(SELECT avg(amount) AS mean FROM %s GROUP BY \"user\");\n",
			source);
	else
		dprintf(contest->duckdb.input,
			"SELECT 'answer', count(*), 0 FROM %s WHERE kind = 'purchase' AND amount > %d;\n",
			source, LARGE_AMOUNT);
	answer.count =
		strtod(program_await(&contest->duckdb, "answer,") + strlen("answer,"), &next);
	answer.sum = strtod(next + 1, NULL);
	return answer;
}

/* source is DuckDB's, or NULL for kvssd. The first round only warms. */
static void time_query(struct contest *contest, const char *subject, const char *source,
		       bool grouping)
{
	const struct answer *right = grouping ? &contest->grouped : &contest->filtered;
	double times[1 + ROUNDS];

	for (size_t round = 0; round < ARRAY_SIZE(times); round++) {
		double start = seconds();
		struct answer answer = source ? ask_duckdb(contest, grouping, source) :
						ask_kvssd(contest, grouping);

		times[round] = seconds() - start;
		if (answer.count != right->count || !(fabs(answer.sum - right->sum) < 1e-3))
			die("%s gave a wrong answer", subject);
	}
	figure_of(subject, grouping ? "grouping s" : "filter s",
		  percentile(times + 1, ROUNDS, 0.5));
}

static void start_duckdb(struct program *duckdb)
{
	double start;

	*duckdb = program_start((const char *[]){ "duckdb", "-batch", "-bail", "-csv", "-noheader",
						  "-init", "/dev/null", "duck.db", NULL });
	dprintf(duckdb->input,
		"SET autoinstall_known_extensions = false; SET memory_limit = '%uMiB';\n"
		"SET preserve_insertion_order = false; SELECT 'started';\n",
		MEMORY_BYTES >> 20);
	program_await(duckdb, "started");
	start = seconds();
	dprintf(duckdb->input, "CREATE TABLE events AS SELECT * FROM " JSON_FILE
			       "; CHECKPOINT; SELECT 'loaded';\n");
	program_await(duckdb, "loaded");
	figure_of("DuckDB's table", "load s", seconds() - start);
}

static void compete(const void *arg)
{
	struct contest contest = { 0 };
	const bool has_duckdb = has_program("duckdb");
	double start;
	pid_t holder;

	(void)arg;
	write_events(&contest, counted(300000, 1500000), counted(10000, 50000));
	must(kvssd_close(fresh_image(4ULL << 30, KVSSD_MODE_LSM)));
	start = seconds();
	run_program((const char *[]){ "kvctl", "load", "kv.img:t", "events.jsonl", "--key", "id",
				      NULL });
	figure_of("kvssd", "load s", seconds() - start);
	if (has_duckdb)
		start_duckdb(&contest.duckdb);
	holder = hold_page_cache();
	must(kvssd_open("kv.img:t", O_RDONLY, &contest.kv));
	for_each_repeat() {
		for (int grouping = 0; grouping < 2; grouping++) {
			time_query(&contest, "kvssd", NULL, grouping);
			if (!has_duckdb)
				continue;
			time_query(&contest, "DuckDB on the file", JSON_FILE, grouping);
			time_query(&contest, "DuckDB's table", "events", grouping);
		}
	}
	release_page_cache(holder);
	if (has_duckdb)
		program_stop(&contest.duckdb, 0);
}

void bench_events(void)
{
	trial("events", "kvssd", compete, NULL);
}
