// SPDX-License-Identifier: MIT
#include <stdint.h>
#include <stdlib.h>
#include <unistd.h>

#include "csv.h"
#include "file.h"
#include "message.h"
#include "output.h"
#include "string_set.h"
#include "table.h"
#include "text.h"

#define BLOCK_SIZE (4 << 20)
#define WIDTH_MAX 80 /* a wider cell pushes the rest of its own row along */
#define END_OF_ROW UINT32_MAX

/* Waiting rows are a list of these, each followed by its text as it will be printed. */
struct cell {
	uint32_t column;
	uint32_t len;
};

struct column {
	struct span name;
	size_t width;
	bool has_text;
	bool quoted_name;
	struct span cell; /* of the row being printed */
};

struct table {
	enum table_style style;
	struct column *columns;
	size_t column_count;
	size_t header_count;
	struct string_set names; /* of the columns after those */
	size_t next_column;
	bool fixed, header_printed;
	struct buffer block;
	struct buffer scratch;
	int file; /* earlier blocks, each after its length; or -1 */
	int error;
};

static void add_column(struct table *table, struct span name)
{
	table->columns = xgrow(table->columns, table->column_count, sizeof(*table->columns));
	table->columns[table->column_count++] = (struct column){ .name = name };
}

struct table *table_new(enum table_style style, const char *const *headers)
{
	struct table *table = xcalloc(1, sizeof(*table));

	table->style = style;
	table->file = -1;
	for (; headers && *headers; headers++)
		add_column(table, span_of(*headers));
	table->header_count = table->column_count;
	return table;
}

size_t table_column(struct table *table, struct span name)
{
	size_t likely = table->next_column, number;

	/* Most records have their members in the same order. */
	if (likely >= table->header_count && likely < table->column_count &&
	    !span_compare(table->columns[likely].name, name))
		return likely;
	number = string_set_add(&table->names, name);
	if (table->header_count + number == table->column_count)
		add_column(table, (struct span){ table->names.strings[number], name.len });
	return table->header_count + number;
}

void table_quote_name(struct table *table, size_t column)
{
	table->columns[column].quoted_name = true;
}

void table_fix_columns(struct table *table)
{
	table->fixed = true;
}

static void add_text(struct table *table, struct buffer *out, struct span text,
		     unsigned int csv_flags)
{
	if (table->style == TABLE_ALIGNED) {
		add_printable(out, text.data, text.len, "");
		return;
	}
	if (!is_utf8(text.data, text.len)) {
		table->scratch.len = 0;
		add_printable(&table->scratch, text.data, text.len, "\n\r\t");
		text = (struct span){ table->scratch.data, table->scratch.len };
	}
	add_csv_cell(out, text, table->style == TABLE_CSV ? csv_flags : csv_flags & ~CSV_GUARD);
}

static void widen(struct column *column, const char *text, size_t len)
{
	size_t width = text_width(text, len);

	if (width > column->width)
		column->width = width < WIDTH_MAX ? width : WIDTH_MAX;
}

void table_cell(struct table *table, size_t column, struct span text, enum cell_kind kind)
{
	static const unsigned int csv_flags[] = {
		[CELL_TEXT] = CSV_GUARD,
		[CELL_STRING] = CSV_GUARD | CSV_STRING,
		[CELL_JSON] = 0,
	};
	struct buffer *block = &table->block;
	struct cell cell = { .column = column };
	size_t start = block->len + sizeof(cell);

	buffer_add(block, &cell, sizeof(cell));
	if (kind == CELL_NUMBER || (kind == CELL_JSON && !text.len))
		buffer_add(block, text.data, text.len);
	else
		add_text(table, block, text, csv_flags[kind]);
	cell.len = block->len - start;
	memcpy(block->data + start - sizeof(cell), &cell, sizeof(cell));
	if (table->style == TABLE_ALIGNED)
		widen(&table->columns[column], block->data + start, cell.len);
	table->columns[column].has_text |= kind != CELL_NUMBER && text.len;
	table->next_column = column + 1;
}

void table_text(struct table *table, const char *text)
{
	table_cell(table, table->next_column, span_of(text), CELL_TEXT);
}

void table_number(struct table *table, const char *text)
{
	table_cell(table, table->next_column, span_of(text), CELL_NUMBER);
}

static void add_spaces(size_t count)
{
	memset(buffer_room(&output, count), ' ', count);
	output.len += count;
}

static void print_aligned_row(const struct table *table)
{
	size_t owed = 0; /* spaces, which are printed only before more text */

	for (size_t i = 0; i < table->column_count; i++) {
		const struct column *column = &table->columns[i];
		size_t width = text_width(column->cell.data, column->cell.len);
		size_t spare = width < column->width ? column->width - width : 0;

		owed += column->has_text ? 0 : spare;
		if (column->cell.len) {
			add_spaces(owed);
			buffer_add(&output, column->cell.data, column->cell.len);
			owed = 0;
		}
		owed += 2 + (column->has_text ? spare : 0);
	}
}

