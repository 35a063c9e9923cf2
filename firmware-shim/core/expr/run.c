// SPDX-License-Identifier: MIT
/* Runs a verified program. Nothing here checks a bound, since verification has proved them all. */
#include "expr/machine.h"

#define INSTRUCTION_STEPS 4
#define WORK_PER_STEP 3

static struct slot *push(struct expr *expr, struct slot *fresh)
{
	fresh->type = SLOT_NULL;
	fresh->piece_count = 1;
	fresh->pieces =
		fresh == expr->stack ? expr->pieces : fresh[-1].pieces + fresh[-1].piece_count;
	return fresh;
}

/* Returns the next instruction. */
static const uint8_t *push_operand(struct expr *expr, struct slot *slot, const uint8_t *p)
{
	switch (*p++) {
	case KVSSD_X_INTEGER:
		slot->type = SLOT_INTEGER;
		slot->number = number_from_integer(load64(p), false);
		return p + 8;
	case KVSSD_X_REAL:
		slot->type = number_from_double(load64(p), &slot->number) ? SLOT_REAL : SLOT_NULL;
		return p + 8;
	case KVSSD_X_TEXT:
		slot_set_text(slot, p + 2, load16(p), false);
		return p + 2 + load16(p);
	case KVSSD_X_LOAD:
		operand_load(expr, slot, &expr->inputs[*p]);
		return p + 1;
	default:
		return p;
	}
}

/* Of two neighbouring slots, keeps one in the place of the lower. */
static void keep(struct expr *expr, struct slot *lower, bool keeps_upper)
{
	struct piece *pieces = lower->pieces;

	if (keeps_upper) {
		*lower = lower[1];
		lower->pieces = pieces;
		if (lower->type == SLOT_TEXT)
			memmove(pieces, lower[1].pieces, lower->piece_count * sizeof(*pieces));
		expr->steps += lower->piece_count;
	}
	/* As in SQLite, what is computed is never a boolean. */
	if (lower->type == SLOT_BOOLEAN)
		lower->type = SLOT_INTEGER;
}

static void connect(struct expr *expr, uint8_t op, struct slot *a, struct slot *b)
{
	enum truth left = slot_truth(expr, a), right = slot_truth(expr, b);

	slot_set_truth(a, op == KVSSD_X_AND ? MIN(left, right) : MAX(left, right));
}

/* The slots are what is sought, whether it has been found so far, and the next candidate. */
static void try_member(struct expr *expr, struct slot *slots)
{
	enum truth found = slot_truth(expr, &slots[1]);
	enum truth equal = operands_relate(expr, KVSSD_X_EQ, 0, &slots[0], &slots[2]);

	slot_set_truth(&slots[1], MAX(found, equal));
}

/* False if the instruction is of another kind. */
static bool apply_unary(struct expr *expr, uint8_t op, struct slot *top)
{
	int64_t integer;

	switch (op) {
	case KVSSD_X_IS_NULL:
		slot_set_integer(top, operand_is_null(expr, top));
		return true;
	case KVSSD_X_NOT:
		slot_set_truth(top, TRUTH_TRUE - slot_truth(expr, top));
		return true;
	case KVSSD_X_NEGATE:
		arithmetic_negate(expr, top);
		return true;
	case KVSSD_X_ABS:
		arithmetic_abs(expr, top);
		return true;
	case KVSSD_X_LOWER:
	case KVSSD_X_UPPER:
		text_fold(expr, top, op == KVSSD_X_LOWER ? FOLD_LOWER : FOLD_UPPER);
		return true;
	case KVSSD_X_LENGTH:
		text_count(expr, top);
		return true;
	case KVSSD_X_TO_INTEGER:
		slot_to_integer(expr, top, &integer);
		return true;
	case KVSSD_X_TO_REAL:
		slot_to_real(expr, top);
		return true;
	case KVSSD_X_TO_TEXT:
		slot_to_text(expr, top);
		return true;
	default:
		return false;
	}
}

/* Takes two slots or three, up to top. Returns the new top. */
static struct slot *apply(struct expr *expr, const uint8_t *instruction, struct slot *top)
{
	enum kvssd_instruction op = *instruction;
	struct slot *below = top - 1;

	switch (op) {
	case KVSSD_X_EQ ... KVSSD_X_GE:
		slot_set_truth(below, operands_relate(expr, op, 0, below, top));
		break;
	case KVSSD_X_LIKE:
		slot_set_truth(below, operands_relate(expr, op, instruction[1], below, top));
		break;
	case KVSSD_X_MEMBER:
		try_member(expr, top - 2);
		break;
	case KVSSD_X_FOUND:
		slot_set_truth(below, slot_truth(expr, top));
		break;
	case KVSSD_X_AND:
	case KVSSD_X_OR:
		connect(expr, op, below, top);
		break;
	case KVSSD_X_ROUND:
		arithmetic_round(expr, below, top);
		break;
	case KVSSD_X_CONCAT:
		text_concat(expr, below, top);
		break;
	case KVSSD_X_SUBSTR:
		text_substr(expr, top - 2, below, top);
		return top - 2;
	case KVSSD_X_COALESCE:
		keep(expr, below, operand_is_null(expr, below));
		break;
	case KVSSD_X_CHOOSE:
		keep(expr, top - 2, slot_truth(expr, top) == TRUTH_TRUE);
		return top - 2;
	default:
		arithmetic_apply(expr, op, below, top);
	}
	return below;
}

int expr_run_within(struct expr *expr, struct document *document, uint32_t steps_max)
{
	struct slot *next = expr->stack; /* the first that is free */

	expr->document = document;
	expr->steps = 0;
	expr->steps_max = MIN(steps_max, KVSSD_EXPR_STEPS_MAX);
	for (const uint8_t *p = expr->code; p < expr->end && !expr_is_spent(expr);) {
		expr->steps += INSTRUCTION_STEPS;
		if (*p >= KVSSD_X_NULL && *p <= KVSSD_X_LOAD) {
			p = push_operand(expr, push(expr, next++), p);
			continue;
		}
		if (!apply_unary(expr, *p, next - 1))
			next = apply(expr, p, next - 1) + 1;
		p += *p == KVSSD_X_LIKE ? 2 : 1;
	}
	return expr_is_spent(expr) ? -KVSSD_SC_TOO_BIG : 0;
}

uint32_t expr_work(const struct expr *expr)
{
	return expr->steps * WORK_PER_STEP;
}

uint32_t expr_result_size(const struct expr *expr)
{
	struct value value;

	if (expr->stack->type != SLOT_TEXT || text_as_value(expr->stack, &value))
		return 0;
	return text_size(expr->stack);
}

const struct attr *expr_result(struct expr *expr, uint8_t *buffer, uint32_t room)
{
	const struct slot *slot = expr->stack;
	struct value *result = &expr->result;

	if (slot->type > SLOT_TEXT)
		return slot->attr;
	if (slot->type == SLOT_NULL)
		*result = (struct value){ .type = VALUE_NULL };
	else if (slot->type != SLOT_TEXT)
		*result = (struct value){ .type = VALUE_NUMBER, .number = slot->number };
	else if (!text_as_value(slot, result))
		*result = (struct value){ .type = VALUE_STRING,
					  .len = text_copy(slot, buffer, room),
					  .text = buffer ?: (const uint8_t *)"" };
	return &expr->attr;
}
