// SPDX-License-Identifier: MIT
#include <errno.h>

#include "error.h"
#include "expr/definition.h"
#include "expr/lexer.h"
#include "expr/scope.h"

/* Copies an expression's text as it is parsed, with each name replaced. */
struct expander {
	struct resolver resolver;
	struct scope scope;
	const char *name, *source;
	const char *copied; /* the source up to here */
	struct definition *definition;
	bool vets;
	size_t len; /* counts also what did not fit */
};

static void append(struct expander *expander, struct span bytes)
{
	if (expander->len + bytes.len <= KVSSD_INDEX_EXPR_MAX)
		memcpy(expander->definition->expression + expander->len, bytes.data, bytes.len);
	expander->len += bytes.len;
}

static const struct node *expand(struct resolver *resolver, const struct node *load,
				 struct span spelt)
{
	struct expander *expander = (struct expander *)resolver;
	const struct name *name = scope_find(&expander->scope, load->text.data);

	if (!name && expander->vets && !strcmp(load->text.data, expander->name)) {
		expander->scope.pool->error =
			token_fault(expander->source, (struct token){ TOKEN_WORD, spelt }, -EINVAL,
				    "the index's name would hide this attribute; choose another");
		return NULL;
	}
	if (!name)
		return load;
	append(expander, (struct span){ expander->copied, spelt.data - expander->copied });
	append(expander, span_of("("));
	append(expander, span_of(name->text));
	/* It may end in a comment. */
	append(expander, span_of(strstr(name->text, "--") ? "\n)" : ")"));
	expander->copied = spelt.data + spelt.len;
	return name->node;
}

static int compile(struct expander *expander)
{
	struct node_pool *pool = expander->scope.pool;
	struct kvssd_index *index = &expander->definition->index;
	const struct node *node = expression_parse(pool, expander->source, &expander->resolver);
	struct span program;
	int err = node_compile(pool, node, &program);

	if (err)
		return err;
	append(expander, span_of(expander->copied));
	index->text_len = (uint32_t)expander->len;
	index->program_len = (uint32_t)program.len;
	append(expander, program);
	if (expander->len > KVSSD_INDEX_EXPR_MAX)
		return fail(
			-E2BIG,
			"the expression is too long for an index: its text and its program have "
			"%zu bytes, and the limit is %d",
			expander->len, KVSSD_INDEX_EXPR_MAX);
	return 0;
}

int definition_compile(struct definition *definition, const char *name, const char *text,
		       struct kvssd *kv)
{
	struct node_pool pool = { 0 };
	struct expander expander = { { expand }, { .pool = &pool }, name, text,
				     text,	 definition,	    kv,	  0 };
	int err = expression_check_name(name);

	if (!err && kv)
		err = scope_add_indexes(&expander.scope, kv);
	err = err ?: compile(&expander);
	node_pool_free(&pool);
	return err;
}
