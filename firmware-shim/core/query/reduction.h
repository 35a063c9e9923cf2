/* SPDX-License-Identifier: MIT */
/*
 * A match as a job of a parallel scan reduces it for grouping: the keys of the groups that it
 * joins, and its inputs (query/aggregate.h). Nothing here waits.
 *
 *	4 bytes		where the inputs start
 *	for each key	8 bytes of hash, 4 of length, and the key
 *	the rest	the inputs
 *
 * Invariant: there is at least one key, and the record joins each group once for each of its keys.
 */
#ifndef KVSSD_QUERY_REDUCTION_H
#define KVSSD_QUERY_REDUCTION_H

#include "json/layout.h"
#include "query/group_table.h"

#define REDUCTION_HEADER 4U
#define REDUCED_KEY_HEADER 12U

#define REDUCER_LAYOUTS 4U
#define REDUCER_COLUMNS_MAX 16U

/* What a job has learnt from its records so far. All before places starts zeroed. */
struct reducer {
	uint32_t layout_count;
	uint32_t fits, misfits;
	/* In each layout: of the GROUP_BY attributes, and then of the aggregates'. */
	uint8_t places[REDUCER_LAYOUTS][REDUCER_COLUMNS_MAX];
	struct layout layouts[REDUCER_LAYOUTS];
};

struct reduction {
	const uint8_t *next_key;
	struct text inputs;
};

/*
 * For a job. LAYOUT_SLACK bytes must follow the document. Returns 0, or an error if the match
 * is to be left to the query's own fiber.
 */
int reduction_write(struct query_run *job, const struct group_table *table,
		    struct document *document, struct buffer *reduced);

static inline uint64_t reduction_first_hash(struct text reduced)
{
	return load64(reduced.bytes + REDUCTION_HEADER);
}

static inline struct reduction reduction_open(struct text reduced)
{
	uint32_t inputs = load32(reduced.bytes);

	return (struct reduction){ reduced.bytes + REDUCTION_HEADER,
				   { reduced.bytes + inputs, reduced.len - inputs } };
}

/* False after the last key. */
static inline bool reduction_next(struct reduction *reduction, struct group_key *key)
{
	const uint8_t *p = reduction->next_key;

	if (p == reduction->inputs.bytes)
		return false;
	*key = (struct group_key){ p + REDUCED_KEY_HEADER, load32(p + 8), load64(p) };
	reduction->next_key = key->bytes + key->len;
	return true;
}

#endif
