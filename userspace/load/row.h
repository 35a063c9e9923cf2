/* SPDX-License-Identifier: MIT */
/*
 * Splits delimited text into rows of cells, by RFC 4180 but for two allowances: a
 * quote inside a bare cell is text, as in 5'11", and spaces may follow a quoted cell.
 * Cells stay where they are, unless they hold a doubled quote.
 */
#ifndef KVSSD_LOAD_ROW_H
#define KVSSD_LOAD_ROW_H

#include <stdbool.h>

#include "memory.h"

#define ROW_CELLS_MAX 65536

/* It starts zeroed. Its cells are valid until the next split, and while the text stays where it is. */
struct row {
	struct span *cells;
	size_t count;
	size_t len; /* of the text, with its line end */
	const char *error;

	char delimiter;
	bool padded; /* spaces around a cell are not part of it */
	struct buffer unquoted;
	size_t capacity;
};

void row_set_dialect(struct row *row, char delimiter, bool padded);
void row_free(struct row *row);
/*
 * Splits the row that starts at text; a NUL follows end. False if it needs text
 * beyond end. A row with an error is taken to be one line long.
 */
bool row_split(struct row *row, const char *text, const char *end, bool ended);
/* How many cells hold more than space, and how many there are up to the last such. */
size_t row_filled(const struct row *row);
size_t row_extent(const struct row *row);

static inline bool row_is_empty(const struct row *row)
{
	return !row->error && !row_extent(row);
}

#define NO_BREAK_SPACE "\u00a0"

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

static inline bool is_delimiter(char c)
{
	return c && !(c & 0x80) && !strchr("\"\r\n", c);
}

/*
 * Two names resemble each other if they differ only in letter case, spaces, dashes
 * and underscores. Folding drops those differences. A name from an option may hold
 * backslashes that escape its characters; a cell's are its own.
 */
struct span name_fold(struct span name, bool escaped, struct buffer *scratch);
bool cell_resembles(struct span cell, const char *name);

#endif
