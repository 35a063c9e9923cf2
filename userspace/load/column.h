/* SPDX-License-Identifier: MIT */
/*
 * The columns of delimited text: their names, and which of them hold numbers. No two
 * have the same name. A file may have 65,536 of them, so a name is never found by
 * going through them all.
 */
#ifndef KVSSD_LOAD_COLUMN_H
#define KVSSD_LOAD_COLUMN_H

#include "load.h"
#include "row.h"
#include "string_set.h"

enum column_type {
	COLUMN_UNDECIDED,
	COLUMN_TEXT,
	COLUMN_NUMBER,
};

/* A cell to quote in a message. */
struct cited_cell {
	char *text;
	uint64_t line;
};

/* What a column's cells are if one mark, the point or the comma, is the decimal one. */
struct reading {
	uint64_t numbers;
	unsigned int forms; /* NUMBER_* of them all */
	struct cited_cell first_other;
	struct cited_cell first_grouped;
};

struct column {
	const char *name;
	char *heading; /* the name as the header spells it; NULL without a header */
	bool unnamed; /* the header has no name for it */
	struct span label; /* "name": */
	enum column_type type;
	char decimal;
	uint64_t cells; /* neither empty nor missing */
	bool has_words; /* a cell is neither a number nor an amount */
	struct reading point;
	struct reading comma;
};

struct columns {
	struct column *all;
	size_t count;
	size_t required; /* cells that a row must have */
	size_t *key_parts; /* the column of each key attribute */

	struct string_set names; /* every name that a column has had */
	struct string_set folded; /* and each as name_fold() gives it */
	struct column **by_name, **by_folded; /* by their numbers; NULL for none, or several */
	struct string_set stored; /* the names in one of the tenant's records */
};

/* In header.c. Names them from --columns, or else from header, and applies the options. */
int columns_name(struct columns *columns, struct load *load, const struct row *header);
void columns_free(struct columns *columns);

/* Notes the cells of the row at input.at. */
void columns_survey(struct columns *columns, struct load *load, const struct row *row);
/* Gives each a type, and says what the user should know of it. */
int columns_decide(struct columns *columns, struct load *load, char delimiter);

#endif
