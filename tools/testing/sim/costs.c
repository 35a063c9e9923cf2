// SPDX-License-Identifier: MIT
/* What snapshots and rollbacks cost must not fall on other commands, or on other tenants. */
#include <stdio.h>

#include "frozen.h"
#include "view.h"

#define VALUE_LEN 16U
#define KEYS 6000U /* so many that no purge takes the popular key's entries */
#define BULK 100U
#define POPULAR_PUTS 2000U
#define PUTS_PER_GET_MAX 50U
#define TENANTS_MAX 40U

static void open_bench(struct bench *bench, uint64_t seed, size_t arena, struct totals *totals)
{
	struct shape shape = shape_pick(seed, "costs");
	struct sim_config media;

	shape_bound_lens(&shape, VALUE_LEN, VALUE_LEN);
	shape.indexes = 0;
	shape.tenants = SHAPE_TENANTS_MAX;
	media = sim_media_pick(seed, &shape);
	media.geometry.zone_count *= 4;
	bench_open(bench, &media, (struct fw_config){ .arena_size = arena }, &shape, totals);
}

/* Leaves key 0 absent, with many dead entries. The cursors keep a flush from dropping those. */
static void undo_popular_key(struct oracle *oracle)
{
	struct oracle named = { 0 }, before = { 0 }, after = { 0 };

	for (uint32_t key = 1; key + BULK <= KEYS; key += BULK)
		require_done(oracle_try_bulk(oracle, key, BULK, VALUE_LEN), "a bulk load");
	frozen_create(&named, oracle, 0);
	frozen_open_unnamed(&before, oracle);
	for (uint32_t i = 0; i < POPULAR_PUTS; i++)
		oracle_put(oracle, 0, VALUE_LEN);
	frozen_open_unnamed(&after, oracle);
	frozen_roll_back(oracle, &named, 0);
	frozen_drop(&before, 0);
	frozen_drop(&after, 0);
	frozen_drop(&named, 0);
}

static void look_up_beside_a_writer(uint64_t seed, struct totals *totals)
{
	struct call_args exists = { .ioctl = KVSSD_IOC_EXISTS };
	struct oracle oracle;
	struct bench bench;
	struct call lookup;
	struct key key;

	open_bench(&bench, seed, FW_ARENA_FULL, totals);
	oracle_create_shaped(&oracle, &bench, 0, KEYS);
	undo_popular_key(&oracle);
	key_make(&oracle.style, 0, &key);
	exists.nsid = oracle.nsid;
	exists.key = key.bytes;
	exists.key_len = key.len;
	/* With the blocks in the cache, the lookup waits only for its turns. */
	require(rig_call(&bench.rig, exists) == -ENOENT, "a key that was undone exists");
	call_start(&bench.rig, &lookup, exists);
	for (uint32_t puts = 0; !call_poll(&lookup); puts++) {
		require(puts < PUTS_PER_GET_MAX, "a lookup does not end while others write");
		oracle_put(&oracle, 1, VALUE_LEN);
		rig_step(&bench.rig, FW_NEVER);
	}
	require(lookup.result == -ENOENT, "a key that was undone answers %d", lookup.result);
	oracle_free(&oracle);
	bench_close(&bench);
}

static void add_tenant(struct oracle *oracle, struct bench *bench, uint32_t number)
{
	struct kvssd_tenant settings = { 0 };

	snprintf(settings.name, sizeof(settings.name), "tenant%u", number);
	oracle_create(oracle, bench, 1, settings);
	oracle_put(oracle, 0, VALUE_LEN);
}

/* Returns how many it got. */
static uint32_t take_snapshots(struct oracle *oracle)
{
	uint32_t count = 0;
	int result;

	while ((result = call_on_snapshot(oracle, KVSSD_IOC_SNAPSHOT_CREATE, count)) > 0)
		count++;
	require(result == -EMLINK, "one snapshot too many answers %d", result);
	return count;
}

/* Each cursor would keep a bitmap of its own. */
static void roll_back_under_cursors(struct oracle *oracle)
{
	struct view views[2];

	for (uint32_t i = 0; i < ARRAY_SIZE(views); i++) {
		view_open(&views[i], oracle, (struct question){ 0 });
		require_done(call_on_snapshot(oracle, KVSSD_IOC_SNAPSHOT_ROLLBACK, 0), "rollback");
	}
	require(view_finish(&views[0]) == -ESTALE, "rollbacks take memory past the limit");
	require_done(view_finish(&views[1]), "the newer cursor");
}

/* The memory is short once a tenant gets fewer than it may have. It then leaves some. */
static void share_memory(uint64_t seed, struct totals *totals)
{
	uint32_t number = 0, count = KVSSD_SNAPSHOTS_MAX;
	struct oracle greedy = { 0 }, other;
	struct bench bench;

	open_bench(&bench, seed, FW_ARENA_MIN, totals);
	while (count == KVSSD_SNAPSHOTS_MAX) {
		require(number < TENANTS_MAX, "snapshots may take any amount of memory");
		oracle_free(&greedy);
		add_tenant(&greedy, &bench, number++);
		count = take_snapshots(&greedy);
	}
	roll_back_under_cursors(&greedy);
	add_tenant(&other, &bench, number);
	require(take_snapshots(&other) >= count / 4, "a tenant takes all that is left");
	oracle_free(&greedy);
	oracle_free(&other);
	bench_close(&bench);
}

void scenario_costs(uint64_t seed, struct totals *totals)
{
	look_up_beside_a_writer(seed, totals);
	share_memory(seed, totals);
}
