/* SPDX-License-Identifier: MIT */
/* Numbers in cells. They are respelt as JSON and never converted, so no digit is lost. */
#ifndef KVSSD_LOAD_NUMBER_H
#define KVSSD_LOAD_NUMBER_H

#include <stdint.h>

#include "row.h"

/* What number_read() found; 0 if it is no number. */
#define NUMBER_VALID (1U << 0)
#define NUMBER_FRACTION (1U << 1) /* it has the decimal mark */
#define NUMBER_GROUPED (1U << 2) /* it has marks between thousands */
/* As a number it could equal another cell: 007, +41, 3e7712, or more digits than 64 bits hold. */
#define NUMBER_CODE (1U << 3)
/* It may be a code too, as 12E3 and 612 345 678 may. Only its column can tell. */
#define NUMBER_DOUBTFUL (1U << 4)

/* The cell is trimmed, and decimal is '.' or ','. If out is given, a number is added to it. */
unsigned int number_read(struct span cell, char decimal, struct buffer *out);
/* What programs write where they have no number: NA, N/A, NaN or null, in any letter case. */
bool is_missing_number(struct span cell);
/* What they write for a result that is none: Inf, or a spreadsheet's error such as #DIV/0!. */
bool is_failed_number(struct span cell);
/* A number with a currency sign or a short unit: $5, 12 kg, 7%. */
bool is_amount(const char *cell);

/* Sets of a row's cells. Cell i is bit i % 64. */
struct row_kinds {
	uint64_t numbers;
	uint64_t words; /* any other text */
};

struct row_kinds row_kinds(const struct row *row);

#endif
