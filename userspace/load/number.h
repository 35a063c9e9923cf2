/* SPDX-License-Identifier: MIT */
/* Numbers in cells. They are respelt as JSON and never converted, so no digit is lost. */
#ifndef KVSSD_LOAD_NUMBER_H
#define KVSSD_LOAD_NUMBER_H

#include "row.h"

/* What number_read() found; 0 if it is no number. */
#define NUMBER_VALID (1U << 0)
#define NUMBER_FRACTION (1U << 1) /* it has the decimal mark */
#define NUMBER_GROUPED (1U << 2) /* it has marks between thousands */
/* A leading zero or plus, or more digits than 64 bits hold: a postcode, phone or card number. */
#define NUMBER_CODE (1U << 3)

/* The cell is trimmed, and decimal is '.' or ','. If out is given, a number is added to it. */
unsigned int number_read(struct span cell, char decimal, struct buffer *out);
/* A number with a currency sign or a short unit: $5, 12 kg, 7%. */
bool is_amount(struct span cell);
/* NA, N/A or null, in any letter case. */
bool is_missing_number(struct span cell);

#endif
