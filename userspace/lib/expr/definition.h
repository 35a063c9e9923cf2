/* SPDX-License-Identifier: MIT */
/* The definition of an index on an expression, as KVSSD_IOC_INDEX_CREATE takes it. */
#ifndef KVSSD_LIB_EXPR_DEFINITION_H
#define KVSSD_LIB_EXPR_DEFINITION_H

#include "kvssd.h"

struct definition {
	struct kvssd_index index;
	char expression[KVSSD_INDEX_EXPR_MAX];
};

/*
 * Fills in the expression and its lengths. With kv, the names of that tenant's indexes in the text
 * are replaced by their own texts. Without, it reads only stored attributes.
 */
int definition_compile(struct definition *definition, const char *name, const char *text,
		       struct kvssd *kv);

#endif
