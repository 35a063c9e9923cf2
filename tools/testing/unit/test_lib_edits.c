// SPDX-License-Identifier: MIT
/* Increments, patches, appends and reads of a part, which must behave alike on every transport. */
#include <pthread.h>

#include "rig.h"

#define COUNTERS 100

static void assert_value(struct kvssd *kv, const char *key, const char *value)
{
	char buf[256] = "";
	ssize_t len = kvssd_get(kv, key, strlen(key), buf, sizeof(buf) - 1);

	assert_string_equal(buf, value);
	assert_int_equal(len, strlen(value));
}

static void set(struct kvssd *kv, const char *value)
{
	assert_ok(value ? kvssd_put(kv, TEXT("k"), value, strlen(value), 0) :
			  kvssd_delete(kv, TEXT("k"), 0));
}

static void assert_patches(struct kvssd *kv, const char *const (*cases)[3], size_t count)
{
	for (size_t i = 0; i < count; i++) {
		set(kv, cases[i][0]);
		assert_ok(kvssd_patch(kv, TEXT("k"), cases[i][1], strlen(cases[i][1]), 0));
		assert_value(kv, "k", cases[i][2]);
	}
}

/* Appendix A, and the example of section 1. */
static void the_examples_of_rfc_7396(void **state)
{
	static const char *const cases[][3] = {
		{ "{\"a\":\"b\"}", "{\"a\":\"c\"}", "{\"a\":\"c\"}" },
		{ "{\"a\":\"b\"}", "{\"b\":\"c\"}", "{\"a\":\"b\",\"b\":\"c\"}" },
		{ "{\"a\":\"b\"}", "{\"a\":null}", "{}" },
		{ "{\"a\":\"b\",\"b\":\"c\"}", "{\"a\":null}", "{\"b\":\"c\"}" },
		{ "{\"a\":[\"b\"]}", "{\"a\":\"c\"}", "{\"a\":\"c\"}" },
		{ "{\"a\":\"c\"}", "{\"a\":[\"b\"]}", "{\"a\":[\"b\"]}" },
		{ "{\"a\":{\"b\":\"c\"}}", "{\"a\":{\"b\":\"d\",\"c\":null}}",
		  "{\"a\":{\"b\":\"d\"}}" },
		{ "{\"a\":[{\"b\":\"c\"}]}", "{\"a\":[1]}", "{\"a\":[1]}" },
		{ "[\"a\",\"b\"]", "[\"c\",\"d\"]", "[\"c\",\"d\"]" },
		{ "{\"a\":\"b\"}", "[\"c\"]", "[\"c\"]" },
		{ "{\"a\":\"foo\"}", "null", "null" },
		{ "{\"a\":\"foo\"}", "\"bar\"", "\"bar\"" },
		{ "{\"e\":null}", "{\"a\":1}", "{\"e\":null,\"a\":1}" },
		{ "[1,2]", "{\"a\":\"b\",\"c\":null}", "{\"a\":\"b\"}" },
		{ "{}", "{\"a\":{\"bb\":{\"ccc\":null}}}", "{\"a\":{\"bb\":{}}}" },
		{ "{\"a\":\"b\",\"c\":{\"d\":\"e\",\"f\":\"g\"}}",
		  "{\"a\":\"z\",\"c\":{\"f\":null}}", "{\"a\":\"z\",\"c\":{\"d\":\"e\"}}" },
	};

	assert_patches(((struct rig *)*state)->kv, cases, sizeof(cases) / sizeof(cases[0]));
}

static void a_patch_keeps_the_spelling_of_other_members(void **state)
{
	static const char *const cases[][3] = {
		{ " { \"n\" : 1.50e0 , \"\\u0061\": 1,\n\"s\":\"\\/\" }\n", "{\"a\":2.0}",
		  " { \"n\" : 1.50e0 , \"\\u0061\": 2.0,\n\"s\":\"\\/\" }\n" },
		{ "{\"a\": 1, \"b\": 2, \"c\": 3}", "{\"a\":null,\"c\":null}", "{\"b\": 2}" },
		{ "{\n  \"a\": 1\n}", "{ \"b\": [ null ] }", "{\n  \"a\": 1,\"b\": [ null ]\n}" },
		{ "{\"a\":1,\"b\":0,\"a\":2,\"b\":0}", "{\"a\":3,\"a\":4}",
		  "{\"a\":4,\"b\":0,\"b\":0}" },
	};

	assert_patches(((struct rig *)*state)->kv, cases, sizeof(cases) / sizeof(cases[0]));
}

