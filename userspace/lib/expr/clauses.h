/* SPDX-License-Identifier: MIT */
/*
 * The expressions of a query. Each is checked as it is added, and kept as text. It is compiled
 * when the query is sent, since only then are all names known.
 */
#ifndef KVSSD_LIB_EXPR_CLAUSES_H
#define KVSSD_LIB_EXPR_CLAUSES_H

#include "kvssd.h"
#include "span.h"

struct expressions;

/* name is NULL for a WHERE. *expressions is NULL until the first has been added. */
int expressions_add(struct expressions **expressions, const char *name, const char *text);
/* As kvssd_query_input(). This and the next take NULL too. */
int expressions_input(const struct expressions *expressions, size_t n, const char **attr,
		      enum kvssd_cell_type *compared_with);
void expressions_free(struct expressions *expressions);
/* Gives the query's other clauses together with its expressions'. The caller frees *all. */
int expressions_compile(const struct expressions *expressions, struct kvssd *kv, struct span others,
			char **all, size_t *len);

#endif
