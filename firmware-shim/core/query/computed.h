/* SPDX-License-Identifier: MIT */
/*
 * A query's computed attributes: those that a LET clause names, and the names of the tenant's
 * indexes on expressions.
 *
 * Invariant: before a computed attribute is walked, run_compute() has been called on it for the
 * same document. Its value lasts until the next such call.
 */
#ifndef KVSSD_QUERY_COMPUTED_H
#define KVSSD_QUERY_COMPUTED_H

#include "query/run.h"

/* Makes attr the attribute that a program computes. The query owns the memory. May wait. */
int computed_define(struct query *query, struct attr *attr, struct text program);
/* Gives each attribute that is the name of an index that index's expression. May wait. */
int computed_bind_names(struct query_run *run);
/* Never waits. */
void computed_free_all(struct query *query);

/* The memory that computed_copy() needs, which is a multiple of 8. Never waits. */
size_t computed_copy_size(const struct query *query);
/* Gives a job its own expressions, since a run changes one. Never waits. */
void computed_copy(struct query_run *job, void *memory);

/* The slow path of run_compute(). May wait. */
int computed_run(struct query_run *run, const struct attr **attr, struct document *document);

/* If *attr is computed, runs its expression, and replaces it by the one to walk. May wait. */
static inline int run_compute(struct query_run *run, const struct attr **attr,
			      struct document *document)
{
	return likely((*attr)->kind != ATTR_COMPUTED) ? 0 : computed_run(run, attr, document);
}

#endif
