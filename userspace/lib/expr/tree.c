// SPDX-License-Identifier: MIT
#include <errno.h>
#include <stdlib.h>

#include "error.h"
#include "expr/tree.h"

#include "expr/expr.h"

#define TOO_LONG "the expression is too long: its program has a limit of %d bytes"

struct block {
	struct block *next;
	max_align_t data[];
};

struct emitter {
	struct span attrs[KVSSD_EXPR_ATTRS_MAX];
	size_t attr_count, attr_bytes;
	char *next;
};

void *node_pool_alloc(struct node_pool *pool, size_t size)
{
	struct block *block = pool->error ? NULL : calloc(1, sizeof(*block) + size);

	if (!block) {
		pool->error = pool->error ?: fail_plainly(-ENOMEM);
		return NULL;
	}
	block->next = pool->blocks;
	pool->blocks = block;
	return block->data;
}

char *node_pool_copy(struct node_pool *pool, struct span text)
{
	char *copy = node_pool_alloc(pool, text.len + 1);

	return copy ? memcpy(copy, text.data, text.len) : NULL;
}

void node_pool_free(struct node_pool *pool)
{
	while (pool->blocks) {
		struct block *block = pool->blocks;

		pool->blocks = block->next;
		free(block);
	}
}

/* The bytes of an instruction's operand, less any text. */
static size_t operand_len(enum kvssd_instruction op)
{
	if (op == KVSSD_X_INTEGER || op == KVSSD_X_REAL)
		return sizeof(uint64_t);
	return op == KVSSD_X_TEXT ? sizeof(uint16_t) : op == KVSSD_X_LOAD || op == KVSSD_X_LIKE;
}

const struct node *node_make(struct node_pool *pool, struct node node)
{
	struct node *made = node_pool_alloc(pool, sizeof(*made));

	if (!made)
		return NULL;
	node.code_len = 1 + operand_len(node.op) + (node.op == KVSSD_X_TEXT ? node.text.len : 0);
	node.count = 1;
	node.is_constant = node.op != KVSSD_X_LOAD;
	for (size_t i = 0; i < ARRAY_SIZE(node.operands) && node.operands[i]; i++) {
		node.code_len += node.operands[i]->code_len;
		node.count += node.operands[i]->count;
		node.is_constant &= node.operands[i]->is_constant;
	}
	if (node.code_len > KVSSD_EXPR_MAX) {
		pool->error = fail(-E2BIG, TOO_LONG, KVSSD_EXPR_MAX);
		return NULL;
	}
	*made = node;
	return made;
}

const struct node *node_integer(struct node_pool *pool, uint64_t integer)
{
	return node_make(pool, (struct node){ .op = KVSSD_X_INTEGER, .bits = integer });
}

const struct node **node_list(struct node_pool *pool, const struct node *node)
{
	const struct node **list = node_pool_alloc(pool, node->count * sizeof(*list));

	if (!list)
		return NULL;
	list[node->count - 1] = node;
	for (size_t at = node->count; at--;) {
		const struct node *parent = list[at];
		size_t end = at + 1 - parent->count;

		for (size_t i = 0; i < ARRAY_SIZE(parent->operands) && parent->operands[i]; i++) {
			end += parent->operands[i]->count;
			list[end - 1] = parent->operands[i];
		}
	}
	return list;
}

/* It recurses only into operands of at most half the nodes, and so at most 14 deep. */
bool node_equal(const struct node *a, const struct node *b)
{
	while (a) {
		const struct node *large_a = NULL, *large_b = NULL;

		if (a->code_len != b->code_len || a->op != b->op || a->bits != b->bits ||
		    span_compare(a->text, b->text))
			return false;
		for (size_t i = 0; i < ARRAY_SIZE(a->operands) && a->operands[i]; i++) {
			if (a->operands[i]->count > a->count / 2) {
				large_a = a->operands[i];
				large_b = b->operands[i];
			} else if (!node_equal(a->operands[i], b->operands[i])) {
				return false;
			}
		}
		a = large_a;
		b = large_b;
	}
	return true;
}

