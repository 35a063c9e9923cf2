// SPDX-License-Identifier: MIT
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>

#include "error.h"
#include "expr/clauses.h"
#include "expr/where.h"

#define WHERES_MAX KVSSD_TERMS_MAX
#define INPUTS_MAX 64

_Static_assert(QUERY_NAMES_MAX + KVSSD_INDEXES_MAX + KVSSD_TERMS_MAX <= KVSSD_LETS_MAX,
	       "each name and each part can have a LET");

struct input {
	const char *attr;
	enum kvssd_cell_type compared_with;
};

struct expressions {
	struct node_pool pool;
	size_t let_count, where_count, input_count;
	struct name lets[QUERY_NAMES_MAX];
	const char *wheres[WHERES_MAX];
	struct input inputs[INPUTS_MAX];
};

static bool is_let(const struct expressions *expressions, const char *name)
{
	for (size_t i = 0; i < expressions->let_count; i++)
		if (!strcmp(expressions->lets[i].name, name))
			return true;
	return false;
}

static enum kvssd_cell_type literal_type(const struct node *node)
{
	if (node->op == KVSSD_X_NEGATE || node->op == KVSSD_X_MEMBER)
		node = node->operands[node->op == KVSSD_X_MEMBER];
	if (node->op == KVSSD_X_INTEGER || node->op == KVSSD_X_REAL)
		return KVSSD_CELL_DOUBLE;
	return node->op == KVSSD_X_TEXT ? KVSSD_CELL_STRING : KVSSD_CELL_NULL;
}

static void note_input(struct expressions *expressions, const char *attr, enum kvssd_cell_type type)
{
	struct input *input = expressions->inputs, *end = input + expressions->input_count;

	while (input < end && strcmp(input->attr, attr) != 0)
		input++;
	if (input == end && expressions->input_count < INPUTS_MAX)
		expressions->inputs[expressions->input_count++] = (struct input){ attr, type };
	else if (input < end && !input->compared_with)
		input->compared_with = type;
}

static int note_inputs(struct expressions *expressions, const struct node *root)
{
	const struct node **list = node_list(&expressions->pool, root);

	if (!list)
		return expressions->pool.error;
	for (size_t at = 0; at < root->count; at++) {
		const struct node *node = list[at];

		if (node->op == KVSSD_X_LOAD)
			note_input(expressions, node->text.data, KVSSD_CELL_NULL);
		if (node->op > KVSSD_X_GE && node->op != KVSSD_X_FOUND)
			continue;
		for (size_t i = 0; i < 2; i++)
			if (node->operands[i]->op == KVSSD_X_LOAD)
				note_input(expressions, node->operands[i]->text.data,
					   literal_type(node->operands[!i]));
	}
	return 0;
}

static int check_room(const struct expressions *expressions, const char *name)
{
	if (!name)
		return expressions->where_count < WHERES_MAX ?
			       0 :
			       fail(-E2BIG, "a query has a limit of %d filters", WHERES_MAX);
	if (is_let(expressions, name))
		return fail(-EINVAL, "the name '%s' is defined twice", name);
	if (expressions->let_count == QUERY_NAMES_MAX)
		return fail(-E2BIG, "a query has a limit of %d names", QUERY_NAMES_MAX);
	return expression_check_name(name);
}

static int add(struct expressions *expressions, const char *name, const char *text)
{
	struct node_pool *pool = &expressions->pool;
	struct name let = { .name = name ? node_pool_copy(pool, span_of(name)) : NULL,
			    .text = node_pool_copy(pool, span_of(text)) };
	const struct node *node = expression_parse(pool, text, NULL);
	struct span program;
	int err = node_compile(pool, node, &program) ?: note_inputs(expressions, node);

	/* A refused expression leaves the query as it was. */
	pool->error = 0;
	if (err)
		return err;
	if (name)
		expressions->lets[expressions->let_count++] = let;
	else
		expressions->wheres[expressions->where_count++] = let.text;
	return 0;
}

int expressions_add(struct expressions **expressions, const char *name, const char *text)
{
	struct expressions *own = *expressions ?: calloc(1, sizeof(*own));
	int err = own ? check_room(own, name) ?: add(own, name, text) : fail_plainly(-ENOMEM);

	if (err && !*expressions)
		expressions_free(own);
	else
		*expressions = own;
	return err;
}

int expressions_input(const struct expressions *expressions, size_t n, const char **attr,
		      enum kvssd_cell_type *compared_with)
{
	for (size_t i = 0; expressions && i < expressions->input_count; i++) {
		*attr = expressions->inputs[i].attr;
		*compared_with = expressions->inputs[i].compared_with;
		if (!is_let(expressions, *attr) && !n--)
			return 1;
	}
	return 0;
}

