// SPDX-License-Identifier: MIT
/* Background work changes no answer, at whichever of its writes the power goes. */
#include "fleet.h"

#define BYTES 200000 /* of the tenant whose work is cut */
#define VALUE_LEN_MAX 8000
#define INDEXES_MAX 2 /* each adds writes, and a check after every one of them */
#define INDEX (ATTR_ARRAY * INDEX_KINDS)
#define TIDY_NS (2 * NS_PER_SECOND) /* an idle device has collected its garbage by then */

static void put(struct oracle *oracle, uint32_t key)
{
	oracle_put(oracle, key, shape_len(&oracle->bench->shape, &oracle->bench->random));
}

/* Old versions and deleted records lie among the live ones, in each zone. */
static void make_garbage(struct oracle *oracle)
{
	for (uint32_t key = 0; key < oracle->style.count; key++)
		put(oracle, key);
	for (uint32_t key = 0; key < oracle->style.count; key++) {
		if (key % 8 > 2)
			oracle_delete(oracle, key);
		else if (key % 8)
			put(oracle, key);
	}
}

static void check(struct oracle *oracle)
{
	oracle_check(oracle);
	oracle_check_indexes(oracle);
}

/* The mount has done it. */
static void recover(struct oracle *oracle)
{
	require(bench_stat(oracle->bench).replayed_records, "there is no tail to replay");
}

static void settle(struct oracle *oracle)
{
	require_done(oracle_call(oracle, KVSSD_IOC_SETTLE), "settle");
	rig_settle(&oracle->bench->rig);
}

static void compact(struct oracle *oracle)
{
	require_done(oracle_call(oracle, KVSSD_IOC_COMPACT), "compact");
	rig_settle(&oracle->bench->rig);
}

/* The end of a tenant that filled a zone wakes the collector. */
static void collect(struct oracle *oracle)
{
	struct bench *bench = oracle->bench;
	struct kvssd_tenant which = { .nsid = oracle->nsid + 1 };

	rig_call(&bench->rig, (struct call_args){ KVSSD_ANCHOR_NSID, KVSSD_IOC_TENANT_DESTROY,
						  .data = &which, .len = sizeof(which) });
	rig_idle(&bench->rig, TIDY_NS);
	rig_settle(&bench->rig);
	require(world_stat(&bench->rig, oracle->nsid).collected_bytes, "nothing was collected");
}

static void add_filler(struct bench *bench)
{
	const uint32_t len = 30000, keys = 2 * bench_stat(bench).zone_size / len + 1;
	struct oracle filler;

	oracle_create(&filler, bench, keys, (struct kvssd_tenant){ .name = "filler" });
	for (uint32_t key = 0; key < keys; key++)
		oracle_put(&filler, key, len);
	oracle_free(&filler);
}

void scenario_steps(uint64_t seed, struct totals *totals)
{
	struct shape shape = shape_pick(seed, "steps");
	struct fleet neighbours;
	struct oracle oracle;
	struct bench bench;

	shape_bound_lens(&shape, 0, VALUE_LEN_MAX);
	shape.indexes = MIN(shape.indexes, INDEXES_MAX);
	bench_open_small(&bench, seed, &shape, totals);
	fleet_create_neighbours(&neighbours, &bench, 10);
	oracle_create_shaped(&oracle, &bench, 0, BYTES / shape_record_bytes(&shape));
	if (!(oracle.indexes & INDEX_BIT(INDEX)))
		oracle_add_index(&oracle, INDEX);
	make_garbage(&oracle);
	add_filler(&bench);
	oracle_cut_each_step(&oracle, "collection", collect, check);

	make_garbage(&oracle);
	oracle_cut_each_step(&oracle, "compact", compact, check);

	put(&oracle, 0);
	oracle_delete(&oracle, 1);
	oracle_cut_each_step(&oracle, "recovery", recover, check);

	require_done(oracle_try_bulk(&oracle, 0, oracle.style.count, shape_mean_len(&shape)),
		     "a bulk load");
	oracle_cut_each_step(&oracle, "a bulk load's sort", settle, check);

	oracle_drop_index(&oracle, INDEX);
	oracle_add_index(&oracle, INDEX);
	oracle_cut_each_step(&oracle, "an index build", settle, check);

	oracle_free(&oracle);
	fleet_close(&neighbours);
}