static void a_bad_patch_changes_nothing(void **state)
{
	struct kvssd *kv = ((struct rig *)*state)->kv;

	assert_fails(kvssd_patch(kv, TEXT("k"), TEXT("{}"), 0), -ENOENT, "no such key");
	set(kv, "plain text");
	assert_fails(kvssd_patch(kv, TEXT("k"), TEXT("{}"), 0), -EILSEQ, "not JSON");
	assert_fails(kvssd_patch(kv, TEXT("k"), TEXT("{\"a\":1,\n b:2}"), 0), -EBADMSG,
		     "double quotes, at line 2, column 2");
	assert_fails(kvssd_patch(kv, TEXT("k"), TEXT("{\"a\":"), 0), -EBADMSG, "where it ends");
	assert_fails(kvssd_patch(kv, TEXT("k"), NULL, 0, 0), -EBADMSG, "expected a value");
	assert_value(kv, "k", "plain text");
}

static void increments(void **state)
{
	static const struct {
		const char *old, *attr;
		int64_t by, sum;
		const char *made;
		int err;
	} cases[] = {
		{ NULL, NULL, -3, -3, "-3", 0 },
		{ "99\n", NULL, 1, 100, "100\n", 0 },
		{ "5.00", NULL, 1, 6, "6", 0 },
		{ "9223372036854775808", NULL, -1, INT64_MAX, "9223372036854775807", 0 },
		{ "-1", NULL, -INT64_MAX, INT64_MIN, "-9223372036854775808", 0 },
		{ NULL, "a.b", 2, 2, "{\"a\":{\"b\":2}}", 0 },
		{ "{ \"x\": 1.0e0, \"n\" : 9 }", "n", 1, 10, "{ \"x\": 1.0e0, \"n\" : 10 }", 0 },
		{ "{\"a\":{ } }", "a.b.c", 1, 1, "{\"a\":{\"b\":{\"c\":1} } }", 0 },
		{ "{\"a\":null}", "a", 1, 1, "{\"a\":1}", 0 },
		{ "{\"a.b\":1}", "a.b", 1, 2, "{\"a.b\":2}", 0 },
		{ "{\"x\":{}}", "q\\.\"\n", 1, 1, "{\"x\":{},\"q.\\\"\\u000a\":1}", 0 },
		{ "{\"a\":[1,2]}", "a[1]", 5, 7, "{\"a\":[1,7]}", 0 },
		{ "AB", "bytes:1:u8", 1, 'C', "AC", 0 },
		{ "\xff\xff", "bytes:0:i16", -1, -2, "\xfe\xff", 0 },
		{ "A", "bytes:1:i8", 'B', 'B', "AB", 0 },
		{ "", NULL, 1, .err = -EDOM },
		{ "1.5", NULL, 1, .err = -EDOM },
		{ "1.", NULL, 1, .err = -EDOM },
		{ "007", NULL, 1, .err = -EDOM },
		{ "1 2", NULL, 1, .err = -EDOM },
		{ "{\"a\":\"5\"}", "a", 1, .err = -EDOM },
		{ "{\"a\":5}", "a.b", 1, .err = -EDOM },
		{ "{\"a\":[1]}", "a", 1, .err = -EDOM },
		{ "{\"a\":[1]}", "a[1]", 1, .err = -EDOM },
		{ "{\"a\":[{\"b\":1}]}", "a.b", 1, .err = -EDOM },
		{ "{\"a\":1,\"a\":2}", "a", 1, .err = -EDOM },
		{ "ABC", "bytes:2:u16", 1, .err = -EDOM },
		{ "5", "a", 1, .err = -EILSEQ },
		{ "{}", "\xff", 1, .err = -EBADMSG },
		{ "9223372036854775807", NULL, 1, .err = -ERANGE },
		{ "-9223372036854775808", NULL, -1, .err = -ERANGE },
		{ "18446744073709551616", NULL, 0, .err = -ERANGE },
		{ "\xff", "bytes:0:u8", 1, .err = -ERANGE },
		{ "\x01", "bytes:0:u8", -2, .err = -ERANGE },
		{ "\x7f", "bytes:0:i8", 1, .err = -ERANGE },
		{ "\x80", "bytes:0:i8", -1, .err = -ERANGE },
	};
	struct kvssd *kv = ((struct rig *)*state)->kv;

	for (size_t i = 0; i < sizeof(cases) / sizeof(cases[0]); i++) {
		int64_t sum = 0;
		int err;

		set(kv, cases[i].old);
		err = kvssd_incr(kv, TEXT("k"), cases[i].attr, cases[i].by, 0, &sum);
		if (err != cases[i].err || sum != cases[i].sum)
			fail_msg("case %zu gives %d and %lld", i, err, (long long)sum);
		assert_value(kv, "k", cases[i].made ?: cases[i].old);
	}
}

struct counter {
	pthread_t thread;
	struct kvssd *kv;
	int64_t number;
};

static void *count_once(void *arg)
{
	struct counter *counter = arg;

	kvssd_incr(counter->kv, TEXT("visits"), NULL, 1, 0, &counter->number);
	return NULL;
}

