// SPDX-License-Identifier: MIT
#include "row.h"

#include <stdlib.h>

#include "input.h"

void row_free(struct row *row)
{
	buffer_free(&row->decoded);
	free(row->cells);
}

static inline void add_cell(struct row *row, struct cell cell)
{
	if (row->count == row->capacity) {
		if (row->count == ROW_CELLS_MAX) {
			row->error = "the row has more than the limit of 65,536 cells";
			return;
		}
		row->cells = xgrow(row->cells, row->capacity++, sizeof(*row->cells));
	}
	row->cells[row->count++] = cell;
}

/* As MySQL and PostgreSQL read it. Any other character stands for itself. */
static char unescape(char c)
{
	static const char letters[] = "tnrbfvZ0", meanings[] = "\t\n\r\b\f\v\x1a";
	const char *letter = c ? strchr(letters, c) : NULL;

	return *(letter ? meanings + (letter - letters) : &c);
}

/*
 * Copies a cell without its doubled quotes and escapes, from p, which follows any opening quote.
 * Returns the place of the closing quote or the separator, or end.
 */
static const char *decode(struct row *row, struct cell *cell, const char *p, const char *end)
{
	/* With room for all the text that is left, later cells of the row cannot move this one. */
	char *start = buffer_room(&row->decoded, end - p), *to = start;

	for (; p < end; p++) {
		/* MySQL escapes a line feed in a cell, but not a carriage return. */
		if (cell->quoted ? *p == '"' && p[1] != '"' :
				   *p == row->dialect.delimiter || p[*p == '\r'] == '\n')
			break;
		if (*p == '\\' && row->dialect.escapes && p + 1 < end) {
			*to++ = unescape(*++p);
		} else {
			*to++ = *p;
			p += cell->quoted && *p == '"';
		}
	}
	cell->text = (struct span){ start, to - start };
	row->decoded.len += cell->text.len;
	return p;
}

/* Both return what follows the cell. This one returns NULL if the closing quote is missing. */
static const char *take_quoted(struct row *row, const char *p, const char *end)
{
	const char *quote = memchr(p, '"', end - p);
	struct cell cell = { { p, 0 }, true };

	if (!quote)
		return NULL;
	cell.text.len = quote - p;
	if (quote[1] == '"' || row->dialect.escapes)
		quote = decode(row, &cell, p, end);
	if (quote == end)
		return NULL;
	add_cell(row, cell);
	row->has_quotes = true;
	for (p = quote + 1; *p == ' ' && row->dialect.delimiter != ' ';)
		p++;
	return p;
}

static const char *take_bare(struct row *row, const char *start, const char *end)
{
	const char delimiter = row->dialect.delimiter, *p = start;
	struct cell cell = { { start, 0 }, false };

	while (*p != delimiter && ((unsigned char)*p > '\r' || (p < end && !is_line_end(*p))))
		p++;
	cell.text.len = p - start;
	if (cell.text.len == 2 && *start == '\\' && start[1] == 'N' && row->dialect.nulls) {
		cell.text.len = 0;
		row->has_nulls = true;
	} else if (row->dialect.escapes) {
		p = decode(row, &cell, start, end);
	}
	if (row->dialect.padded)
		cell.text = cell_trim(cell.text);
	add_cell(row, cell);
	return p;
}

/*
 * Returns the end of the row's last line, or NULL if a quoted cell is left open or, with an
 * error, has text after it.
 */
static const char *split(struct row *row, const char *p, const char *end, bool quotes)
{
	const char delimiter = row->dialect.delimiter;

	row->count = row->decoded.len = 0;
	row->has_quotes = row->has_nulls = false;
	row->error = NULL;
	do {
		/* Some tables are mostly empty cells. */
		for (; *p == delimiter; p++)
			add_cell(row, (struct cell){ { p, 0 }, false });
		p += row->dialect.padded ? strspn(p, " ") : 0;
		p = *p == '"' && quotes ? take_quoted(row, p + 1, end) : take_bare(row, p, end);
		if (!p || p == end || is_line_end(*p))
			return p;
	} while (*p++ == delimiter);
	row->error = "text follows a closing quote, or a quote inside a quoted cell is not doubled";
	return NULL;
}

bool row_split(struct row *row, const char *text, const char *end, bool ended)
{
	const char *last = split(row, text, end, row->dialect.quotes);

	if (!last && !row->error) {
		if (!ended)
			return false;
		row->error = "a quoted cell lacks its closing quote";
	}
	/* Many writers of tab-separated text know no quoting, and mean their quotes. */
	if (!last && row->dialect.delimiter == '\t')
		last = split(row, text, end, false);
	if (!last || (row->dialect.escapes && is_end_of_copy(text))) {
		row->count = 0;
		for (last = text; last < end && !is_line_end(*last);)
			last++;
	}
	row->len = last - text + (last < end) + (last[0] == '\r' && last[1] == '\n');
	/* A CR at the window's end may be half of a CR LF. */
	return ended || text + row->len < end;
}

size_t row_extent(const struct row *row)
{
	for (size_t extent = row->count; extent; extent--) {
		const struct cell *cell = &row->cells[extent - 1];

		if (cell->quoted ? cell->text.len : cell_trim(cell->text).len)
			return extent;
	}
	return 0;
}
