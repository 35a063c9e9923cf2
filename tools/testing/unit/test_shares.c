// SPDX-License-Identifier: MIT
/* Who gets the flash, the fibers and the cache. Time is the NAND model's, so runs repeat exactly. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "../bench/model.h"

#define DEEP 128
#define RECORDS 20000
#define ROOMY_ARENA (512U << 20) /* for as many fibers as without the sanitizers */
#define SMALL_ARENA (32U << 20)

struct settings settings;

static int teardown(void **state)
{
	model_destroy(*state);
	return 0;
}

static struct model *start(void **state, size_t arena_size, struct kvssd **kvs, size_t count)
{
	struct model *model = model_create(arena_size);

	*state = model;
	tenants_create(model, kvs, count);
	return model;
}

static struct client flood(struct kvssd *kv)
{
	return (struct client){ kv, PUTS, DEEP, .records = UINT32_MAX };
}

static void assert_fair(void **state, struct contest contest)
{
	struct share shares[MODEL_TENANTS_MAX];
	size_t count = contest_run(start(state, ROOMY_ARENA, NULL, 0), &contest, shares);
	size_t entered = 0;

	for (size_t i = 0; i < MODEL_TENANTS_MAX; i++)
		entered += contest.weights[i] != 0;
	assert_int_equal(count, entered);
	for (size_t i = 0; i < count; i++)
		assert_in_range(100 * shares[i].of_due, 90, 109);
}

static void readers_share_by_weight(void **state)
{
	assert_fair(state, (struct contest){ 2, DEEP, 10000, { 200, 100 } });
}

static void writers_in_one_stream_share_by_weight(void **state)
{
	assert_fair(state, (struct contest){ 0, DEEP, 30000, { 100, [8] = 200 } });
}

static void a_heavy_writer_makes_up_for_its_stalls(void **state)
{
	assert_fair(state, (struct contest){ 0, DEEP, 15000, { 100, 3000 } });
}

/* Their queues are short, so there are moments when no write is under way. */
static void a_lull_does_not_let_light_writers_overtake(void **state)
{
	assert_fair(state, (struct contest){ 0,
					     8,
					     20000,
					     { 100, 200, 300, 400, 100, 200, 300, 400, 400, 300,
					       200, 100 } });
}

static void a_reader_and_a_writer_share_the_dies_time(void **state)
{
	assert_fair(state, (struct contest){ 1, DEEP, 40000, { 100, 100 } });
}

static void idle_capacity_goes_to_the_lightest(void **state)
{
	struct kvssd *kvs[2];
	struct model *model = start(state, MEMORY_BYTES, kvs, 2);
	struct client light = flood(kvs[0]), heavy = flood(kvs[1]);

	tenant_set(model, kvs[0], 1, 0);
	tenant_set(model, kvs[1], KVSSD_WEIGHT_MAX, 0);
	light.limit = heavy.limit = RECORDS;
	clients_run(model, &heavy, 1);
	model_settle(model);
	clients_run(model, &light, 1);
	assert_true(light.seconds < 1.1 * heavy.seconds);
}

/* A command that stayed for seconds would make the host reset every tenant. */
static void the_lightest_reader_is_not_starved(void **state)
{
	struct kvssd *kvs[2];
	struct model *model = start(state, MEMORY_BYTES, kvs, 2);
	double latencies[DEEP / 2];
	struct client clients[] = {
		{ kvs[0], GETS, DEEP / 2, RECORDS, DEEP / 2, .latencies = latencies },
		{ kvs[1], GETS, DEEP, .records = 4 * RECORDS },
	};

	tenants_fill(model, kvs, 1, RECORDS);
	tenants_fill(model, kvs + 1, 1, 4 * RECORDS);
	tenant_set(model, kvs[0], 1, 0);
	tenant_set(model, kvs[1], KVSSD_WEIGHT_MAX, 0);
	clients_run(model, clients, 2);
	assert_true(percentile(latencies, ARRAY_SIZE(latencies), 1) < 0.5);
}

static void flooding_writers_leave_a_reader_a_fiber(void **state)
{
	struct kvssd *kvs[4];
	struct model *model = start(state, SMALL_ARENA, kvs, 4);
	double latencies[300];
	struct client clients[] = {
		{ kvs[0], GETS, 1, RECORDS, ARRAY_SIZE(latencies), .latencies = latencies },
		flood(kvs[1]),
		flood(kvs[2]),
		flood(kvs[3]),
	};

	tenants_fill(model, kvs, 1, RECORDS);
	tenants_read(model, kvs, 1, RECORDS, RECORDS / 4);
	clients_run(model, clients, ARRAY_SIZE(clients));
	/* It waits for the one program that is under way on its die, and for nothing else. */
	assert_true(percentile(latencies, ARRAY_SIZE(latencies), 0.9) <
		    1.5 * sim_nand_mlc.program_ns / 1e9);
}

