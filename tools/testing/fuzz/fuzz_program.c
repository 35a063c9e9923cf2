// SPDX-License-Identifier: MIT
/*
 * The verifier takes any bytes. A program that passes stays within the memory that was asked for,
 * which ASan checks, and gives the same result each time, on any value.
 */
#include <stdlib.h>

#include "expr/expr.h"
#include "json/walk.h"
#include "source.h"

#define RAW 0xff /* as the first byte: the program is not shaped */

#define PROGRAM_MAX (KVSSD_EXPR_MAX + 256)

struct program {
	uint32_t len;
	uint8_t bytes[PROGRAM_MAX];
};

static const char sample[] = "{\"n\":-2.5e3,\"s\":\"\\u00e9\\ud83d\\ude00\\n%_12\",\"m\":true,"
			     "\"a\":[1,[\"x\",null],{}],\"o\":{\"x\":18446744073709551615}}";

static uint32_t slots_taken(uint8_t op)
{
	if (op >= KVSSD_X_NULL && op <= KVSSD_X_LOAD)
		return 0;
	if (op == KVSSD_X_MEMBER || op == KVSSD_X_SUBSTR || op == KVSSD_X_CHOOSE)
		return 3;
	return op == KVSSD_X_IS_NULL || op == KVSSD_X_NOT || op == KVSSD_X_NEGATE ||
			       op == KVSSD_X_ABS || op >= KVSSD_X_TO_INTEGER ||
			       (op >= KVSSD_X_LOWER && op <= KVSSD_X_LENGTH) ?
		       1 :
		       2;
}

static uint8_t *extend(struct program *program, size_t len)
{
	program->len += len;
	return program->bytes + program->len - len;
}

static void add_byte(struct program *program, uint32_t byte)
{
	*extend(program, 1) = (uint8_t)byte;
}

static void take_operand(struct source *source, uint8_t op, uint32_t inputs,
			 struct program *program)
{
	uint32_t len;

	if (op == KVSSD_X_INTEGER || op == KVSSD_X_REAL) {
		len = op == KVSSD_X_REAL || take_number(source, 1) % 4 == 1 ? 8 : 1;
		take(source, memset(extend(program, 8), 0, 8), len);
	} else if (op == KVSSD_X_TEXT) {
		len = take_number(source, 1) % 16;
		store16(extend(program, 2), (uint16_t)len);
		take(source, extend(program, len), len);
	} else if (op == KVSSD_X_LOAD || op == KVSSD_X_LIKE) {
		add_byte(program, take_number(source, 1) % (op == KVSSD_X_LOAD ? inputs : 0x80));
	}
}

/* Raw bytes seldom keep the stack in balance, so this loads what an instruction lacks. */
static void take_shaped(struct source *source, struct program *program)
{
	static const char *const attrs[] = { "n", "s", "m", "a", "o", "o.x", "bytes:0:s40" };
	uint32_t depth = 0, choice;

	add_byte(program, ARRAY_SIZE(attrs));
	for (size_t i = 0; i < ARRAY_SIZE(attrs); i++) {
		add_byte(program, strlen(attrs[i]));
		memcpy(extend(program, strlen(attrs[i])), attrs[i], strlen(attrs[i]));
	}
	while (program->len + depth < KVSSD_EXPR_MAX && (choice = take_number(source, 1))) {
		uint8_t op = 1 + choice % KVSSD_X_TO_TEXT;

		for (; depth < slots_taken(op); depth++) {
			add_byte(program, KVSSD_X_LOAD);
			take_operand(source, KVSSD_X_LOAD, ARRAY_SIZE(attrs), program);
		}
		add_byte(program, op);
		take_operand(source, op, ARRAY_SIZE(attrs), program);
		depth += (op == KVSSD_X_MEMBER ? 2 : 1) - slots_taken(op);
	}
	for (; depth > 1; depth--)
		add_byte(program, KVSSD_X_CONCAT);
}

/* A hash of the keys of its values, or 0 if it is past its limits. */
static uint64_t run(struct expr *expr, const uint8_t *text, size_t len)
{
	struct document document;
	struct value value;
	struct walk walk;
	uint64_t hash = 1;
	uint8_t *buffer;

	document_open(&document, vector_unit(0), text, (uint32_t)len);
	if (expr_run(expr, &document))
		return 0;
	buffer = malloc(expr_result_size(expr) ?: 1);
	walk_open(&walk, expr_result(expr, buffer, expr_result_size(expr)), &document, false);
	while (walk_next(&walk, &value)) {
		uint8_t key[256], digits[NUMBER_TEXT_MAX];
		struct number back;

		hash = bytes_hash(hash, key, value_to_key(&value, key, sizeof(key)));
		if (value.type != VALUE_NUMBER)
			continue;
		number_parse(digits, digits + number_format(&value.number, digits), &back);
		fw_assert(!number_compare(&back, &value.number));
	}
	free(buffer);
	return hash;
}

static void try(const uint8_t *program, uint32_t len, const struct source *value)
{
	struct expr *expr;
	uint64_t first;
	size_t size;

	if (expr_verify(program, len, &size))
		return;
	expr = expr_open(malloc(size), program, len);
	first = run(expr, value->bytes, value->len);
	run(expr, (const uint8_t *)sample, strlen(sample));
	fw_assert(run(expr, value->bytes, value->len) == first);
	free(expr);
}

int LLVMFuzzerTestOneInput(const uint8_t *bytes, size_t len)
{
	struct source source = { bytes, len };
	struct program program = { 0 };
	uint8_t *exact;

	if (take_number(&source, 1) == RAW) {
		uint32_t raw_len = 1 + take_number(&source, 1);

		take(&source, extend(&program, raw_len), raw_len);
	} else {
		take_shaped(&source, &program);
	}
	/* The array has room to spare, in which ASan would see no overrun. */
	exact = malloc(program.len);
	try(memcpy(exact, program.bytes, program.len), program.len, &source);
	free(exact);
	return 0;
}
