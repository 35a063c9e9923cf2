/* SPDX-License-Identifier: MIT */
/*
 * The columns of delimited text: their names, and which of them hold numbers. No two
 * have the same name. A file may have 65,536 of them, so names are kept in sets.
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

/* How many cells are of some kind, and the first of them, to quote in a message. */
struct tally {
	uint64_t count;
	const char *text;
	uint64_t line;
};

/* What a column's cells are if one mark, the point or the comma, is the decimal one. */
struct reading {
	struct tally others; /* codes, and text */
	struct tally doubtful; /* NUMBER_DOUBTFUL */
	struct tally grouped; /* the rest of NUMBER_GROUPED */
	bool has_fractions;
};

struct column {
	const char *name;
	bool unnamed; /* the header has no name for it */
	struct span label; /* "name": */
	enum column_type type;
	bool forced; /* an option gave the type */
	char decimal;
	unsigned int text_forms; /* among numbers, cells of these NUMBER_* forms keep their text */
	unsigned int told; /* how many such cells have been named */

	uint64_t cells; /* that have a say in the type */
	bool unquoted; /* one is bare, or has quotes only because of its comma */
	struct reading point;
	struct reading comma;
};

struct columns {
	struct column *all;
	size_t count;
	size_t required; /* cells that a row must have */
	size_t *key_parts; /* the column of each key attribute */
	bool bare_numbers; /* the file's writer does not put every cell in quotes */
	uint64_t points, commas; /* cells which show that this is the decimal mark */

	struct string_set names; /* as the header gives them, in its order */
	struct string_set folded; /* those without their letter case and spacing */
	struct string_set stored; /* the names in one of the tenant's records */
};

/* header.c */

/* Names them from --columns, or else from header, and applies the options. */
int columns_name(struct columns *columns, struct load *load, const struct row *header);
/* Whether the two differ only in letter case, spaces, dashes and underscores. */
bool names_resemble(struct load *load, struct span first, struct span second);

/* column.c */

/* Notes the cells of the row at input.at. */
void columns_survey(struct columns *columns, struct load *load, const struct row *row);
/* Gives each a type, and says what the user should know of it. */
int columns_decide(struct columns *columns, struct load *load, char delimiter);

#endif
