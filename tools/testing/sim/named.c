// SPDX-License-Identifier: MIT
/*
 * Snapshots of both kinds and rollbacks in any order, one command at a time, so that each count and
 * each refusal for the quota is known. Time goes in leaps of an hour, as in expiry.c.
 */
#include <stdlib.h>

#include "calendar.h"
#include "frozen.h"
#include "view.h"

#define KEYS 200U
#define VALUE_LEN_MAX 800U
#define INDEXES_MAX 3U
#define NAMED 5U
#define STEPS 120U
#define WRITES_MAX 150U /* of a step */
#define BULK_MAX 40U

struct run {
	struct bench bench;
	struct oracle oracle, named[NAMED], unnamed;
	struct view view; /* open if it has an oracle */
	uint64_t quota;
	uint32_t hour, ttl_percent;
	uint8_t due[STEPS * WRITES_MAX +
		    1]; /* by a value's id: the hour at which it is gone, or 0 */
};

static uint32_t below(struct run *run, uint32_t limit)
{
	return random_below(&run->bench.random, limit);
}

static void add_put(struct run *run, struct oracle *next, uint32_t key)
{
	uint32_t len = shape_len(&run->bench.shape, &run->bench.random);
	uint32_t hours = below(run, 100) < run->ttl_percent ? 1 + below(run, 4) : 0;
	uint64_t ttl = hours ? (uint64_t)(hours * MS_PER_HOUR - MS_PER_HOUR / 2) : KVSSD_TTL_NONE;
	uint64_t id = ++run->bench.last_id;

	run->due[id] = (uint8_t)(hours ? run->hour + hours : 0);
	oracle_assume(
		next, key,
		value_make(id, len, add_op_with_ttl(&run->oracle, KVSSD_OP_PUT, 0, key, ttl, len)));
}

/* What snapshots hold counts, so even an overwrite may be refused. */
static void put_some(struct run *run, uint32_t count, uint32_t flags)
{
	struct oracle next = { 0 };
	bool fits;
	int result;

	oracle_copy(&next, &run->oracle);
	run->oracle.buffer.len = 0;
	while (count--)
		add_put(run, &next, below(run, KEYS));
	fits = !run->quota ||
	       next.bytes + frozen_kept_bytes(&next, run->named, NAMED) <= run->quota;
	result = write_ops(&run->oracle, flags);
	require(result == (fits ? 0 : -EDQUOT), "a write that %s the quota answers %d",
		fits ? "fits" : "passes", result);
	if (fits)
		oracle_copy(&run->oracle, &next);
	run->bench.totals->over_quota += !fits;
	oracle_free(&next);
}

static void write_some(struct run *run)
{
	for (uint32_t count = below(run, WRITES_MAX); count; count--) {
		if (below(run, 4))
			put_some(run, 1, 0);
		else
			oracle_delete(&run->oracle, below(run, KEYS));
	}
}

static void load(struct run *run)
{
	put_some(run, 1 + below(run, BULK_MAX), KVSSD_BULK);
}

static void finish_view(struct run *run, int expected)
{
	int result = run->view.oracle ? view_finish(&run->view) : 0;

	require(!result || result == expected, "a cursor ends with %d", result);
	run->view.oracle = NULL;
}

static void drop(struct run *run, struct oracle *frozen)
{
	struct oracle kept = { 0 };

	/* Its cursor may end early, but what that gives must be right. */
	oracle_copy(&kept, frozen);
	if (run->view.oracle == frozen)
		run->view.oracle = &kept;
	frozen_drop(frozen, (uint32_t)(frozen == &run->unnamed ? 0 : frozen - run->named));
	if (run->view.oracle == &kept)
		finish_view(run, -ESTALE);
	oracle_free(&kept);
}

static void change_named(struct run *run)
{
	uint32_t number = below(run, NAMED);
	struct oracle *frozen = &run->named[number];

	if (!frozen->values) {
		require(call_on_snapshot(&run->oracle, KVSSD_IOC_SNAPSHOT_ROLLBACK, number) ==
					-ENOENT &&
				call_on_snapshot(&run->oracle, KVSSD_IOC_SNAPSHOT_DROP, number) ==
					-ENOENT,
			"a snapshot that does not exist can be used");
		frozen_create(frozen, &run->oracle, number);
	} else if (below(run, 5) < 2) {
		drop(run, frozen);
	} else {
		require(call_on_snapshot(&run->oracle, KVSSD_IOC_SNAPSHOT_CREATE, number) ==
				-EEXIST,
			"a name can be used twice");
		frozen_roll_back(&run->oracle, frozen, number);
	}
}

static void delete_keys(struct run *run, uint32_t first, uint32_t count)
{
	for (uint32_t key = first; key < first + count; key++)
		oracle_delete(&run->oracle, key);
	oracle_check_answer(&run->oracle, (struct question){ .key_order = true }, "a scan");
}

/* The scans leave a gap, which starts among keys that the rollback leaves dead. */
static void undo_deletes(struct run *run)
{
	uint32_t number = below(run, NAMED), first = below(run, KEYS / 4);
	struct oracle *frozen = &run->named[number];

	if (frozen->values)
		drop(run, frozen);
	delete_keys(run, first, KEYS / 4);
	frozen_create(frozen, &run->oracle, number);
	delete_keys(run, first, 3 * KEYS / 4);
	frozen_roll_back(&run->oracle, frozen, number);
	oracle_check_answer(&run->oracle, (struct question){ .key_order = true }, "a scan");
}

