// SPDX-License-Identifier: MIT
#include "query/run.h"

#include "sched/memory.h"
#include "tenant/tenant.h"

#define SHARE_MIN (64U << 10)
#define SHARE_MAX (32U << 20)
#define PASS_MAX (256U << 20)
/* The largest record, a key as long, the two keys that bound a pass, and some small buffers. */
#define PASS_SPARE (5 * (size_t)KVSSD_VALUE_MAX)
#define BUFFER_MIN 32U
#define BUFFER_MAX (256U << 20)

/* However much a query holds, it must still be able to read the largest record. */
static size_t memory_beside_a_record(const struct query_run *run)
{
	size_t available = mem_available(run->sched);

	return available - MIN(available, run->tenant->dev->space.largest_record);
}

uint32_t run_memory_share(const struct query_run *run)
{
	size_t quarter = memory_beside_a_record(run) / 4;

	return (uint32_t)CLAMP(quarter, SHARE_MIN, SHARE_MAX);
}

/* What it leaves is for other requests, and for the records and keys of this query. */
uint32_t run_memory_for_pass(const struct query_run *run)
{
	size_t available = mem_available(run->sched);
	size_t spare = MAX(available / 4, MIN(available / 2, PASS_SPARE));
	size_t most = MIN(available - spare, memory_beside_a_record(run) / 4 * 3);

	return (uint32_t)CLAMP(most, SHARE_MIN, PASS_MAX);
}

int buffer_expand(struct query_run *run, struct buffer *buffer, uint32_t more)
{
	/* A large piece gets a little slack, or the record's key after it would force a copy. */
	uint32_t capacity = MAX(buffer->len + more + buffer->len / 2 + more / 1024, BUFFER_MIN);
	uint8_t *bytes = NULL;

	if (capacity <= BUFFER_MAX && !run_is_job(run))
		bytes = mem_borrow_firmly(run->sched, capacity);
	if (!bytes)
		return -KVSSD_SC_NO_MEMORY;
	if (buffer->bytes) {
		memcpy(bytes, buffer->bytes, buffer->len);
		mem_return(run->sched, buffer->bytes);
	}
	buffer->bytes = bytes;
	buffer->capacity = capacity;
	return 0;
}

int buffer_add_key(struct query_run *run, struct buffer *buffer, const struct value *value)
{
	uint32_t bound = value_key_bound(value);
	int err = buffer_reserve(run, buffer, bound);

	if (!err)
		buffer->len += value_to_key(value, buffer->bytes + buffer->len, bound);
	return err;
}

int buffer_add_sort_key(struct query_run *run, struct buffer *buffer, const struct value *value,
			bool descending)
{
	static const uint8_t last = SORT_KEY_LAST;
	uint32_t start = buffer->len;
	int err;

	if (!value || !value_is_sortable(value))
		return buffer_add(run, buffer, &last, 1);
	err = buffer_add_key(run, buffer, value);
	for (uint32_t i = start; descending && i < buffer->len; i++)
		buffer->bytes[i] ^= 0xff;
	return err;
}

/* The end is 0xff 0xff, which sorts after each inverted byte: a NUL becomes 0xff 0. */
int buffer_add_reversed_key(struct query_run *run, struct buffer *buffer, const uint8_t *key,
			    uint32_t len)
{
	int err = buffer_reserve(run, buffer, 2 * len + 2);
	uint8_t *out;

	if (err)
		return err;
	out = buffer->bytes + buffer->len;
	for (uint32_t i = 0; i < len; i++) {
		*out++ = (uint8_t)~key[i];
		if (!key[i])
			*out++ = 0;
	}
	store16(out, 0xffff);
	buffer->len = (uint32_t)(out + 2 - buffer->bytes);
	return 0;
}

void buffer_return(struct query_run *run, struct buffer *buffer)
{
	mem_return(run->sched, buffer->bytes);
	*buffer = (struct buffer){ 0 };
}
