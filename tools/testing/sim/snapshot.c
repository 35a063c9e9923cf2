// SPDX-License-Identifier: MIT
/* A cursor outlives every record that it sees, and readers that leave take nothing with them. */
#include "fleet.h"
#include "view.h"

#define SORTED_LEN_MAX 100 /* a sort keeps values this small, and so spills them */

static void put(struct oracle *oracle, uint32_t key)
{
	oracle_put(oracle, key, shape_len(&oracle->bench->shape, &oracle->bench->random));
}

static void change_some(struct oracle *oracle, uint32_t count)
{
	while (count--) {
		uint32_t key = random_below(&oracle->bench->random, oracle->style.count);

		if (random_percent(&oracle->bench->random, 20))
			oracle_delete(oracle, key);
		else
			put(oracle, key);
	}
}

static void read_while_writing(struct oracle *oracle, struct question question)
{
	uint32_t chunks = 0, room = (uint32_t)(oracle->bytes + 8 * oracle->keys) / 16 + 64;
	struct view cursor;

	view_open(&cursor, oracle, question);
	do {
		change_some(oracle, oracle->style.count / 3 + 1);
		if (chunks++ == 3)
			require_done(oracle_call(oracle, KVSSD_IOC_COMPACT), "compact");
	} while (view_read(&cursor, room));
	require_done(view_finish(&cursor), "a cursor with room for its records");
}

static int read_a_little(struct oracle *oracle, int cursor)
{
	uint8_t byte;

	return rig_call(&oracle->bench->rig,
			(struct call_args){ oracle->nsid, KVSSD_IOC_READ, .data = &byte, .len = 1,
					    .cursor = cursor });
}

static void abandon_cursors(struct oracle *oracle)
{
	const struct question question = { .to = oracle->style.count, .key_order = true };
	struct rig *rig = &oracle->bench->rig;
	int first = rig_call(rig, oracle_query(oracle, &question));

	require_done(first, "a query");
	for (int i = 0; i < 1000; i++) {
		int cursor = rig_call(rig, oracle_query(oracle, &question));

		require_done(cursor, "a query after some were abandoned");
		require_done(read_a_little(oracle, cursor), "a read after cursors were abandoned");
	}
	require(read_a_little(oracle, first) == -ESTALE, "a dropped cursor is not stale");
	fw_host_gone(rig->fw, &rig->host);
	rig_idle(rig, 100 * NS_PER_MS);
	require(!world_stat(rig, oracle->nsid).cursors, "cursors outlive their host");
}

/* The keys that take about one part in so many of the room, with the first tenant's indexes. */
static uint32_t keys_for(struct bench *bench, uint32_t part)
{
	struct shape keys_alone = bench->shape;

	shape_bound_lens(&keys_alone, 0, 0);
	return (uint32_t)(bench_stat(bench).available_bytes / part /
			  (shape_record_bytes(&bench->shape) +
			   2 * bench->shape.indexes * shape_record_bytes(&keys_alone))) +
	       1;
}

void scenario_snapshot(uint64_t seed, struct totals *totals)
{
	struct fw_config core = { .arena_size = FW_ARENA_FULL, .memtable_entries = 128 };
	struct question by_index = { .filter = { ATTR_NUMBER, KVSSD_GE, 5 },
				     .plan = KVSSD_PLAN_INDEX };
	struct shape shape = shape_pick(seed, "snapshot");
	struct sim_config media;
	struct fleet neighbours;
	struct oracle oracle;
	struct bench bench;

	shape.indexes = MIN(shape.indexes, KVSSD_INDEXES_MAX - 1);
	media = sim_media_pick(seed, &shape);
	bench_open(&bench, &media, core, &shape, totals);
	fleet_create_neighbours(&neighbours, &bench, 50);
	oracle_create_shaped(&oracle, &bench, 0, MIN(keys_for(&bench, 8), 2000));
	if (!(oracle.indexes & INDEX_BIT(ATTR_NUMBER * INDEX_KINDS)))
		oracle_add_index(&oracle, ATTR_NUMBER * INDEX_KINDS);
	change_some(&oracle, 2 * oracle.style.count);
	abandon_cursors(&oracle);
	read_while_writing(&oracle, (struct question){ 0 });
	read_while_writing(&oracle, (struct question){ .key_order = true });
	read_while_writing(&oracle, (struct question){ .key_order = true, .descending = true });
	read_while_writing(&oracle, by_index);
	oracle_check(&oracle);
	oracle_free(&oracle);
	fleet_close(&neighbours);
}

/* Spreads garbage through all the zones, most of which keep too much live to be tidied. */
static void age(struct oracle *oracle)
{
	uint32_t keys = oracle->style.count;

	for (uint32_t i = 0; i < 3 * keys; i++)
		put(oracle, oracle->keys < keys ? i : random_below(&oracle->bench->random, keys));
}

/* The tenant changes this long after the start of the sort. */
static void sort_when_aged(struct oracle *oracle, uint64_t change_after_ns)
{
	struct view cursor;

	age(oracle);
	view_open(&cursor, oracle,
		  (struct question){ .sorted = true,
				     .then = change_after_ns != FW_NEVER,
				     .descending = change_after_ns });
	if (change_after_ns != FW_NEVER) {
		rig_idle(&oracle->bench->rig, change_after_ns);
		put(oracle, 0);
	}
	require_done(view_finish(&cursor), "a sort among garbage");
}

void scenario_spill(uint64_t seed, struct totals *totals)
{
	struct shape shape = shape_pick(seed, "spill");
	struct sim_config media;
	struct fleet neighbours;
	struct oracle oracle;
	struct bench bench;

	shape_bound_lens(&shape, 0, SORTED_LEN_MAX);
	media = sim_media_pick(seed, &shape);
	bench_open(&bench, &media, (struct fw_config){ .arena_size = FW_ARENA_MIN }, &shape,
		   totals);
	fleet_create_neighbours(&neighbours, &bench, 40);
	oracle_create_shaped(&oracle, &bench, 0, keys_for(&bench, 2));
	sort_when_aged(&oracle, FW_NEVER);
	sort_when_aged(&oracle, 0);
	sort_when_aged(&oracle, random_below(&bench.random, 1000) * NS_PER_MS);
	oracle_check(&oracle);
	oracle_free(&oracle);
	fleet_close(&neighbours);
}
