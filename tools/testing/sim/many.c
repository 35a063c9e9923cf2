// SPDX-License-Identifier: MIT
/* All the snapshots that a tenant may have, on a full device, of records that then expire. */
#include <stdlib.h>

#include "calendar.h"
#include "frozen.h"
#include "view.h"

#define KEYS 400U
#define VALUE_LEN_MAX 100U
#define FILLER_LEN 1000U
#define EXPIRING_EVERY 5U /* scattered, so that each snapshot comes to store a page of its own */
#define VIEWS 12U /* more than the places for dropped savepoints */

struct run {
	struct bench bench;
	struct oracle oracle, filler, named[KVSSD_SNAPSHOTS_MAX];
};

static void put(struct run *run, uint32_t key)
{
	uint32_t len = shape_len(&run->bench.shape, &run->bench.random);
	uint64_t ttl = key % EXPIRING_EVERY ? KVSSD_TTL_NONE : MS_PER_HOUR;
	struct oracle *oracle = &run->oracle;
	struct value value;

	oracle->buffer.len = 0;
	value = value_make(++run->bench.last_id, len,
			   add_op_with_ttl(oracle, KVSSD_OP_PUT, 0, key, ttl, len));
	require_done(write_ops(oracle, 0), "a put");
	oracle_assume(oracle, key, value);
}

static void make_all(struct run *run)
{
	struct kvssd_snapshot listed[KVSSD_SNAPSHOTS_MAX + 1];
	struct call_args list = { run->oracle.nsid, KVSSD_IOC_SNAPSHOT_LIST, .data = listed,
				  .len = sizeof(listed) };

	for (uint32_t key = 0; key < KEYS; key++) {
		uint32_t number = key - (KEYS - KVSSD_SNAPSHOTS_MAX);

		put(run, key);
		if (number < KVSSD_SNAPSHOTS_MAX)
			frozen_create(&run->named[number], &run->oracle, number);
	}
	require(call_on_snapshot(&run->oracle, KVSSD_IOC_SNAPSHOT_CREATE, KVSSD_SNAPSHOTS_MAX) ==
			-EMLINK,
		"one snapshot too many is not refused");
	require(rig_call_unlimited(&run->bench.rig, list) == sizeof(listed) - sizeof(listed[0]),
		"not all snapshots are listed");
}

static void fill(struct run *run)
{
	uint32_t key = 0;
	int result;

	while (!(result = oracle_try_put(&run->filler, key, FILLER_LEN)))
		key++;
	require(result == -ENOSPC, "a full device answers: %s", strerror(-result));
	/* No zone is left free by chance. */
	for (uint32_t i = 0; i < key; i++)
		oracle_rewrite(&run->filler, random_below(&run->bench.random, key));
}

/* Each cursor keeps another bitmap. The oldest give way, and no rollback fails. */
static void roll_back_under_cursors(struct run *run)
{
	struct view views[VIEWS];

	for (uint32_t i = 0; i < VIEWS; i++) {
		uint32_t number = random_below(&run->bench.random, KVSSD_SNAPSHOTS_MAX);

		view_open(&views[i], &run->oracle, (struct question){ .key_order = i % 2 });
		frozen_roll_back(&run->oracle, &run->named[number], number);
	}
	require(view_finish(&views[0]) == -ESTALE, "a cursor keeps its place for ever");
	for (uint32_t i = 1; i < VIEWS; i++) {
		int result = view_finish(&views[i]);

		require(!result || (result == -ESTALE && i < VIEWS - 1), "a cursor ends with %d",
			result);
	}
}

static void expire(struct run *run)
{
	calendar_jump(&run->bench, 2 * MS_PER_HOUR);
	for (uint32_t key = 0; key < KEYS; key += EXPIRING_EVERY) {
		oracle_forget(&run->oracle, key);
		for (uint32_t i = 0; i < KVSSD_SNAPSHOTS_MAX; i++)
			oracle_forget(&run->named[i], key);
	}
}

static void check(struct run *run)
{
	oracle_check(&run->oracle);
	for (uint32_t i = 0; i < KVSSD_SNAPSHOTS_MAX; i += 7)
		oracle_check_scan(&run->named[i]);
	frozen_check_counts(&run->oracle, run->named, KVSSD_SNAPSHOTS_MAX);
	for (uint32_t key = 0; key < MIN(run->filler.keys, 300); key++)
		oracle_rewrite(&run->filler, key);
}

void scenario_many(uint64_t seed, struct totals *totals)
{
	struct shape shape = shape_pick(seed, "many");
	struct run *run = zalloc(sizeof(*run));
	struct bench *bench = &run->bench;
	struct sim_config media;

	shape_bound_lens(&shape, 0, VALUE_LEN_MAX);
	shape.indexes = MIN(shape.indexes, 1);
	shape.tenants = 2;
	media = sim_media_pick(seed, &shape);
	bench_open(bench, &media, (struct fw_config){ .arena_size = FW_ARENA_FULL }, &shape,
		   totals);
	calendar_open(bench);
	oracle_create_shaped(&run->oracle, bench, 0, KEYS);
	oracle_create(&run->filler, bench, (uint32_t)(bench_stat(bench).capacity / FILLER_LEN),
		      (struct kvssd_tenant){ .name = "filler" });
	make_all(run);
	fill(run);
	roll_back_under_cursors(run);
	expire(run);
	check(run);
	require_done(oracle_call(&run->oracle, KVSSD_IOC_SYNC), "sync");
	rig_power_cycle(&bench->rig);
	calendar_mount(bench);
	totals->cuts++;
	check(run);
	for (uint32_t i = 0; i < KVSSD_SNAPSHOTS_MAX; i++)
		frozen_drop(&run->named[i], i);
	frozen_check_counts(&run->oracle, run->named, KVSSD_SNAPSHOTS_MAX);
	oracle_free(&run->oracle);
	oracle_free(&run->filler);
	bench_close(bench);
	free(run);
}
