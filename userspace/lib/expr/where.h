/* SPDX-License-Identifier: MIT */
/*
 * Turns a WHERE into the terms that it equals, so that it gets their plans: their indexes, and
 * their rejection of records that have not been parsed. A part that equals no term becomes one on
 * a computed attribute: "PART = 1".
 *
 * Invariant: the terms hold for just the records for which the expression is true.
 */
#ifndef KVSSD_LIB_EXPR_WHERE_H
#define KVSSD_LIB_EXPR_WHERE_H

#include "expr/scope.h"

/* A TERM, HAS or IN clause on what subject computes. */
struct part {
	enum kvssd_clause_type type;
	unsigned int op, flags;
	const struct node *subject;
	struct span arg;
};

/* It holds if all the parts of any one mask do. */
struct alternatives {
	size_t count;
	uint64_t masks[KVSSD_TERMS_MAX];
};

/* Set the first three, and zero the rest. Both limits are at least 1. */
struct where {
	const struct scope *scope;
	size_t parts_max, alternatives_max;
	size_t part_count;
	struct part parts[KVSSD_TERMS_MAX]; /* an IN is in no mask, and applies to all */
	struct alternatives alternatives;
	const struct node *rest; /* what did not fit within the limits */
};

/* ANDs an expression with those added before. A failure is the pool's error. */
void where_add(struct where *where, const struct node *node);
/* After the last. */
void where_finish(struct where *where);

#endif
