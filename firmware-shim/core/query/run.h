/* SPDX-License-Identifier: MIT */
/* What the parts of a running query share. */
#ifndef KVSSD_QUERY_RUN_H
#define KVSSD_QUERY_RUN_H

#include "query/program.h"

/* Rough nanoseconds, for run_tick(). */
#define STEP_WORK 50

#define SORT_KEY_LAST 0xff /* the whole sort key of what is neither number nor string */

/* Bytes in borrowed memory. Starts zeroed. */
struct buffer {
	uint8_t *bytes;
	uint32_t len, capacity;
};

struct query_run {
	struct query *query;
	struct fw *fw;
	struct tenant *tenant;
	struct snapshot *snapshot;
	struct query_sink *sink;
	struct kvssd_query_report report;
	struct buffer probe; /* the key that a set is being asked for */
};

static inline int run_tick(struct query_run *run, uint32_t work)
{
	return run->sink->tick(run->sink, work);
}

static inline int run_row(struct query_run *run, enum kvssd_row_type type, const void *key,
			  uint32_t key_len, const void *value, uint32_t value_len)
{
	return run->sink->row(run->sink, type, key, key_len, value, value_len);
}

/* Comes before each pass over a value: all of a query's may take seconds on a long one. */
static inline int run_tick_for_pass(struct query_run *run, const struct document *document)
{
	return unlikely(document->len > LONG_DOCUMENT) ? run_tick(run, document->len) : 0;
}

/* The memory that one more sort, set or table may take. */
uint32_t run_memory_share(const struct query_run *run);

/* Makes room for more bytes after len. */
int buffer_reserve(struct query_run *run, struct buffer *buffer, uint32_t more);
int buffer_add(struct query_run *run, struct buffer *buffer, const void *bytes, uint32_t len);
int buffer_add_key(struct query_run *run, struct buffer *buffer, const struct value *value);
/* A key by which numbers and strings sort either way, and all else, or NULL, comes last. */
int buffer_add_sort_key(struct query_run *run, struct buffer *buffer, const struct value *value,
			bool descending);
void buffer_return(struct query_run *run, struct buffer *buffer);

#endif
