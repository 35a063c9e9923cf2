// SPDX-License-Identifier: MIT
/* Queries that are malformed, larger than memory, or overtaken by writes. */
#include <errno.h>

#include "base/util.h"
#include "cursor.h"
#include "query_bed.h"

#define ARENA (4U << 20)
#define SCATTER 7919ULL /* a prime, so that multiples of it permute the records */

static struct kvssd *kv;

static unsigned int key_of(const struct kvssd_row *row)
{
	char text[16];

	snprintf(text, sizeof(text), "%.*s", (int)row->key_len, (const char *)row->key);
	return strtoul(text, NULL, 10);
}

static unsigned int scattered(unsigned int i, unsigned int count)
{
	return i * SCATTER % count;
}

static void sorting_ten_times_the_arena(void **state)
{
	const unsigned int count = 10 * ARENA / 1000;
	struct kvssd_explain explain;
	struct kvssd_cursor *cursor;
	struct kvssd_row row;

	(void)state;
	/* The sort keys themselves are what does not fit. */
	for (unsigned int i = 0; i < count; i++)
		bed_put(kv, i, "{\"s\":\"%08u%01000u\"}", scattered(i, count), i);
	cursor = bed_find(kv, QUERY("desc s"));
	for (unsigned int rank = count; rank--;) {
		assert_int_equal(must(kvssd_cursor_next(cursor, &row)), 1);
		assert_int_equal(scattered(key_of(&row), count), rank);
		assert_int_equal(strtoul((const char *)row.value + 14, NULL, 10), key_of(&row));
	}
	explain = bed_finish(cursor);
	assert_int_equal(explain.report.rows, count);
	assert_true(explain.report.spilled_bytes >= 10 * ARENA);
	assert_int_equal(bed_explain(kv, QUERY("sort s", "limit 50")).report.spilled_bytes, 0);
	assert_int_equal(bed_explain(kv, QUERY("sort s", "limit 9000")).report.rows, 9000);
}

static void a_sort_leaves_values_in_the_log_rather_than_spill(void **state)
{
	const unsigned int count = 1000;
	struct kvssd_cursor *cursor;
	struct kvssd_row row;

	(void)state;
	for (unsigned int i = 0; i < count; i++)
		bed_put(kv, i, "{\"pad\":\"%0*u\",\"n\":%3u}", i % 5 ? 8000 : 8, 0,
			scattered(i, count));
	bed_put(kv, count, "%s", "");
	cursor = bed_find(kv, QUERY("sort n"));
	for (unsigned int rank = 0; rank < count; rank++) {
		assert_int_equal(must(kvssd_cursor_next(cursor, &row)), 1);
		assert_int_equal(scattered(key_of(&row), count), rank);
		assert_int_equal(row.value_len, (key_of(&row) % 5 ? 8000 : 8) + 18);
		assert_int_equal(strtoul((const char *)row.value + row.value_len - 4, NULL, 10),
				 rank);
	}
	assert_int_equal(must(kvssd_cursor_next(cursor, &row)), 1);
	assert_int_equal(key_of(&row), count);
	assert_int_equal(row.value_len, 0);
	assert_int_equal(bed_finish(cursor).report.spilled_bytes, 0);
}

static void groups_that_spill(void **state)
{
	const unsigned int groups = 20000;
	struct kvssd_cursor *cursor;
	struct kvssd_row row;

	(void)state;
	for (unsigned int i = 0; i < 3 * groups; i++)
		bed_put(kv, i, "{\"g\":%u,\"v\":%u}", scattered(i, groups),
			scattered(i, groups) + i / groups);
	cursor = bed_find(kv, QUERY("by g", "sum v", "max v", "desc sum(v)"));
	for (unsigned int group = groups; group--;) {
		assert_int_equal(must(kvssd_cursor_next(cursor, &row)), 1);
		assert_int_equal(bed_cell(&row, 0), group);
		assert_int_equal(bed_cell(&row, 1), 3);
		assert_int_equal(bed_cell(&row, 2), 3 * group + 3);
		assert_int_equal(bed_cell(&row, 3), group + 2);
	}
	assert_true(bed_finish(cursor).report.spilled_bytes);
}

