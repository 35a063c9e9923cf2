/* SPDX-License-Identifier: MIT */
/*
 * The names that an expression can use: those that a query defines, and those of the tenant's
 * indexes. A name is replaced by its expression, so a program reads only stored attributes.
 *
 * Invariant: the text of an index uses no name, so it keeps its meaning when others are dropped.
 */
#ifndef KVSSD_LIB_EXPR_SCOPE_H
#define KVSSD_LIB_EXPR_SCOPE_H

#include "expr/parser.h"
#include "kvssd.h"

#define QUERY_NAMES_MAX 32

struct name {
	const char *name, *text;
	bool is_index;
	bool is_open; /* its text is being parsed */
	const struct node *node;
};

/* Set pool, and zero the rest. Of two equal names, the first counts. */
struct scope {
	struct node_pool *pool;
	struct resolver resolver;
	const struct name *current; /* in its own text, a name means what it would without it */
	uint64_t unparsed; /* a bit for each name that a text used before it had a node */
	size_t count;
	struct name names[QUERY_NAMES_MAX + KVSSD_INDEXES_MAX];
};

/* Asks the device for the tenant's names, and adds them. */
int scope_add_indexes(struct scope *scope, struct kvssd *kv);
/* NULL if there is none. */
struct name *scope_find(struct scope *scope, const char *name);
/* Both give NULL on failure, which is then the pool's error. */
const struct node *scope_parse(struct scope *scope, const char *text);
const struct node *scope_node_of(struct scope *scope, struct name *name);
/* Whether an index has just this expression. */
bool scope_has_index_on(const struct scope *scope, const struct node *node);

#endif
