// SPDX-License-Identifier: MIT
/*
 * Queries that outgrow a real arena and cannot spill, or lose their spills half way. Each must
 * give the rows that it gives when its spills work, which test_query checks against a model.
 */
#include <errno.h>

#include "base/util.h"
#include "firmware.h"
#include "query_bed.h"
#include "query_spills.h"

#define RECORDS 30000U
#define SCATTER 7919ULL /* a prime, so that multiples of it permute the records */
#define WORDS_MAX 7

static const struct question {
	const char *tenant;
	bool ordered;
	uint64_t rows;
	const char *words[WORDS_MAX];
} questions[] = {
	{ "hash", true, RECORDS, { "order" } },
	{ "hash", true, 25000, { "order", "keys", "limit 25000" } },
	{ "hash", true, RECORDS, { "desc n", "select ref" } },
	{ "hash", true, RECORDS / 2, { "by pair", "sum n", "max ref" } },
	{ "hash", true, RECORDS / 2, { "by pair", "sum n", "desc sum(n)" } },
	{ "hash", false, RECORDS / 2, { "join ref", "with odd=1", "keys" } },
	{ "hash", true, RECORDS / 2, { "join ref", "with odd=1", "sort n" } },
	{ "lsm", true, RECORDS / 2, { "join ref", "with odd=1", "order", "prefix 0", "plan 1" } },
	{ "lsm", false, RECORDS / 2, { "join ref", "with odd=1", "keys", "plan 3" } },
	{ "lsm", false, RECORDS, { "n>=0", "plan 3" } },
};

struct answer {
	uint64_t digest;
	struct kvssd_query_report report;
};

static bool mounts_read_only;

int __real_fw_mount(struct fw_port *port, const struct fw_config *config, struct fw **fw);
int __wrap_fw_mount(struct fw_port *port, const struct fw_config *config, struct fw **fw);

/* The library mounts an image read-only only if it may not write the file, which root may. */
int __wrap_fw_mount(struct fw_port *port, const struct fw_config *config, struct fw **fw)
{
	struct fw_config changed = *config;

	changed.read_only = mounts_read_only;
	return __real_fw_mount(port, &changed, fw);
}

static struct kvssd *open_read_only(const char *tenant)
{
	struct kvssd *kv;

	mounts_read_only = true;
	kv = bed_open(tenant);
	mounts_read_only = false;
	assert_int_equal(kvssd_put(kv, "k", 1, "", 0, 0), -EROFS);
	return kv;
}

static struct answer ask(struct kvssd *kv, const struct question *question)
{
	struct kvssd_cursor *cursor = bed_find(kv, bed_query(question->words));
	struct answer answer = { 0 };
	struct kvssd_row row;

	while (must(kvssd_cursor_next(cursor, &row))) {
		uint64_t hash =
			bytes_hash(question->ordered ? answer.digest : 0, row.key, row.key_len);

		answer.digest += bytes_hash(hash, row.value, row.value_len);
	}
	answer.report = bed_finish(cursor).report;
	assert_int_equal(answer.report.rows, question->rows);
	return answer;
}

/* The last reads of a spill come after most rows have been sent. */
static void check_question(const struct question *question)
{
	struct kvssd *kv = bed_open(question->tenant);
	struct answer spilled, in_passes;
	unsigned long calls;

	spills_plan((struct spill_plan){ 0 });
	spilled = ask(kv, question);
	calls = spills_finish().calls;
	assert_true(spilled.report.spilled_bytes);

	spills_plan((struct spill_plan){ SPILLS_REVOKED, calls * 3 / 4, 0 });
	assert_int_equal(ask(kv, question).digest, spilled.digest);
	assert_true(spills_finish().failed);
	must(kvssd_close(kv));

	kv = open_read_only(question->tenant);
	in_passes = ask(kv, question);
	must(kvssd_close(kv));
	assert_int_equal(in_passes.report.spilled_bytes, 0);
	assert_int_equal(in_passes.digest, spilled.digest);
}

static void revoked_or_read_only_the_rows_are_the_same(void **state)
{
	(void)state;
	for (size_t i = 0; i < ARRAY_SIZE(questions); i++)
		check_question(&questions[i]);
}