/* Attributes are numbered as they first occur. -1 if there are too many. */
static int attr_number(struct emitter *emitter, struct span attr)
{
	for (size_t i = 0; i < emitter->attr_count; i++)
		if (!span_compare(emitter->attrs[i], attr))
			return (int)i;
	if (emitter->attr_count == KVSSD_EXPR_ATTRS_MAX)
		return -1;
	emitter->attrs[emitter->attr_count] = attr;
	emitter->attr_bytes += 1 + attr.len;
	return (int)emitter->attr_count++;
}

static bool emit(struct emitter *emitter, const struct node *node)
{
	int64_t number = node->op == KVSSD_X_LOAD ? 0 : (int64_t)node->text.len;
	uint64_t operand;

	if (node->op == KVSSD_X_LOAD)
		number = attr_number(emitter, node->text);
	operand = node->bits | (uint64_t)number;
	*emitter->next++ = (char)node->op;
	emitter->next = mempcpy(emitter->next, &operand, operand_len(node->op));
	if (node->op == KVSSD_X_TEXT)
		emitter->next = mempcpy(emitter->next, node->text.data, node->text.len);
	return number >= 0;
}

int node_compile(struct node_pool *pool, const struct node *node, struct span *program)
{
	char *code = pool->error ? NULL : node_pool_alloc(pool, node->code_len), *bytes, *next;
	const struct node **list = code ? node_list(pool, node) : NULL;
	struct emitter emitter = { .next = code };
	size_t size;

	if (!list)
		return pool->error;
	for (size_t i = 0; i < node->count; i++)
		if (!emit(&emitter, list[i]))
			return fail(-E2BIG, "an expression can read at most %d attributes",
				    KVSSD_EXPR_ATTRS_MAX);
	program->len = 1 + emitter.attr_bytes + node->code_len;
	if (program->len > KVSSD_EXPR_MAX)
		return fail(-E2BIG, TOO_LONG, KVSSD_EXPR_MAX);
	program->data = next = bytes = node_pool_alloc(pool, program->len);
	if (!bytes)
		return pool->error;
	*next++ = (char)emitter.attr_count;
	for (const struct span *attr = emitter.attrs; attr < emitter.attrs + emitter.attr_count;
	     attr++) {
		*next++ = (char)attr->len;
		next = mempcpy(next, attr->data, attr->len);
	}
	memcpy(next, code, node->code_len);
	if (expr_verify((const uint8_t *)bytes, (uint32_t)program->len, &size))
		return fail(-E2BIG,
			    "the expression is nested too deeply: the device has a limit of %d "
			    "values that wait for an operator, and of %d parts of texts",
			    KVSSD_EXPR_DEPTH_MAX, KVSSD_EXPR_PIECES_MAX);
	return 0;
}

static struct expr *open_constant(struct node_pool *pool, const struct node *node)
{
	struct span program = { 0 };
	void *memory;
	size_t size;

	if (!node->is_constant || node_compile(pool, node, &program) ||
	    expr_verify((const uint8_t *)program.data, (uint32_t)program.len, &size))
		return NULL;
	memory = node_pool_alloc(pool, size);
	return memory ? expr_open(memory, (const uint8_t *)program.data, (uint32_t)program.len) :
			NULL;
}

unsigned int node_to_literal(struct node_pool *pool, const struct node *node, struct span *literal)
{
	struct expr *expr = open_constant(pool, node);
	const struct value *value;
	uint8_t *buffer;

	if (!expr || expr_run(expr, NULL))
		return 0;
	buffer = node_pool_alloc(pool, expr_result_size(expr) + NUMBER_TEXT_MAX);
	if (!buffer)
		return 0;
	value = expr_result(expr, buffer, expr_result_size(expr))->value;
	if (value->type == VALUE_NUMBER) {
		*literal = (struct span){ (char *)buffer, number_format(&value->number, buffer) };
		return KVSSD_Q_NUMBER;
	}
	*literal = (struct span){ (const char *)value->text, value->len };
	return value->type == VALUE_STRING ? KVSSD_Q_STRING : 0;
}
