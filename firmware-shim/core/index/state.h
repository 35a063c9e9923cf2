/* SPDX-License-Identifier: MIT */
/*
 * What an open index keeps in memory, and no checkpoint stores. It lasts as long as the index.
 */
#ifndef KVSSD_INDEX_STATE_H
#define KVSSD_INDEX_STATE_H

#include "index/summary.h"
#include "json/attr.h"

struct index_state {
	struct attr attr;
	struct expr *expr; /* or NULL; the definition's bytes follow it */
	uint8_t text[INDEX_KEY_MAX]; /* as much of the last result as a key can hold */
	struct summary summary[]; /* one, in the kinds that are summaries */
};

/* Never waits. */
static inline const struct attr *index_attr(const struct index *index)
{
	return &((const struct index_state *)index->state)->attr;
}

/* The slow path of index_attr_for(). May wait. */
const struct attr *index_compute(const struct index *index, struct document *document);

/*
 * The attribute to walk for a document's values. A computed value lasts only until the next wait.
 * NULL if the expression is too costly there: each lookup must then visit the record, so that a
 * query answers or fails as it would without the index. May wait.
 */
static inline const struct attr *index_attr_for(const struct index *index,
						struct document *document)
{
	const struct attr *attr = index_attr(index);

	return likely(attr->kind != ATTR_COMPUTED) ? attr : index_compute(index, document);
}

/* Never waits. */
static inline struct summary *index_summary(const struct index *index)
{
	return ((struct index_state *)index->state)->summary;
}

#endif