/* The sort falls, but the walk along the keys that feeds it rises, and must go on that way. */
static void a_falling_sort_outlives_the_set_of_its_walk(void **state)
{
	static const struct question question = {
		"lsm", true, 50, { "join ref", "with odd=1", "desc n", "prefix 00001", "plan 1" }
	};
	struct kvssd *kv = bed_open(question.tenant);
	unsigned long calls;
	uint64_t digest;

	(void)state;
	spills_plan((struct spill_plan){ 0 });
	digest = ask(kv, &question).digest;
	calls = spills_finish().calls;
	/* The walk makes the last calls, at least one for each of its 100 keys. */
	spills_plan((struct spill_plan){ SPILLS_REVOKED, calls - 30, 0 });
	assert_int_equal(ask(kv, &question).digest, digest);
	assert_true(spills_finish().failed);
	must(kvssd_close(kv));
}

/* An item is a key of 7 bytes, an address and their overhead: 49 bytes, of about 650 KiB. */
static void a_pass_holds_keys_and_not_values(void **state)
{
	struct kvssd *kv = bed_open("hash");
	uint64_t scans;

	(void)state;
	spills_plan((struct spill_plan){ SPILLS_REFUSED, 0, 0 });
	scans = ask(kv, &questions[0]).report.records_read / RECORDS - 1;
	assert_true(spills_finish().failed);
	assert_in_range(scans, 2, 3);
	must(kvssd_close(kv));
}

/* Passes take most of the memory, and must leave enough for the keys that bound them. */
static void the_largest_keys_are_sorted_in_passes(void **state)
{
	const unsigned int count = 20;
	struct kvssd *kv;

	(void)state;
	setenv("KVSSD_MEMORY", "256M", 1);
	kv = bed_create("large", KVSSD_MODE_LSM);
	for (unsigned int i = 0; i < count; i++)
		bed_put(kv, i, "{\"s\":\"%02u%0*u\"}", i * 7 % count, (int)KVSSD_VALUE_MAX - 10, 0);
	must(kvssd_close(kv));
	kv = open_read_only("large");
	setenv("KVSSD_MEMORY", "4M", 1);
	assert_int_equal(bed_explain(kv, QUERY("sort s")).report.rows, count);
	assert_int_equal(bed_explain(kv, QUERY("by s")).report.rows, count);
	must(kvssd_close(kv));
}

/* Members that start alike look the same to the fences of a spilled set. */
static void a_spilled_set_is_searched_and_not_scanned(void **state)
{
	const unsigned int count = 4000;
	struct kvssd *kv = bed_create("urls", KVSSD_MODE_LSM);
	struct kvssd_query_report report;

	(void)state;
	for (unsigned int i = 0; i < count; i++)
		bed_put(kv, i, "{\"id\":\"%0300u\",\"ref\":\"%0300llu\"}", i,
			2 * (i * SCATTER % count));
	spills_plan((struct spill_plan){ 0 });
	report = bed_explain(kv, QUERY("join ref", "keys")).report;
	assert_int_equal(report.rows, count / 2);
	assert_true(report.spilled_bytes);
	/* It has 300 pages. */
	assert_true(spills_finish().calls < 16UL * count);
	must(kvssd_close(kv));
}

static void fill(const char *name, enum kvssd_mode mode)
{
	struct kvssd *kv = bed_create(name, mode);

	if (mode == KVSSD_MODE_LSM) {
		must(kvssd_index_create(kv, "ref", KVSSD_INDEX_VALUE));
		must(kvssd_index_create(kv, "n", KVSSD_INDEX_VALUE));
	}
	for (unsigned int i = 0; i < RECORDS; i++) {
		unsigned int key = i * SCATTER % RECORDS, n = key * SCATTER % RECORDS;

		bed_put(kv, key,
			"{\"id\":\"%05u%040u\",\"ref\":\"%05u%040u\",\"n\":%u,\"pair\":%u,\"odd\":%u}",
			key, 0, n, 0, n, key / 2, key % 2);
	}
	must(kvssd_close(kv));
}

static int setup(void **state)
{
	(void)state;
	bed_start("4M");
	fill("hash", KVSSD_MODE_HASH);
	fill("lsm", KVSSD_MODE_LSM);
	return 0;
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(revoked_or_read_only_the_rows_are_the_same),
		cmocka_unit_test(a_falling_sort_outlives_the_set_of_its_walk),
		cmocka_unit_test(a_pass_holds_keys_and_not_values),
		cmocka_unit_test(the_largest_keys_are_sorted_in_passes),
		cmocka_unit_test(a_spilled_set_is_searched_and_not_scanned),
	};

	return cmocka_run_group_tests(tests, setup, bed_end);
}
