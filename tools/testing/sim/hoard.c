// SPDX-License-Identifier: MIT
/* What named snapshots keep stays as it is, and cannot wedge a device however much it is. */
#include <stdlib.h>

#include "fleet.h"
#include "frozen.h"

#define TIMES_CAPACITY 10
#define VALUE_LEN_MIN 600 /* or so much would take too many writes */
#define INDEXES_MAX 2
#define NAMED_MAX KVSSD_SNAPSHOTS_MAX

static void put(struct oracle *oracle, uint32_t key)
{
	oracle_put(oracle, key, shape_len(&oracle->bench->shape, &oracle->bench->random));
}

/* The keys that take about one part in so many of the room. */
static uint32_t keys_for(struct bench *bench, uint32_t part)
{
	uint64_t entry = 40 + key_size_min(&bench->shape.style);

	return (uint32_t)(bench_stat(bench).available_bytes / part /
			  (shape_record_bytes(&bench->shape) + 4 * entry * bench->shape.indexes)) +
	       1;
}

/* All rows but the report, whose counts of reads differ. */
static struct buffer dump(struct oracle *state)
{
	const struct question all = { .to = state->style.count, .key_order = true };
	struct rig *rig = &state->bench->rig;
	struct buffer rows = { 0 };

	require_done(rig_read_rows(rig, oracle_query(state, &all)), "a dump");
	oracle_check_rows(state, &all, &rig->rows, true, state->values);
	buffer_append(&rows, rig->rows.data,
		      rig->rows.len - sizeof(struct kvssd_row_header) -
			      sizeof(struct kvssd_query_report));
	return rows;
}

static void require_same(struct oracle *state, const struct buffer *first)
{
	struct buffer now = dump(state);

	require(now.len == first->len && !memcmp(now.data, first->data, now.len),
		"a snapshot has changed");
	buffer_release(&now);
	oracle_check(state);
	oracle_check_indexes(state);
}

static void overwrite(struct oracle *oracle, uint64_t bytes)
{
	for (uint64_t done = 0; done < bytes;) {
		uint32_t key = random_below(&oracle->bench->random, oracle->style.count);

		oracle_rewrite(oracle, key);
		done += key_size(&oracle->style, key) + oracle->values[key].len;
	}
}

void scenario_keep(uint64_t seed, struct totals *totals)
{
	struct shape shape = shape_pick(seed, "keep");
	struct oracle oracle, frozen = { 0 };
	struct buffer first;
	struct bench bench;

	shape_bound_lens(&shape, VALUE_LEN_MIN, 64 * VALUE_LEN_MIN);
	shape.indexes = MIN(shape.indexes, INDEXES_MAX);
	shape.tenants = 1;
	bench_open_small(&bench, seed, &shape, totals);
	oracle_create_shaped(&oracle, &bench, 0, keys_for(&bench, 3));
	for (uint32_t key = 0; key < oracle.style.count; key++)
		put(&oracle, key);
	/* So that its records lie among garbage, and have to move. */
	overwrite(&oracle, oracle.bytes);
	first = dump(&oracle);
	frozen_create(&frozen, &oracle, 0);
	require(!world_stat(&bench.rig, oracle.nsid).snapshot_bytes, "a new snapshot has a cost");
	for (int i = 0; i < TIMES_CAPACITY; i++) {
		overwrite(&oracle, bench_stat(&bench).capacity);
		if (i % 4 == 3)
			bench_crash(&bench);
	}
	require_same(&frozen, &first);
	frozen_check_counts(&oracle, &frozen, 1);
	oracle_check(&oracle);
	frozen_roll_back(&oracle, &frozen, 0);
	require_same(&oracle, &first);
	frozen_drop(&frozen, 0);
	frozen_check_counts(&oracle, &frozen, 1);
	buffer_release(&first);
	oracle_free(&oracle);
	bench_close(&bench);
}

struct hoard {
	struct bench bench;
	struct oracle oracle, named[NAMED_MAX];
};

