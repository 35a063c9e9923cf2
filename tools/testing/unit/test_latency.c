// SPDX-License-Identifier: MIT
/* The percentiles in a tenant's stat, against the times that its host saw on the NAND model. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>

#include <cmocka.h>

#include "../bench/model.h"
#include "base/histogram.h"

#define ARENA (8U << 20)
#define RECORDS 12000 /* more than the cache holds */
#define SECOND 1000000000ULL

struct settings settings;

static struct model *model;
static struct kvssd *kvs[2];

static int setup(void **state)
{
	(void)state;
	model = model_create(ARENA);
	tenants_create(model, kvs, ARRAY_SIZE(kvs));
	tenants_fill(model, kvs, 1, RECORDS);
	return 0;
}

static int teardown(void **state)
{
	(void)state;
	model_destroy(model);
	return 0;
}

static void idle(uint64_t ns)
{
	for (uint64_t end = sim_now(model->sim) + ns; sim_now(model->sim) < end;)
		sim_step(model->sim, model->fw, end);
}

static void each_value_is_in_its_bucket(void **state)
{
	uint64_t random = 1;

	(void)state;
	for (int i = 0; i < 100000; i++) {
		uint64_t value = random_next(&random) >> (24 + i % 40);
		uint32_t precision = (uint32_t)i % 7, bucket = histogram_bucket(value, precision);
		uint64_t low = histogram_floor(bucket, precision);
		uint64_t high = histogram_floor(bucket + 1, precision) - 1;

		assert_in_range(value, low, high);
		assert_true(high - low <= low >> precision);
		assert_true(bucket < HISTOGRAM_BUCKETS(40, precision));
	}
}

static void a_percentile_is_unknown_until_it_has_its_samples(void **state)
{
	static const uint32_t totals[] = { 1, 99, 100, 999, 1000 };
	struct kvssd_latency latency;
	uint32_t made = 0;

	(void)state;
	model_remount(model);
	latency = stat_of(kvs[0]).get_latency;
	assert_int_equal(latency.samples | latency.p50_ns | latency.p99_ns | latency.p999_ns, 0);
	for (size_t i = 0; i < ARRAY_SIZE(totals); made = totals[i++]) {
		tenants_read(model, kvs, 1, RECORDS, totals[i] - made);
		latency = stat_of(kvs[0]).get_latency;
		assert_int_equal(latency.samples, totals[i]);
		assert_int_not_equal(latency.p50_ns, 0);
		assert_int_equal(latency.p99_ns != 0, totals[i] >= 100);
		assert_int_equal(latency.p999_ns != 0, totals[i] >= 1000);
	}
	assert_int_equal(stat_of(kvs[0]).write_latency.samples, 0);
	assert_int_equal(stat_of(kvs[1]).get_latency.samples, 0);
}

static void an_increment_is_a_write_and_a_part_is_a_get(void **state)
{
	struct kvssd_tenant_stat stat;
	char digit;

	(void)state;
	model_remount(model);
	assert_int_equal(kvssd_incr(kvs[0], "n", 1, NULL, 42, 0, NULL), 0);
	assert_int_equal(kvssd_get_part(kvs[0], "n", 1, 1, &digit, 1), 2);
	stat = stat_of(kvs[0]);
	assert_int_equal(stat.write_latency.samples, 1);
	assert_int_equal(stat.get_latency.samples, 1);
}

static void assert_near(uint32_t ns, double low_seconds, double high_seconds)
{
	assert_in_range(ns, low_seconds * 0.93e9, high_seconds * 1.07e9);
}

/* The deeper queue outnumbers the fibers, so that a command's wait for one must count too. */
static void all_timed_commands_give_the_hosts_percentiles(void **state)
{
	double seen[1000];

	(void)state;
	for (unsigned int depth = 1; depth <= 256; depth *= 16) {
		struct client client = { kvs[0],	   GETS, depth, RECORDS, ARRAY_SIZE(seen),
					 .latencies = seen };
		struct kvssd_latency latency;

		model_remount(model);
		clients_run(model, &client, 1);
		latency = stat_of(kvs[0]).get_latency;
		percentile(seen, ARRAY_SIZE(seen), 1);
		assert_near(latency.p50_ns, seen[499], seen[499]);
		assert_near(latency.p99_ns, seen[989], seen[989]);
		assert_near(latency.p999_ns, seen[998], seen[998]);
	}
}

/* The first thousand are all timed, and must not outweigh the many more that follow. */
static void a_sample_counts_for_the_commands_that_it_skips(void **state)
{
	const uint64_t quick = 1100, slow = 10000;
	double *seen = allocate(slow * sizeof(*seen));
	struct client client = { kvs[0], GETS, 64, RECORDS, slow, .latencies = seen };
	struct kvssd_latency latency;

	(void)state;
	model_remount(model);
	idle(60 * SECOND - sim_now(model->sim) % (60 * SECOND));
	tenants_read(model, kvs, 1, 1, quick);
	clients_run(model, &client, 1);
	latency = stat_of(kvs[0]).get_latency;
	assert_in_range(latency.samples, 1024, 1024 + slow / 30);
	assert_near(latency.p50_ns, percentile(seen, slow, 0.3), percentile(seen, slow, 0.6));
	free(seen);
}

static void figures_last_one_to_two_minutes(void **state)
{
	struct client client = { kvs[1], PUTS, 1, 10, 1, .flags = KVSSD_SYNC };

	(void)state;
	for (int round = 0; round < 4; round++) {
		clients_run(model, &client, 1);
		client.started = client.ended = 0;
		idle(59 * SECOND);
		assert_int_equal(stat_of(kvs[1]).write_latency.samples, 1);
		assert_near(stat_of(kvs[1]).write_latency.p50_ns, client.seconds, client.seconds);
		idle(78 * SECOND);
		assert_int_equal(stat_of(kvs[1]).write_latency.samples, 0);
		assert_int_equal(stat_of(kvs[1]).write_latency.p50_ns, 0);
	}
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(each_value_is_in_its_bucket),
		cmocka_unit_test(a_percentile_is_unknown_until_it_has_its_samples),
		cmocka_unit_test(an_increment_is_a_write_and_a_part_is_a_get),
		cmocka_unit_test(all_timed_commands_give_the_hosts_percentiles),
		cmocka_unit_test(a_sample_counts_for_the_commands_that_it_skips),
		cmocka_unit_test(figures_last_one_to_two_minutes),
	};

	return cmocka_run_group_tests(tests, setup, teardown);
}
