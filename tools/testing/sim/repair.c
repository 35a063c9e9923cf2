// SPDX-License-Identifier: MIT
/* Damage in the places where a repair could bring an old value back, or keep a loss quiet. */
#include <stdlib.h>

#include "calendar.h"
#include "fleet.h"
#include "frozen.h"

#define KEYS 600
#define HARMED_KEY (KEYS - 3)
#define VALUE_LEN_MIN 64 /* so that a value can be found by its first bytes */
#define VALUE_LEN_MAX 500
#define INDEXES_MAX 3

struct findings {
	uint64_t counts[KVSSD_DAMAGE_KEPT + 1]; /* by kind */
	bool names_harmed_key, names_kept_key;
};

static uint32_t value_len(const struct bench *bench)
{
	return bench->shape.most_len;
}

/* Only fsck and the check that the device is live look at the neighbours again. */
static void open_bench(struct bench *bench, uint64_t seed, uint32_t indexes, struct totals *totals)
{
	struct shape shape = shape_pick(seed, "repair");
	struct fleet neighbours;

	shape_bound_lens(&shape, VALUE_LEN_MIN, VALUE_LEN_MAX);
	shape.indexes = MIN(shape.indexes, indexes);
	shape.style.prefix_len = MIN(shape.style.prefix_len, 14);
	bench_open_small(bench, seed, &shape, totals);
	fleet_create_neighbours(&neighbours, bench, 10);
	for_each_oracle(oracle, &neighbours)
		oracle_free(oracle);
	/* No harmed value may be all zeros or ones. */
	bench->last_id = ROUND_UP(bench->last_id, VALUE_ID_PERIOD);
}

static void fill(struct oracle *oracle, struct bench *bench, uint64_t seed, struct totals *totals)
{
	open_bench(bench, seed, INDEXES_MAX, totals);
	oracle_create_shaped(oracle, bench, 0, KEYS);
	for (uint32_t key = 0; key < KEYS; key++)
		oracle_put(oracle, key, value_len(bench));
}

static void finish(struct oracle *oracle)
{
	oracle_check(oracle);
	bench_crash(oracle->bench);
	oracle_check(oracle);
	oracle_free(oracle);
	bench_close(oracle->bench);
}

/* Changes a byte this far from the start of each place that holds these bytes. */
static uint32_t harm_all(struct bench *bench, const uint8_t *bytes, uint32_t len, int distance)
{
	struct sim *sim = bench->media.sim;
	const struct fw_geometry *geometry = &sim_port(sim)->geometry;
	uint8_t *stored = zalloc(geometry->zone_size);
	uint32_t places = 0;

	for (uint32_t zone = 0; zone < geometry->zone_count; zone++) {
		uint32_t written = sim_zone_written(sim, zone);

		sim_peek(sim, zone, 0, stored, written);
		for (uint32_t at = MAX(-distance, 0); at + len <= written; at++) {
			if (stored[at] != bytes[0] || memcmp(stored + at, bytes, len) != 0)
				continue;
			stored[at + distance] ^= 0x10;
			sim_poke(sim, zone, at + distance, &stored[at + distance], 1);
			places++;
			at += len - 1;
		}
	}
	free(stored);
	bench->totals->damages += places;
	return places;
}

/* A distance of -1 hits the key, which the header's checksum covers. */
static void harm_value(struct bench *bench, const struct value *value, int distance)
{
	uint8_t bytes[VALUE_LEN_MAX];

	value_make(value->id, value->len, bytes);
	require(harm_all(bench, bytes, 16, distance) == 1, "the value is not stored once");
}

/* Where a run of this many zeros starts, in a log or blob zone. */
static void find_zeros(struct bench *bench, uint32_t len, uint32_t *zone, uint32_t *offset)
{
	struct sim *sim = bench->media.sim;

	for (*zone = METADATA_ZONES; *zone < sim_port(sim)->geometry.zone_count; ++*zone) {
		*offset = 0;
		for (uint32_t at = 0; at < sim_zone_written(sim, *zone); at++) {
			uint8_t byte;

			sim_peek(sim, *zone, at, &byte, 1);
			if (byte)
				*offset = at + 1;
			else if (at + 1 - *offset == len)
				return;
		}
	}
	fail("the value of zeros is not stored in one piece");
}

static struct findings run_fsck(struct oracle *oracle, uint32_t flags)
{
	struct rig *rig = &oracle->bench->rig;
	int err = rig_read_rows(
		rig, (struct call_args){ KVSSD_ANCHOR_NSID, KVSSD_IOC_FSCK, .flags = flags });
	struct findings findings = { 0 };
	struct kvssd_damage damage;
	struct row row;

