// SPDX-License-Identifier: MIT
/*
 * Attributes as operands, and comparisons. A comparison with a constant must hold for just the
 * records that the like term finds (query/filter.c), since a host sends either for the other.
 */
#include "expr/machine.h"
#include "json/walk.h"

#define ELEMENT_STEPS 16
#define WALKED_BYTES_PER_STEP 8

/* Yields each value of a slot that has several, and otherwise the slot itself. */
struct elements {
	struct slot *only;
	bool walks;
	struct walk walk;
	struct slot element;
	struct piece piece;
};

/* As in SQLite, the spelling decides: 7 / 2 is 3, and 7.0 / 2 is 3.5. */
static bool is_real(const struct walk *walk, const struct value *number)
{
	if (walk->attr->kind != ATTR_PATH)
		return walk->attr->kind == ATTR_FLOAT;
	for (const uint8_t *p = number->text + 1; p < walk->p; p++)
		if (!is_digit(*p))
			return true;
	return false;
}

/* The value is the one that the walk has just yielded. */
static void take_value(struct slot *slot, const struct walk *walk, const struct value *value)
{
	slot->attr = walk->attr;
	switch (value->type) {
	case VALUE_NUMBER:
		slot->type = is_real(walk, value) ? SLOT_REAL : SLOT_INTEGER;
		slot->number = value->number;
		break;
	case VALUE_STRING:
		slot_set_text(slot, value->text, value->len, value->escaped);
		break;
	case VALUE_FALSE:
	case VALUE_TRUE:
		slot->type = SLOT_BOOLEAN;
		slot->number = number_from_integer(value->type == VALUE_TRUE, false);
		break;
	case VALUE_OBJECT:
		slot->type = SLOT_OBJECT;
		break;
	case VALUE_ARRAY:
		slot->type = SLOT_SEVERAL;
		break;
	default:
		slot->type = SLOT_NULL;
	}
}

static void open_walk(struct expr *expr, struct walk *walk, const struct attr *attr)
{
	expr->steps += ELEMENT_STEPS + attr->size;
	walk_open(walk, attr, expr->document, false);
	walk->p = NULL;
}

/* A walk is charged for the text that it has passed, whatever other walks have read before. */
static void charge_walk(struct expr *expr, const struct walk *walk)
{
	if (walk->p)
		expr->steps += (uint32_t)(walk->p - expr->document->text) / WALKED_BYTES_PER_STEP;
}

void operand_load(struct expr *expr, struct slot *slot, const struct attr *attr)
{
	struct value value;
	struct walk walk;

	open_walk(expr, &walk, attr);
	if (walk_next(&walk, &value)) {
		take_value(slot, &walk, &value);
		if (slot->type != SLOT_SEVERAL && walk_next(&walk, &value))
			slot->type = SLOT_SEVERAL;
	}
	charge_walk(expr, &walk);
}

bool operand_is_null(struct expr *expr, const struct slot *slot)
{
	bool is_null = true;
	struct value value;
	struct walk walk;

	if (slot->type != SLOT_SEVERAL)
		return slot->type == SLOT_NULL;
	open_walk(expr, &walk, slot->attr);
	while (is_null && walk_next(&walk, &value))
		is_null = value.type == VALUE_NULL;
	charge_walk(expr, &walk);
	return is_null;
}

static void elements_open(struct expr *expr, struct elements *elements, struct slot *slot)
{
	elements->walks = slot->type == SLOT_SEVERAL;
	elements->only = slot;
	if (elements->walks)
		open_walk(expr, &elements->walk, slot->attr);
}

/* NULL at the end. */
static struct slot *elements_next(struct expr *expr, struct elements *elements)
{
	struct slot *next = elements->only;
	struct value value;

	elements->only = NULL;
	if (!elements->walks)
		return next;
	do {
		expr->steps += ELEMENT_STEPS;
		if (expr_is_spent(expr) || !walk_next(&elements->walk, &value))
			return NULL;
	} while (value.type == VALUE_ARRAY);
	elements->element = (struct slot){ .piece_count = 1, .pieces = &elements->piece };
	take_value(&elements->element, &elements->walk, &value);
	return &elements->element;
}

static void elements_close(struct expr *expr, const struct elements *elements)
{
	if (elements->walks)
		charge_walk(expr, &elements->walk);
}

static enum truth truth_of(bool holds)
{
	return holds ? TRUTH_TRUE : TRUTH_FALSE;
}

/* Values of different types are unequal, and have no order. Objects equal nothing. */
static enum truth compare(struct expr *expr, enum kvssd_instruction op, const struct slot *a,
			  const struct slot *b)
{
	bool for_equality = op == KVSSD_X_EQ || op == KVSSD_X_NE;
	enum slot_type last_number = for_equality ? SLOT_BOOLEAN : SLOT_REAL;
	int order = 1;

	if (a->type <= last_number && b->type <= last_number)
		order = number_compare(&a->number, &b->number);
	else if (a->type == SLOT_TEXT && b->type == SLOT_TEXT)
		order = text_compare(expr, a, b);
	else if (!for_equality)
		return TRUTH_UNKNOWN;
	if (!order)
		return truth_of(op == KVSSD_X_EQ || op == KVSSD_X_LE || op == KVSSD_X_GE);
	if (for_equality)
		return truth_of(op == KVSSD_X_NE);
	return truth_of((order < 0) == (op == KVSSD_X_LT || op == KVSSD_X_LE));
}

static enum truth relate(struct expr *expr, enum kvssd_instruction op, uint8_t escape,
			 struct slot *a, struct slot *b)
{
	if (a->type == SLOT_NULL || b->type == SLOT_NULL)
		return TRUTH_UNKNOWN;
	if (op != KVSSD_X_LIKE)
		return compare(expr, op, a, b);
	if (a->type == SLOT_BOOLEAN || !slot_to_text(expr, a) || !slot_to_text(expr, b))
		return TRUTH_UNKNOWN;
	return truth_of(text_is_like(expr, a, b, escape));
}

/* Out of line, as its frame is large. */
static __attribute__((noinline)) enum truth relate_any(struct expr *expr, enum kvssd_instruction op,
						       uint8_t escape, struct slot *a,
						       struct slot *b)
{
	enum truth best = TRUTH_FALSE;
	struct elements left, right;
	struct slot *x, *y;

	elements_open(expr, &left, a);
	while (best != TRUTH_TRUE && (x = elements_next(expr, &left))) {
		elements_open(expr, &right, b);
		while (best != TRUTH_TRUE && (y = elements_next(expr, &right))) {
			enum truth truth = relate(expr, op, escape, x, y);

			best = MAX(best, truth);
		}
		elements_close(expr, &right);
	}
	elements_close(expr, &left);
	return best;
}

enum truth operands_relate(struct expr *expr, enum kvssd_instruction op, uint8_t escape,
			   struct slot *a, struct slot *b)
{
	if (unlikely(a->type == SLOT_SEVERAL || b->type == SLOT_SEVERAL))
		return relate_any(expr, op, escape, a, b);
	return relate(expr, op, escape, a, b);
}
