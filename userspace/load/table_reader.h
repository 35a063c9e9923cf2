/* SPDX-License-Identifier: MIT */
/* Steps through the header and the rows of delimited text. */
#ifndef KVSSD_LOAD_TABLE_READER_H
#define KVSSD_LOAD_TABLE_READER_H

#include "column.h"

struct table {
	struct load *load;
	struct input *input;
	struct row row;
	struct columns columns;
	bool overlong; /* the row goes on beyond row.len */

	uint64_t rows;
	uint64_t headers; /* rows that repeat the names */
	uint64_t long_rows; /* those with empty cells beyond the last column */
	uint64_t first_long_line;
	uint64_t total_line; /* of the latest row, if it calls itself a total */
};

/*
 * In layout.c. Sets the row's dialect, and takes any title from the input, which is
 * left at the header or, with --columns, at the first row.
 */
int layout_detect(struct load *load, struct row *row);
/* Splits the row at input.at. False at the end, and after a failure. */
bool table_peek_row(struct table *table);
void table_take_row(struct table *table);
/* Names the columns, and leaves the input at the first row. */
int table_read_header(struct table *table);
bool table_repeats_header(const struct table *table);

#endif
