// SPDX-License-Identifier: MIT
#include "query/reduction.h"

#include "query/combination.h"

#define VALUES_BYTES 1024U
#define INTEGER_DIGITS_MAX 19 /* that always fit 64 bits */
#define MISFITS_FREE 16U /* beyond these, a job tries layouts only while most records have one */

/* The room that is left of a buffer, after so many more bytes. */
static struct buffer rest_of(const struct buffer *buffer, uint32_t skipped)
{
	uint32_t start = MIN(buffer->len + skipped, buffer->capacity);

	return (struct buffer){ buffer->bytes + start, 0, buffer->capacity - start };
}

static void store_key_header(uint8_t *header, struct group_key key)
{
	store64(header, key.hash);
	store32(header + 8, key.len);
}

static int add_keys(struct query_run *job, const struct group_table *table,
		    const struct match *match, struct buffer *reduced)
{
	uint8_t values[VALUES_BYTES];
	struct combinations combinations = { job, .values = { values, 0, sizeof(values) } };
	int ret = combinations_start(&combinations, match);

	while (!ret && !combinations.ended) {
		struct buffer key = rest_of(reduced, REDUCED_KEY_HEADER);
		uint8_t *header = reduced->bytes + reduced->len;
		uint64_t weight;

		ret = key.capacity ? combinations_next(&combinations, &key, &weight) :
				     -KVSSD_SC_NO_MEMORY;
		if (ret < 0)
			return ret;
		/* Repeats are counted by a sort, which a job cannot have. */
		fw_assert(ret && weight == 1);
		store_key_header(header, group_table_key(table, key.bytes, key.len));
		reduced->len += REDUCED_KEY_HEADER + key.len;
		ret = run_tick(job, STEP_WORK + key.len);
	}
	return ret;
}

static __attribute__((noinline)) int reduce_by_walks(struct query_run *job,
						     const struct group_table *table,
						     struct document *document,
						     struct buffer *reduced)
{
	const struct match match = { .document = document };
	struct buffer inputs;
	int err = buffer_reserve(job, reduced, REDUCTION_HEADER);

	if (err)
		return err;
	reduced->len = REDUCTION_HEADER;
	err = add_keys(job, table, &match, reduced);
	if (err)
		return err;
	store32(reduced->bytes, reduced->len);
	inputs = rest_of(reduced, 0);
	err = group_inputs(job, &match, &inputs);
	reduced->len += inputs.len;
	return err;
}

static bool find_places(const struct columns *columns, const struct layout *layout,
			struct document *document, const struct scalars *scalars, uint8_t *places)
{
	for (uint32_t i = 0; i < columns->count; i++) {
		const struct attr *attr = columns->at[i].attr;

		if (attr->kind != ATTR_PATH)
			return false;
		places[i] = layout_place(layout, attr, document, scalars);
		if (places[i] == LAYOUT_NO_SCALAR)
			return false;
	}
	return true;
}

static __attribute__((noinline)) const uint8_t *learn_layout(struct query_run *job,
							     struct document *document,
							     struct scalars *scalars)
{
	const struct query *query = job->query;
	struct reducer *reducer = job->reducer;
	struct layout *layout;
	uint8_t *places;

	reducer->misfits++;
	if (reducer->layout_count == REDUCER_LAYOUTS ||
	    query->group_by.count + query->aggregates.count > REDUCER_COLUMNS_MAX)
		return NULL;
	layout = &reducer->layouts[reducer->layout_count];
	places = reducer->places[reducer->layout_count];
	if (!layout_take(layout, document, scalars) ||
	    !find_places(&query->group_by, layout, document, scalars, places) ||
	    !find_places(&query->aggregates, layout, document, scalars,
			 places + query->group_by.count))
		return NULL;
	reducer->layout_count++;
	return places;
}

/* The places of the query's attributes among a document's scalars. NULL if it must be walked. */
static const uint8_t *find_layout(struct query_run *job, struct document *document,
				  struct scalars *scalars)
{
	struct reducer *reducer = job->reducer;

	if (reducer->misfits > reducer->fits + MISFITS_FREE)
		return NULL;
	for (uint32_t i = 0; i < reducer->layout_count; i++) {
		if (layout_fits(&reducer->layouts[i], document, scalars)) {
			reducer->fits++;
			return reducer->places[i];
		}
	}
	return learn_layout(job, document, scalars);
}

static __attribute__((noinline)) uint8_t *put_any_key(uint8_t *out, const struct scalars *scalars,
						      uint8_t place)
{
	struct value value = { .type = VALUE_NULL };

	if (place != LAYOUT_NO_VALUE)
		scalar_read(scalars, place, &value);
	return out + value_to_key(&value, out, value.len + NUMBER_KEY_LEN);
}

/* Most values are short positive integers, or strings in which no byte needs an escape. */
static inline __attribute__((always_inline)) uint8_t *put_key(uint8_t *out,
							      const struct scalars *scalars,
							      uint8_t place)
{
	const uint8_t *p, *end;
	uint64_t integer = 0;
	int32_t zeros;

	if (unlikely(place == LAYOUT_NO_VALUE || scalars->escaped >> place & 1))
		return put_any_key(out, scalars, place);
	p = scalars->at[place].start;
	end = scalars->at[place].end;
	if (*p == '"') {
		/* The tag and the final zero take the places of the quotes. */
		copy_short(out, p, (size_t)(end - p));
		out[0] = KEY_STRING;
		out[end - p - 1] = 0;
		return out + (end - p);
	}
	if (end - p <= INTEGER_DIGITS_MAX)
		for (; p < end && is_digit(*p); p++)
			integer = integer * 10 + (*p - '0');
	if (p < end || !integer)
		return put_any_key(out, scalars, place);
	zeros = __builtin_clzll(integer);
	return out + number_to_key(&(struct number){ integer << zeros, 63 - zeros, false }, out);
}

/* Each attribute has one value, so there is one key. */
static uint32_t reduce_scalars(const struct query *query, const struct group_table *table,
			       const struct scalars *scalars, const uint8_t *places, uint8_t *start)
{
	uint8_t *key = start + REDUCTION_HEADER + REDUCED_KEY_HEADER, *out = key;
	uint32_t key_len;

	for (uint32_t left = query->group_by.count; left; left--)
		out = put_key(out, scalars, *places++);
	key_len = (uint32_t)(out - key);
	store32(start, (uint32_t)(out - start));
	for (uint32_t i = 0, count = query->aggregates.count; i < count; i++) {
		uint8_t *input = out + INPUT_HEADER;

		out = put_key(input, scalars, *places++);
		if (!aggregate_takes(query->aggregates.at[i].aggregate, *input))
			out = input;
		store32(input - INPUT_HEADER, (uint32_t)(out - input));
	}
	store_key_header(start + REDUCTION_HEADER, group_table_key(table, key, key_len));
	return (uint32_t)(out - start);
}

int reduction_write(struct query_run *job, const struct group_table *table,
		    struct document *document, struct buffer *reduced)
{
	const struct query *query = job->query;
	uint64_t columns = query->group_by.count + query->aggregates.count;
	uint64_t most = REDUCTION_HEADER + REDUCED_KEY_HEADER +
			columns * (INPUT_HEADER + NUMBER_KEY_LEN + document->len);
	struct scalars scalars;
	const uint8_t *places =
		most <= reduced->capacity ? find_layout(job, document, &scalars) : NULL;

	if (!places)
		return reduce_by_walks(job, table, document, reduced);
	reduced->len = reduce_scalars(query, table, &scalars, places, reduced->bytes);
	return 0;
}
