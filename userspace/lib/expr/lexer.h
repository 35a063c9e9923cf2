/* SPDX-License-Identifier: MIT */
/* Cuts the text of an expression into tokens, and describes a fault at one of them. */
#ifndef KVSSD_LIB_EXPR_LEXER_H
#define KVSSD_LIB_EXPR_LEXER_H

#include <stdbool.h>

#include "span.h"

enum token_type {
	TOKEN_END,
	TOKEN_WORD, /* a keyword, a function or a bare attribute */
	TOKEN_QUOTED, /* an attribute in double quotes */
	TOKEN_STRING,
	TOKEN_NUMBER,
	TOKEN_SIGN, /* an operator, a bracket or any other character */
	TOKEN_UNCLOSED, /* a quote without its partner */
};

struct token {
	enum token_type type;
	struct span text; /* with any quotes */
};

/* The first token from text on. */
struct token token_at(const char *text);
/* Whether it is this keyword, in any case, or this sign. */
bool token_is(struct token token, const char *word);
/* Writes what a quoted token holds, which is shorter than the token. Returns its length. */
size_t token_unquote(struct token token, char *out);
/* Fails with err, and a sentence that gives the token's place in source and then the cause. */
int token_fault(const char *source, struct token token, int err, const char *format, ...)
	__attribute__((format(printf, 4, 5)));

/* Letters, digits and _, as the name of an expression has. Any byte beyond ASCII is a letter. */
size_t name_len(const char *text);

#endif