static void a_stat_does_not_wait_behind_its_tenants_writes(void **state)
{
	struct kvssd *kvs[2];
	struct model *model = start(state, SMALL_ARENA, kvs, 2);
	double latencies[50];
	struct client clients[] = {
		{ kvs[0], STATS, 1, 1, ARRAY_SIZE(latencies), .latencies = latencies },
		flood(kvs[0]),
		flood(kvs[1]),
	};

	tenant_set(model, kvs[0], 1, 0);
	clients_run(model, clients, ARRAY_SIZE(clients));
	assert_true(percentile(latencies, ARRAY_SIZE(latencies), 1) < sim_nand_mlc.read_ns / 1e9);
}

static void background_work_is_charged_to_its_tenant(void **state)
{
	const uint64_t pages = (uint64_t)RECORDS * MODEL_VALUE_SIZE / sim_nand_mlc.page_size;
	struct kvssd *kvs[2];
	struct model *model = start(state, SMALL_ARENA, kvs, 2);
	struct client scan = { kvs[0], SCANS, 1, 1, .limit = 2 };
	struct client build = { kvs[0], INDEX_BUILDS, 1, 1, .limit = 2 };
	struct kvssd_tenant_stat busy, idle;
	uint64_t scanned;

	tenants_fill(model, kvs, 2, RECORDS);
	model_remount(model);
	clients_run(model, &scan, 1);
	scanned = stat_of(kvs[0]).flash_page_reads;
	assert_true(scanned >= pages);
	clients_run(model, &build, 1);
	assert_true(stat_of(kvs[0]).flash_page_reads >= scanned + pages);
	assert_int_equal(kvssd_compact(kvs[0]), 0);
	busy = stat_of(kvs[0]);
	idle = stat_of(kvs[1]);
	assert_true(busy.flash_bytes_written > (uint64_t)RECORDS * MODEL_VALUE_SIZE);
	assert_int_equal(idle.flash_page_reads + idle.flash_bytes_written, 0);
}

static void a_share_of_the_cache_is_kept_until_it_is_idle(void **state)
{
	struct kvssd *kvs[2];
	struct model *model = start(state, 8U << 20, kvs, 2);
	struct client neighbour = { kvs[1], GETS, 8, 3 * RECORDS, .limit = RECORDS };
	uint64_t held;

	tenants_fill(model, kvs, 1, RECORDS / 4);
	tenants_fill(model, kvs + 1, 1, 3 * RECORDS);
	model_remount(model);
	tenants_read(model, kvs, 1, RECORDS / 4, 200);
	held = stat_of(kvs[0]).cache_bytes;
	clients_run(model, &neighbour, 1);
	assert_true(held > 0 && neighbour.seconds < 1);
	assert_int_equal(stat_of(kvs[0]).cache_bytes, held);
	assert_true(stat_of(kvs[1]).cache_bytes > 2 * held);
	tenants_read(model, kvs + 1, 1, 3 * RECORDS, RECORDS);
	assert_int_equal(stat_of(kvs[0]).cache_bytes, 0);
}

static void gets_that_load_filters_in_vain_bring_on_a_merge(void **state)
{
	struct model *model = model_create(FW_ARENA_MIN);
	const uint64_t records = 20 * RECORDS; /* their filters are larger than the cache */
	struct client fill = { NULL, PUTS, 1, records, records, .value_len = 1 };
	struct kvssd_tenant_stat before;
	struct kvssd *kv;
	char key[KEY_LEN];

	*state = model;
	tenants_create(model, &kv, 1);
	fill.kv = kv;
	clients_run(model, &fill, 1);
	model_settle(model);
	assert_true(stat_of(kv).tree_depth > 1);
	for (uint64_t i = 0; i < records && (i % 1000 || stat_of(kv).tree_depth > 1); i++) {
		key_of(i, key);
		assert_int_equal(kvssd_get(kv, key, KEY_LEN, NULL, 0), 1);
	}
	before = stat_of(kv);
	assert_int_equal(before.tree_depth, 1);
	for (uint64_t i = 0; i < records; i += 100) {
		key_of(i, key);
		assert_int_equal(kvssd_get(kv, key, KEY_LEN, NULL, 0), 1);
	}
	assert_int_equal(stat_of(kv).filter_loads, before.filter_loads);
}

#define ON_MODEL(test) cmocka_unit_test_teardown(test, teardown)

int main(void)
{
	const struct CMUnitTest tests[] = {
		ON_MODEL(readers_share_by_weight),
		ON_MODEL(writers_in_one_stream_share_by_weight),
		ON_MODEL(a_heavy_writer_makes_up_for_its_stalls),
		ON_MODEL(a_lull_does_not_let_light_writers_overtake),
		ON_MODEL(a_reader_and_a_writer_share_the_dies_time),
		ON_MODEL(idle_capacity_goes_to_the_lightest),
		ON_MODEL(the_lightest_reader_is_not_starved),
		ON_MODEL(flooding_writers_leave_a_reader_a_fiber),
		ON_MODEL(a_stat_does_not_wait_behind_its_tenants_writes),
		ON_MODEL(background_work_is_charged_to_its_tenant),
		ON_MODEL(a_share_of_the_cache_is_kept_until_it_is_idle),
		ON_MODEL(gets_that_load_filters_in_vain_bring_on_a_merge),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