	require_done(err, "fsck");
	for (uint32_t offset = 0; buffer_next_row(&rig->rows, &offset, &row);) {
		memcpy(&damage, row.value, sizeof(damage));
		findings.counts[damage.kind] += damage.count;
		findings.names_harmed_key |=
			damage.kind == KVSSD_DAMAGE_VALUE &&
			key_number(&oracle->style, row.key, row.key_len) == HARMED_KEY;
		findings.names_kept_key |=
			damage.kind == KVSSD_DAMAGE_KEPT &&
			key_number(&oracle->style, row.key, row.key_len) == HARMED_KEY;
	}
	return findings;
}

/* Until it is sorted in, a bulk record has not ended the one that it replaces. */
static void unsorted_value_is_damaged(uint64_t seed, struct totals *totals)
{
	struct oracle oracle;
	struct bench bench;

	fill(&oracle, &bench, seed, totals);
	/* Few enough that the smallest device has the room to sort them later. */
	require(!oracle_try_bulk(&oracle, KEYS - KEYS / 10, KEYS / 10, value_len(&bench)),
		"a bulk load fails");
	require(world_stat(&bench.rig, oracle.nsid).bulk_pending, "the load is sorted already");
	rig_unmount(&bench.rig);
	harm_value(&bench, &oracle.values[HARMED_KEY], 8);
	rig_mount(&bench.rig);
	require(run_fsck(&oracle, KVSSD_REPAIR).names_harmed_key, "repair does not name the key");
	oracle_forget(&oracle, HARMED_KEY);
	finish(&oracle);
}

/* Damages a synced record of the tail, which was then deleted. The device is left unmounted. */
static void lose_a_deleted_record(struct oracle *oracle, struct bench *bench)
{
	struct value lost;

	bench_crash(bench);
	oracle_put(oracle, HARMED_KEY, value_len(bench));
	lost = oracle->values[HARMED_KEY];
	oracle_delete(oracle, HARMED_KEY);
	require(!oracle_call(oracle, KVSSD_IOC_SYNC), "sync fails");
	rig_idle(&bench->rig, MARK_WINDOW_NS);
	rig_power_cycle(&bench->rig);
	harm_value(bench, &lost, -1);
}

/* The delete names a record that is lost, and so not the one that the key falls back on. */
static void put_before_a_delete_is_lost(uint64_t seed, struct totals *totals)
{
	struct oracle oracle;
	struct bench bench;

	fill(&oracle, &bench, seed, totals);
	lose_a_deleted_record(&oracle, &bench);
	rig_mount(&bench.rig);
	require(run_fsck(&oracle, KVSSD_REPAIR).counts[KVSSD_DAMAGE_TAIL] == 1,
		"repair does not report the lost write");
	finish(&oracle);
}

/* Nothing of its tenant can expire before the repair, so no root need hold the time. */
static void a_record_falls_due_after_a_loss(uint64_t seed, struct totals *totals)
{
	struct oracle oracle;
	struct bench bench;
	uint64_t written;

	fill(&oracle, &bench, seed, totals);
	calendar_open(&bench);
	oracle.buffer.len = 0;
	add_op_with_ttl(&oracle, KVSSD_OP_APPEND, 0, 0, MS_PER_HOUR, 0);
	require_done(write_ops(&oracle, KVSSD_SYNC), "a new ttl");
	lose_a_deleted_record(&oracle, &bench);
	calendar_jump(&bench, 2 * MS_PER_HOUR);
	calendar_mount(&bench);
	rig_idle(&bench.rig, 60 * NS_PER_SECOND);
	written = bench_stat(&bench).flash_bytes_written;
	rig_idle(&bench.rig, 60 * NS_PER_SECOND);
	require(bench_stat(&bench).flash_bytes_written == written, "an idle device keeps writing");
	require(run_fsck(&oracle, KVSSD_REPAIR).counts[KVSSD_DAMAGE_TAIL] == 1,
		"repair does not report the lost write");
	oracle_forget(&oracle, 0);
	finish(&oracle);
}

