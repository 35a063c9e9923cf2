// SPDX-License-Identifier: MIT
/* Reads delimited text twice: to type its columns, then to store each row as an object. */
#include "text.h"
#include "units.h"
#include "number.h"
#include "table_reader.h"

static bool fits(const struct table *table)
{
	const struct row *row = &table->row;

	return !row->error &&
	       (row->count >= table->columns.required ||
		table->load->options->flags & KVSSD_LOAD_SHORT_ROWS) &&
	       (row->count <= table->columns.count || row_extent(row) <= table->columns.count);
}

static void survey_row(struct table *table)
{
	struct input *input = table->input;
	struct span first = table->row.cells[0];

	if (table_repeats_header(table)) {
		if (!table->headers++)
			input_note(input, "has the names of the columns; such lines are left out");
		return;
	}
	table->rows++;
	if (table->row.count > table->columns.count && !table->long_rows++)
		table->first_long_line = input_line(input, input->at);
	table->total_line = cell_resembles(first, "total") || cell_resembles(first, "grand total") ?
				    input_line(input, input->at) :
				    0;
	columns_survey(&table->columns, table->load, &table->row);
}

static void tell_of_rows(const struct table *table)
{
	if (table->long_rows && 2 * table->long_rows <= table->rows)
		input_remark(
			table->input,
			"line %" PRIu64
			" has more separators than most; check that no cell holds one without quotes",
			table->first_long_line);
	if (table->total_line)
		input_remark(table->input,
			     "line %" PRIu64
			     " looks like a row of totals, and is read as a record like the others",
			     table->total_line);
}

static int survey(struct table *table)
{
	struct input *input = table->input;

	input_begin_stage(input, KVSSD_STAGE_SURVEY);
	for (; table_peek_row(table); table_take_row(table)) {
		if (fits(table) && !row_is_empty(&table->row))
			survey_row(table);
		input->report->progress.records = table->rows;
	}
	if (input->err)
		return input->err;
	tell_of_rows(table);
	return columns_decide(&table->columns, table->load, table->row.delimiter);
}

/* Adds one member to the value unless it is absent. False if the cell is malformed. */
static bool add_member(struct table *table, size_t index)
{
	const struct column *column = &table->columns.all[index];
	struct buffer *value = &table->load->value;
	struct span cell = table->row.cells[index];
	bool is_number = column->type == COLUMN_NUMBER;

	if (is_number)
		cell = cell_trim(cell);
	if (!cell.len || (is_number && is_missing_number(cell)))
		return true;
	if (value->len > 1)
		buffer_add_char(value, ',');
	buffer_add(value, column->label.data, column->label.len);
	return is_number ? number_read(cell, column->decimal, value) :
			   add_json_string(value, cell.data, cell.len);
}

static int reject_cell(struct table *table, size_t index)
{
	const struct column *column = &table->columns.all[index];
	struct span cell = table->row.cells[index];

	if (column->type != COLUMN_NUMBER)
		return record_reject(table->load, "in column '%s', " NOT_UTF8_TEXT ENCODING_HINT,
				     column->name);
	return record_reject(table->load, "'%.*s' in column '%s' is not a number",
			     EXCERPT(cell.len), cell.data, column->name);
}

/* False if the row lacks this part of its key. */
static bool add_key_part(struct table *table, size_t part)
{
	size_t index = table->columns.key_parts[part];
	struct span cell = index < table->row.count ? table->row.cells[index] : (struct span){};

	if (table->columns.all[index].type == COLUMN_NUMBER) {
		cell = cell_trim(cell);
		if (is_missing_number(cell))
			return false;
	}
	record_add_key(table->load, part, cell);
	return cell.len;
}

static int store_row(struct table *table)
{
	const struct columns *columns = &table->columns;
	const struct row *row = &table->row;
	struct load *load = table->load;

	if (row->error)
		return record_reject(load, "%s", row->error);
	if (!fits(table) && columns->required == 1)
		return record_reject(
			load,
			"the row has %zu cells, but there is one column; --delimiter names the separator",
			row->count);
	if (!fits(table))
		return record_reject(load, "the row has %zu cell%s, but there are %zu columns%s",
				     row->count, plural(row->count), columns->required,
				     row->count < columns->required ?
					     "; --short-rows takes the rest as empty" :
					     "");
	if (table->headers && table_repeats_header(table))
		return 0;
	load->value.len = 0;
	buffer_add_char(&load->value, '{');
	for (size_t i = 0; i < columns->count && i < row->count; i++)
		if (!add_member(table, i))
			return reject_cell(table, i);
	buffer_add_char(&load->value, '}');
	for (size_t part = 0; part < load->key_attrs.count; part++)
		if (!add_key_part(table, part))
			return record_reject(load, "the row has nothing in the key column '%s'",
					     columns->all[columns->key_parts[part]].name);
	return record_store(load, load->value.data, load->value.len);
}

static int store_rows(struct table *table)
{
	int err;

	input_begin_stage(table->input, KVSSD_STAGE_LOAD);
	err = input_rewind(table->input);
	while (!err && table_peek_row(table)) {
		if (!row_is_empty(&table->row))
			err = store_row(table);
		table_take_row(table);
	}
	return err ?: table->input->err;
}

static int read_rows(struct table *table)
{
	/* The first reading stores nothing, and may take long. */
	int err = sink_pause(&table->load->sink);

	if (!err)
		err = input_mark(table->input);
	if (!err)
		err = survey(table);
	return err ?: store_rows(table);
}

int load_table(struct load *load)
{
	struct table *table = load->table = pool_alloc(load, 1, sizeof(*table));
	int err;

	*table = (struct table){ .load = load, .input = &load->input };
	err = layout_detect(load, &table->row) ?: table_read_header(table);
	/* The rows are found again by their line, which a last line without an end would share. */
	return err ?: input_want(table->input, 1) ? read_rows(table) : table->input->err;
}

void table_free(struct table *table)
{
	if (!table)
		return;
	columns_free(&table->columns);
	row_free(&table->row);
}
