// SPDX-License-Identifier: MIT
/* What becomes durable when no host asks, and when a flush fails. All times are modelled. */
#include "fleet.h"

#define KEYS 200U
#define VALUE_LEN_MAX 3000U
#define ROUNDS 6U
#define CHECKPOINT_NS (5 * NS_PER_SECOND)
#define IDLE_NS (300 * NS_PER_SECOND)

static void open_oracle(struct oracle *oracle, struct bench *bench, uint64_t seed, bool with_cache,
			struct totals *totals)
{
	struct shape shape = shape_pick(seed, "durable");
	struct sim_config media;

	shape_bound_lens(&shape, 1, VALUE_LEN_MAX);
	media = sim_media_pick(seed, &shape);
	if (with_cache) {
		media.flavour = SIM_OVERWRITABLE;
		media.geometry.max_open_zones = 0;
	}
	bench_open(bench, &media, (struct fw_config){ .arena_size = 2ULL * FW_ARENA_MIN }, &shape,
		   totals);
	oracle_create_shaped(oracle, bench, 0, KEYS);
}

static void write_some(struct oracle *oracle, uint32_t most)
{
	struct bench *bench = oracle->bench;

	for (uint32_t count = random_between(&bench->random, 1, most); count; count--) {
		uint32_t key = random_below(&bench->random, KEYS);

		if (oracle->values[key].present && random_percent(&bench->random, 20))
			oracle_delete(oracle, key);
		else
			oracle_put(oracle, key, shape_len(&bench->shape, &bench->random));
	}
}

static void cut_and_check(struct oracle *oracle)
{
	rig_power_cycle(&oracle->bench->rig);
	rig_mount(&oracle->bench->rig);
	oracle->bench->totals->cuts++;
	oracle_check(oracle);
}

/* A trickle of writes must not keep putting the checkpoint off. */
static void trickle(struct oracle *oracle)
{
	struct bench *bench = oracle->bench;
	uint64_t before = bench_stat(bench).checkpoints;

	for (uint64_t end = rig_now(&bench->rig) + CHECKPOINT_NS; rig_now(&bench->rig) < end;) {
		write_some(oracle, 1);
		rig_idle(&bench->rig, random_between(&bench->random, 50, 900) * NS_PER_MS);
	}
	require(bench_stat(bench).checkpoints > before, "light writes get no checkpoint");
}

static uint64_t count_changes(const struct bench *bench)
{
	const uint64_t *ios = sim_counters(bench->media.sim)->ios;

	return ios[FW_IO_APPEND] + ios[FW_IO_FLUSH] + ios[FW_IO_RESET] + ios[FW_IO_FINISH];
}

void scenario_unasked(uint64_t seed, struct totals *totals)
{
	struct oracle oracle;
	struct bench bench;
	uint64_t changes;

	open_oracle(&oracle, &bench, seed, false, totals);
	for (uint32_t round = 0; round < ROUNDS; round++) {
		write_some(&oracle, 1U << random_below(&bench.random, 9));
		rig_idle(&bench.rig, NS_PER_SECOND);
		cut_and_check(&oracle);
	}

	trickle(&oracle);
	rig_idle(&bench.rig, CHECKPOINT_NS);
	cut_and_check(&oracle);
	require(!bench_stat(&bench).replayed_records, "old writes are in no checkpoint");

	write_some(&oracle, KEYS);
	rig_idle(&bench.rig, 2 * CHECKPOINT_NS);
	rig_settle(&bench.rig);
	changes = count_changes(&bench);
	rig_idle(&bench.rig, IDLE_NS);
	oracle_check(&oracle);
	require(count_changes(&bench) == changes, "an idle device writes");
	oracle_free(&oracle);
	bench_close(&bench);
}

/* The key holds the value from before the failed flush, or the one that it was for. */
static void settle_doubt(struct oracle *oracle, uint32_t key, struct value old)
{
	struct call_args exists = { .nsid = oracle->nsid, .ioctl = KVSSD_IOC_EXISTS };
	struct key name;

	key_make(&oracle->style, key, &name);
	exists.key = name.bytes;
	exists.key_len = name.len;
	if (rig_call(&oracle->bench->rig, exists) != (int)old.len)
		return;
	oracle->bytes -= oracle->values[key].len - old.len;
	oracle->values[key] = old;
}

void scenario_cache(uint64_t seed, struct totals *totals)
{
	struct oracle oracle;
	struct bench bench;

	open_oracle(&oracle, &bench, seed, true, totals);
	for (uint32_t round = 0; round < ROUNDS || !sim_counters(bench.media.sim)->pages_stranded;
	     round++) {
		uint32_t key = random_below(&bench.random, KEYS);
		struct value old;

		require(round < 10 * ROUNDS, "no failed flush leaves a page in the cache");
		write_some(&oracle, 20);
		oracle_put(&oracle, key, shape_len(&bench.shape, &bench.random));
		old = oracle.values[key];
		rig_idle(&bench.rig, 2 * CHECKPOINT_NS);

		oracle_put(&oracle, key, old.len + random_between(&bench.random, 1, 10000));
		sim_fail(bench.media.sim, FW_IO_FLUSH, 1, UINT64_MAX);
		require(oracle_call(&oracle, KVSSD_IOC_SYNC) == -EIO, "a failed flush is no error");
		totals->faults++;
		rig_try_unmount(&bench.rig);
		sim_fail(bench.media.sim, FW_IO_FLUSH, 0, 0);

		/* Whatever the restarted device serves must outlast the cache. */
		rig_mount(&bench.rig);
		settle_doubt(&oracle, key, old);
		oracle_check(&oracle);
		cut_and_check(&oracle);
	}
	oracle_free(&oracle);
	bench_close(&bench);
}