void expressions_free(struct expressions *expressions)
{
	if (expressions)
		node_pool_free(&expressions->pool);
	free(expressions);
}

/* The stream remembers a failure. */
static void write_clause(FILE *out, struct kvssd_clause clause, struct span attr, struct span arg)
{
	clause.attr_len = (uint8_t)attr.len;
	clause.arg_len = (uint32_t)arg.len;
	fwrite(&clause, sizeof(clause), 1, out);
	fwrite(attr.data ?: "", 1, attr.len, out);
	fwrite(arg.data ?: "", 1, arg.len, out);
}

static int write_let(FILE *out, struct node_pool *pool, struct span name, const struct node *node)
{
	struct span program;
	int err = node_compile(pool, node, &program);

	if (!err)
		write_clause(out, (struct kvssd_clause){ .type = KVSSD_Q_LET }, name, program);
	return err;
}

/* The device knows an index's name anyway. With a LET it sees that parts which equal it are one. */
static int write_names(FILE *out, struct scope *scope)
{
	int err = 0;

	for (struct name *name = scope->names; !err && name < scope->names + scope->count; name++)
		if (scope_find(scope, name->name) == name)
			err = write_let(out, scope->pool, span_of(name->name),
					scope_node_of(scope, name));
	return err;
}

/* The other clauses leave so much of a query's limits to the WHERE. */
static void measure_room(struct where *where, struct span others)
{
	struct kvssd_clause clause;
	size_t groups = 1;

	where->parts_max = KVSSD_TERMS_MAX;
	for (size_t at = 0; at < others.len;
	     at += sizeof(clause) + clause.attr_len + clause.arg_len) {
		memcpy(&clause, others.data + at, sizeof(clause));
		groups += clause.type == KVSSD_Q_OR;
		where->parts_max -= clause.type <= KVSSD_Q_JOIN && clause.type != KVSSD_Q_OR;
	}
	where->alternatives_max = KVSSD_TERMS_MAX / groups;
}

/* The parts follow the other conditions, which thus keep their bits in the report. */
static int write_where(FILE *out, struct where *where)
{
	struct alternatives *alternatives = &where->alternatives;
	int err = 0;

	for (size_t i = 0; !err && i < where->part_count; i++) {
		const struct part *part = &where->parts[i];
		const char bytes[] = { 0, (char)i }; /* no name of a caller's holds a NUL */
		const struct span name = { bytes, sizeof(bytes) };
		unsigned int flags = part->flags | (part->type == KVSSD_Q_IN ? 0 : KVSSD_Q_PART);

		err = write_let(out, where->scope->pool, name, part->subject);
		write_clause(out, (struct kvssd_clause){ part->type, part->op, flags, 0, 0 }, name,
			     part->arg);
	}
	for (size_t i = 0; i < alternatives->count; i++)
		alternatives->masks[i] <<= KVSSD_TERMS_MAX - where->parts_max;
	if (alternatives->masks[0])
		write_clause(out, (struct kvssd_clause){ .type = KVSSD_Q_WHERE },
			     (struct span){ 0 },
			     (struct span){ (const char *)alternatives->masks,
					    alternatives->count * sizeof(uint64_t) });
	return err;
}

static int write_all(FILE *out, const struct expressions *expressions, struct scope *scope,
		     struct span others)
{
	struct where where = { .scope = scope };
	int err = write_names(out, scope);

	if (others.len)
		fwrite(others.data, 1, others.len, out);
	if (err || !expressions->where_count)
		return err;
	measure_room(&where, others);
	if (!where.parts_max)
		return fail(-E2BIG, "too many terms; a query has a limit of %d", KVSSD_TERMS_MAX);
	for (size_t i = 0; i < expressions->where_count; i++)
		where_add(&where, scope_parse(scope, expressions->wheres[i]));
	where_finish(&where);
	return scope->pool->error ?: write_where(out, &where);
}

int expressions_compile(const struct expressions *expressions, struct kvssd *kv, struct span others,
			char **all, size_t *len)
{
	struct node_pool pool = { 0 };
	struct scope scope = { .pool = &pool, .count = expressions->let_count };
	FILE *out = open_memstream(all, len);
	bool unwritten;
	int err;

	if (!out)
		return fail_plainly(-ENOMEM);
	memcpy(scope.names, expressions->lets, sizeof(expressions->lets));
	err = scope_add_indexes(&scope, kv) ?: write_all(out, expressions, &scope, others);
	node_pool_free(&pool);
	unwritten = ferror(out);
	if (fclose(out) || unwritten)
		err = err ?: fail_plainly(-ENOMEM);
	if (err) {
		free(*all);
		*all = NULL;
	}
	return err;
}
