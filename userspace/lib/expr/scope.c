// SPDX-License-Identifier: MIT
#include <errno.h>

#include "error.h"
#include "expr/scope.h"

_Static_assert(QUERY_NAMES_MAX + KVSSD_INDEXES_MAX <= 64, "each name has a bit in unparsed");

static bool has_index_named(const struct scope *scope, const char *name)
{
	for (size_t i = 0; i < scope->count; i++)
		if (scope->names[i].is_index && !strcmp(scope->names[i].name, name))
			return true;
	return false;
}

static int add_index(struct scope *scope, struct kvssd *kv, const char *name)
{
	struct name added = { .name = node_pool_copy(scope->pool, span_of(name)),
			      .is_index = true };
	char text[KVSSD_INDEX_EXPR_MAX + 1];
	int len = kvssd_index_expression(kv, name, text);

	/* It may just have been dropped. */
	if (len < 0)
		return len == -ENOENT ? 0 : len;
	added.text = node_pool_copy(scope->pool, span_of(text));
	if (!added.text)
		return scope->pool->error;
	added.node = expression_parse(scope->pool, added.text, NULL);
	if (!added.node)
		return fail(-EBADMSG, "cannot read the expression of the index '%s': %s", name,
			    kvssd_strerror(scope->pool->error));
	scope->names[scope->count++] = added;
	return 0;
}

int scope_add_indexes(struct scope *scope, struct kvssd *kv)
{
	struct kvssd_index indexes[KVSSD_INDEXES_MAX];
	int count = kvssd_index_list(kv, indexes), err = count < 0 ? count : 0;

	for (int i = 0; !err && i < count; i++)
		if (indexes[i].text_len && !has_index_named(scope, indexes[i].attr))
			err = add_index(scope, kv, indexes[i].attr);
	return err;
}

struct name *scope_find(struct scope *scope, const char *name)
{
	for (struct name *found = scope->names; found < scope->names + scope->count; found++)
		if (found != scope->current && !strcmp(found->name, name))
			return found;
	return NULL;
}

static const struct node *resolve(struct resolver *resolver, const struct node *load,
				  struct span spelt __attribute__((unused)))
{
	struct scope *scope = (void *)((char *)resolver - offsetof(struct scope, resolver));
	struct name *name = scope_find(scope, load->text.data);

	if (name && !name->node)
		scope->unparsed |= 1ULL << (name - scope->names);
	return name && name->node ? name->node : load;
}

/* Names are parsed between two passes over the text, so that their nesting does not add up. */
const struct node *scope_parse(struct scope *scope, const char *text)
{
	const struct node *node;
	uint64_t unparsed;

	scope->resolver.resolve = resolve;
	scope->unparsed = 0;
	node = expression_parse(scope->pool, text, &scope->resolver);
	unparsed = scope->unparsed;
	if (!node || !unparsed)
		return node;
	for (size_t i = 0; i < scope->count; i++)
		if (unparsed >> i & 1 && !scope_node_of(scope, &scope->names[i]))
			return NULL;
	return expression_parse(scope->pool, text, &scope->resolver);
}

const struct node *scope_node_of(struct scope *scope, struct name *name)
{
	const struct name *outer = scope->current;

	if (name->node)
		return name->node;
	if (name->is_open) {
		scope->pool->error = fail(-EBADMSG, "'%s' and '%s' are defined by each other",
					  name->name, outer->name);
		return NULL;
	}
	name->is_open = true;
	scope->current = name;
	name->node = scope_parse(scope, name->text);
	scope->current = outer;
	name->is_open = false;
	return name->node;
}

bool scope_has_index_on(const struct scope *scope, const struct node *node)
{
	for (size_t i = 0; i < scope->count; i++)
		if (scope->names[i].is_index && node_equal(scope->names[i].node, node))
			return true;
	return false;
}