/* With a tail, it is the mount that meets the loss, and nobody is there to be told. */
static void both_bitmaps_are_damaged(uint64_t seed, bool tail, struct totals *totals)
{
	struct findings findings;
	struct oracle oracle;
	struct bench bench;
	uint8_t bits[32];

	fill(&oracle, &bench, seed, totals);
	for (uint32_t key = 0; key < KEYS; key += 2)
		oracle_delete(&oracle, key);
	bench_crash(&bench);
	if (tail)
		oracle_put(&oracle, 0, value_len(&bench));
	require(!oracle_call(&oracle, KVSSD_IOC_SYNC), "sync fails");
	rig_power_cycle(&bench.rig);
	memset(bits, 0x55, sizeof(bits));
	require(harm_all(&bench, bits, sizeof(bits), 0) >= 2, "the bitmap is not stored twice");
	rig_mount(&bench.rig);
	findings = run_fsck(&oracle, KVSSD_REPAIR);
	require(findings.counts[tail ? KVSSD_DAMAGE_RECORDS : KVSSD_DAMAGE_BITMAP] >= KEYS / 2,
		"repair loses more records than it reports");
	for (uint32_t key = 1; key < KEYS; key += 2)
		oracle_forget(&oracle, key);
	finish(&oracle);
}

/* The zeros that stand for an unreadable page match such a value's checksum. */
static void a_page_of_zeros_is_unreadable(uint64_t seed, bool torn, struct totals *totals)
{
	const uint32_t len = 2 * FW_PAGE_SIZE_MAX + 1;
	struct oracle oracle, before;
	uint32_t zone, offset;
	struct bench bench;
	struct value old;

	fill(&oracle, &bench, seed, totals);
	require(!oracle_call(&oracle, KVSSD_IOC_COMPACT), "compact fails");
	bench_crash(&bench);
	before = oracle;
	old = oracle.values[HARMED_KEY];
	bench.last_id = ROUND_UP(bench.last_id, VALUE_ID_PERIOD) + VALUE_ID_ZEROS - 1;
	oracle_put(&oracle, HARMED_KEY, len);
	require(!oracle_call(&oracle, KVSSD_IOC_SYNC), "sync fails");
	if (torn) {
		rig_power_cycle(&bench.rig); /* before the mark */
		oracle.values[HARMED_KEY] = old;
		oracle.bytes = before.bytes;
	} else {
		rig_unmount(&bench.rig);
	}
	find_zeros(&bench, len, &zone, &offset);
	sim_spoil(bench.media.sim, zone, offset + FW_PAGE_SIZE_MAX);
	rig_mount(&bench.rig);
	finish(&oracle);
}

/* New trees need room while the old ones are still stored. */
static void the_device_is_full(uint64_t seed, struct totals *totals)
{
	struct oracle oracle;
	struct bench bench;
	uint32_t keys = 0;

	open_bench(&bench, seed, KVSSD_INDEXES_MAX, totals);
	oracle_create_shaped(&oracle, &bench, 0,
			     (uint32_t)(bench_stat(&bench).capacity / value_len(&bench)));
	while (!oracle_try_put(&oracle, keys, value_len(&bench)))
		keys++;
	rig_unmount(&bench.rig);
	harm_value(&bench, &oracle.values[HARMED_KEY], 8);
	rig_mount(&bench.rig);
	require(run_fsck(&oracle, KVSSD_REPAIR).names_harmed_key, "repair does not name the key");
	oracle_forget(&oracle, HARMED_KEY);
	for (uint32_t key = 0; key < keys; key += 4)
		oracle_delete(&oracle, key);
	finish(&oracle);
}

static void repair(struct oracle *oracle)
{
	run_fsck(oracle, KVSSD_REPAIR);
}

static void repair_and_check(struct oracle *oracle)
{
	repair(oracle);
	oracle_check(oracle);
}

static void repair_is_cut_short(uint64_t seed, struct totals *totals)
{
	struct oracle oracle;
	struct bench bench;

	fill(&oracle, &bench, seed, totals);
	oracle_put(&oracle, HARMED_KEY, value_len(&bench));
	rig_unmount(&bench.rig);
	harm_value(&bench, &oracle.values[HARMED_KEY], seed / 2 % 2 ? -1 : 8);
	oracle_forget(&oracle, HARMED_KEY);
	oracle_cut_each_step(&oracle, "repair", repair, repair_and_check);
	finish(&oracle);
}

/* The keys have other values by then, which must stay. */
static void freeze_and_replace(struct oracle *oracle, struct oracle *frozen)
{
	frozen_create(frozen, oracle, 0);
	for (uint32_t key = 0; key < KEYS; key++)
		oracle_put(oracle, key, value_len(oracle->bench));
	rig_unmount(&oracle->bench->rig);
}

