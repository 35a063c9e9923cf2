/* SPDX-License-Identifier: MIT */
/*
 * What the operators of a running query share: its snapshot, its sink, its counters and the
 * rules by which they divide memory.
 *
 * Invariants:
 * 1. Only the query's own fiber touches a query_run, so a wait changes nothing in it.
 * 2. Once spills_refused is set it stays set, and the query writes nothing more to flash.
 * 3. A job of a parallel scan (query/parallel.c) has a run of its own, with only a query, a sink
 *    that takes ticks, and buffers that cannot grow. Whatever needs more fails there.
 */
#ifndef KVSSD_QUERY_RUN_H
#define KVSSD_QUERY_RUN_H

#include "query/program.h"

/* Rough nanoseconds of one small step, for run_tick(). */
#define STEP_WORK 50

#define SORT_KEY_LAST 0xff /* the whole sort key of what is neither number nor string */

/* A growing array of bytes in borrowed memory. Starts zeroed, with bytes NULL. */
struct buffer {
	uint8_t *bytes;
	uint32_t len, capacity;
};

struct query_run {
	struct query *query;
	struct sched *sched;
	struct zones *zones;
	struct tenant *tenant;
	struct snapshot *snapshot;
	struct query_sink *sink;
	struct deleter *deleter; /* takes the rows of a query that deletes them */
	struct kvssd_query_report report;
	bool spills_refused; /* the device has refused or revoked a spill of this query */
	struct buffer scratch; /* for a key that is needed only until the operator returns */
	struct computed **computed; /* a job's own copies of the query's */
	struct reducer *reducer; /* a job's; see query/reduction.h */
	uint64_t long_sums; /* that groups have had to allocate; see query/aggregate.h */
};

/* Never waits. */
static inline bool run_is_job(const struct query_run *run)
{
	return !run->sched;
}

/* Reports work. Returns 0, or the error with which the query must end. May wait. */
static inline int run_tick(struct query_run *run, uint32_t work)
{
	return run->sink->tick(run->sink, work);
}

/* Writes a row. May wait. */
static inline int run_row(struct query_run *run, enum kvssd_row_type type, const void *key,
			  uint32_t key_len, const void *value, uint32_t value_len)
{
	return run->sink->row(run->sink, type, key, key_len, value, value_len);
}

/*
 * A query may walk one value a hundred times, and each of its elements may cost a lookup. On
 * a long value that takes seconds, so each walk and each element is reported. On a short one
 * the record's own tick covers them. Both may wait.
 */
static inline int run_tick_for_walk(struct query_run *run, const struct document *document)
{
	return unlikely(document->len > LONG_DOCUMENT) ? run_tick(run, document->len) : 0;
}

static inline int run_tick_for_element(struct query_run *run, const struct document *document)
{
	return unlikely(document->len > LONG_DOCUMENT) ? run_tick(run, 2 * STEP_WORK) : 0;
}

/* The memory that one more sort, set or table may take while it can spill. Never waits. */
uint32_t run_memory_share(const struct query_run *run);
/* The larger part that it may take when more memory means fewer passes. Never waits. */
uint32_t run_memory_for_pass(const struct query_run *run);

/* The functions that add to a buffer return 0 or -KVSSD_SC_NO_MEMORY. */

/* The slow path of buffer_reserve(). May wait. */
int buffer_expand(struct query_run *run, struct buffer *buffer, uint32_t more);

/* Makes room for more bytes after len. May wait. */
static inline int buffer_reserve(struct query_run *run, struct buffer *buffer, uint32_t more)
{
	if (likely(buffer->bytes && more <= buffer->capacity - buffer->len))
		return 0;
	return buffer_expand(run, buffer, more);
}

/* May wait. */
static inline int buffer_add(struct query_run *run, struct buffer *buffer, const void *bytes,
			     uint32_t len)
{
	int err = buffer_reserve(run, buffer, len);

	if (err || !len)
		return err;
	memcpy(buffer->bytes + buffer->len, bytes, len);
	buffer->len += len;
	return 0;
}

/* Appends the value's key, as json/value.h defines it. May wait. */
int buffer_add_key(struct query_run *run, struct buffer *buffer, const struct value *value);
/*
 * Appends a key by which numbers and strings sort either way, and all else, or NULL, comes
 * last. May wait.
 */
int buffer_add_sort_key(struct query_run *run, struct buffer *buffer, const struct value *value,
			bool descending);

/* Appends bytes that sort in the reverse order of records' keys. May wait. */
int buffer_add_reversed_key(struct query_run *run, struct buffer *buffer, const uint8_t *key,
			    uint32_t len);

/* Replaces the contents. bytes is not NULL afterwards, even if len is 0. May wait. */
static inline int buffer_set(struct query_run *run, struct buffer *buffer, const void *bytes,
			     uint32_t len)
{
	buffer->len = 0;
	return buffer_add(run, buffer, bytes, len);
}

/* Gives the memory back, and zeroes the buffer. Never waits. */
void buffer_return(struct query_run *run, struct buffer *buffer);

#endif
