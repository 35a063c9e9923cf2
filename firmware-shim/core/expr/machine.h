/* SPDX-License-Identifier: MIT */
/*
 * The stack machine that runs an expression. Only this folder sees it. Nothing here waits.
 *
 * A text is never copied, since it may be as long as a value. It is a row of pieces, each of
 * which points into the record or the program. Joining, cutting and changing case only edit the
 * row.
 *
 * Invariants:
 * 1. Each slot of the stack has at least one piece, whatever its type, so that a number can
 *    become a text in place.
 * 2. The pieces of a slot directly follow those of the slot below it.
 */
#ifndef KVSSD_EXPR_MACHINE_H
#define KVSSD_EXPR_MACHINE_H

#include "expr/expr.h"

#define CONVERSION_STEPS 256 /* between a real and its digits */

enum slot_type {
	SLOT_NULL,
	SLOT_INTEGER, /* above INT64_MAX it compares exactly, but is a real in arithmetic */
	SLOT_REAL,
	SLOT_BOOLEAN, /* a record's true or false, whose number is 1 or 0 */
	SLOT_TEXT,
	SLOT_OBJECT,
	SLOT_SEVERAL, /* an array, or an attribute that has more than one value */
};

enum fold {
	FOLD_NONE,
	FOLD_LOWER,
	FOLD_UPPER,
};

struct piece {
	const uint8_t *text; /* or NULL for digits, since pieces move */
	uint32_t start, end;
	bool escaped;
	uint8_t fold;
	uint8_t digits[NUMBER_TEXT_MAX];
};

struct slot {
	enum slot_type type;
	uint32_t piece_count;
	struct piece *pieces;
	const struct attr *attr; /* from which an object or several values came */
	struct number number;
};

struct expr {
	const uint8_t *program, *code, *end;
	struct attr *inputs;
	struct slot *stack;
	struct piece *pieces;
	struct document *document;
	uint32_t steps, steps_max;
	struct value result;
	struct attr attr; /* the computed one, which yields result */
};

/* Three-valued logic. AND is the lesser of two, and OR the greater. */
enum truth {
	TRUTH_FALSE,
	TRUTH_UNKNOWN,
	TRUTH_TRUE,
};

/* Yields the bytes of a text. It can be copied, to come back to a place. */
struct text_reader {
	const struct piece *piece, *last;
	struct string_reader in;
};

static inline bool expr_is_spent(const struct expr *expr)
{
	return expr->steps > expr->steps_max;
}

static inline bool slot_is_scalar(const struct slot *slot)
{
	return slot->type != SLOT_NULL && slot->type <= SLOT_TEXT;
}

static inline void slot_set_integer(struct slot *slot, int64_t integer)
{
	slot->type = SLOT_INTEGER;
	slot->number = number_from_integer(integer < 0 ? -(uint64_t)integer : (uint64_t)integer,
					   integer < 0);
}

static inline void slot_set_truth(struct slot *slot, enum truth truth)
{
	slot_set_integer(slot, truth == TRUTH_TRUE);
	if (truth == TRUTH_UNKNOWN)
		slot->type = SLOT_NULL;
}

/* An operation leaves its result in its first operand. It may convert the others. */

/* arithmetic.c */

/* A text gives the number that it starts with, or 0. False, and a null, if it is no scalar. */
bool slot_to_number(struct expr *expr, struct slot *slot);
/* Likewise, but it drops any fraction, and stops at the ends of the range. */
bool slot_to_integer(struct expr *expr, struct slot *slot, int64_t *integer);
void slot_to_real(struct expr *expr, struct slot *slot);
enum truth slot_truth(struct expr *expr, struct slot *slot);
void arithmetic_apply(struct expr *expr, enum kvssd_instruction op, struct slot *a, struct slot *b);
void arithmetic_negate(struct expr *expr, struct slot *slot);
void arithmetic_abs(struct expr *expr, struct slot *slot);
void arithmetic_round(struct expr *expr, struct slot *slot, struct slot *places);

/* text.c */

void slot_set_text(struct slot *slot, const uint8_t *text, uint32_t len, bool escaped);
/* A number gives its digits. False, and a null, if it is no scalar. */
bool slot_to_text(struct expr *expr, struct slot *slot);
/* The bytes of a text's pieces, which is at least its length. */
uint32_t text_size(const struct slot *text);
/* False if the text is not one piece that can be read as it lies. */
bool text_as_value(const struct slot *text, struct value *value);
/* Returns how many bytes it has copied. */
uint32_t text_copy(const struct slot *text, uint8_t *buffer, uint32_t room);
int text_compare(struct expr *expr, const struct slot *a, const struct slot *b);
/* Whether a text matches a LIKE pattern. escape is 0 if there is none. */
bool text_is_like(struct expr *expr, const struct slot *text, const struct slot *pattern,
		  uint8_t escape);
void text_concat(struct expr *expr, struct slot *a, struct slot *b);
void text_fold(struct expr *expr, struct slot *slot, enum fold fold);
void text_count(struct expr *expr, struct slot *slot);
void text_substr(struct expr *expr, struct slot *slot, struct slot *from, struct slot *count);

/* operand.c */

void operand_load(struct expr *expr, struct slot *slot, const struct attr *attr);
bool operand_is_null(struct expr *expr, const struct slot *slot);
/* A comparison or LIKE. Where a side has several values, it holds if it does for any. */
enum truth operands_relate(struct expr *expr, enum kvssd_instruction op, uint8_t escape,
			   struct slot *a, struct slot *b);

#endif
