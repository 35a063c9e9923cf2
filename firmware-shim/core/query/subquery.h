/* SPDX-License-Identifier: MIT */
/*
 * The right side of an IN or a JOIN condition: the values of a list, or those that a search of
 * the same snapshot finds. They are the same each time that they are asked for.
 */
#ifndef KVSSD_QUERY_SUBQUERY_H
#define KVSSD_QUERY_SUBQUERY_H

#include "query/run.h"

/* May wait. It returns 0, or an error, which ends the visits. */
typedef int subquery_visit_fn(void *context, const struct value *value);

/* Never waits. */
static inline bool condition_has_subquery(const struct condition *condition)
{
	return condition->type == KVSSD_Q_IN || condition->type == KVSSD_Q_JOIN;
}

/* Visits the values, in any order and with repeats. May wait. */
int subquery_visit(struct query_run *run, const struct condition *condition,
		   subquery_visit_fn *visit, void *context);
/*
 * Gives each such condition a set of its values. One whose values fit neither in memory nor on
 * flash is left without, for semijoin_search(). The caller frees the sets. May wait.
 */
int subquery_build_sets(struct query_run *run);

#endif
