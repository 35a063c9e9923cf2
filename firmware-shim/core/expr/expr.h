/* SPDX-License-Identifier: MIT */
/*
 * An expression: a host's program (kvssd_query.h) that computes one value from a record. It is
 * verified once, and then serves queries and indexes as an attribute. Nothing here waits.
 *
 * Invariants:
 * 1. A program has no jumps, so a run takes each instruction once. Verification thus knows how
 *    deep its stack gets, and a run needs no memory but the expression's own.
 * 2. A run takes at most about KVSSD_EXPR_STEPS_MAX steps, where a step is about one byte of text.
 * 3. The outcome of a run depends only on the program and the record's value. It is stored in
 *    indexes, so the meaning of each instruction is part of the format on flash.
 */
#ifndef KVSSD_EXPR_EXPR_H
#define KVSSD_EXPR_EXPR_H

#include "json/attr.h"

struct expr;

/* Checks a program, and gives the memory that expr_open() needs. 0 or -KVSSD_SC_BAD_QUERY. */
int expr_verify(const uint8_t *program, uint32_t len, size_t *size);
/* The program has been verified, and stays in place. memory is aligned for any type. */
struct expr *expr_open(void *memory, const uint8_t *program, uint32_t len);

/* It is ATTR_COMPUTED, unless the program only names a stored attribute: then it is that one. */
const struct attr *expr_attr(const struct expr *expr);
/* As attr_equal(), and computed attributes are equal if their programs are. */
bool expr_attr_equal(const struct attr *a, const struct attr *b);

/* 0, or -KVSSD_SC_TOO_BIG if it takes too many steps or makes a text longer than any value. */
int expr_run_within(struct expr *expr, struct document *document, uint32_t steps_max);

static inline int expr_run(struct expr *expr, struct document *document)
{
	return expr_run_within(expr, document, KVSSD_EXPR_STEPS_MAX);
}

/* What the last run took, in rough nanoseconds. */
uint32_t expr_work(const struct expr *expr);
/* The room that expr_result() needs for the whole result of a successful run. Mostly none. */
uint32_t expr_result_size(const struct expr *expr);
/*
 * Returns an attribute whose walk over the same document yields the result, until the next run.
 * A text that has to be put together goes to buffer, and is cut at room bytes.
 */
const struct attr *expr_result(struct expr *expr, uint8_t *buffer, uint32_t room);

#endif