static void a_join_that_spills(void **state)
{
	static const enum kvssd_index_kind kinds[] = { KVSSD_INDEX_RANGE, KVSSD_INDEX_BITMAP,
						       KVSSD_INDEX_VALUE };
	static const char *const plans[] = { "plan 1", "plan 2", "plan 2", "plan 3" };
	const unsigned int count = 12000;

	(void)state;
	for (unsigned int i = 0; i < count; i++)
		bed_put(kv, i, "{\"id\":\"%06u%0*u\",\"odd\":%u,\"ref\":\"%06u%0*u\"}", i,
			100 + (int)(i % 50), 0, i % 2, scattered(i, count),
			100 + (int)(scattered(i, count) % 50), i % 3 == 0);
	for (size_t step = 0; step < ARRAY_SIZE(plans); step++) {
		struct kvssd_explain explain;
		struct kvssd_cursor *cursor;
		struct kvssd_row row;

		if (step)
			must(kvssd_index_create(kv, "ref", kinds[step - 1]));
		cursor = bed_find(kv, QUERY("join ref", "with odd=1", "keys", plans[step]));
		while (must(kvssd_cursor_next(cursor, &row)))
			assert_true(scattered(key_of(&row), count) % 2 && key_of(&row) % 3);
		explain = bed_finish(cursor);
		assert_int_equal(explain.report.rows, count / 3);
		assert_int_equal(explain.report.plan, plans[step][5] - '0');
		assert_true(explain.report.spilled_bytes);
	}
}

static void the_largest_values_sort_and_group(void **state)
{
	struct kvssd_cursor *cursor;
	struct kvssd_row row;

	(void)state;
	must(kvssd_close(kv));
	bed_start("32M");
	kv = bed_create("t", KVSSD_MODE_LSM);
	must(kvssd_index_create(kv, "s", KVSSD_INDEX_VALUE));
	for (unsigned int i = 0; i < 5; i++)
		bed_put(kv, i, "{\"s\":\"%0*u\"}", (int)KVSSD_VALUE_MAX - 8, 9 - i);
	cursor = bed_find(kv, QUERY("sort s", "limit 4"));
	for (unsigned int i = 4; i; i--) {
		assert_int_equal(must(kvssd_cursor_next(cursor, &row)), 1);
		assert_int_equal(key_of(&row), i);
		assert_int_equal(row.value_len, KVSSD_VALUE_MAX);
	}
	bed_finish(cursor);
	/* Their groups need several copies of each at once. */
	must(kvssd_close(kv));
	setenv("KVSSD_MEMORY", "128M", 1);
	kv = bed_open("t");
	assert_int_equal(bed_explain(kv, QUERY("by s")).report.rows, 5);
}

static void write_generation(unsigned int count, unsigned int generation)
{
	for (unsigned int i = 0; i < count; i++)
		bed_put(kv, scattered(i, count), "{\"gen\":%u,\"n\":%u,\"pad\":\"%0600u\"}",
			generation, scattered(i, count), 0);
}

static void a_find_sees_the_state_at_its_start(void **state)
{
	const unsigned int count = 5000;
	struct kvssd_cursor *cursors[5];
	struct kvssd_row row;

	(void)state;
	must(kvssd_close(kv));
	bed_start("32M");
	kv = bed_create("t", KVSSD_MODE_LSM);
	must(kvssd_index_create(kv, "n", KVSSD_INDEX_VALUE));
	must(kvssd_index_create(kv, "gen", KVSSD_INDEX_RANGE));
	write_generation(count, 1);
	cursors[0] = bed_find(kv, QUERY("plan 1"));
	cursors[1] = bed_find(kv, QUERY("gen<9", "plan 2"));
	cursors[2] = bed_find(kv, QUERY("n>=0", "limit 99999", "plan 3"));
	cursors[3] = bed_find(kv, QUERY("order"));
	cursors[4] = bed_find(kv, QUERY("sort n"));
	for (unsigned int i = 0; i < count; i++) {
		if (i % 1000 == 1) {
			write_generation(count + i, 2);
			for (unsigned int dead = i; dead < i + 1500; dead++) {
				char key[16];

				must(kvssd_delete(kv, key, sprintf(key, "%07u", dead), 0));
			}
			must(kvssd_compact(kv));
		}
		if (i == 1500)
			must(kvssd_index_drop(kv, "n", 0));
		for (size_t c = 0; c < ARRAY_SIZE(cursors); c++) {
			assert_int_equal(must(kvssd_cursor_next(cursors[c], &row)), 1);
			assert_memory_equal(row.value, "{\"gen\":1,", 9);
			assert_int_equal(key_of(&row), c < 2 ? scattered(i, count) : i);
		}
	}
	for (size_t c = 0; c < ARRAY_SIZE(cursors); c++)
		assert_int_equal(bed_finish(cursors[c]).report.rows, count);
}

