// SPDX-License-Identifier: MIT
/* Making a snapshot, a rollback and a drop are each whole or not at all, at any of their writes. */
#include "fleet.h"
#include "frozen.h"

#define BYTES 100000
#define KEYS_MAX 600
#define VALUE_LEN_MAX 4000
#define INDEXES_MAX 2
#define NAMED 3

struct run {
	struct oracle oracle, named[NAMED];
	uint32_t number; /* of the snapshot that the work is on */
	uint32_t ioctl;
	bool is_done; /* as the last check found */
};

/* Key 0 is always put, so that each state can be told by it. */
static void change_some(struct oracle *oracle)
{
	struct bench *bench = oracle->bench;

	for (uint32_t key = 0; key < oracle->style.count; key++) {
		uint32_t choice = key ? random_below(&bench->random, 4) : 1;

		if (!choice)
			oracle_delete(oracle, key);
		else if (choice < 3)
			oracle_put(oracle, key,
				   key ? shape_len(&bench->shape, &bench->random) :
					 oracle->values[0].len + 1);
	}
}

static void work(struct oracle *oracle)
{
	struct run *run = container_of(oracle, struct run, oracle);

	require_done(call_on_snapshot(oracle, run->ioctl, run->number), "a change of snapshots");
	require_done(oracle_call(oracle, KVSSD_IOC_SETTLE), "settle");
	/* The checkpoint that follows says how far the records have been let go. */
	rig_idle(&oracle->bench->rig,
		 run->ioctl == KVSSD_IOC_SNAPSHOT_CREATE ? 0 : 4 * NS_PER_SECOND);
}

static bool has_happened(struct run *run, uint32_t before)
{
	struct oracle *oracle = &run->oracle;
	struct call_args exists = { .nsid = oracle->nsid, .ioctl = KVSSD_IOC_EXISTS };
	struct key key;

	if (run->ioctl != KVSSD_IOC_SNAPSHOT_ROLLBACK)
		return world_stat(&oracle->bench->rig, oracle->nsid).snapshots != before;
	key_make(&oracle->style, 0, &key);
	exists.key = key.bytes;
	exists.key_len = key.len;
	return rig_call(&oracle->bench->rig, exists) != (int)oracle->values[0].len;
}

static void check_state(struct oracle *state)
{
	oracle_check(state);
	oracle_check_scan(state);
	oracle_check_indexes(state);
}

static void check(struct oracle *oracle)
{
	struct run *run = container_of(oracle, struct run, oracle);
	struct oracle named[NAMED] = { 0 }, live = { 0 };
	uint32_t before = 0;

	for (uint32_t i = 0; i < NAMED; i++)
		before += run->named[i].values != NULL;
	run->is_done = has_happened(run, before);
	oracle_copy(&live, run->is_done && run->ioctl == KVSSD_IOC_SNAPSHOT_ROLLBACK ?
				   &run->named[run->number] :
				   oracle);
	for (uint32_t i = 0; i < NAMED; i++) {
		bool flips = run->is_done && i == run->number &&
			     run->ioctl != KVSSD_IOC_SNAPSHOT_ROLLBACK;

		if (!run->named[i].values != flips)
			continue;
		oracle_copy(&named[i], flips ? oracle : &run->named[i]);
		named[i].at_flag = KVSSD_AT_SNAPSHOT;
		named[i].at = i + 1;
		check_state(&named[i]);
	}
	check_state(&live);
	frozen_check_counts(&live, named, NAMED);
	for (uint32_t i = 0; i < NAMED; i++)
		oracle_free(&named[i]);
	oracle_free(&live);
}

static void cut_each_step(struct run *run, uint32_t ioctl, uint32_t number, const char *what)
{
	change_some(&run->oracle);
	run->ioctl = ioctl;
	run->number = number;
	oracle_cut_each_step(&run->oracle, what, work, check);
	require(run->is_done, "%s was answered, but is not durable", what);
}

void scenario_undo(uint64_t seed, struct totals *totals)
{
	struct shape shape = shape_pick(seed, "undo");
	struct fleet neighbours;
	struct run run = { 0 };
	struct bench bench;

	shape_bound_lens(&shape, 0, VALUE_LEN_MAX);
	shape.indexes = MIN(shape.indexes, INDEXES_MAX);
	shape.tenants = MIN(shape.tenants, 3);
	bench_open_small(&bench, seed, &shape, totals);
	fleet_create_neighbours(&neighbours, &bench, 3);
	oracle_create_shaped(&run.oracle, &bench, 0,
			     MIN(BYTES / shape_record_bytes(&shape), KEYS_MAX));
	for (uint32_t i = 0; i < 2; i++) {
		change_some(&run.oracle);
		frozen_create(&run.named[i], &run.oracle, i);
	}
	cut_each_step(&run, KVSSD_IOC_SNAPSHOT_CREATE, 2, "making a snapshot");
	oracle_copy(&run.named[2], &run.oracle);

	cut_each_step(&run, KVSSD_IOC_SNAPSHOT_ROLLBACK, 1, "a rollback");
	oracle_copy(&run.oracle, &run.named[1]);

	cut_each_step(&run, KVSSD_IOC_SNAPSHOT_DROP, 1, "a drop");
	for (uint32_t i = 0; i < NAMED; i++)
		oracle_free(&run.named[i]);
	oracle_free(&run.oracle);
	fleet_close(&neighbours);
}
