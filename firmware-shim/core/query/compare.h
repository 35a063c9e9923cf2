/* SPDX-License-Identifier: MIT */
/*
 * The comparison operators: between two values, and between two attributes of one record.
 * Values of different types are unequal and have no order. Objects equal nothing.
 */
#ifndef KVSSD_QUERY_COMPARE_H
#define KVSSD_QUERY_COMPARE_H

#include "query/run.h"

/* Never waits. */
static inline bool values_are_equal(const struct value *a, const struct value *b)
{
	if (a->type == VALUE_STRING && b->type == VALUE_STRING && !a->escaped && !b->escaped)
		return a->len == b->len && common_prefix(a->text, b->text, a->len) == a->len;
	return a->type == b->type && a->type != VALUE_OBJECT && !value_compare(a, b);
}

/* Whether "a op b" is true. Never waits. */
static inline bool values_are_related(const struct value *a, enum kvssd_compare op,
				      const struct value *b)
{
	int order;

	if (op == KVSSD_EQ || op == KVSSD_NE)
		return values_are_equal(a, b) == (op == KVSSD_EQ);
	if (a->type != b->type || !value_is_sortable(a))
		return false;
	if (op == KVSSD_PREFIX)
		return a->type == VALUE_STRING && string_starts_with(a, b);
	order = a->type == VALUE_NUMBER ? number_compare(&a->number, &b->number) :
					  value_compare(a, b);
	if (!order)
		return op == KVSSD_LE || op == KVSSD_GE;
	return (order < 0) == (op == KVSSD_LT || op == KVSSD_LE);
}

/*
 * Whether some value of a COMPARE condition's attr is related to some value of its other, before
 * any negation: 1, 0 or an error. For n values it takes O(n log n) steps. May wait.
 */
int compare_attrs(struct query_run *run, const struct condition *condition,
		  struct document *document);

#endif
