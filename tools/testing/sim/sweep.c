// SPDX-License-Identifier: MIT
/* The deletion of a query's matches: beside a writer, through power cuts and on a full device. */
#include <stdlib.h>

#include "fleet.h"

#define KEYS_MAX 900
#define VALUE_LEN_MIN 100 /* room for the first attributes */
#define VALUE_LEN_MAX 2000
#define COUNT_ROW (sizeof(struct kvssd_row_header) + sizeof(uint64_t))

/* One is under way at a time, and oracle_cut_each_step() passes no context. */
static struct sweep {
	struct question question;
	bool *doomed; /* the keys that it has yet to delete */
	uint64_t seen_gone;
	int cursor;
	bool ended;
	struct buffer rows;
} sweep;

static uint32_t nth_key(const struct oracle *oracle, uint32_t n)
{
	return sweep.question.descending ? oracle->style.count - 1 - n : n;
}

static void plan(struct oracle *oracle, struct question question)
{
	uint32_t count = 0;

	question.to = oracle->style.count;
	sweep = (struct sweep){ question, .doomed = zalloc(question.to * sizeof(bool)) };
	trace("a sweep: attribute %u op %d %u, from %u, order %d, desc %d, sort %d, limit %u",
	      question.filter.attr, question.filter.op, question.filter.literal, question.from,
	      question.key_order, question.descending, question.sorted, question.limit);
	for (uint32_t n = 0; n < question.to && (!question.limit || count < question.limit); n++) {
		uint32_t key = nth_key(oracle, n);

		sweep.doomed[key] = key >= question.from &&
				    filter_passes(&question.filter, &oracle->values[key]);
		count += sweep.doomed[key];
	}
}

static struct question pick_question(struct oracle *oracle)
{
	uint64_t *random = &oracle->bench->random;
	struct question question = { .filter = { random_below(random, ATTR_KINDS), KVSSD_GE,
						 random_between(random, 5, 20) } };

	if (random_percent(random, 30))
		question.from = random_below(random, oracle->style.count / 4);
	if (random_percent(random, 50))
		question.plan = random_between(random, KVSSD_PLAN_SCAN, KVSSD_PLAN_INDEX);
	question_pick_order(&question, random);
	question.limit *= 8;
	return question;
}

static void start(struct oracle *oracle)
{
	struct call_args args = oracle_query(oracle, &sweep.question);

	args.ioctl = KVSSD_IOC_DELETE_MATCHES;
	sweep.cursor = rig_call(&oracle->bench->rig, args);
	sweep.rows.len = 0;
	sweep.ended = false;
	require_done(sweep.cursor, "a deletion of matches");
}

static void read_up_to(struct oracle *oracle, uint32_t total)
{
	while (!sweep.ended && sweep.rows.len < total) {
		uint32_t room = MIN(total - sweep.rows.len, 4096);
		struct call_args args = { oracle->nsid, KVSSD_IOC_READ, .len = room,
					  .data = buffer_extend(&sweep.rows, room),
					  .cursor = sweep.cursor };
		int got = rig_call(&oracle->bench->rig, args);

		require_done(got, "the cursor of a deletion");
		sweep.rows.len -= room - (got & ~KVSSD_READ_MORE);
		sweep.ended = !(got & KVSSD_READ_MORE);
	}
}

static void finish(struct oracle *oracle)
{
	read_up_to(oracle, UINT32_MAX);
	rig_call(&oracle->bench->rig,
		 (struct call_args){ oracle->nsid, KVSSD_IOC_CLOSE, .cursor = sweep.cursor });
}

static void run(struct oracle *oracle)
{
	start(oracle);
	finish(oracle);
}

static bool exists(struct oracle *oracle, uint32_t number)
{
	struct key key;
	int result;

	key_make(&oracle->style, number, &key);
	result = rig_call(&oracle->bench->rig, (struct call_args){ oracle->nsid, KVSSD_IOC_EXISTS,
								   key.bytes, .key_len = key.len });
	require(result >= 0 || result == -ENOENT, "exists answers %d", result);
	return result >= 0;
}

/* Tells the oracle of the doomed keys that have gone. It would find any other that has. */
static void note_progress(struct oracle *oracle)
{
	bool one_is_left = false;

	for (uint32_t n = 0; n < oracle->style.count; n++) {
		uint32_t key = nth_key(oracle, n);

		if (!sweep.doomed[key])
			continue;
		if (exists(oracle, key)) {
			require(!sweep.ended, "key %u matches, but was not deleted", key);
			one_is_left = true;
			continue;
		}
		require(!one_is_left || !sweep.question.key_order, "key %u went out of turn", key);
		oracle_forget(oracle, key);
		sweep.doomed[key] = false;
		sweep.seen_gone++;
	}
}

