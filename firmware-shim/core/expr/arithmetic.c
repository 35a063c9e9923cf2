// SPDX-License-Identifier: MIT
/*
 * Arithmetic, by SQLite's rules. Two integers give an integer, unless that overflows. All else is
 * computed in doubles. What has no answer, such as a division by zero, is null.
 */
#include "expr/machine.h"

#define NUMBER_PREFIX_MAX 128 /* bytes of a text in which its number is sought */
#define ROUND_PLACES_MAX 30
#define FIRST_WHOLE_EXPONENT 52 /* a double with this one has no fraction */

static void set_real(struct slot *slot, double real)
{
	slot->type = number_from_double(load64(&real), &slot->number) ? SLOT_REAL : SLOT_NULL;
}

static bool is_integer(const struct slot *slot, int64_t *integer)
{
	uint64_t magnitude;

	if (slot->type != SLOT_INTEGER || !number_to_integer(&slot->number, &magnitude) ||
	    (!slot->number.negative && magnitude > INT64_MAX))
		return false;
	*integer = (int64_t)(slot->number.negative ? -magnitude : magnitude);
	return true;
}

static void read_number(struct expr *expr, struct slot *slot, bool digits_only)
{
	uint8_t text[NUMBER_PREFIX_MAX];
	const uint8_t *p = text, *end = text + text_copy(slot, text, sizeof(text));
	bool real;

	expr->steps += CONVERSION_STEPS;
	while (p < end && is_space(*p))
		p++;
	for (const uint8_t *at = p; digits_only && at < end; at++)
		if (*at == '.' || (*at | 0x20) == 'e')
			end = at;
	if (number_parse_loosely(p, end, &slot->number, &real))
		slot->type = real ? SLOT_REAL : SLOT_INTEGER;
	else
		slot_set_integer(slot, 0);
}

bool slot_to_number(struct expr *expr, struct slot *slot)
{
	if (slot->type == SLOT_TEXT)
		read_number(expr, slot, false);
	else if (slot->type == SLOT_BOOLEAN)
		slot->type = SLOT_INTEGER;
	else if (slot->type > SLOT_TEXT)
		slot->type = SLOT_NULL;
	return slot->type != SLOT_NULL;
}

static int64_t whole_part(const struct number *number)
{
	int64_t magnitude;

	if (number->exponent >= 63)
		return number->negative ? INT64_MIN : INT64_MAX;
	if (number->exponent < 0)
		return 0;
	magnitude = (int64_t)(number->mantissa >> (63 - number->exponent));
	return number->negative ? -magnitude : magnitude;
}

bool slot_to_integer(struct expr *expr, struct slot *slot, int64_t *integer)
{
	if (slot->type == SLOT_TEXT)
		read_number(expr, slot, true);
	if (!slot_to_number(expr, slot))
		return false;
	*integer = whole_part(&slot->number);
	slot_set_integer(slot, *integer);
	return true;
}

void slot_to_real(struct expr *expr, struct slot *slot)
{
	if (slot_to_number(expr, slot))
		set_real(slot, number_nearest_double(&slot->number));
}

enum truth slot_truth(struct expr *expr, struct slot *slot)
{
	if (!slot_to_number(expr, slot))
		return TRUTH_UNKNOWN;
	return slot->number.mantissa ? TRUTH_TRUE : TRUTH_FALSE;
}

/* False if the result is no 64-bit integer. */
static bool apply_to_integers(enum kvssd_instruction op, int64_t a, int64_t b, int64_t *result)
{
	switch (op) {
	case KVSSD_X_ADD:
		return !__builtin_add_overflow(a, b, result);
	case KVSSD_X_SUBTRACT:
		return !__builtin_sub_overflow(a, b, result);
	case KVSSD_X_MULTIPLY:
		return !__builtin_mul_overflow(a, b, result);
	default:
		if (!b || (a == INT64_MIN && b == -1))
			return false;
		*result = a / b;
		return true;
	}
}

static void apply_to_reals(enum kvssd_instruction op, struct slot *result, double a, double b)
{
	if (op == KVSSD_X_ADD)
		set_real(result, a + b);
	else if (op == KVSSD_X_SUBTRACT)
		set_real(result, a - b);
	else if (op == KVSSD_X_MULTIPLY)
		set_real(result, a * b);
	else if (b < 0 || b > 0)
		set_real(result, a / b);
	else
		result->type = SLOT_NULL;
}

/* It takes the whole parts, and the result is a real if either operand was. */
static void take_remainder(struct slot *a, const struct slot *b)
{
	int64_t dividend = whole_part(&a->number), divisor = whole_part(&b->number), unused;
	bool of_integers = is_integer(a, &unused) && is_integer(b, &unused);

	if (!divisor) {
		a->type = SLOT_NULL;
		return;
	}
	dividend = divisor == -1 ? 0 : dividend % divisor;
	if (of_integers)
		slot_set_integer(a, dividend);
	else
		set_real(a, (double)dividend);
}

void arithmetic_apply(struct expr *expr, enum kvssd_instruction op, struct slot *a, struct slot *b)
{
	int64_t x, y, result;

	if (!slot_to_number(expr, a) || !slot_to_number(expr, b))
		a->type = SLOT_NULL;
	else if (op == KVSSD_X_REMAINDER)
		take_remainder(a, b);
	else if (is_integer(a, &x) && is_integer(b, &y) && apply_to_integers(op, x, y, &result))
		slot_set_integer(a, result);
	else
		apply_to_reals(op, a, number_nearest_double(&a->number),
			       number_nearest_double(&b->number));
}

void arithmetic_negate(struct expr *expr, struct slot *slot)
{
	if (!slot_to_number(expr, slot) || !slot->number.mantissa)
		return;
	slot->number.negative = !slot->number.negative;
	/* Integers reach further up than down. */
	if (slot->number.exponent == 63)
		slot->number = number_round(slot->number, false);
}

void arithmetic_abs(struct expr *expr, struct slot *slot)
{
	if (slot->type == SLOT_TEXT)
		slot_to_real(expr, slot);
	if (slot_to_number(expr, slot))
		slot->number.negative = false;
}

/*
 * Halves go away from zero. A decimal half such as 2.675 is stored a little too low, so a number
 * is first raised by three parts in 10^16, unless digits as fine as that are wanted.
 */
static struct number round_to_places(const struct number *number, int32_t places)
{
	int32_t power;
	uint64_t digits = number_leading_digits(number, &power), unit = 1;
	int32_t dropped = -places - power;

	if (dropped <= 1)
		return *number;
	if (dropped > 19)
		return (struct number){ 0 };
	while (dropped--)
		unit *= 10;
	if (places + number->exponent / 3 < 15)
		digits += digits / 3333333333333333ULL;
	return number_from_decimal((digits + unit / 2) / unit, -places, number->negative);
}

void arithmetic_round(struct expr *expr, struct slot *slot, struct slot *places)
{
	int64_t count;

	slot_to_real(expr, slot);
	if (!slot_to_integer(expr, places, &count))
		slot->type = SLOT_NULL;
	if (slot->type == SLOT_NULL || !slot->number.mantissa ||
	    slot->number.exponent >= FIRST_WHOLE_EXPONENT)
		return;
	if (count > 0) {
		expr->steps += CONVERSION_STEPS;
		slot->number =
			round_to_places(&slot->number, (int32_t)MIN(count, ROUND_PLACES_MAX));
	} else {
		double half = slot->number.negative ? -0.5 : 0.5;

		set_real(slot, (double)(int64_t)(number_nearest_double(&slot->number) + half));
	}
}
