/* SPDX-License-Identifier: MIT */
/* Reads SQLite's syntax of expressions into a tree. */
#ifndef KVSSD_LIB_EXPR_PARSER_H
#define KVSSD_LIB_EXPR_PARSER_H

#include "expr/tree.h"

/* Says what the attributes in an expression stand for. The caller embeds it in its own state. */
struct resolver {
	/*
	 * spelt is the attribute's token in the source. Returns the tree that replaces load, or load
	 * itself, or NULL with the pool's error set.
	 */
	const struct node *(*resolve)(struct resolver *resolver, const struct node *load,
				      struct span spelt);
};

/* NULL on failure, which is then the pool's error. resolver may be NULL. */
const struct node *expression_parse(struct node_pool *pool, const char *source,
				    struct resolver *resolver);
/* Whether an expression can be given this name. 0 or a described error. */
int expression_check_name(const char *name);

#endif
