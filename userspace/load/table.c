// SPDX-License-Identifier: MIT
/* Steps through the header and the rows of delimited text. */
#include "table.h"

#include "csv.h"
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
			row->len = input_len(input);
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

static struct span row_text(const struct table *table)
{
	struct span text = { table->input->at, table->row.len };

	while (text.len && is_line_end(text.data[text.len - 1]))
		text.len--;
	return text;
}

/* Only an exact copy counts, and never in a single column: anything else may be data. */
static void remember_header(struct table *table)
{
	struct span text = row_text(table);

	if (table->columns.required > 1 && !table->load->pairs)
		table->header = (struct span){ pool_copy(table->load, text), text.len };
}

bool table_repeats_header(const struct table *table)
{
	struct span text = row_text(table);

	return text.len == table->header.len && !span_compare(text, table->header);
}

bool table_fits(const struct table *table, const struct row *row)
{
	const struct columns *columns = &table->columns;

	return !row->error &&
	       (row->count >= columns->required ||
		(row == &table->row && table->load->options->flags & KVSSD_LOAD_SHORT_ROWS)) &&
	       (row->count <= columns->count || row_extent(row) <= columns->count);
}

const struct column *table_make_key(struct table *table)
{
	struct load *load = table->load;

	for (size_t part = 0; part < load->key_attrs.count; part++) {
		const size_t index = table->columns.key_parts[part];
		const struct column *column = &table->columns.all[index];
		struct span text = {};

		if (index < table->row.count)
			text = record_unguard(load, table->row.cells[index].text);
		if (column->type == COLUMN_NUMBER)
			text = cell_trim(text);
		if (!text.len || (column->type == COLUMN_NUMBER && is_missing_number(text)))
			return column;
		record_add_key(load, part, text);
	}
	return NULL;
}

/* Without a key to look for, nothing shows that the first row holds names. */
static void warn_of_header(struct table *table)
{
	const char *name = table->columns.all->name;
	const uint64_t numbers = row_kinds(&table->row).numbers;
	const struct span number = table->row.cells[numbers ? __builtin_ctzll(numbers) : 0].text;

	if (numbers)
		input_note(
			table->input,
			"is taken as the header, though it holds the number %.*s; --columns is for text without one",
			EXCERPT(number.len), number.data);
	if (table->columns.count == 1 && !table->load->delimiter && strpbrk(name, " \t,;:|"))
		report_note(table->input->report,
			    "%s has only the column '%.*s'; --delimiter names a separator",
			    table->input->source.name, EXCERPT(strlen(name)), name);
}

/* Markdown and the shells of databases draw a line under the header. */
static void skip_rule(struct table *table)
{
	struct input *input = table->input;
	char marks[] = "?-=+:| \r\n";

	*marks = table->row.dialect.delimiter;
	if (table->load->exported || !table_peek_row(table) ||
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
		if (!names_resemble(table->load, table->row.cells[i].text,
				    span_of(given->names[i])))
			return 0;
	remember_header(table);
	return 0;
}

int table_read_header(struct table *table)
{
	struct input *input = table->input;
	struct load *load = table->load;
	int err;

	if (load->columns.count)
		return name_given_columns(table);
	while (table_peek_row(table) && row_is_empty(&table->row))
		table_take_row(table);
	if (input->err || !input_len(input))
		return input->err;
	if (table->row.error)
		return input_refuse(input, input_line(input, input->at), "in the header, %s",
				    table->row.error);
	/* Inside a cell these are text, so they count only where the whole file is one row. */
	if (input->ended && table->row.len == input_len(input) &&
	    (strstr(input->at, "\xc2\x85") || strstr(input->at, "\u2028") ||
	     (table->row.dialect.escapes && strcspn(input->at, "\r") + 2 < table->row.len)))
		return report_bad_input(
			input->report,
			"%s ends its lines with U+0085, U+2028 or, under --escapes, CR; replace those with line feeds",
			input->source.name);
	load->exported = table->row.dialect.delimiter == ',' && csv_starts_export(input->at);
	err = columns_name(&table->columns, load, &table->row);
	if (err)
		return err;
	for (size_t i = 1; i < table->row.count && load->pairs; i++)
		if (!table->row.cells[i].quoted &&
		    !strcmp(table->columns.all[i].name, CSV_VALUE_NAME))
			table->value_column = i;
	if (!load->key_attrs.count && !load->pairs)
		warn_of_header(table);
	remember_header(table);
	table_take_row(table);
	skip_rule(table);
	return input->err;
}
