// SPDX-License-Identifier: MIT
/* Checks a program by following what it does to the stack, and lays out its memory. */
#include "expr/machine.h"

#define BAD (-KVSSD_SC_BAD_QUERY)
#define LAST_INSTRUCTION KVSSD_X_TO_TEXT

/* Each instruction takes so many slots. All but MEMBER then leave one. */
static const struct {
	uint8_t takes, operand_len;
} shapes[LAST_INSTRUCTION + 1] = {
	[KVSSD_X_EQ] = { 2, 0 },       [KVSSD_X_NE] = { 2, 0 },
	[KVSSD_X_LT] = { 2, 0 },       [KVSSD_X_LE] = { 2, 0 },
	[KVSSD_X_GT] = { 2, 0 },       [KVSSD_X_GE] = { 2, 0 },
	[KVSSD_X_LIKE] = { 2, 1 },     [KVSSD_X_MEMBER] = { 3, 0 },
	[KVSSD_X_FOUND] = { 2, 0 },    [KVSSD_X_IS_NULL] = { 1, 0 },
	[KVSSD_X_NOT] = { 1, 0 },      [KVSSD_X_AND] = { 2, 0 },
	[KVSSD_X_OR] = { 2, 0 },       [KVSSD_X_NULL] = { 0, 0 },
	[KVSSD_X_INTEGER] = { 0, 8 },  [KVSSD_X_REAL] = { 0, 8 },
	[KVSSD_X_TEXT] = { 0, 2 },     [KVSSD_X_LOAD] = { 0, 1 },
	[KVSSD_X_NEGATE] = { 1, 0 },   [KVSSD_X_ADD] = { 2, 0 },
	[KVSSD_X_SUBTRACT] = { 2, 0 }, [KVSSD_X_MULTIPLY] = { 2, 0 },
	[KVSSD_X_DIVIDE] = { 2, 0 },   [KVSSD_X_REMAINDER] = { 2, 0 },
	[KVSSD_X_ABS] = { 1, 0 },      [KVSSD_X_ROUND] = { 2, 0 },
	[KVSSD_X_CONCAT] = { 2, 0 },   [KVSSD_X_LOWER] = { 1, 0 },
	[KVSSD_X_UPPER] = { 1, 0 },    [KVSSD_X_LENGTH] = { 1, 0 },
	[KVSSD_X_SUBSTR] = { 3, 0 },   [KVSSD_X_COALESCE] = { 2, 0 },
	[KVSSD_X_CHOOSE] = { 3, 0 },   [KVSSD_X_TO_INTEGER] = { 1, 0 },
	[KVSSD_X_TO_REAL] = { 1, 0 },  [KVSSD_X_TO_TEXT] = { 1, 0 },
};

/* The most that a run can need. */
struct needs {
	uint32_t inputs, slots, pieces;
	const uint8_t *code;
};

/* For each slot, the most pieces that it and those below it can have. */
struct model {
	uint32_t depth;
	uint32_t pieces[1 + KVSSD_EXPR_DEPTH_MAX];
};

static bool check_inputs(const uint8_t *p, const uint8_t *end, struct needs *needs)
{
	struct attr attr;

	needs->inputs = *p++;
	if (needs->inputs > KVSSD_EXPR_ATTRS_MAX)
		return false;
	for (uint32_t i = 0; i < needs->inputs; i++) {
		if (p == end || *p >= end - p || attr_parse(&attr, p + 1, *p))
			return false;
		p += 1 + *p;
	}
	needs->code = p;
	return true;
}

/* The most pieces of the result, given the totals from below the first operand on. */
static uint32_t pieces_of_result(uint8_t op, const uint32_t *totals)
{
	if (!shapes[op].takes)
		return 1;
	if (op == KVSSD_X_CONCAT)
		return totals[2] - totals[0];
	if (op == KVSSD_X_COALESCE || op == KVSSD_X_CHOOSE)
		return MAX(totals[1] - totals[0], totals[2] - totals[1]);
	return totals[1] - totals[0];
}

static bool apply(struct model *model, uint8_t op, struct needs *needs)
{
	uint32_t *below;

	if (model->depth < shapes[op].takes)
		return false;
	if (op == KVSSD_X_MEMBER) {
		model->depth--;
		return true;
	}
	model->depth -= shapes[op].takes;
	if (model->depth == KVSSD_EXPR_DEPTH_MAX)
		return false;
	below = &model->pieces[model->depth++];
	below[1] = *below + pieces_of_result(op, below);
	needs->slots = MAX(needs->slots, model->depth);
	needs->pieces = MAX(needs->pieces, below[1]);
	return needs->pieces <= KVSSD_EXPR_PIECES_MAX;
}

static bool check(const uint8_t *program, uint32_t len, struct needs *needs)
{
	const uint8_t *end = program + len;
	struct model model = { 0 };

	*needs = (struct needs){ 0 };
	if (!len || len > KVSSD_EXPR_MAX || !check_inputs(program, end, needs))
		return false;
	for (const uint8_t *p = needs->code; p < end;) {
		uint8_t op = *p++;
		uint32_t operand_len;

		if (!op || op > LAST_INSTRUCTION || shapes[op].operand_len > end - p)
			return false;
		operand_len = shapes[op].operand_len + (op == KVSSD_X_TEXT ? load16(p) : 0U);
		if (operand_len > (size_t)(end - p) ||
		    (op == KVSSD_X_LOAD && *p >= needs->inputs) ||
		    (op == KVSSD_X_LIKE && *p > 0x7f) || !apply(&model, op, needs))
			return false;
		p += operand_len;
	}
	return model.depth == 1;
}

int expr_verify(const uint8_t *program, uint32_t len, size_t *size)
{
	struct needs needs;

	if (!check(program, len, &needs))
		return BAD;
	*size = sizeof(struct expr) + needs.slots * sizeof(struct slot) +
		needs.inputs * sizeof(struct attr) + needs.pieces * sizeof(struct piece);
	return 0;
}

struct expr *expr_open(void *memory, const uint8_t *program, uint32_t len)
{
	const uint8_t *name = program + 1;
	struct expr *expr = memory;
	struct needs needs;
	bool verified = check(program, len, &needs);

	fw_assert(verified);
	*expr = (struct expr){ .program = program, .code = needs.code, .end = program + len };
	expr->stack = (struct slot *)(expr + 1);
	expr->inputs = (struct attr *)(expr->stack + needs.slots);
	expr->pieces = (struct piece *)(expr->inputs + needs.inputs);
	for (uint32_t i = 0; i < needs.inputs; i++, name += 1 + *name)
		attr_parse(&expr->inputs[i], name + 1, *name);
	expr->attr.kind = ATTR_COMPUTED;
	expr->attr.expr = expr;
	expr->attr.value = &expr->result;
	return expr;
}

const struct attr *expr_attr(const struct expr *expr)
{
	if (expr->end - expr->code == 2 && expr->code[0] == KVSSD_X_LOAD)
		return &expr->inputs[expr->code[1]];
	return &expr->attr;
}

bool expr_attr_equal(const struct attr *a, const struct attr *b)
{
	const struct expr *x = a->expr, *y = b->expr;

	if (!x || !y)
		return attr_equal(a, b);
	return !bytes_compare(x->program, (uint32_t)(x->end - x->program), y->program,
			      (uint32_t)(y->end - y->program));
}
