// SPDX-License-Identifier: MIT
#include "row.h"

#include <stdlib.h>

#include "input.h"
#include "text.h"

void row_set_dialect(struct row *row, char delimiter, bool padded)
{
	row->delimiter = delimiter;
	row->padded = padded && delimiter != ' ';
}

void row_free(struct row *row)
{
	buffer_free(&row->unquoted);
	free(row->cells);
}

static inline void add_cell(struct row *row, struct span cell)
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

static const char *line_end(const char *p, const char *end)
{
	/* strcspn() also stops at a NUL in the text. */
	while ((p += strcspn(p, "\r\n")) < end && !*p)
		p++;
	return p;
}

static const char *after_line_end(const char *p, const char *end)
{
	return p == end ? p : p + 1 + (p[0] == '\r' && p[1] == '\n');
}

/* p follows the opening quote. Returns what follows the closing one, or NULL if there is none. */
static const char *take_quoted(struct row *row, const char *p, const char *end)
{
	const char *quote = memchr(p, '"', end - p);
	char *start, *to;

	if (quote && quote[1] != '"') {
		add_cell(row, (struct span){ p, quote - p });
		return quote + 1;
	}
	/* With room for all the text that is left, later cells of the row cannot move this one. */
	start = to = buffer_room(&row->unquoted, end - p);
	for (; quote && quote[1] == '"'; quote = memchr(p, '"', end - p)) {
		to = mempcpy(to, p, quote + 1 - p);
		p = quote + 2;
	}
	if (!quote)
		return NULL;
	to = mempcpy(to, p, quote - p);
	row->unquoted.len += to - start;
	add_cell(row, (struct span){ start, to - start });
	return quote + 1;
}

/*
 * stop is the end of p's line. Returns the end of the row's last line, or NULL if a
 * quoted cell is left open or, with an error, has text after it.
 */
static const char *split(struct row *row, const char *p, const char *stop, const char *end,
			 bool quoting)
{
	const char delimiter = row->delimiter;
	/* In a line with quotes, only plain spaces are padding. */
	const bool trims_all = row->padded && !(quoting && memchr(p, '"', stop - p));

	row->count = row->unquoted.len = 0;
	for (row->error = NULL;; p++) {
		struct span cell = { row->padded ? p + strspn(p, " ") : p, 0 };

		if (*cell.data != '"' || !quoting) {
			for (p = cell.data; p < stop && *p != delimiter;)
				p++;
			cell.len = p - cell.data;
			while (row->padded && cell.len && cell.data[cell.len - 1] == ' ')
				cell.len--;
			add_cell(row, trims_all ? cell_trim(cell) : cell);
		} else {
			p = take_quoted(row, cell.data + 1, end);
			if (!p)
				return NULL;
			while (*p == ' ' && delimiter != ' ')
				p++;
			stop = p > stop ? line_end(p, end) : stop;
		}
		if (p == stop)
			return stop;
		if (*p != delimiter)
			break;
	}
	row->error = "text follows a closing quote, or a quote inside a quoted cell is not doubled";
	return NULL;
}

bool row_split(struct row *row, const char *text, const char *end, bool ended)
{
	const char *first = line_end(text, end), *last = split(row, text, first, end, true);

	if (!last && !row->error) {
		if (!ended)
			return false;
		row->error = "a quoted cell lacks its closing quote";
	}
	/* Many writers of tab-separated text know no quoting, and mean their quotes. */
	if (!last && row->delimiter == '\t')
		last = split(row, text, first, end, false);
	if (!last)
		row->count = 0;
	row->len = after_line_end(last ?: first, end) - text;
	/* A CR at the window's end may be half of a CR LF. */
	return ended || text + row->len < end;
}

size_t row_filled(const struct row *row)
{
	size_t filled = 0;

	for (size_t i = 0; i < row->count; i++)
		filled += cell_trim(row->cells[i]).len > 0;
	return filled;
}

size_t row_extent(const struct row *row)
{
	size_t extent = row->count;

	while (extent && !cell_trim(row->cells[extent - 1]).len)
		extent--;
	return extent;
}

static bool is_spacing(char c)
{
	return c == ' ' || c == '\t' || c == '_' || c == '-' || is_line_end(c);
}

/* The next character of a folded name, or 0 at its end. */
static uint32_t take_folded(struct span *name, bool escaped)
{
	const char *p = name->data, *end = p + name->len;
	uint32_t point = 0;

	while (p < end && is_spacing(*p))
		p++;
	p += escaped && end - p > 1 && *p == '\\';
	if (p < end)
		p += utf8_decode(p, end - p, &point) ?: 1;
	*name = (struct span){ p, end - p };
	return lower_case(point);
}

struct span name_fold(struct span name, bool escaped, struct buffer *scratch)
{
	scratch->len = 0;
	for (uint32_t point; (point = take_folded(&name, escaped));)
		buffer_add(scratch, &point, sizeof(point));
	return (struct span){ scratch->data, scratch->len };
}

bool cell_resembles(struct span cell, const char *name)
{
	struct span first = cell_trim(cell), second = span_of(name);

	for (;;) {
		uint32_t point = take_folded(&first, false);

		if (point != take_folded(&second, true))
			return false;
		if (!point)
			return !first.len;
	}
}