static void print_csv_row(const struct table *table)
{
	for (size_t i = 0; i < table->column_count; i++) {
		const struct column *column = &table->columns[i];

		if (i)
			buffer_add_char(&output, ',');
		output_data(column->cell.data, column->cell.len);
	}
}

/* Prints and clears the columns' cells, with no line end. */
static void print_row(struct table *table)
{
	if (table->style == TABLE_ALIGNED)
		print_aligned_row(table);
	else
		print_csv_row(table);
	for (size_t i = 0; i < table->column_count; i++)
		table->columns[i].cell.len = 0;
}

static void add_name(struct table *table, struct buffer *out, size_t index)
{
	const struct column *column = &table->columns[index];
	struct span name = column->name;
	LOCAL_BUFFER(longer);

	for (size_t marks = 1;
	     index < table->header_count && string_set_find(&table->names, name) >= 0; marks++) {
		for (longer.len = 0; longer.len < marks;)
			buffer_add_char(&longer, '_');
		buffer_add(&longer, column->name.data, column->name.len);
		name = (struct span){ longer.data, longer.len };
	}
	add_text(table, out, name, CSV_GUARD | (column->quoted_name ? CSV_QUOTE : 0));
}

static void print_header(struct table *table)
{
	bool bold = table->style == TABLE_ALIGNED && wants_colour(STDOUT_FILENO);
	struct buffer *texts = xcalloc(table->column_count, sizeof(*texts));

	for (size_t i = 0; i < table->column_count; i++) {
		struct column *column = &table->columns[i];

		add_name(table, &texts[i], i);
		column->cell = (struct span){ texts[i].data, texts[i].len };
		widen(column, texts[i].data, texts[i].len);
	}
	buffer_add_string(&output, bold ? "\033[1m" : "");
	print_row(table);
	buffer_add_string(&output, bold ? "\033[m\n" : "\n");
	for (size_t i = 0; i < table->column_count; i++)
		buffer_free(&texts[i]);
	free(texts);
	table->header_printed = true;
}

/* Prints and empties the block. False if the reader takes no more. */
static bool print_block(struct table *table)
{
	bool wanted = true;
	struct cell cell;

	if (!table->header_printed)
		print_header(table);
	for (size_t at = 0; at < table->block.len && wanted; at += cell.len) {
		memcpy(&cell, table->block.data + at, sizeof(cell));
		at += sizeof(cell);
		if (cell.column != END_OF_ROW) {
			table->columns[cell.column].cell =
				(struct span){ table->block.data + at, cell.len };
			continue;
		}
		print_row(table);
		buffer_add_char(&output, '\n');
		wanted = output_flush_if_full();
	}
	table->block.len = 0;
	return wanted;
}

static void save_block(struct table *table)
{
	struct buffer *block = &table->block;

	if (table->file < 0)
		table->file = scratch_file();
	if (table->file < 0 || !write_fully(table->file, &block->len, sizeof(block->len)) ||
	    !write_fully(table->file, block->data, block->len))
		table->error = errno;
	block->len = 0;
}

bool table_end_row(struct table *table)
{
	const struct cell end = { .column = END_OF_ROW };

	buffer_add(&table->block, &end, sizeof(end));
	table->next_column = 0;
	if (table->style != TABLE_ALIGNED && table->fixed)
		return print_block(table);
	if (table->block.len >= BLOCK_SIZE)
		save_block(table);
	return !table->error;
}

static void print_saved_blocks(struct table *table)
{
	struct buffer *block = &table->block;
	ssize_t got;
	size_t len;

	save_block(table);
	if (table->error)
		return;
	lseek(table->file, 0, SEEK_SET);
	while ((got = read_fully(table->file, &len, sizeof(len))) > 0) {
		got = read_fully(table->file, buffer_room(block, len), len);
		block->len = len;
		if (got < 0 || !print_block(table))
			break;
	}
	if (got < 0)
		table->error = errno;
}

void table_discard(struct table *table)
{
	string_set_free(&table->names);
	if (table->file >= 0)
		close(table->file);
	buffer_free(&table->block);
	buffer_free(&table->scratch);
	free(table->columns);
	free(table);
}

int table_finish(struct table *table, int status)
{
	if (!status && !table->error) {
		if (table->file >= 0)
			print_saved_blocks(table);
		else
			print_block(table);
	}
	errno = table->error;
	if (!status && table->error)
		status = system_failure("cannot keep the table's rows in $TMPDIR or /var/tmp");
	table_discard(table);
	return status;
}