static void conclude(struct oracle *oracle)
{
	uint64_t deleted = 0;
	uint32_t offset = 0;
	struct row row = { 0 };

	note_progress(oracle);
	while (buffer_next_row(&sweep.rows, &offset, &row) && row.type == KVSSD_ROW_DELETED)
		deleted = load64(row.value);
	require(row.type == KVSSD_ROW_REPORT, "a deletion does not end with its report");
	require(deleted == sweep.seen_gone, "it counts %" PRIu64 " deletes of %" PRIu64, deleted,
		sweep.seen_gone);
	oracle_check(oracle);
	free(sweep.doomed);
	buffer_release(&sweep.rows);
}

static void put(struct oracle *oracle, uint32_t key)
{
	oracle_put(oracle, key, shape_len(&oracle->bench->shape, &oracle->bench->random));
}

static void refill(struct oracle *oracle)
{
	for (uint32_t i = 0; i < oracle->style.count; i++) {
		uint32_t key = shape_key(&oracle->bench->shape, i, oracle->style.count);

		if (!oracle->values[key].present)
			put(oracle, key);
	}
}

/* Any new value spares a record of the first so many in a sort, though here that is all of them. */
static void sweep_beside_writer(struct oracle *oracle, bool of_first_in_sort)
{
	struct question question = pick_question(oracle);
	bool *is_changed = zalloc(oracle->style.count * sizeof(bool));
	uint64_t *random = &oracle->bench->random;

	refill(oracle);
	if (of_first_in_sort)
		question = (struct question){ question.filter, .sorted = true, .limit = KEYS_MAX };
	plan(oracle, question);
	start(oracle);
	/* A deletion sleeps in the middle of a row, so what happens meanwhile comes between batches. */
	for (uint32_t row = 0; read_up_to(oracle, row * COUNT_ROW + 1), !sweep.ended; row++) {
		note_progress(oracle);
		for (uint32_t n = oracle->style.count / 8; n--;) {
			uint32_t key = random_below(random, oracle->style.count);

			/* A key that has stopped matching is left so: it may or may not have had its turn. */
			if (!sweep.doomed[key] && is_changed[key])
				continue;
			is_changed[key] = true;
			if (random_percent(random, 10))
				oracle_delete(oracle, key);
			else
				put(oracle, key);
			sweep.doomed[key] &=
				!of_first_in_sort &&
				filter_passes(&sweep.question.filter, &oracle->values[key]);
		}
		if (!row && (of_first_in_sort || random_percent(random, 50)))
			require_done(oracle_call(oracle, KVSSD_IOC_COMPACT), "compact");
	}
	finish(oracle);
	conclude(oracle);
	free(is_changed);
}

/* Each cut starts from the same state, so this one must leave the oracle as it was. */
static void check_after_cut(struct oracle *oracle)
{
	size_t count = oracle->style.count;
	struct oracle copy = *oracle;
	struct sweep saved = sweep;

	copy.values = memcpy(zalloc(count * sizeof(*copy.values)), oracle->values,
			     count * sizeof(*copy.values));
	copy.buffer = (struct buffer){ 0 };
	sweep.doomed = memcpy(zalloc(count), saved.doomed, count);
	note_progress(&copy);
	oracle_check(&copy);
	oracle_check_indexes(&copy);
	oracle_free(&copy);
	free(sweep.doomed);
	sweep = saved;
}

static void sweep_through_cuts(struct oracle *oracle)
{
	struct question question = pick_question(oracle);

	refill(oracle);
	question.filter.literal = 5;
	plan(oracle, question);
	oracle_cut_each_step(oracle, "a deletion of matches", run, check_after_cut);
	conclude(oracle);
}

static void sweep_full_device(uint64_t seed, struct totals *totals)
{
	struct shape shape = shape_pick(seed, "sweep when full");
	struct bench bench;
	struct fleet fleet;

	bench_open_small(&bench, seed, &shape, totals);
	fleet_create(&fleet, &bench);
	fleet_fill(&fleet);
	for (int round = 0; round < 2; round++) {
		for_each_oracle(oracle, &fleet) {
			plan(oracle, round ? (struct question){ 0 } : pick_question(oracle));
			run(oracle);
			conclude(oracle);
			require(!round || !oracle->keys, "the empty query leaves keys");
		}
	}
	for (uint32_t record = 0; record < fleet.records / 2; record++)
		fleet_put(&fleet, record);
	fleet_close(&fleet);
}

void scenario_sweep(uint64_t seed, struct totals *totals)
{
	struct shape shape = shape_pick(seed, "sweep");
	struct fleet neighbours;
	struct oracle oracle;
	struct bench bench;

	shape_bound_lens(&shape, VALUE_LEN_MIN, VALUE_LEN_MAX);
	shape.indexes = MIN(shape.indexes, ATTR_KINDS);
	bench_open_small(&bench, seed, &shape, totals);
	fleet_create_neighbours(&neighbours, &bench, 10);
	oracle_create_shaped(
		&oracle, &bench, 0,
		MIN(KEYS_MAX, bench_stat(&bench).available_bytes / 8 / shape_record_bytes(&shape)));
	for (int round = 0; round < 3; round++)
		sweep_beside_writer(&oracle, round == 1);
	sweep_through_cuts(&oracle);
	oracle_free(&oracle);
	fleet_close(&neighbours);
	sweep_full_device(seed, totals);
}
