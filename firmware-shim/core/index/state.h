/* SPDX-License-Identifier: MIT */
/*
 * What an open index keeps in memory, and no checkpoint stores. It lasts as long as the index.
 * Nothing here waits.
 */
#ifndef KVSSD_INDEX_STATE_H
#define KVSSD_INDEX_STATE_H

#include "index/summary.h"
#include "json/attr.h"

struct index_state {
	struct attr attr;
	struct summary summary[]; /* one, in the kinds that are summaries */
};

static inline const struct attr *index_attr(const struct index *index)
{
	return &((const struct index_state *)index->state)->attr;
}

static inline struct summary *index_summary(const struct index *index)
{
	return ((struct index_state *)index->state)->summary;
}

#endif