static bool has_room(struct hoard *hoard, int result, uint32_t len)
{
	require(!result || result == -ENOSPC, "a full device answers: %s", strerror(-result));
	if (result)
		bench_require_full(&hoard->bench, len + 16384);
	hoard->bench.totals->no_space += result != 0;
	return !result;
}

/* Each round writes each key anew, and then a snapshot keeps that. */
static void fill(struct hoard *hoard)
{
	struct oracle *oracle = &hoard->oracle;
	struct bench *bench = &hoard->bench;

	for (uint32_t number = 0;; number++) {
		require(number < NAMED_MAX, "snapshots never fill the device");
		if (hoard->named[number].values)
			continue;
		if (!has_room(hoard, frozen_try_create(&hoard->named[number], oracle, number), 0))
			return;
		for (uint32_t i = 0; i < oracle->style.count; i++) {
			uint32_t key = shape_key(&bench->shape, i, oracle->style.count);
			uint32_t len = shape_len(&bench->shape, &bench->random);

			if (!has_room(hoard, oracle_try_put(oracle, key, len), len))
				return;
		}
	}
}

static uint32_t pick_named(struct hoard *hoard)
{
	for (;;) {
		uint32_t number = random_below(&hoard->bench.random, NAMED_MAX);

		if (hoard->named[number].values)
			return number;
	}
}

static void read_all(struct hoard *hoard)
{
	struct oracle *frozen = &hoard->named[pick_named(hoard)];

	oracle_check(frozen);
	oracle_check_answer(frozen, (struct question){ .key_order = true }, "a scan");
	oracle_check_indexes(frozen);
	oracle_check_scan(&hoard->oracle);
	frozen_check_counts(&hoard->oracle, hoard->named, NAMED_MAX);
}

static void roll_back(struct hoard *hoard)
{
	uint32_t number = pick_named(hoard);

	frozen_roll_back(&hoard->oracle, &hoard->named[number], number);
}

/* After a rollback, no delete frees anything. */
static void delete_all(struct hoard *hoard)
{
	roll_back(hoard);
	for (uint32_t key = 0; key < hoard->oracle.style.count; key++)
		oracle_delete(&hoard->oracle, key);
}

static void compact(struct hoard *hoard)
{
	require_done(oracle_call(&hoard->oracle, KVSSD_IOC_COMPACT), "compact");
}

static void crash(struct hoard *hoard)
{
	bench_crash(&hoard->bench);
}

static void drop_some(struct hoard *hoard)
{
	for (uint32_t number = 1; number < NAMED_MAX; number++)
		if (hoard->named[number].values && random_percent(&hoard->bench.random, 60))
			frozen_drop(&hoard->named[number], number);
}

void scenario_hoard(uint64_t seed, struct totals *totals)
{
	static void (*const steps[])(struct hoard *) = { compact, crash, delete_all, roll_back };
	struct shape shape = shape_pick(seed, "hoard");
	struct hoard *hoard = zalloc(sizeof(*hoard));
	struct fleet neighbours;

	shape.indexes = MIN(shape.indexes, INDEXES_MAX);
	bench_open_small(&hoard->bench, seed, &shape, totals);
	fleet_create_neighbours(&neighbours, &hoard->bench, 30);
	oracle_create_shaped(&hoard->oracle, &hoard->bench, 0, keys_for(&hoard->bench, 3));
	for (size_t i = 0; i < ARRAY_SIZE(steps); i++) {
		fill(hoard);
		steps[i](hoard);
		for (uint32_t record = 0; record < MIN(neighbours.records, 200); record++)
			fleet_rewrite(&neighbours, record);
		read_all(hoard);
		drop_some(hoard);
	}
	fill(hoard);
	for (uint32_t i = 0; i < NAMED_MAX; i++)
		oracle_free(&hoard->named[i]);
	oracle_destroy(&hoard->oracle);
	require(bench_percent_full(&hoard->bench, 0) < 50, "a destroy leaves the snapshots' room");
	fleet_close(&neighbours);
	free(hoard);
}