static size_t put_clause(uint8_t *out, struct kvssd_clause clause, const char *bytes)
{
	memcpy(out, &clause, sizeof(clause));
	memcpy(out + sizeof(clause), bytes, clause.attr_len + clause.arg_len);
	return sizeof(clause) + clause.attr_len + clause.arg_len;
}

/* Past the library's own checks. */
static int send_program(const uint8_t *program, size_t len)
{
	struct kvssd_cursor *cursor;
	int err = cursor_open_query(kv, program, len, &cursor);

	if (!err)
		bed_finish(cursor);
	return err;
}

static void malformed_programs_are_refused(void **state)
{
	static const struct {
		struct kvssd_clause clause;
		const char *bytes;
	} bad[] = {
		{ { 0, 0, 0, 0, 0 }, "" },
		{ { 100, 0, 0, 0, 0 }, "" },
		{ { KVSSD_Q_KEY_AFTER, 0, 0, 0, 0 }, "" },
		{ { KVSSD_Q_THEN, 0, 0, 1, 0 }, "a" },
		{ { KVSSD_Q_TERM, 0, 0, 1, 1 }, "a1" },
		{ { KVSSD_Q_TERM, KVSSD_PREFIX + 1, 0, 1, 1 }, "a1" },
		{ { KVSSD_Q_TERM, KVSSD_EQ, KVSSD_Q_DESC, 1, 1 }, "a1" },
		{ { KVSSD_Q_TERM, KVSSD_EQ, KVSSD_Q_WITH, 1, 1 }, "a1" },
		{ { KVSSD_Q_TERM, KVSSD_EQ, 0, 0, 1 }, "1" },
		{ { KVSSD_Q_TERM, KVSSD_EQ, 0, 2, 1 }, "a\\1" },
		{ { KVSSD_Q_COMPARE, KVSSD_EQ, 0, 1, 0 }, "a" },
		{ { KVSSD_Q_HAS, 0, 0, 1, 1 }, "a1" },
		{ { KVSSD_Q_HAS, 0, 0, 32, 0 }, "................................" },
		{ { KVSSD_Q_HAS, 0, 0, 10, 0 }, "bytes:0:u9" },
		{ { KVSSD_Q_OR, 0, 0, 0, 0 }, "" },
		{ { KVSSD_Q_IN, 0, 0, 1, 3 }, "a\2\0x" },
		{ { KVSSD_Q_IN, 0, 0, 1, 1 }, "a\0" },
		{ { KVSSD_Q_JOIN, 0, KVSSD_Q_NOT, 1, 1 }, "ab" },
		{ { KVSSD_Q_LIMIT, 0, 0, 0, 4 }, "\1\0\0\0" },
		{ { KVSSD_Q_LIMIT, 0, 0, 0, 9 }, "\1\0\0\0\0\0\0\0\0" },
		{ { KVSSD_Q_AGGREGATE, KVSSD_COUNT, 0, 1, 0 }, "a" },
		{ { KVSSD_Q_AGGREGATE, KVSSD_SUM, 0, 0, 0 }, "" },
		{ { KVSSD_Q_PLAN, KVSSD_PLAN_INDEX + 1, 0, 0, 0 }, "" },
	};
	const struct kvssd_clause term = { KVSSD_Q_TERM, KVSSD_EQ, 0, 1, 1 };
	uint8_t program[1024];
	size_t len;

	(void)state;
	bed_put(kv, 1, "{\"a\":1}");
	for (size_t i = 0; i < ARRAY_SIZE(bad); i++)
		if (send_program(program, put_clause(program, bad[i].clause, bad[i].bytes)) !=
		    -EBADMSG)
			fail_msg("program %zu was not refused as malformed", i);
	for (len = put_clause(program, term, "a1"); --len;)
		assert_int_equal(send_program(program, len), -EBADMSG);
	for (int terms = 1; terms <= KVSSD_TERMS_MAX + 1; terms++) {
		len += put_clause(program + len, term, "a1");
		assert_int_equal(send_program(program, len), terms <= KVSSD_TERMS_MAX ? 0 : -E2BIG);
	}
	len = put_clause(program, (struct kvssd_clause){ KVSSD_Q_GROUP_BY, .attr_len = 1 }, "a");
	len += put_clause(program + len, (struct kvssd_clause){ KVSSD_Q_SORT, .attr_len = 6 },
			  "sum(a)");
	assert_int_equal(send_program(program, len), -EBADMSG);
}

