// SPDX-License-Identifier: MIT
#include "query/aggregate.h"

#include "sched/memory.h"

#define LISTED_NUMBERS_MAX 32U

_Static_assert(KVSSD_VALUE_MAX / 2 <= 1U << 20, "see GROUP_COUNT_MAX");

static bool is_better(enum kvssd_aggregate aggregate, int order)
{
	return aggregate == KVSSD_MIN ? order < 0 : order > 0;
}

size_t group_size(const struct query *query, uint32_t key_len)
{
	return sizeof(struct group) + query->aggregates.count * sizeof(union total) + key_len;
}

uint32_t group_long_sums_size(const struct query *query)
{
	uint32_t size = 0;

	for (uint32_t i = 0; i < query->aggregates.count; i++)
		size += aggregate_is_extreme(query->aggregates.at[i].aggregate) ? 0 :
										  LONG_SUM_BYTES;
	return size;
}

struct group *group_create(struct query_run *run, const uint8_t *key, uint32_t key_len, bool firmly)
{
	size_t size = group_size(run->query, key_len);
	struct group *group =
		firmly ? mem_borrow_firmly(run->sched, size) : mem_borrow(run->sched, size);

	if (!group)
		return NULL;
	memset(group, 0, size - key_len);
	group->key = (uint8_t *)group + size - key_len;
	group->key_len = key_len;
	if (key_len)
		memcpy(group->key, key, key_len);
	return group;
}

void group_free(struct query_run *run, struct group *group)
{
	const struct columns *aggregates = &run->query->aggregates;

	if (!group)
		return;
	for (uint32_t i = 0; i < aggregates->count; i++)
		if (aggregate_is_extreme(aggregates->at[i].aggregate))
			buffer_return(run, &group->totals[i].extreme);
		else
			mem_return(run->sched, group->totals[i].sum.rest);
	mem_return(run->sched, group);
}

static int add_extreme(struct query_run *run, enum kvssd_aggregate aggregate,
		       struct match_walk *walk, struct buffer *inputs)
{
	struct value value, best = { .type = VALUE_NULL };

	while (match_walk_next(walk, &value))
		if (value_is_sortable(&value) &&
		    (best.type == VALUE_NULL || is_better(aggregate, value_compare(&value, &best))))
			best = value;
	return best.type == VALUE_NULL ? 0 : buffer_add_key(run, inputs, &best);
}

/*
 * A record may join as many groups as it has numbers, and each group adds up its inputs. So
 * only the first few numbers are listed, and the rest are added up once, here.
 */
static int add_numbers(struct query_run *run, struct match_walk *walk, struct buffer *inputs)
{
	uint32_t listed = 0;
	struct value value;
	struct sum rest;
	int err = 0;

	while (!err && listed < LISTED_NUMBERS_MAX && match_walk_next(walk, &value)) {
		if (value.type == VALUE_NUMBER) {
			err = buffer_add_key(run, inputs, &value);
			listed++;
		}
	}
	if (err || listed < LISTED_NUMBERS_MAX)
		return err;
	memset(&rest, 0, sizeof(rest));
	while (match_walk_next(walk, &value))
		if (value.type == VALUE_NUMBER)
			sum_add(&rest, &value.number);
	return buffer_add(run, inputs, &rest, sizeof(rest));
}

static int add_input(struct query_run *run, const struct column *column, const struct match *match,
		     struct buffer *inputs)
{
	int err = match->document ? run_tick_for_walk(run, match->document) : 0;
	struct match_walk walk;

	err = err ?: match_walk_open(run, &walk, match, column->attr);
	if (err)
		return err;
	return aggregate_is_extreme(column->aggregate) ?
		       add_extreme(run, column->aggregate, &walk, inputs) :
		       add_numbers(run, &walk, inputs);
}

int group_inputs(struct query_run *run, const struct match *match, struct buffer *inputs)
{
	const struct columns *aggregates = &run->query->aggregates;

	inputs->len = 0;
	for (uint32_t i = 0; i < aggregates->count; i++) {
		uint32_t start = inputs->len;
		int err = buffer_add(run, inputs, &start, INPUT_HEADER) ?:
				  add_input(run, &aggregates->at[i], match, inputs);

		if (err)
			return err;
		store32(inputs->bytes + start, inputs->len - start - INPUT_HEADER);
	}
	return 0;
}

static void add_to_sum(struct sum *sum, const uint8_t *input, uint32_t len)
{
	uint32_t listed_len = MIN(len, LISTED_NUMBERS_MAX * NUMBER_KEY_LEN);
	struct value value;
	struct sum rest;

	for (uint32_t at = 0; at < listed_len; at += NUMBER_KEY_LEN) {
		value_from_key(&value, input + at, NUMBER_KEY_LEN, NULL);
		sum_add(sum, &value.number);
	}
	if (len == listed_len)
		return;
	fw_assert(len == listed_len + sizeof(rest));
	memcpy(&rest, input + listed_len, sizeof(rest));
	sum_merge(sum, &rest);
}

/* Multiplies by doubling and adding, which is exact. */
static void add_to_sum_often(struct sum *sum, const uint8_t *input, uint32_t len, uint64_t times)
{
	struct sum power = { 0 };

	add_to_sum(&power, input, len);
	for (; times; times >>= 1) {
		if (times & 1)
			sum_merge(sum, &power);
		sum_merge(&power, &power);
	}
}

/* Adds listed numbers for as long as they fit. Returns the bytes of those that did. */
static uint32_t add_to_short_sum(struct short_sum *sum, const uint8_t *input, uint32_t len)
{
	uint32_t at = 0;

	if (len > LISTED_NUMBERS_MAX * NUMBER_KEY_LEN)
		return 0;
	for (; at < len; at += NUMBER_KEY_LEN) {
		const struct number number = number_from_key(input + at);

		if (!short_sum_add(sum, &number))
			break;
	}
	return at;
}

