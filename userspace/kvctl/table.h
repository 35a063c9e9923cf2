/* SPDX-License-Identifier: MIT */
/*
 * Rows as aligned text or as CSV, under a header. Widths and columns are known
 * only at the end, so rows wait in memory, and past a few MiB in a scratch file.
 */
#ifndef KVCTL_TABLE_H
#define KVCTL_TABLE_H

#include <stdbool.h>

#include "span.h"

enum table_style {
	TABLE_ALIGNED,
	TABLE_CSV,
	TABLE_UNGUARDED_CSV, /* no apostrophe goes before a formula */
};

enum cell_kind {
	CELL_TEXT,
	CELL_STRING, /* a JSON string, which CSV must keep apart from the other types */
	CELL_JSON, /* true, false, an array or an object; empty for null */
	CELL_NUMBER, /* ours or JSON's: aligned to the right, and never a formula */
};

struct table;

/*
 * headers, up to a NULL, are the first columns. They are not copied, nor found by name. Underscores
 * go before a header while a later column has its name.
 */
struct table *table_new(enum table_style style, const char *const *headers);
/* The column of that name, which is added if it is new. */
size_t table_column(struct table *table, struct span name);
/* In CSV, the column's name will be in quotes, unless it has been printed already. */
void table_quote_name(struct table *table, size_t column);
/* Promises that no column will be added, so that CSV rows need not wait. */
void table_fix_columns(struct table *table);

/* Of two cells for one column of a row, the later counts. */
void table_cell(struct table *table, size_t column, struct span text, enum cell_kind kind);
/* These fill the column after the latest cell's. */
void table_text(struct table *table, const char *text);
void table_number(struct table *table, const char *text);
/* False if the row could not be kept. */
bool table_end_row(struct table *table);

/* Prints the table unless status is a failure, frees it, and returns the status. */
int table_finish(struct table *table, int status);
void table_discard(struct table *table);

#endif