static void check_hints(struct kvssd_query *query, uint64_t never_present, uint64_t never_typed)
{
	struct kvssd_query_report report = bed_explain(kv, query).report;

	assert_int_equal(report.never_present, never_present);
	assert_int_equal(report.never_typed, never_typed);
}

static void hints_do_not_depend_on_indexes(void **state)
{
	(void)state;
	for (unsigned int i = 0; i < 300; i++)
		bed_put(kv, i, "{\"n\":%u,\"s\":\"x\"%s}", i, i == 299 ? ",\"rare\":[true]" : "");
	for (enum kvssd_index_kind kind = KVSSD_INDEX_BITMAP;; kind--) {
		check_hints(QUERY("n=-1", "rare=false"), 0, 0);
		check_hints(QUERY("n=1", "typo=1"), 2, 0);
		check_hints(QUERY("n=one", "s>5", "rare=1"), 0, 7);
		check_hints(QUERY("n=1", "or", "typo=1", "plan 1"), 2, 0);
		check_hints(QUERY("join n", "with typo=1"), 2, 0);
		if (!kind)
			break;
		must(kvssd_index_create(kv, "n", kind));
		must(kvssd_index_create(kv, "rare", kind));
		must(kvssd_index_create(kv, "typo", kind));
	}
}

static void binary_fields_are_attributes(void **state)
{
	static const char expected[] =
		"{\"bytes:0:i32\":-3,\"bytes:4:f32\":-0.75,\"bytes:8:s4\":\"a\\\"\"}";
	struct kvssd_cursor *cursor;
	struct kvssd_row row;

	(void)state;
	must(kvssd_index_create(kv, "bytes:4:f32", KVSSD_INDEX_VALUE));
	must(kvssd_put(kv, "short", 5, "\xff\xff", 2, 0));
	for (int32_t i = -50; i < 50; i++) {
		struct {
			int32_t id;
			float energy;
			char name[4];
		} particle = { i, (float)i / 4, "a\"" };

		must(kvssd_put(kv, &i, sizeof(i), &particle, sizeof(particle), 0));
	}
	assert_int_equal(bed_explain(kv, QUERY("bytes:0:i32<0")).report.rows, 50);
	assert_int_equal(bed_explain(kv, QUERY("bytes:0:u16=65535")).report.rows, 2);
	cursor = bed_find(kv, QUERY("bytes:4:f32>-1", "sort bytes:0:i32", "limit 1",
				    "select bytes:0:i32", "select bytes:4:f32", "select bytes:8:s4",
				    "select bytes:9:u32"));
	assert_int_equal(must(kvssd_cursor_next(cursor, &row)), 1);
	assert_int_equal(row.value_len, strlen(expected));
	assert_memory_equal(row.value, expected, row.value_len);
	bed_finish(cursor);
}

static int setup(void **state)
{
	(void)state;
	bed_start("4M");
	kv = bed_create("t", KVSSD_MODE_LSM);
	return 0;
}

static int teardown(void **state)
{
	must(kvssd_close(kv));
	return bed_end(state);
}

#define TEST(name) cmocka_unit_test_setup_teardown(name, setup, teardown)

int main(void)
{
	const struct CMUnitTest tests[] = {
		TEST(sorting_ten_times_the_arena),
		TEST(a_sort_leaves_values_in_the_log_rather_than_spill),
		TEST(groups_that_spill),
		TEST(a_join_that_spills),
		TEST(the_largest_values_sort_and_group),
		TEST(a_find_sees_the_state_at_its_start),
		TEST(malformed_programs_are_refused),
		TEST(hints_do_not_depend_on_indexes),
		TEST(binary_fields_are_attributes),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
