// SPDX-License-Identifier: MIT
#include "table_reader.h"

#include "number.h"

bool table_peek_row(struct table *table)
{
	struct input *input = table->input;
	struct row *row = &table->row;

	/* Files that were joined keep their byte-order marks. */
	input_skip_bom(input);
	table->overlong = false;
	while (!input->err && input_len(input)) {
		if (row_split(row, input->at, input->end, input->ended))
			return true;
		if (input_len(input) > RECORD_TEXT_MAX) {
			row->error = RECORD_TOO_LONG ", or a quoted cell lacks its closing quote";
			table->overlong = true;
			return true;
		}
		input_more(input);
	}
	return false;
}

void table_take_row(struct table *table)
{
	if (table->overlong)
		input_skip_line(table->input);
	else
		table->input->at += table->row.len;
}

static void remember_header(struct table *table)
{
	for (size_t i = 0; i < table->columns.required; i++) {
		struct span cell = cell_trim(table->row.cells[i]);

		table->columns.all[i].heading = pool_copy(table->load, cell);
	}
}

/* Only an exact copy counts, and never in a single column: anything else may be data. */
bool table_repeats_header(const struct table *table)
{
	const struct columns *columns = &table->columns;

	if (columns->required < 2 || table->row.count < columns->required || !columns->all->heading)
		return false;
	for (size_t i = 0; i < columns->required; i++)
		if (span_compare(cell_trim(table->row.cells[i]), span_of(columns->all[i].heading)))
			return false;
	return true;
}

static void warn_of_header(struct table *table)
{
	struct input *input = table->input;

	for (size_t i = 0; i < table->row.count; i++) {
		struct span cell = cell_trim(table->row.cells[i]);

		if (number_read(cell, '.', NULL)) {
			input_note(
				input,
				"is taken as the header, though it holds the number %.*s; --columns is for text without one",
				EXCERPT(cell.len), cell.data);
			return;
		}
	}
}

static void warn_of_single_column(const struct table *table)
{
	const char *name = table->columns.all->name;

	if (table->columns.count == 1 && !table->load->delimiter && strpbrk(name, " \t,;:|"))
		report_note(table->input->report,
			    "%s has only the column '%.*s'; --delimiter names a separator",
			    table->input->source.name, EXCERPT(strlen(name)), name);
}

/* With no key to look for, a title as wide as the table passes for its header. */
static void warn_of_title(const struct table *table)
{
	struct input *input = table->input;
	const char *next = input->at + table->row.len;

	if (is_line_end(*next) && next[strspn(next, "\r\n")] && table->load->finds_title)
		input_note(
			input,
			"is taken as the header, though an empty line follows it; --skip-lines leaves out a title");
}

/* Markdown and the shells of databases draw a line under the header. */
static void skip_rule(struct table *table)
{
	struct input *input = table->input;
	char marks[] = "?-=+:| \r\n";

	*marks = table->row.delimiter;
	if (!table_peek_row(table) || table->overlong ||
	    strspn(input->at, marks) < table->row.len ||
	    !memmem(input->at, table->row.len, "---", 3))
		return;
	input_note(input, "only underlines the header, and is left out");
	table_take_row(table);
}

/* Text that was said to have no header may start with the very names that were given. */
static int name_given_columns(struct table *table)
{
	const struct name_list *given = &table->load->columns;
	int err = columns_name(&table->columns, table->load, NULL);

	if (err || !table_peek_row(table) || table->row.error || table->row.count < given->count)
		return err;
	for (size_t i = 0; i < given->count; i++)
		if (!cell_resembles(table->row.cells[i], given->names[i]))
			return 0;
	remember_header(table);
	return 0;
}

/* Inside a cell these are text, so they count only where the whole file is one row. */
static bool has_foreign_line_ends(const struct table *table)
{
	const struct input *input = table->input;

	return input->ended && table->row.len == input_len(input) &&
	       (strstr(input->at, "\xc2\x85") || strstr(input->at, "\u2028"));
}

int table_read_header(struct table *table)
{
	struct input *input = table->input;
	int err;

	if (table->load->columns.count)
		return name_given_columns(table);
	while (table_peek_row(table) && row_is_empty(&table->row))
		table_take_row(table);
	if (input->err || !input_len(input))
		return input->err;
	if (table->row.error)
		return report_bad_input(input->report, "%s: line %" PRIu64 ", the header: %s",
					input->source.name, input_line(input, input->at),
					table->row.error);
	if (has_foreign_line_ends(table))
		return report_bad_input(
			input->report,
			"%s ends its lines with U+0085 or U+2028; replace those with line feeds",
			input->source.name);
	err = columns_name(&table->columns, table->load, &table->row);
	if (err)
		return err;
	if (!table->load->key_attrs.count) {
		warn_of_header(table);
		warn_of_single_column(table);
		warn_of_title(table);
	}
	remember_header(table);
	table_take_row(table);
	skip_rule(table);
	return input->err;
}
