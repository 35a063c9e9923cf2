// SPDX-License-Identifier: MIT
/* A bulk load whose sort is cut short again and again. */
#include "fleet.h"

#define KEYS 16000U
#define BATCH 200U
#define VALUE_LEN_MIN 64U /* shorter ones are sorted before a checkpoint can end */
#define VALUE_LEN_MAX 300U
#define INDEXES_MAX 4U
#define CUTS 3U

static uint64_t pending(const struct oracle *oracle)
{
	struct rig *rig = &oracle->bench->rig;
	struct kvssd_tenant_stat stat;

	require(fw_tenant_after(rig->fw, &rig->host, oracle->nsid - 1, &stat),
		"the tenant is gone");
	return stat.bulk_pending;
}

static void load(struct oracle *oracle, uint32_t first, uint32_t end)
{
	for (uint32_t key = first; key < end; key += BATCH)
		require_done(
			oracle_try_bulk(oracle, key, BATCH,
					shape_len(&oracle->bench->shape, &oracle->bench->random)),
			"a bulk load");
}

/* No command asks for it: the device sorts by itself. */
static void watch_until(struct oracle *oracle, uint64_t left)
{
	struct rig *rig = &oracle->bench->rig;
	uint64_t deadline = rig_now(rig) + 60 * NS_PER_SECOND;

	for (uint64_t before = pending(oracle), now; before > left; before = now) {
		rig_step(rig, rig_now(rig) + NS_PER_MS);
		now = pending(oracle);
		require(now <= before && rig_now(rig) < deadline, "the sort does not advance");
	}
}

void scenario_resume(uint64_t seed, struct totals *totals)
{
	struct fw_config core = { .arena_size = FW_ARENA_MIN, .checkpoint_bytes = 32768 };
	struct shape shape = shape_pick(seed, "resume");
	struct sim_config media;
	struct fleet neighbours;
	struct oracle oracle;
	struct bench bench;
	uint64_t all, left;

	shape_bound_lens(&shape, VALUE_LEN_MIN, VALUE_LEN_MAX);
	shape.indexes = MIN(shape.indexes, INDEXES_MAX);
	media = sim_media_pick(seed, &shape);
	/* With room to spare, no collection asks for a checkpoint. */
	media.geometry.zone_size = 1U << 20;
	media.geometry.zone_count *= 2;
	/* The sort is slow beside the media, as a large one is. */
	media.turn_ns = 10 * NS_PER_MS;
	bench_open(&bench, &media, core, &shape, totals);
	fleet_create_neighbours(&neighbours, &bench, 2);
	oracle_create_shaped(&oracle, &bench, 0, KEYS);
	load(&oracle, 0, KEYS);
	load(&oracle, KEYS / 4, KEYS / 2);
	bench_crash(&bench);
	left = all = pending(&oracle);
	require(all > KEYS, "stat shows %" PRIu64 " records to sort", all);

	for (uint32_t cut = 1; cut <= CUTS; cut++) {
		watch_until(&oracle, all - all * cut / (CUTS + 1));
		rig_power_cycle(&bench.rig);
		rig_mount(&bench.rig);
		totals->cuts++;
		totals->cuts_in_bulk++;
		require(pending(&oracle) && pending(&oracle) < left,
			"of %" PRIu64 " records, %" PRIu64 " are left after a cut", left,
			pending(&oracle));
		left = pending(&oracle);
	}
	/* A read that fails stops the sort, and the next command starts it again. */
	sim_fail(bench.media.sim, FW_IO_READ, 3, 1);
	rig_idle(&bench.rig, NS_PER_SECOND);
	totals->faults += sim_counters(bench.media.sim)->faults;
	require(!oracle_call(&oracle, KVSSD_IOC_SETTLE), "the sort fails");
	oracle_check(&oracle);
	oracle_check_indexes(&oracle);
	oracle_free(&oracle);
	fleet_close(&neighbours);
}