static void a_hundred_concurrent_increments_give_100(void **state)
{
	struct kvssd *kv = ((struct rig *)*state)->kv;
	struct counter counters[COUNTERS];
	bool seen[COUNTERS + 1] = { false };

	for (int i = 0; i < COUNTERS; i++) {
		counters[i] = (struct counter){ .kv = kv };
		assert_ok(pthread_create(&counters[i].thread, NULL, count_once, &counters[i]));
	}
	for (int i = 0; i < COUNTERS; i++) {
		pthread_join(counters[i].thread, NULL);
		assert_in_range(counters[i].number, 1, COUNTERS);
		assert_false(seen[counters[i].number]);
		seen[counters[i].number] = true;
	}
	assert_value(kv, "visits", "100");
}

static void edits_in_a_batch_see_each_other_and_fail_together(void **state)
{
	struct rig *rig = *state;
	struct kvssd_batch *batch;
	int64_t numbers[3];

	assert_ok(kvssd_put(rig->kv, TEXT("n"), TEXT("4"), 0));
	assert_ok(kvssd_batch_new(&batch));
	assert_ok(kvssd_batch_append(batch, TEXT("n"), TEXT("0"), KVSSD_IF_PRESENT));
	assert_ok(kvssd_batch_incr(batch, TEXT("n"), NULL, 2, 0));
	assert_ok(kvssd_batch_put(batch, TEXT("j"), TEXT("{\"a\":1}"), 0));
	assert_ok(kvssd_batch_patch(batch, TEXT("j"), TEXT("{\"b\":7}")));
	assert_ok(kvssd_batch_incr(batch, TEXT("j"), "b", 1, 0));
	assert_ok(kvssd_batch_expect(batch, TEXT("j"), TEXT("{\"a\":1,\"b\":8}")));
	assert_ok(kvssd_batch_delete(batch, TEXT("m"), 0));
	assert_ok(kvssd_batch_incr(batch, TEXT("m"), NULL, -1, 0));
	assert_ok(kvssd_update(rig->kv, batch, KVSSD_SYNC, numbers));
	assert_memory_equal(numbers, ((int64_t[]){ 42, 8, -1 }), sizeof(numbers));
	assert_ok(kvssd_write(rig->kv, batch, 0));
	assert_value(rig->kv, "n", "422");

	assert_fails(kvssd_write(rig->kv, batch, KVSSD_BULK), -EINVAL, "only puts");
	assert_ok(kvssd_batch_incr(batch, TEXT("j"), NULL, 1, 0));
	assert_fails(kvssd_write(rig->kv, batch, 0), -EDOM, "whole number");
	assert_value(rig->kv, "n", "422");
	assert_counts(rig->kv, 3, 4 + 14 + 3);
	kvssd_batch_free(batch);
	assert_clean(rig->dev);
}

/* The lengths lie around those at which a key or a value takes another route. */
static void appends_and_parts_of_a_large_value(void **state)
{
	static const size_t edges[] = { 0, 1, 4099, MiB - 1, MiB + 5, 2 * MiB - 1, 2 * MiB };
	struct kvssd *kv = ((struct rig *)*state)->kv;
	uint8_t key[40], *all = malloc(2 * MiB), *part = malloc(2 * MiB + 1);

	fill_bytes(key, sizeof(key), 1);
	fill_bytes(all, 2 * MiB, 2);
	for (size_t i = 1; i < 7; i++)
		assert_ok(kvssd_append(kv, key, sizeof(key), all + edges[i - 1],
				       edges[i] - edges[i - 1], 0));
	assert_fails(kvssd_append(kv, key, sizeof(key), TEXT("x"), 0), -E2BIG, "grow past");
	for (size_t i = 0; i < 7 * 7; i++) {
		size_t offset = edges[i / 7], room = edges[i % 7];
		size_t len = room < 2 * MiB - offset ? room : 2 * MiB - offset;

		part[room] = '#';
		assert_int_equal(kvssd_get_part(kv, key, sizeof(key), offset, part, room), 2 * MiB);
		assert_int_equal(memcmp(part, all + offset, len), 0);
		assert_int_equal(part[room], '#');
	}
	set(kv, "short");
	assert_int_equal(kvssd_get_part(kv, TEXT("k"), SIZE_MAX, part, 2 * MiB), 5);
	assert_fails(kvssd_get_part(kv, TEXT("absent"), 0, part, 1), -ENOENT, "no such key");
	free(all);
	free(part);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(the_examples_of_rfc_7396),
		cmocka_unit_test(a_patch_keeps_the_spelling_of_other_members),
		cmocka_unit_test(a_bad_patch_changes_nothing),
		cmocka_unit_test(increments),
		cmocka_unit_test(a_hundred_concurrent_increments_give_100),
		cmocka_unit_test(edits_in_a_batch_see_each_other_and_fail_together),
		cmocka_unit_test(appends_and_parts_of_a_large_value),
	};

	return rig_run_everywhere(tests, sizeof(tests) / sizeof(tests[0]));
}