static void a_kept_record_is_damaged(uint64_t seed, struct totals *totals)
{
	struct kvssd_snapshot forced = { .flags = KVSSD_SNAPSHOT_INCOMPLETE, .name = "s0" };
	struct oracle oracle, frozen[2] = { 0 };
	struct findings findings;
	struct bench bench;

	fill(&oracle, &bench, seed, totals);
	freeze_and_replace(&oracle, &frozen[0]);
	harm_value(&bench, &frozen[0].values[HARMED_KEY], seed % 2 ? -1 : 8);
	rig_mount(&bench.rig);
	frozen_create(&frozen[1], &oracle, 1);
	frozen_roll_back(&oracle, &frozen[0], 0);
	frozen_roll_back(&oracle, &frozen[1], 1);
	require(run_fsck(&oracle, 0).counts[KVSSD_DAMAGE_SNAPSHOT] == 1, "fsck misses a snapshot");
	findings = run_fsck(&oracle, KVSSD_REPAIR);
	require(findings.counts[KVSSD_DAMAGE_SNAPSHOT] == 1 && !findings.names_harmed_key,
		"repair does not blame the snapshot alone");
	/* Without its header, only a tree in key order can name a record. */
	require(findings.names_kept_key ||
			(seed % 2 && shape_mode(&bench.shape, 0) == KVSSD_MODE_HASH),
		"repair does not name the snapshot's key");
	oracle_forget(&frozen[0], HARMED_KEY);
	rig_power_cycle(&bench.rig);
	rig_mount(&bench.rig);
	require(call_on_snapshot(&oracle, KVSSD_IOC_SNAPSHOT_ROLLBACK, 0) == -EUCLEAN,
		"a rollback hides the loss");
	frozen_roll_back(&oracle, &frozen[1], 1);
	/* The new trees must serve both, though the live records are then the older ones. */
	require_done(
		rig_call(&bench.rig, (struct call_args){ oracle.nsid, KVSSD_IOC_SNAPSHOT_ROLLBACK,
							 .data = &forced, .len = sizeof(forced) }),
		"a forced rollback");
	oracle_copy(&oracle, &frozen[0]);
	frozen_check_counts(&oracle, frozen, 2);
	for (uint32_t i = 0; i < 2; i++) {
		oracle_check(&frozen[i]);
		oracle_check_indexes(&frozen[i]);
		frozen_drop(&frozen[i], i);
	}
	finish(&oracle);
}

/* Without its bits or a header, a drop cannot tell what it frees. It must work, and say so. */
static void a_dropped_snapshot_is_damaged(uint64_t seed, bool in_bitmap, struct totals *totals)
{
	struct oracle oracle, frozen = { 0 };
	struct bench bench;
	uint8_t bits[32];

	fill(&oracle, &bench, seed, totals);
	for (uint32_t key = 0; key < KEYS; key += 2)
		oracle_delete(&oracle, key);
	freeze_and_replace(&oracle, &frozen);
	memset(bits, 0x55, sizeof(bits));
	if (in_bitmap)
		require(harm_all(&bench, bits, sizeof(bits), 0) >= 2, "no bitmap is stored twice");
	else
		harm_value(&bench, &frozen.values[HARMED_KEY], -1);
	rig_mount(&bench.rig);
	oracle_put(&oracle, 0, value_len(&bench));
	frozen_drop(&frozen, 0);
	require_done(oracle_call(&oracle, KVSSD_IOC_SETTLE), "settle");
	require(world_stat(&bench.rig, oracle.nsid).state & KVSSD_TENANT_DAMAGED,
		"a drop keeps quiet about the room that it could not free");
	require(run_fsck(&oracle, KVSSD_REPAIR).counts[KVSSD_DAMAGE_COUNTERS],
		"repair does not count again");
	frozen_check_counts(&oracle, &frozen, 1);
	finish(&oracle);
}

void scenario_repair(uint64_t seed, struct totals *totals)
{
	unsorted_value_is_damaged(seed, totals);
	put_before_a_delete_is_lost(seed, totals);
	a_record_falls_due_after_a_loss(seed, totals);
	both_bitmaps_are_damaged(seed, false, totals);
	both_bitmaps_are_damaged(seed, true, totals);
	a_page_of_zeros_is_unreadable(seed, false, totals);
	a_page_of_zeros_is_unreadable(seed, true, totals);
	the_device_is_full(seed, totals);
	repair_is_cut_short(seed, totals);
	a_kept_record_is_damaged(seed, totals);
	a_dropped_snapshot_is_damaged(seed, seed % 2, totals);
}
