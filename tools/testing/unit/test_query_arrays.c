// SPDX-License-Identifier: MIT
/* Queries on long arrays, where trying each pair of elements would not finish. */
#include <errno.h>

#include "base/util.h"
#include "query_bed.h"
#include "query_model.h"
#include "query_spills.h"

#define LONG 40000U

static const char *const terms[] = { "", "a=b", "a!=b", "a<b", "a<=b", "a>b", "a>=b", "a^=b" };
static struct kvssd *kv;

static struct kvssd_query *comparison(enum kvssd_compare op)
{
	struct kvssd_query *query = QUERY("keys", "order");

	must(kvssd_query_compare(query, terms[op], 0));
	return query;
}

/* Ranges are narrow or wide, and strings short or long, so that each operator goes both ways. */
static void put_array(FILE *out)
{
	static const char *const odd[] = { "null", "true", "false", "{}", "[]", "\"\\u0000\"" };
	static const char *const letters[] = { "a", "b", "\\u0061", "\\u0001", "c" };
	unsigned int base = random_below(200), spread = random_below(2) ? 1 : 200;
	unsigned int kinds = 1 + random_below(3), shortest = 1 + random_below(7);

	for (unsigned int n = random_below(40); n--; fputs(n ? "," : "", out)) {
		unsigned int kind = random_below(kinds);

		if (kind == 0) {
			fprintf(out, random_below(2) ? "%u" : "%u.0", base + random_below(spread));
		} else if (kind == 1 || random_below(8)) {
			fputc('"', out);
			for (unsigned int len = shortest + random_below(2); len--;)
				fputs(letters[random_below(ARRAY_SIZE(letters))], out);
			fputc('"', out);
		} else {
			fputs(odd[random_below(ARRAY_SIZE(odd))], out);
		}
	}
}

static void put_records(struct model *model, unsigned int count)
{
	for (unsigned int i = 0; i < count; i++) {
		char key[16], *text;
		size_t len;
		FILE *out = open_memstream(&text, &len);
		uint64_t seed = query_seed;

		fputs("{\"a\":[", out);
		put_array(out);
		fputs("],\"b\":[", out);
		if (i % 8 == 0)
			query_seed = seed;
		put_array(out);
		fputs("]}", out);
		fclose(out);
		snprintf(key, sizeof(key), "%07u", i);
		model_add(model, key, text, len);
		bed_put(kv, i, "%s", text);
		free(text);
	}
}

static void check_keys(struct kvssd_query *query, json_object *expected)
{
	struct kvssd_cursor *cursor = bed_find(kv, query);
	struct kvssd_row row;

	for (size_t i = 0; i < json_object_array_length(expected); i++) {
		json_object *key =
			json_object_array_get_idx(json_object_array_get_idx(expected, i), 0);

		assert_int_equal(must(kvssd_cursor_next(cursor, &row)), 1);
		assert_memory_equal(row.key, json_object_get_string(key), row.key_len);
	}
	assert_int_equal(bed_finish(cursor).report.rows, json_object_array_length(expected));
}

static void each_operator_agrees_with_trying_each_pair(void **state)
{
	const unsigned int count = 800;
	struct model model = { 0 };

	(void)state;
	put_records(&model, count);
	for (enum kvssd_compare op = KVSSD_EQ; op <= KVSSD_PREFIX; op++) {
		const struct spec spec = {
			.condition_count = 1,
			.conditions = { { KVSSD_Q_COMPARE, op, 0, "a", "b" } },
			.key_order = true,
			.keys_only = true,
			.limit = -1,
		};
		json_object *expected = model_answer(&model, &spec);

		assert_in_range(json_object_array_length(expected), count / 25, count - count / 25);
		for (enum spill_fault fault = SPILLS_WORK; fault < SPILL_FAULTS; fault++) {
			spills_plan((struct spill_plan){ fault, random_below(20), 256 });
			check_keys(comparison(op), expected);
			spills_finish();
		}
		check_keys(comparison(op), expected);
		json_object_put(expected);
	}
	model_free(&model);
}