static void change_unnamed(struct run *run)
{
	if (run->unnamed.values)
		drop(run, &run->unnamed);
	frozen_open_unnamed(&run->unnamed, &run->oracle);
}

static struct oracle *pick_state(struct run *run)
{
	uint32_t choice = below(run, NAMED + 3);
	struct oracle *state = choice < NAMED ? &run->named[choice] : &run->unnamed;

	return state->values && choice <= NAMED + 1 ? state : &run->oracle;
}

static void change_view(struct run *run)
{
	struct question question = { 0 };

	finish_view(run, 0);
	question_pick_order(&question, &run->bench.random);
	view_open(&run->view, pick_state(run), question);
	view_read(&run->view, 1 + below(run, 300));
}

static void expire_in(struct run *run, struct oracle *state)
{
	for (uint32_t key = 0; state->values && key < KEYS; key++) {
		const struct value *value = &state->values[key];

		if (value->present && run->due[value->id] && run->due[value->id] <= run->hour)
			oracle_forget(state, key);
	}
}

/* Cursors and the unnamed snapshot keep what they saw. */
static void leap(struct run *run)
{
	calendar_jump(&run->bench, MS_PER_HOUR);
	run->hour++;
	expire_in(run, &run->oracle);
	for (uint32_t i = 0; i < NAMED; i++)
		expire_in(run, &run->named[i]);
}

static void rebuild_index(struct run *run)
{
	for_each_index(index, run->oracle.indexes) {
		if (below(run, 2))
			continue;
		oracle_drop_index(&run->oracle, index);
		oracle_add_index(&run->oracle, index);
	}
}

static void compact(struct run *run)
{
	require_done(oracle_call(&run->oracle, KVSSD_IOC_COMPACT), "compact");
}

static void close_cursors(struct run *run)
{
	finish_view(run, 0);
	if (run->unnamed.values)
		drop(run, &run->unnamed);
}

static void restart(struct run *run)
{
	close_cursors(run);
	if (below(run, 3)) {
		require_done(oracle_call(&run->oracle, KVSSD_IOC_SYNC), "sync");
		rig_power_cycle(&run->bench.rig);
		run->bench.totals->cuts++;
	} else {
		rig_unmount(&run->bench.rig);
		run->bench.totals->restarts++;
	}
	calendar_mount(&run->bench);
}

static void check_ttls(struct run *run, struct oracle *state)
{
	for (uint32_t key = below(run, 8); key < KEYS; key += 8) {
		const struct value *value = &state->values[key];
		uint64_t ttl = ask_ttl(state, key);

		require(!ttl == !value->present &&
				(!ttl || (ttl == KVSSD_TTL_NONE) == !run->due[value->id]),
			"key %u has a wrong ttl", key);
	}
}

static void check_state(struct run *run, struct oracle *state)
{
	struct question question = { 0 };

	question_pick_order(&question, &run->bench.random);
	oracle_check_answer(state, question, "a query");
	oracle_check(state);
	check_ttls(run, state);
	/* An unnamed snapshot uses no index that was built after it opened. */
	for_each_index(index, state == &run->unnamed ? 0 : run->oracle.indexes)
		oracle_check_index(state, index);
}

static void check(struct run *run)
{
	check_state(run, pick_state(run));
	frozen_check_counts(&run->oracle, run->named, NAMED);
}

static void create_tenant(struct run *run)
{
	const struct shape *shape = &run->bench.shape;
	struct kvssd_tenant settings = { .mode = shape_mode(shape, 0), .name = "named" };

	if (below(run, 2))
		settings.quota = run->quota =
			(uint64_t)KEYS * (shape_mean_len(shape) + key_size_min(&shape->style));
	oracle_create(&run->oracle, &run->bench, KEYS, settings);
	for_each_index(index, shape_indexes(shape, 0))
		oracle_add_index(&run->oracle, index);
}

void scenario_named(uint64_t seed, struct totals *totals)
{
	static void (*const steps[])(struct run *) = {
		write_some,    write_some,     write_some,   write_some,   load,
		undo_deletes,  change_named,   change_named, change_named, change_named,
		change_named,  change_unnamed, change_view,  leap,	   compact,
		rebuild_index, restart,	       check,	     check,	   check,
	};
	struct fw_config core = { .arena_size = FW_ARENA_FULL, .memtable_entries = 64 };
	struct shape shape = shape_pick(seed, "named");
	struct run *run = zalloc(sizeof(*run));
	struct sim_config media;

	shape_bound_lens(&shape, 0, VALUE_LEN_MAX);
	shape.indexes = MIN(shape.indexes, INDEXES_MAX);
	media = sim_media_pick(seed, &shape);
	media.geometry.zone_count *= 2;
	bench_open(&run->bench, &media, core, &shape, totals);
	calendar_open(&run->bench);
	run->ttl_percent = 25 * below(run, 3);
	create_tenant(run);
	for (uint32_t i = 0; i < STEPS; i++)
		steps[below(run, ARRAY_SIZE(steps))](run);
	close_cursors(run);
	for (uint32_t i = 0; i < NAMED; i++) {
		if (run->named[i].values) {
			check_state(run, &run->named[i]);
			drop(run, &run->named[i]);
		}
	}
	check(run);
	oracle_free(&run->oracle);
	bench_close(&run->bench);
	free(run);
}
