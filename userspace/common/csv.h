/* SPDX-License-Identifier: MIT */
/*
 * The CSV that scan prints, and how a load takes it back. To any reader it is RFC 4180. Beyond
 * that, the form of a cell gives its JSON type:
 *
 * 1. A bare number, true or false is that value. A string that reads like one is in quotes.
 * 2. A cell that is a JSON array or object is that value.
 * 3. A bare empty cell is absent, and "" is the empty string.
 * 4. A string that a spreadsheet would run as a formula, or that rule 2 would take, gets an
 *    apostrophe before it: the guard. So does one that is such a string after its own apostrophes.
 *    Taking one apostrophe off again therefore always gives the string back.
 */
#ifndef KVSSD_COMMON_CSV_H
#define KVSSD_COMMON_CSV_H

#include <stdbool.h>

#include "memory.h"

/* The first column. Underscores go before this name while a member has it too. */
#define CSV_KEY_NAME "key"
/* The column for values that are no objects. */
#define CSV_VALUE_NAME "value"

#define CSV_GUARD (1U << 0) /* guard the text if it needs that */
#define CSV_STRING (1U << 1) /* quote it if it would read as another type */
#define CSV_QUOTE (1U << 2) /* quote it anyway */

/* Adds one cell, in quotes where RFC 4180 or the flags ask for them. */
void add_csv_cell(struct buffer *out, struct span text, unsigned int flags);

/* Whether the text, which ends in a NUL, starts with the name of our first column. */
bool csv_starts_export(const char *text);
/* Whether rule 1 or 2 makes the cell a value other than a string. */
bool csv_is_json(struct span text, bool quoted);
/* The text without its guard, if it has one. */
struct span csv_unguard(struct span text);

#endif