/* a counts up from its first in steps of a_step, and b likewise. */
static void put_long(const char *quote, unsigned int a, unsigned int a_step, unsigned int b,
		     unsigned int b_step)
{
	char *text;
	size_t len;
	FILE *out = open_memstream(&text, &len);

	for (unsigned int i = 0; i < LONG; i++)
		fprintf(out, "%s%s%u%s", i ? "," : "{\"a\":[", quote, a + i * a_step, quote);
	for (unsigned int i = 0; i < LONG; i++)
		fprintf(out, "%s%s%u%s", i ? "," : "],\"b\":[", quote, b + i * b_step, quote);
	fclose(out);
	bed_put(kv, 0, "%s]}", text);
	free(text);
}

/* A bit for each operator that holds. */
static unsigned int holding_operators(void)
{
	unsigned int mask = 0;

	for (enum kvssd_compare op = KVSSD_EQ; op <= KVSSD_PREFIX; op++)
		mask |= bed_explain(kv, comparison(op)).report.rows << op;
	return mask;
}

static void long_arrays_are_compared(void **state)
{
	const unsigned int eq = 1 << KVSSD_EQ, ne = 1 << KVSSD_NE, lt = 1 << KVSSD_LT,
			   le = 1 << KVSSD_LE, gt = 1 << KVSSD_GT, ge = 1 << KVSSD_GE;

	(void)state;
	put_long("", 0, 1, LONG, 1);
	assert_int_equal(holding_operators(), ne | lt | le);
	put_long("", 0, 1, LONG - 1, 1);
	assert_int_equal(holding_operators(), eq | ne | lt | le | ge);
	put_long("", 7, 0, 7, 0);
	assert_int_equal(holding_operators(), eq | le | ge);
	put_long("\"", 200000, 1, 100000, 1);
	assert_int_equal(holding_operators(), ne | gt | ge);
	put_long("\"", 499990, 1, 10000, 1);
	assert_int_equal(holding_operators(), ne | gt | ge | 1 << KVSSD_PREFIX);
}

static void each_element_groups_the_sum_of_a_long_array(void **state)
{
	struct kvssd_cursor *cursor;
	struct kvssd_row row;

	(void)state;
	put_long("", 0, 1, 1, 1);
	cursor = bed_find(kv, QUERY("by a", "sum b"));
	for (unsigned int i = 0; i < LONG; i++) {
		assert_int_equal(must(kvssd_cursor_next(cursor, &row)), 1);
		assert_int_equal(bed_cell(&row, 0), i);
		assert_int_equal(bed_cell(&row, 2), LONG * (LONG + 1ULL) / 2);
	}
	assert_int_equal(bed_finish(cursor).report.rows, LONG);
}

static void repeats_in_long_arrays_are_counted(void **state)
{
	struct kvssd_cursor *cursor;
	struct kvssd_row row;

	(void)state;
	put_long("", 3, 0, 5, 0);
	cursor = bed_find(kv, QUERY("by a", "by b", "sum b", "max a"));
	assert_int_equal(must(kvssd_cursor_next(cursor, &row)), 1);
	assert_int_equal(bed_cell(&row, 2), 1ULL * LONG * LONG);
	assert_int_equal(bed_cell(&row, 3), 5ULL * LONG * LONG * LONG);
	assert_int_equal(bed_cell(&row, 4), 3);
	assert_int_equal(bed_finish(cursor).report.rows, 1);

	cursor = bed_find(kv, QUERY("by a", "by b", "by a"));
	assert_int_equal(kvssd_cursor_next(cursor, &row), -E2BIG);
	kvssd_cursor_close(cursor);
}

static int setup(void **state)
{
	(void)state;
	bed_start("16M");
	kv = bed_create("t", KVSSD_MODE_LSM);
	return 0;
}

static int teardown(void **state)
{
	must(kvssd_close(kv));
	return bed_end(state);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test_setup_teardown(each_operator_agrees_with_trying_each_pair, setup,
						teardown),
		cmocka_unit_test_setup_teardown(long_arrays_are_compared, setup, teardown),
		cmocka_unit_test_setup_teardown(each_element_groups_the_sum_of_a_long_array, setup,
						teardown),
		cmocka_unit_test_setup_teardown(repeats_in_long_arrays_are_counted, setup,
						teardown),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
