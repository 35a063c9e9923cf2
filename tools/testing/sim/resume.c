// SPDX-License-Identifier: MIT
/* A bulk load whose sort is cut short again and again. */
#include "fleet.h"

#define KEYS 16000U
#define BATCH 200U
#define VALUE_LEN_MIN 64U /* shorter ones are sorted before a checkpoint can end */
#define VALUE_LEN_MAX 300U
#define INDEXES_MAX 4U
#define CUTS 3U

static uint64_t pending(const struct ledger *ledger)
{
	struct rig *rig = &ledger->bench->rig;
	struct kvssd_tenant_stat stat;

	require(fw_tenant_after(rig->fw, &rig->host, ledger->nsid - 1, &stat),
		"the tenant is gone");
	return stat.bulk_pending;
}

static void load(struct ledger *ledger, uint32_t first, uint32_t end)
{
	for (uint32_t key = first; key < end; key += BATCH)
		require_done(
			ledger_try_bulk(ledger, key, BATCH,
					shape_len(&ledger->bench->shape, &ledger->bench->random)),
			"a bulk load");
}

/* No command asks for it: the device sorts by itself. */
static void watch_until(struct ledger *ledger, uint64_t left)
{
	struct rig *rig = &ledger->bench->rig;
	uint64_t deadline = rig_now(rig) + 60 * NS_PER_SECOND;

	for (uint64_t before = pending(ledger), now; before > left; before = now) {
		rig_step(rig, rig_now(rig) + NS_PER_MS);
		now = pending(ledger);
		require(now <= before && rig_now(rig) < deadline, "the sort does not advance");
	}
}

void scenario_resume(uint64_t seed, struct totals *totals)
{
	struct fw_config core = { .arena_size = FW_ARENA_MIN, .checkpoint_bytes = 32768 };
	struct shape shape = shape_pick(seed, "resume");
	struct sim_config media;
	struct fleet neighbours;
	struct ledger ledger;
	struct bench bench;
	uint64_t all, left;

	shape_bound_lens(&shape, VALUE_LEN_MIN, VALUE_LEN_MAX);
	shape.indexes = MIN(shape.indexes, INDEXES_MAX);
	media = sim_media_pick(seed, &shape);
	/* With room to spare, no collection asks for a checkpoint. */
	media.geometry.zone_size = 1U << 20;
	/* The sort is slow beside the media, as a large one is. */
	media.turn_ns = 10 * NS_PER_MS;
	bench_open(&bench, &media, core, &shape, totals);
	fleet_create_neighbours(&neighbours, &bench, 2);
	ledger_create_shaped(&ledger, &bench, 0, KEYS);
	load(&ledger, 0, KEYS);
	load(&ledger, KEYS / 4, KEYS / 2);
	bench_crash(&bench);
	left = all = pending(&ledger);
	require(all > KEYS, "stat shows %" PRIu64 " records to sort", all);

	for (uint32_t cut = 1; cut <= CUTS; cut++) {
		watch_until(&ledger, all - all * cut / (CUTS + 1));
		rig_power_cycle(&bench.rig);
		rig_mount(&bench.rig);
		totals->cuts++;
		totals->cuts_in_bulk++;
		require(pending(&ledger) && pending(&ledger) < left,
			"of %" PRIu64 " records, %" PRIu64 " are left after a cut", left,
			pending(&ledger));
		left = pending(&ledger);
	}
	/* A read that fails stops the sort, and the next command starts it again. */
	sim_fail(bench.media.sim, FW_IO_READ, 3, 1);
	rig_idle(&bench.rig, NS_PER_SECOND);
	totals->faults += sim_counters(bench.media.sim)->faults;
	require(!ledger_call(&ledger, KVSSD_IOC_SETTLE), "the sort fails");
	ledger_check(&ledger);
	ledger_check_indexes(&ledger);
	ledger_free(&ledger);
	fleet_close(&neighbours);
}
