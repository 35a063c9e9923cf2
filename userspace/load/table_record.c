// SPDX-License-Identifier: MIT
/* The second reading of delimited text, which makes a key and a value of each row. */
#include "csv.h"
#include "number.h"
#include "table.h"
#include "text.h"
#include "units.h"

/* Of the cells that keep their text among a column's numbers, this many are named. */
#define CELLS_NAMED_MAX 10

/* Adds the cell of a column of numbers. False if it is malformed. */
static bool add_number(struct table *table, struct column *column, struct span text)
{
	struct buffer *value = &table->load->value;
	const struct span trimmed = cell_trim(text);
	const size_t len = value->len;
	const unsigned int form = number_read(trimmed, column->decimal, value);

	if (form && !(form & column->text_forms))
		return true;
	if (column->forced && !is_failed_number(trimmed))
		return false;
	value->len = len;
	if (++column->told <= CELLS_NAMED_MAX)
		input_note(table->input,
			   "has '%.*s' among the numbers of column '%s', and it stays text%s",
			   EXCERPT(text.len), text.data, column->name,
			   column->told == CELLS_NAMED_MAX ? "; later such cells are not named" :
							     "");
	return add_json_string(value, text.data, text.len);
}

/* Adds one member to the value unless it is absent. False if the cell is malformed. */
static bool add_member(struct table *table, struct column *column, const struct cell *cell)
{
	struct buffer *value = &table->load->value;
	struct span text = column->type == COLUMN_NUMBER ? cell_trim(cell->text) : cell->text;

	if (text.len ? column->type == COLUMN_NUMBER && is_missing_number(text) :
		       !(table->exact && cell->quoted))
		return true;
	if (value->len > 1)
		buffer_add_char(value, ',');
	buffer_add(value, column->label.data, column->label.len);
	if (table->exact && csv_is_json(text, cell->quoted)) {
		buffer_add(value, text.data, text.len);
		return true;
	}
	text = record_unguard(table->load, cell->text);
	return column->type == COLUMN_NUMBER ? add_number(table, column, text) :
					       add_json_string(value, text.data, text.len);
}

static int reject_cell(struct table *table, const struct column *column, struct span text)
{
	if (column->type != COLUMN_NUMBER || !is_utf8(text.data, text.len))
		return record_reject(table->load, "in column '%s', the text is not UTF-8",
				     column->name);
	return record_reject(table->load, "'%.*s' in column '%s' is not a number",
			     EXCERPT(text.len), text.data, column->name);
}

/* The option that is likeliest to make the row fit. */
static const char *remedy(const struct table *table)
{
	const struct row *row = &table->row;

	if (!row->dialect.escapes && memchr(table->input->at, '\\', row->len))
		return "; --escapes reads the backslashes of MySQL and PostgreSQL";
	if (row->error)
		return memchr(table->input->at, '"', row->len) ?
			       "; --no-quotes takes quotes as text" :
			       "";
	if (row->count < table->columns.required)
		return "; --short-rows takes the rest as empty";
	if (table->columns.required == 1)
		return "; --delimiter names the separator";
	return table->load->report.progress.records ?
		       "" :
		       "; --skip-lines leaves out a title, and --columns names the columns";
}

static int reject_row(struct table *table)
{
	const size_t cells = table->row.count, columns = table->columns.required;

	if (table->row.error)
		return record_reject(table->load, "%s%s", table->row.error, remedy(table));
	return record_reject(table->load, "the row has %zu cell%s, but there %s %zu column%s%s",
			     cells, plural(cells), columns == 1 ? "is" : "are", columns,
			     plural(columns), remedy(table));
}

static int store_row(struct table *table)
{
	const struct row *row = &table->row;
	struct load *load = table->load;
	const struct column *lacking;
	size_t filled = 0, last = 0;

	if (!table_fits(table, row))
		return reject_row(table);
	load->value.len = 0;
	buffer_add_char(&load->value, '{');
	for (size_t i = table->exact; i < table->columns.count && i < row->count; i++) {
		const size_t len = load->value.len;

		if (!add_member(table, &table->columns.all[i], &row->cells[i]))
			return reject_cell(table, &table->columns.all[i], row->cells[i].text);
		filled += load->value.len > len;
		last = load->value.len > len ? i : last;
	}
	buffer_add_char(&load->value, '}');
	if (load->pairs)
		record_add_key(load, 0, record_unguard(load, row->cells[0].text));
	if (load->pairs && filled == 1 && last == table->value_column) {
		struct span text = record_unguard(load, row->cells[last].text);

		return record_store(load, text.data, text.len);
	}
	lacking = table_make_key(table);
	if (lacking)
		return record_reject(load, "the row has nothing in the key column '%s'",
				     lacking->name);
	return record_store(load, load->value.data, load->value.len);
}

int load_table(struct load *load)
{
	struct table *table = load->table = pool_alloc(load, 1, sizeof(*table));
	struct input *input = &load->input;
	int err;

	*table = (struct table){ .load = load, .input = input, .exact = load->pairs };
	err = layout_detect(load, &table->row) ?: table_read_header(table);
	/* The rows are found again by their line, which a last line without an end would share. */
	if (err || !input_want(input, 1))
		return err ?: input->err;
	err = load_survey(load, load->pairs ? NULL : table_survey, table);
	for (; !err && table_peek_row(table); table_take_row(table))
		if (!row_is_empty(&table->row) && !table_repeats_header(table))
			err = store_row(table);
	return err ?: input->err;
}

void table_free(struct table *table)
{
	if (!table)
		return;
	string_set_free(&table->columns.names);
	string_set_free(&table->columns.folded);
	string_set_free(&table->columns.stored);
	row_free(&table->row);
	row_free(&table->line);
}
