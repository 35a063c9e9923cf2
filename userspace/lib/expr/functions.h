/* SPDX-License-Identifier: MIT */
/* The functions that an expression can call, in terms of the device's instructions. */
#ifndef KVSSD_LIB_EXPR_FUNCTIONS_H
#define KVSSD_LIB_EXPR_FUNCTIONS_H

#include "expr/lexer.h"
#include "expr/tree.h"

#define ARGUMENTS_MAX 32

struct function {
	const char *name;
	const char *usage;
	size_t least, most; /* arguments */
	enum kvssd_instruction op; /* or 0 for nullif() */
};

/* NULL if there is none. */
const struct function *function_named(struct token name);
/* Fails with a sentence that says what there is instead. */
int function_unknown(const char *source, struct token name);
/* The count of arguments is within the function's. */
const struct node *function_call(struct node_pool *pool, const struct function *function,
				 const struct node *const *arguments, size_t count);

#endif
