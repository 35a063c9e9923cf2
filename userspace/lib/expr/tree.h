/* SPDX-License-Identifier: MIT */
/*
 * An expression as a tree of the device's instructions, and the program that it compiles to: each
 * node's operands, and then its own instruction. Equal trees give equal programs, which is how the
 * device knows that an index serves a query.
 *
 * Invariants:
 * 1. A node never changes, so trees can share it.
 * 2. No node's code is over KVSSD_EXPR_MAX bytes, which bounds any walk of a tree. A chain such as
 *    "a or b or ..." is still thousands of nodes deep, so no walk may recurse to a tree's depth.
 */
#ifndef KVSSD_LIB_EXPR_TREE_H
#define KVSSD_LIB_EXPR_TREE_H

#include <stdbool.h>
#include <stdint.h>

#include "kvssd_query.h"
#include "span.h"

struct node {
	enum kvssd_instruction op;
	const struct node *operands[3];
	uint64_t bits; /* of an INTEGER or a REAL; the escape of a LIKE */
	struct span text; /* of a TEXT; the attribute of a LOAD, which a NUL follows */
	size_t code_len;
	size_t count; /* of the nodes in its tree; a shared one counts each time */
	bool is_constant;
};

/* Owns nodes and texts, and keeps the first failure in making them. It starts zeroed. */
struct node_pool {
	struct block *blocks;
	int error;
};

/* Zeroed memory, or NULL. */
void *node_pool_alloc(struct node_pool *pool, size_t size);
/* A copy that ends in a NUL, or NULL. */
char *node_pool_copy(struct node_pool *pool, struct span text);
void node_pool_free(struct node_pool *pool);

/* After a failure these give NULL, whatever they are passed. */
const struct node *node_make(struct node_pool *pool, struct node node);
const struct node *node_integer(struct node_pool *pool, uint64_t integer);
#define NODE(pool, instruction, ...) \
	node_make(pool, (struct node){ .op = (instruction), .operands = { __VA_ARGS__ } })

/* The node->count nodes of a tree, each after its operands. The pool owns the list. */
const struct node **node_list(struct node_pool *pool, const struct node *node);
bool node_equal(const struct node *a, const struct node *b);
/* Whether it can only be 1, 0 or null. */
static inline bool node_is_truth(const struct node *node)
{
	return node->op <= KVSSD_X_OR;
}

/* The pool owns the program. Fails with -E2BIG if the device would refuse it. */
int node_compile(struct node_pool *pool, const struct node *node, struct span *program);
/*
 * Runs a constant as the device would, and gives it as a term's literal. Returns KVSSD_Q_NUMBER or
 * KVSSD_Q_STRING, or 0 if it is null or not constant.
 */
unsigned int node_to_literal(struct node_pool *pool, const struct node *node, struct span *literal);

#endif
