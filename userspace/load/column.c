// SPDX-License-Identifier: MIT
/* Decides which columns hold numbers, and with which decimal mark. */
#include "column.h"

#include "units.h"
#include "number.h"

#define FEW_CELLS 3

static void cite(struct cited_cell *cited, struct load *load, struct span cell)
{
	if (cited->text)
		return;
	cited->text = pool_copy(load, (struct span){ cell.data, EXCERPT(cell.len) });
	cited->line = input_line(&load->input, load->input.at);
}

static void tally(const struct column *column, struct reading *reading, struct load *load,
		  struct span cell, unsigned int form)
{
	if (!form || (form & NUMBER_CODE && column->type != COLUMN_NUMBER)) {
		cite(&reading->first_other, load, cell);
		return;
	}
	if (form & NUMBER_GROUPED)
		cite(&reading->first_grouped, load, cell);
	reading->numbers++;
	reading->forms |= form;
}

void columns_survey(struct columns *columns, struct load *load, const struct row *row)
{
	for (size_t i = 0; i < columns->count && i < row->count; i++) {
		struct column *column = &columns->all[i];
		struct span cell = cell_trim(row->cells[i]);
		unsigned int form;

		if (!cell.len || is_missing_number(cell))
			continue;
		column->cells++;
		if (column->type == COLUMN_TEXT)
			continue;
		form = number_read(cell, '.', NULL);
		tally(column, &column->point, load, cell, form);
		/* A whole number and a word are the same under either mark. */
		if (form != NUMBER_VALID && (*cell.data <= '9' || *cell.data & 0x80))
			form = number_read(cell, ',', NULL);
		tally(column, &column->comma, load, cell, form);
		if (!form && !column->has_words)
			column->has_words = !is_amount(cell) && !number_read(cell, '.', NULL);
	}
}

/* Whether the column has fractions that only this reading can explain. */
static bool proves(const struct column *column, const struct reading *reading,
		   const struct reading *other)
{
	return reading->forms & NUMBER_FRACTION && reading->numbers > other->numbers &&
	       (reading->numbers == column->cells || column->type == COLUMN_NUMBER);
}

/* What the whole file shows of its decimal mark. */
struct convention {
	struct input *input;
	bool given;
	bool point;
	bool comma;
	bool semicolons;
};

/* Returns the column's decimal mark, or 0 if "1,234" could be either number. */
static char choose_decimal(const struct column *column, const struct convention *file)
{
	const struct reading *point = &column->point, *comma = &column->comma;

	if (file->given)
		return file->comma ? ',' : '.';
	if (point->numbers != comma->numbers) {
		/* Without a decimal comma in sight, 192.168.100.200 is no number. */
		bool commas = comma->forms & NUMBER_FRACTION || file->comma;

		return commas && comma->numbers > point->numbers ? ',' : '.';
	}
	if (file->comma != file->point)
		return file->comma ? ',' : '.';
	return comma->forms & NUMBER_FRACTION ? 0 : '.';
}

static int settle_ambiguous(struct column *column, const struct convention *file)
{
	const struct cited_cell *cell = &column->point.first_grouped;

	if (column->type == COLUMN_NUMBER)
		return report_bad_input(
			file->input->report,
			"%s: line %" PRIu64
			": '%s' in column '%s' may have a decimal comma or thousands; --decimal settles it",
			file->input->source.name, cell->line, cell->text, column->name);
	column->type = COLUMN_TEXT;
	if (column->point.numbers == column->cells)
		input_remark(file->input,
			     "column '%s' stays text, because '%s' on line %" PRIu64
			     " may have a decimal comma or thousands; --decimal settles it",
			     column->name, cell->text, cell->line);
	return 0;
}

static void tell_of_marks(const struct column *column, const struct reading *reading,
			  const struct convention *file)
{
	const struct cited_cell *cell = &reading->first_grouped;

	if (file->given)
		return;
	if (cell->text)
		input_remark(
			file->input,
			"column '%s' is read as numbers with marks between thousands, as in '%s' on line %" PRIu64
			"; --decimal or --text overrules",
			column->name, cell->text, cell->line);
	else if (column->decimal == ',' && reading->forms & NUMBER_FRACTION)
		input_remark(
			file->input,
			"column '%s' is read as numbers with a decimal comma; --decimal or --text overrules",
			column->name);
	else if (file->semicolons && !file->point && column->comma.numbers == column->cells &&
		 column->comma.first_grouped.text)
		input_remark(
			file->input,
			"'%s' in column '%s' is read with a decimal point; '--decimal ,' reads it as thousands",
			column->comma.first_grouped.text, column->name);
}

static int decide(struct column *column, const struct convention *file)
{
	const struct reading *reading;
	uint64_t others;

	column->decimal = choose_decimal(column, file);
	if (!column->decimal)
		return settle_ambiguous(column, file);
	reading = column->decimal == ',' ? &column->comma : &column->point;
	others = column->cells - reading->numbers;
	if (column->type == COLUMN_NUMBER || (column->cells && !others)) {
		column->type = COLUMN_NUMBER;
		tell_of_marks(column, reading, file);
		return 0;
	}
	column->type = COLUMN_TEXT;
	if (others && !column->has_words && !reading->numbers &&
	    is_amount(span_of(reading->first_other.text)))
		input_remark(
			file->input,
			"column '%s' stays text because its numbers have units, as in '%s' on line %" PRIu64,
			column->name, reading->first_other.text, reading->first_other.line);
	else if (!file->given && column->comma.numbers == column->cells && column->cells)
		input_remark(file->input,
			     "column '%s' stays text, though '%s' on line %" PRIu64
			     " may have marks between thousands; '--decimal ,' reads it so",
			     column->name, reading->first_other.text, reading->first_other.line);
	else if (others && reading->numbers && (others <= reading->numbers || others <= FEW_CELLS))
		input_remark(
			file->input,
			"column '%s' stays text because of %s cell%s, the first '%s' on line %" PRIu64
			"; --number or --text settles it",
			column->name, format_count(others).text, plural(others),
			reading->first_other.text, reading->first_other.line);
	return 0;
}

int columns_decide(struct columns *columns, struct load *load, char delimiter)
{
	struct convention file = {
		.input = &load->input,
		.given = load->decimal,
		.comma = load->decimal == ',',
		.semicolons = delimiter == ';',
	};
	int err = 0;

	for (size_t i = 0; i < columns->count && !file.given; i++) {
		const struct column *column = &columns->all[i];

		file.point |= proves(column, &column->point, &column->comma);
		file.comma |= proves(column, &column->comma, &column->point);
	}
	for (size_t i = 0; i < columns->count && !err; i++) {
		struct column *column = &columns->all[i];

		if (column->unnamed && column->cells)
			input_remark(file.input, "column %zu has no name, so it is stored as '%s'",
				     i + 1, column->name);
		if (column->type != COLUMN_TEXT)
			err = decide(column, &file);
	}
	return err;
}