static __attribute__((noinline)) int add_to_long_sum(struct query_run *run, struct total_sum *sum,
						     const uint8_t *input, uint32_t len,
						     uint64_t weight)
{
	if (!sum->rest) {
		sum->rest = mem_borrow_firmly(run->sched, sizeof(*sum->rest));
		if (!sum->rest)
			return -KVSSD_SC_NO_MEMORY;
		memset(sum->rest, 0, sizeof(*sum->rest));
		run->long_sums++;
	}
	if (weight == 1)
		add_to_sum(sum->rest, input, len);
	else
		add_to_sum_often(sum->rest, input, len, weight);
	return 0;
}

static int add_to_total(struct query_run *run, enum kvssd_aggregate aggregate, union total *total,
			const uint8_t *keys, uint32_t len, uint64_t weight)
{
	struct buffer *extreme = &total->extreme;

	if (!aggregate_is_extreme(aggregate)) {
		uint32_t added = weight == 1 ? add_to_short_sum(&total->sum.most, keys, len) : 0;

		if (likely(added == len))
			return 0;
		return add_to_long_sum(run, &total->sum, keys + added, len - added, weight);
	}
	if (!len || (extreme->len &&
		     !is_better(aggregate, bytes_compare(keys, len, extreme->bytes, extreme->len))))
		return 0;
	return buffer_set(run, extreme, keys, len);
}

int group_add(struct query_run *run, struct group *group, const uint8_t *inputs, uint64_t weight)
{
	const struct columns *aggregates = &run->query->aggregates;
	int err = 0;

	group->count += weight;
	if (group->count > GROUP_COUNT_MAX)
		return -KVSSD_SC_TOO_BIG;
	for (uint32_t i = 0; !err && i < aggregates->count; i++) {
		uint32_t len = load32(inputs);

		err = add_to_total(run, aggregates->at[i].aggregate, &group->totals[i],
				   inputs + INPUT_HEADER, len, weight);
		inputs += INPUT_HEADER + len;
	}
	return err;
}

static int add_cell(struct query_run *run, struct buffer *cells, const struct value *value)
{
	static const uint8_t types[] = {
		[VALUE_STRING] = KVSSD_CELL_STRING, [VALUE_FALSE] = KVSSD_CELL_FALSE,
		[VALUE_TRUE] = KVSSD_CELL_TRUE,	    [VALUE_OBJECT] = KVSSD_CELL_JSON,
		[VALUE_NULL] = KVSSD_CELL_NULL,
	};
	struct kvssd_cell cell = { .type = types[value->type], .len = value->len };
	const void *data = value->text;
	uint64_t bits;

	if (value->type == VALUE_NUMBER) {
		if (number_to_integer(&value->number, &bits)) {
			cell.type = value->number.negative || bits <= INT64_MAX ? KVSSD_CELL_INT :
										  KVSSD_CELL_UINT;
			bits = value->number.negative ? -bits : bits;
		} else {
			cell.type = KVSSD_CELL_DOUBLE;
			bits = number_to_double(&value->number);
		}
		cell.len = sizeof(bits);
		data = &bits;
	}
	return buffer_add(run, cells, &cell, sizeof(cell)) ?:
							     buffer_add(run, cells, data, cell.len);
}

static bool finish_sum(struct total_sum *sum, bool average, struct number *result)
{
	if (!sum->rest)
		return short_sum_divide(&sum->most, average ? sum->most.count : 1, result);
	sum_merge_short(sum->rest, &sum->most);
	return sum_divide(sum->rest, average ? sum->rest->count : 1, result);
}

static void total_value(enum kvssd_aggregate aggregate, union total *total, struct value *value)
{
	struct buffer *extreme = &total->extreme;

	*value = (struct value){ .type = VALUE_NULL };
	if (aggregate_is_extreme(aggregate)) {
		if (extreme->len)
			value_from_key(value, extreme->bytes, extreme->len, extreme->bytes);
	} else if (finish_sum(&total->sum, aggregate == KVSSD_AVG, &value->number)) {
		value->type = VALUE_NUMBER;
	}
}

int group_finish(struct query_run *run, struct group *group, struct buffer *order,
		 struct buffer *cells)
{
	const struct query *query = run->query;
	uint32_t count_cell = query->group_by.count, at = 0;
	struct value sorted_by[1 + KVSSD_THEN_MAX];
	int err;

	/* Values are decoded in place, so the key that settles ties is set aside first. */
	run->scratch.len = 0;
	order->len = 0;
	cells->len = 0;
	err = buffer_add(run, &run->scratch, group->key, group->key_len);
	for (uint32_t cell = 0; !err && cell <= count_cell + query->aggregates.count; cell++) {
		struct value value = { .type = VALUE_NUMBER };

		if (cell < count_cell) {
			uint32_t len = key_length(group->key + at, group->key_len - at);

			value_from_key(&value, group->key + at, len, group->key + at);
			at += len;
		} else if (cell == count_cell) {
			value.number = number_from_integer(group->count, false);
		} else {
			total_value(query->aggregates.at[cell - count_cell - 1].aggregate,
				    &group->totals[cell - count_cell - 1], &value);
		}
		err = add_cell(run, cells, &value);
		for (uint32_t i = 0; i < query->sort_count; i++)
			if (query->sorts[i].cell == cell)
				sorted_by[i] = value;
	}
	for (uint32_t i = 0; !err && i < query->sort_count; i++)
		err = buffer_add_sort_key(run, order, &sorted_by[i], query->sorts[i].descending);
	return err ?: buffer_add(run, order, run->scratch.bytes, run->scratch.len);
}
