/* SPDX-License-Identifier: MIT */
/*
 * Splits delimited text into rows of cells, by RFC 4180 but for two allowances: a
 * quote inside a bare cell is text, as in 5'11", and spaces may follow a quoted cell.
 * A cell's text stays where it is, unless it holds a doubled quote or an escape.
 */
#ifndef KVSSD_LOAD_ROW_H
#define KVSSD_LOAD_ROW_H

#include <stdbool.h>

#include "memory.h"

#define ROW_CELLS_MAX 65536
#define NO_BREAK_SPACE "\u00a0"

struct dialect {
	char delimiter;
	bool padded; /* spaces around a cell are not part of it */
	bool quotes; /* a quote at a cell's start opens a quoted cell */
	bool escapes; /* a backslash escapes the next character */
	bool nulls; /* a bare \N is an empty cell */
};

struct cell {
	struct span text;
	bool quoted;
};

/* It starts zeroed. Its cells are valid until the next split, and while the text stays where it is. */
struct row {
	struct cell *cells;
	size_t count;
	size_t len; /* of the text, with its line end */
	const char *error;
	bool has_quotes;
	bool has_nulls;

	struct dialect dialect;
	struct buffer decoded;
	size_t capacity;
};

void row_free(struct row *row);
/*
 * Splits the row that starts at text; a NUL follows end. False if it needs text
 * beyond end. A row with an error is taken to be one line long.
 */
bool row_split(struct row *row, const char *text, const char *end, bool ended);
/* How many cells there are up to the last one that is not blank. */
size_t row_extent(const struct row *row);

static inline bool row_is_empty(const struct row *row)
{
	return !row->error && !row_extent(row);
}

/* Spreadsheets leave no-break spaces at the end, too. */
static inline struct span cell_trim(struct span cell)
{
	for (; cell.len && (*cell.data == ' ' || *cell.data == '\t'); cell.len--)
		cell.data++;
	while (cell.len) {
		const char *last = cell.data + cell.len - 1;

		if (*last == ' ' || *last == '\t')
			cell.len--;
		else if (cell.len > 1 && !memcmp(last - 1, NO_BREAK_SPACE, 2))
			cell.len -= 2;
		else
			break;
	}
	return cell;
}

/* pg_dump ends a table's rows with this line. */
static inline bool is_end_of_copy(const char *line)
{
	return line[0] == '\\' && line[1] == '.' && strchr("\r\n", line[2]);
}

static inline bool is_delimiter(char c)
{
	return c && !(c & 0x80) && !strchr("\"\r\n", c);
}

#endif
