/* SPDX-License-Identifier: MIT */
/*
 * Delimited text is read twice. The survey stores nothing: it finds the type of each column, and
 * refuses text that has two readings. The second reading stores each row as an object.
 */
#ifndef KVSSD_LOAD_TABLE_H
#define KVSSD_LOAD_TABLE_H

#include "column.h"

struct table {
	struct load *load;
	struct input *input;
	struct row row;
	bool overlong; /* the row goes on beyond row.len */
	struct row line; /* one line of it, for the survey */
	struct columns columns;
	struct span header; /* its text, without the line end; empty if it may not be repeated */

	/*
	 * The text is what scan printed, so its first column is the key and no member, and the form
	 * of each cell gives its type (see csv.h).
	 */
	bool exact;
	size_t value_column; /* with --pairs, a cell that is alone there is a value that is no object */
};

/* layout.c: sets the row's dialect, and leaves the input at the header or the first row. */
int layout_detect(struct load *load, struct row *row);

/* table.c */

/* Splits the row at input.at. False at the end, and after a failure. */
bool table_peek_row(struct table *table);
void table_take_row(struct table *table);
/* Names the columns, and leaves the input at the first row. */
int table_read_header(struct table *table);
bool table_repeats_header(const struct table *table);
/* Whether the row has a cell for each column, and no other. */
bool table_fits(const struct table *table, const struct row *row);
/* Makes load->key of the row. Returns the column of a part that it lacks, or NULL. */
const struct column *table_make_key(struct table *table);

/* survey.c: the context is the table. */
int table_survey(void *context);

#endif
