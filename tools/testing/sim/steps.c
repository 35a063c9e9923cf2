// SPDX-License-Identifier: MIT
/* Background work changes no answer, at whichever of its writes the power goes. */
#include "fleet.h"

#define BYTES 200000 /* of the tenant whose work is cut */
#define VALUE_LEN_MAX 8000
#define INDEXES_MAX 2 /* each adds writes, and a check after every one of them */
#define INDEX (ATTR_ARRAY * INDEX_KINDS)
#define TIDY_NS (2 * NS_PER_SECOND) /* an idle device has collected its garbage by then */

static void put(struct ledger *ledger, uint32_t key)
{
	ledger_put(ledger, key, shape_len(&ledger->bench->shape, &ledger->bench->random));
}

/* Old versions and deleted records lie among the live ones, in each zone. */
static void make_garbage(struct ledger *ledger)
{
	for (uint32_t key = 0; key < ledger->style.count; key++)
		put(ledger, key);
	for (uint32_t key = 0; key < ledger->style.count; key++) {
		if (key % 8 > 2)
			ledger_delete(ledger, key);
		else if (key % 8)
			put(ledger, key);
	}
}

static void check(struct ledger *ledger)
{
	ledger_check(ledger);
	ledger_check_indexes(ledger);
}

/* The mount has done it. */
static void recover(struct ledger *ledger)
{
	require(bench_stat(ledger->bench).replayed_records, "there is no tail to replay");
}

static void settle(struct ledger *ledger)
{
	require_done(ledger_call(ledger, KVSSD_IOC_SETTLE), "settle");
	rig_settle(&ledger->bench->rig);
}

static void compact(struct ledger *ledger)
{
	require_done(ledger_call(ledger, KVSSD_IOC_COMPACT), "compact");
	rig_settle(&ledger->bench->rig);
}

/* The end of a tenant that filled a zone wakes the collector. */
static void collect(struct ledger *ledger)
{
	struct bench *bench = ledger->bench;
	struct kvssd_tenant which = { .nsid = ledger->nsid + 1 };

	rig_call(&bench->rig, (struct call_args){ KVSSD_ANCHOR_NSID, KVSSD_IOC_TENANT_DESTROY,
						  .data = &which, .len = sizeof(which) });
	rig_idle(&bench->rig, TIDY_NS);
	rig_settle(&bench->rig);
	require(world_stat(&bench->rig, ledger->nsid).collected_bytes, "nothing was collected");
}

static void add_filler(struct bench *bench)
{
	const uint32_t len = 30000, keys = 2 * bench_stat(bench).zone_size / len + 1;
	struct ledger filler;

	ledger_create(&filler, bench, keys, (struct kvssd_tenant){ .name = "filler" });
	for (uint32_t key = 0; key < keys; key++)
		ledger_put(&filler, key, len);
	ledger_free(&filler);
}

void scenario_steps(uint64_t seed, struct totals *totals)
{
	struct shape shape = shape_pick(seed, "steps");
	struct fleet neighbours;
	struct ledger ledger;
	struct bench bench;

	shape_bound_lens(&shape, 0, VALUE_LEN_MAX);
	shape.indexes = MIN(shape.indexes, INDEXES_MAX);
	bench_open_small(&bench, seed, &shape, totals);
	fleet_create_neighbours(&neighbours, &bench, 10);
	ledger_create_shaped(&ledger, &bench, 0, BYTES / shape_record_bytes(&shape));
	if (!(ledger.indexes & INDEX_BIT(INDEX)))
		ledger_add_index(&ledger, INDEX);
	make_garbage(&ledger);
	add_filler(&bench);
	ledger_cut_each_step(&ledger, "collection", collect, check);

	make_garbage(&ledger);
	ledger_cut_each_step(&ledger, "compact", compact, check);

	put(&ledger, 0);
	ledger_delete(&ledger, 1);
	ledger_cut_each_step(&ledger, "recovery", recover, check);

	require_done(ledger_try_bulk(&ledger, 0, ledger.style.count, shape_mean_len(&shape)),
		     "a bulk load");
	ledger_cut_each_step(&ledger, "a bulk load's sort", settle, check);

	ledger_drop_index(&ledger, INDEX);
	ledger_add_index(&ledger, INDEX);
	ledger_cut_each_step(&ledger, "an index build", settle, check);

	ledger_free(&ledger);
	fleet_close(&neighbours);
}
