// SPDX-License-Identifier: MIT
/* Expiry as time flows, and on a full device. All times are modelled. */
#include "calendar.h"

#define KEYS 64U
#define STEPS 400U
#define TTL_MS_MAX 3000U
#define TICK_NS (2 * NS_PER_MS) /* the device counts whole milliseconds, and so do the hosts */
#define VALUE_LEN_MAX 4000U
#define LAPSE_KEYS (1U << 18)

/* On the simulated clock, which never jumps. */
struct life {
	uint64_t sure_until, gone_from;
	bool gone;
};

static int put_with_ttl(struct oracle *oracle, uint32_t key, uint32_t len, uint64_t ttl,
			uint32_t flags)
{
	struct value value;
	int result;

	oracle->buffer.len = 0;
	value = value_make(++oracle->bench->last_id, len,
			   add_op_with_ttl(oracle, KVSSD_OP_PUT, 0, key, ttl, len));
	result = write_ops(oracle, flags);
	if (!result)
		oracle_assume(oracle, key, value);
	return result;
}

static void begin_life(struct oracle *oracle, uint32_t key, struct life *life)
{
	uint64_t ttl = random_between(&oracle->bench->random, 1, TTL_MS_MAX);
	struct rig *rig = &oracle->bench->rig;

	*life = (struct life){ .sure_until = rig_now(rig) + ttl * NS_PER_MS };
	require_done(put_with_ttl(oracle, key, 10, ttl, KVSSD_SYNC), "a put");
	life->gone_from = rig_now(rig) + ttl * NS_PER_MS + TICK_NS;
}

static void observe(struct oracle *oracle, uint32_t key, struct life *life)
{
	struct rig *rig = &oracle->bench->rig;
	uint64_t asked = rig_now(rig);
	bool there = ask_ttl(oracle, key);

	require(!there || !life->gone, "key %u has come back", key);
	require(!there || asked < life->gone_from, "key %u outlives its time", key);
	require(there || life->gone || rig_now(rig) + TICK_NS >= life->sure_until,
		"key %u expires early", key);
	life->gone = !there;
	oracle->bench->totals->reads++;
}

void scenario_clock(uint64_t seed, struct totals *totals)
{
	struct shape shape = shape_pick(seed, "clock");
	struct life lives[KEYS];
	struct oracle oracle;
	struct bench bench;
	bool set_back = false;

	shape_bound_lens(&shape, 10, 10);
	bench_open_small(&bench, seed, &shape, totals);
	oracle_create(&oracle, &bench, KEYS, (struct kvssd_tenant){ .name = "clock" });
	require(put_with_ttl(&oracle, 0, 10, 1, 0) == -ETIME, "a ttl needs no time");
	calendar_open(&bench);
	for (uint32_t key = 0; key < KEYS; key++)
		lives[key].gone = true;
	for (uint32_t step = 0; step < STEPS; step++) {
		uint32_t key = random_below(&bench.random, KEYS);

		begin_life(&oracle, key, &lives[key]);
		rig_idle(&bench.rig, random_below(&bench.random, 200) * NS_PER_MS);
		for (key = 0; key < KEYS; key++)
			observe(&oracle, key, &lives[key]);
		if (step > STEPS / 2 && random_percent(&bench.random, 3)) {
			calendar_jump(&bench, -MS_PER_HOUR * random_between(&bench.random, 1, 100));
			set_back = true;
		}
		if (!random_percent(&bench.random, 10))
			continue;
		rig_power_cycle(&bench.rig);
		calendar_mount(&bench);
		totals->cuts++;
		/* With the hosts' time set back, nothing tells how much has passed since the last root. */
		for (key = 0; key < KEYS; key++) {
			lives[key].gone_from = set_back ? FW_NEVER : lives[key].gone_from;
			observe(&oracle, key, &lives[key]);
		}
	}
	rig_idle(&bench.rig, 2ULL * TTL_MS_MAX * NS_PER_MS + NS_PER_SECOND * 10);
	require(!bench_stat(&bench).keys, "keys outlast their time for good");
	oracle_free(&oracle);
	bench_close(&bench);
}

/* Returns how many keys fit. */
static uint32_t fill(struct oracle *oracle, uint64_t ttl)
{
	struct bench *bench = oracle->bench;

	for (uint32_t key = 0;; key++) {
		uint32_t len = shape_len(&bench->shape, &bench->random);
		int result = put_with_ttl(oracle, key, len, ttl, 0);

		if (result == -ENOSPC) {
			bench_require_full(bench, len);
			return key;
		}
		require_done(result, "a put");
	}
}

static void forget_all(struct oracle *oracle, uint32_t keys)
{
	for (uint32_t key = 0; key < keys; key++)
		oracle_forget(oracle, key);
}

void scenario_lapse(uint64_t seed, struct totals *totals)
{
	struct shape shape = shape_pick(seed, "lapse");
	struct oracle oracle, neighbour;
	struct kvssd_device_stat empty;
	struct bench bench;
	uint32_t keys;

	shape_bound_lens(&shape, 1, VALUE_LEN_MAX);
	bench_open_small(&bench, seed, &shape, totals);
	calendar_open(&bench);
	oracle_create(&oracle, &bench, LAPSE_KEYS, (struct kvssd_tenant){ .name = "sessions" });
	oracle_create(&neighbour, &bench, LAPSE_KEYS, (struct kvssd_tenant){ .name = "neighbour" });
	empty = bench_stat(&bench);

	/* A full device takes any number of refreshes, which leaves most records moved. */
	keys = fill(&oracle, 10 * MS_PER_HOUR);
	for (uint32_t i = 0; i < keys; i++) {
		oracle.buffer.len = 0;
		add_op_with_ttl(&oracle, KVSSD_OP_APPEND, KVSSD_IF_PRESENT,
				random_below(&bench.random, keys), 10 * MS_PER_HOUR, 0);
		require_done(write_ops(&oracle, 0), "on a full device, a new ttl");
	}
	oracle_check(&oracle);
	totals->collected_bytes += world_stat(&bench.rig, oracle.nsid).collected_bytes;

	/* No command reaches the device: bench_stat() only looks. */
	calendar_jump(&bench, 20 * MS_PER_HOUR);
	rig_idle(&bench.rig, 20 * NS_PER_SECOND);
	rig_settle(&bench.rig);
	require(!bench_stat(&bench).keys && bench_stat(&bench).free_zones + 4 >= empty.free_zones,
		"of %u free zones, %u have come back", empty.free_zones,
		bench_stat(&bench).free_zones);
	require(!world_stat(&bench.rig, oracle.nsid).log_bytes, "segments outlast their records");
	forget_all(&oracle, keys);

	/* A neighbour need not wait for the reaper. */
	keys = fill(&oracle, 10 * MS_PER_HOUR);
	rig_unmount(&bench.rig);
	calendar_jump(&bench, 20 * MS_PER_HOUR);
	calendar_mount(&bench);
	require(fill(&neighbour, 0) > keys / 2, "expired records keep a neighbour out");
	forget_all(&oracle, keys);
	oracle_check(&oracle);
	oracle_free(&oracle);
	oracle_free(&neighbour);
	bench_close(&bench);
}
