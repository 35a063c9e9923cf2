// SPDX-License-Identifier: MIT
/* What a mount after a power cut reads, at some amount of data and at ten times that. */
#include "fleet.h"

#define CHECKPOINT_BYTES (2U << 20)
#define BYTES (12U << 20)
#define VALUE_LEN_MIN 500 /* shorter ones would take too long */
#define VALUE_LEN_MAX 65536 /* longer ones would decide the length of the tail */
#define INDEXES_MAX 2
#define SAMPLES 8

struct cost {
	uint64_t pages, ns;
};

/* The tail's length depends on where the cut falls, so this takes the worst of several. */
static struct cost worst_mount(uint64_t seed, const struct shape *shape, uint32_t times,
			       struct totals *totals)
{
	struct sim_config media = {
		.geometry = { 256, 4U << 20, sim_nand_mlc.page_size, 0, 32 },
		.flavour = seed % 2 ? SIM_OVERWRITABLE : SIM_ZONED,
		.seed = seed,
		.nand = &sim_nand_mlc,
	};
	struct fw_config core = { .arena_size = FW_ARENA_FULL,
				  .checkpoint_bytes = CHECKPOINT_BYTES };
	uint32_t record = shape_record_bytes(shape), keys = times * (BYTES / record);
	const struct sim_counters *counters;
	struct cost worst = { 0 };
	struct fleet fleet;
	struct bench bench;

	bench_open(&bench, &media, core, shape, totals);
	counters = sim_counters(bench.media.sim);
	fleet_create(&fleet, &bench);
	while (fleet.records < keys)
		fleet_put(&fleet, fleet.records);
	/* How far checkpoints have fallen behind the fill is chance, at either size. */
	bench_crash(&bench);
	for (uint32_t sample = 1; sample <= SAMPLES; sample++) {
		struct cost before;

		for (uint32_t i = 0; i < sample * (2 * CHECKPOINT_BYTES / record / SAMPLES); i++)
			fleet_rewrite(&fleet, fleet_pick(&fleet));
		require(!oracle_call(fleet.oracles, KVSSD_IOC_SYNC), "sync fails");
		rig_power_cycle(&bench.rig);
		before = (struct cost){ counters->page_reads, sim_now(bench.media.sim) };
		rig_mount(&bench.rig);
		worst.pages = MAX(worst.pages, counters->page_reads - before.pages);
		worst.ns = MAX(worst.ns, sim_now(bench.media.sim) - before.ns);
		totals->cuts++;
	}
	note("%u records of %u bytes: the worst of %u mounts reads %" PRIu64
	     " pages, in %.1f ms of modelled time",
	     keys, shape_mean_len(shape), SAMPLES, worst.pages, (double)worst.ns / NS_PER_MS);
	fleet_close(&fleet);
	return worst;
}

void scenario_mount(uint64_t seed, struct totals *totals)
{
	struct shape shape = shape_pick(seed, "mount");
	struct cost small, large;

	shape_bound_lens(&shape, VALUE_LEN_MIN, VALUE_LEN_MAX);
	shape.indexes = MIN(shape.indexes, INDEXES_MAX);
	small = worst_mount(seed, &shape, 1, totals);
	large = worst_mount(seed, &shape, 10, totals);
	require(large.pages <= small.pages + small.pages / 2, "mounting grows with the data");
}
