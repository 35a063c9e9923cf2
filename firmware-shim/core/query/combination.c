// SPDX-License-Identifier: MIT
#include "query/combination.h"

#include "query/aggregate.h"
#include "query/sorter.h"

#define UNCOUNTED_MAX 32 /* of one attribute's values; more are worth a sort */

/* Each key gets its place appended, because a sort in passes may drop the repeats of a key. */
static int sort_values(struct combinations *combinations, struct sorter *sorter, uint32_t at,
		       uint32_t end)
{
	struct query_run *run = combinations->run;
	struct buffer *key = &run->scratch;
	int err = 0;

	while (!err && at < end) {
		const uint8_t *value = combinations->values.bytes + at;
		uint32_t len = key_length(value, end - at);

		at += len;
		err = buffer_set(run, key, value, len) ?: buffer_add(run, key, &at, sizeof(at));
		err = err ?: sorter_add(sorter, &(struct item){ key->bytes, NULL, key->len, 0 });
		err = err ?: run_tick(run, STEP_WORK + len);
	}
	return err;
}

/* Appends each distinct key, and its count. *last_len is that of the key appended last, or 0. */
static int count_sorted(struct combinations *combinations, struct sorter *sorter,
			uint32_t *last_len)
{
	static const uint32_t once = 1;
	struct buffer *values = &combinations->values;
	struct item item;
	int ret = 0;

	while (!ret && (ret = sorter_next(sorter, &item)) > 0) {
		uint32_t len = item.key_len - (uint32_t)sizeof(uint32_t);
		uint8_t *count = values->bytes + values->len - sizeof(once);

		if (len == *last_len && !memcmp(count - len, item.key, len)) {
			store32(count, load32(count) + 1);
			ret = 0;
			continue;
		}
		*last_len = len;
		ret = buffer_add(combinations->run, values, item.key, len);
		ret = ret ?: buffer_add(combinations->run, values, &once, sizeof(once));
	}
	return ret;
}

/* Replaces the values from start on with the distinct ones and their counts. */
static int count_repeats(struct combinations *combinations, uint32_t start)
{
	struct sorter *sorter = sorter_create(combinations->run, UNLIMITED);
	struct buffer *values = &combinations->values;
	uint32_t end = values->len, last_len = 0;
	int err;

	if (!sorter)
		return -KVSSD_SC_NO_MEMORY;
	do {
		err = sort_values(combinations, sorter, start, end);
		err = err ?: count_sorted(combinations, sorter, &last_len);
	} while (!err && sorter_next_pass(sorter));
	sorter_free(sorter);
	memmove(values->bytes + start, values->bytes + end, values->len - end);
	values->len -= end - start;
	return err;
}

static int list_values(struct combinations *combinations, const struct match *match, uint32_t place)
{
	static const struct value null = { .type = VALUE_NULL };
	struct query_run *run = combinations->run;
	const struct query *query = run->query;
	int err = match->document ? run_tick_for_walk(run, match->document) : 0;
	struct match_walk walk;
	struct value value;
	uint32_t count = 0;

	err = err ?: match_walk_open(run, &walk, match, query->group_by.at[place].attr);
	while (!err && match_walk_next(&walk, &value)) {
		if (value.type != VALUE_ARRAY) {
			err = buffer_add_key(run, &combinations->values, &value);
			count++;
		}
	}
	if (err || !count)
		return err ?: buffer_add_key(run, &combinations->values, &null);
	/* With one attribute and nothing to add up, a repeat costs less than its sorting would. */
	if (count <= UNCOUNTED_MAX || query->group_by.count + query->aggregates.count == 1)
		return 0;
	combinations->counted |= 1U << place;
	return count_repeats(combinations, combinations->starts[place]);
}

int combinations_start(struct combinations *combinations, const struct match *match)
{
	int err = 0;

	combinations->values.len = 0;
	combinations->counted = 0;
	combinations->ended = false;
	for (uint32_t i = 0; !err && i < combinations->run->query->group_by.count; i++) {
		combinations->at[i] = combinations->starts[i];
		err = list_values(combinations, match, i);
		combinations->starts[i + 1] = combinations->values.len;
	}
	return err;
}

/* It counts like an odometer: an attribute moves on when the one before it starts over. */
int combinations_next(struct combinations *combinations, struct buffer *key, uint64_t *weight)
{
	const struct buffer *values = &combinations->values;
	bool carry = true;

	if (combinations->ended)
		return 0;
	key->len = 0;
	*weight = 1;
	for (uint32_t i = 0; i < combinations->run->query->group_by.count; i++) {
		uint32_t *at = &combinations->at[i];
		uint32_t len = key_length(values->bytes + *at, values->len - *at);
		int err = buffer_add(combinations->run, key, values->bytes + *at, len);

		if (err)
			return err;
		if (combinations->counted >> i & 1) {
			*weight *= load32(values->bytes + *at + len);
			len += sizeof(uint32_t);
			if (*weight > GROUP_COUNT_MAX)
				return -KVSSD_SC_TOO_BIG;
		}
		*at += carry ? len : 0;
		carry = *at == combinations->starts[i + 1];
		if (carry)
			*at = combinations->starts[i];
	}
	combinations->ended = carry;
	return 1;
}

void combinations_free(struct combinations *combinations)
{
	buffer_return(combinations->run, &combinations->values);
}
