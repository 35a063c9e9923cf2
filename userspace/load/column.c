// SPDX-License-Identifier: MIT
/* Decides which columns hold numbers, and with which decimal mark. */
#include "column.h"

#include <ctype.h>

#include "number.h"
#include "units.h"

/* A column stays numbers if at most one cell in this many is not a plain number. */
#define RARE 1000
/* Up to this many cells that keep a column text are worth a note, however short it is. */
#define FEW_CELLS 3

static void count(struct tally *tally, struct load *load, struct span cell)
{
	if (tally->count++)
		return;
	tally->text = pool_copy(load, (struct span){ cell.data, EXCERPT(cell.len) });
	tally->line = input_line(&load->input, load->input.at);
}

static void read_as(const struct column *column, struct reading *reading, struct load *load,
		    struct span cell, unsigned int form)
{
	if (!form || (form & NUMBER_CODE && !column->forced)) {
		count(&reading->others, load, cell);
		return;
	}
	if (form & (NUMBER_DOUBTFUL | NUMBER_GROUPED))
		count(form & NUMBER_DOUBTFUL ? &reading->doubtful : &reading->grouped, load, cell);
	reading->has_fractions |= !!(form & NUMBER_FRACTION);
}

/* Spares most cells a second reading: a word is no number, and 1.25 is none with a decimal comma. */
static bool may_be_number_with_comma(struct span cell, unsigned int form_with_point)
{
	if (form_with_point & NUMBER_FRACTION)
		return cell.len > strlen(".000") && cell.data[cell.len - strlen(".000")] == '.';
	return (signed char)*cell.data <= '9';
}

void columns_survey(struct columns *columns, struct load *load, const struct row *row)
{
	for (size_t i = 0; i < columns->count && i < row->count; i++) {
		struct column *column = &columns->all[i];
		struct span cell = cell_trim(row->cells[i].text);
		unsigned int form;

		if (!cell.len || is_missing_number(cell))
			continue;
		if (!columns->bare_numbers && !row->cells[i].quoted)
			columns->bare_numbers =
				isdigit((unsigned char)*cell.data) || number_read(cell, '.', NULL);
		form = column->type == COLUMN_TEXT ? 0 : number_read(cell, '.', NULL);
		if (!form && is_failed_number(cell))
			continue;
		column->cells++;
		if (column->type == COLUMN_TEXT)
			continue;
		if (!column->unquoted)
			column->unquoted =
				!row->cells[i].quoted || memchr(cell.data, ',', cell.len);
		if (form != NUMBER_VALID) {
			read_as(column, &column->point, load, cell, form);
			form = may_be_number_with_comma(cell, form) ? number_read(cell, ',', NULL) :
								      0;
			read_as(column, &column->comma, load, cell, form);
		}
	}
}

static bool are_rare(const struct column *column, uint64_t count)
{
	return count <= column->cells / RARE;
}

/*
 * One "1,7" among thousands such as "1.789" would make each a thousand times as large. So a rare
 * cell without the file's usual mark counts against both readings, and proves neither.
 */
static void discount_strays(struct column *column, char usual_mark)
{
	const struct reading *usual = usual_mark == '.' ? &column->point : &column->comma;
	struct reading *other = usual_mark == '.' ? &column->comma : &column->point;

	if (other->others.count < usual->others.count && are_rare(column, usual->others.count) &&
	    usual->has_fractions && !are_rare(column, other->grouped.count) &&
	    !strchr(usual->others.text, usual_mark))
		other->others = usual->others;
}

/* If the column holds numbers, how many of them only this reading can explain. */
static uint64_t proofs(const struct column *column, const struct reading *reading,
		       const struct reading *other)
{
	const uint64_t own = reading->others.count, rival = other->others.count;

	return own < rival && (are_rare(column, own) || column->forced) ? rival - own : 0;
}

/* Whether the column's only fractions are such as "1.234", whose point may mark thousands. */
static bool points_may_group(const struct column *column)
{
	return column->point.has_fractions && !column->comma.has_fractions &&
	       column->comma.grouped.count;
}

/* Returns the column's decimal mark, or 0 if "1,234" or "1.234" could be either number. */
static char choose_decimal(const struct column *column, const struct columns *file, char delimiter)
{
	const struct reading *point = &column->point, *comma = &column->comma;
	const bool commas_may_group = comma->has_fractions && point->grouped.count;
	const uint64_t half = column->cells / 2;

	if (point->others.count != comma->others.count) {
		/* Without a decimal comma in sight, 192.168.100.200 is no number. */
		bool commas = comma->has_fractions || file->commas;

		return commas && comma->others.count < point->others.count ? ',' : '.';
	}
	if (!file->commas == !file->points)
		return commas_may_group || (delimiter == ';' && points_may_group(column)) ? 0 : '.';
	/* A few lists such as "1,2" must not make a column of 47.376 a thousand times as large. */
	if (file->points)
		return delimiter == ';' && commas_may_group && file->points <= half ? 0 : '.';
	if (delimiter == ';' || !points_may_group(column) || file->commas > half)
		return ',';
	return are_rare(column, file->commas) ? '.' : 0;
}

/* What was assumed of the marks in a column of numbers, or NULL. */
static const char *assumed_marks(const struct column *column, const struct reading *reading,
				 bool expects_commas)
{
	if (reading->grouped.count && !(column->text_forms & NUMBER_GROUPED))
		return "marks between thousands";
	if (column->decimal == ',')
		return reading->has_fractions ? "a decimal comma" : NULL;
	return expects_commas && !column->comma.others.count && column->comma.grouped.count ?
		       "a decimal point" :
		       NULL;
}

/* What to say of the odd cells that keep a column text, or NULL if it is plainly text. */
static const char *advice_on_text(const struct column *column, const struct tally *odd)
{
	const uint64_t numbers = column->cells - odd->count;

	if (are_rare(column, column->comma.others.count) &&
	    (column->comma.grouped.count || column->point.grouped.count))
		return "it may have a decimal comma or thousands, and --decimal settles it";
	if (!column->point.others.count ||
	    (numbers && (odd->count <= numbers || odd->count <= FEW_CELLS)))
		return "--number or --text settles it";
	return !numbers && is_amount(odd->text) ? "its numbers have units" : NULL;
}

/* Counts the cells of one form among the odd ones, which keep their text. */
static void keep_text(struct column *column, struct tally *odd, const struct tally *cells,
		      unsigned int form)
{
	column->text_forms |= form;
	if (odd->count)
		odd->count += cells->count;
	else
		*odd = *cells;
}

static void choose_type(struct column *column, const struct reading *reading, bool is_ambiguous,
			struct input *input)
{
	struct tally odd = reading->others;
	const char *advice;

	column->text_forms = NUMBER_CODE;
	if (is_ambiguous)
		keep_text(column, &odd, &reading->grouped, NUMBER_GROUPED);
	if (!reading->has_fractions && !reading->grouped.count)
		keep_text(column, &odd, &reading->doubtful, NUMBER_DOUBTFUL);
	column->type = column->cells && are_rare(column, odd.count) ? COLUMN_NUMBER : COLUMN_TEXT;
	advice = are_rare(column, odd.count) ? NULL : advice_on_text(column, &odd);
	if (advice)
		input_remark(
			input,
			"column '%s' stays text because of %s cell%s, the first '%s' on line %" PRIu64
			"; %s",
			column->name, format_count(odd.count).text, plural(odd.count), odd.text,
			odd.line, advice);
}

static int decide(struct column *column, const struct columns *file, struct load *load,
		  char delimiter)
{
	const int decimal = load->decimal ?: choose_decimal(column, file, delimiter);
	/* Ambiguous cells keep their text. They are those that this reading finds grouped. */
	const bool by_comma = decimal ? decimal == ',' : points_may_group(column);
	const struct reading *reading = by_comma ? &column->comma : &column->point;
	struct input *input = &load->input;
	const char *marks;

	column->decimal = by_comma ? ',' : '.';
	if (column->forced && !decimal)
		return input_refuse(
			input, reading->grouped.line,
			"'%s' in column '%s' may have a decimal comma or thousands; --decimal settles it",
			reading->grouped.text, column->name);
	if (!column->forced)
		choose_type(column, reading, !decimal, input);
	if (column->type == COLUMN_NUMBER && !column->forced && !column->unquoted &&
	    (file->bare_numbers || load->exported)) {
		column->type = COLUMN_TEXT;
		input_remark(
			input,
			"column '%s' stays text, because it is in quotes and other numbers are not; --number overrules",
			column->name);
	}
	/* Semicolons separate cells where the comma is the decimal mark. */
	marks = assumed_marks(column, reading, delimiter == ';' && !file->points);
	if (marks && column->type == COLUMN_NUMBER && !load->decimal)
		input_remark(
			input,
			"column '%s' is read as numbers with %s; --decimal or --text overrules",
			column->name, marks);
	return 0;
}

int columns_decide(struct columns *columns, struct load *load, char delimiter)
{
	int err = 0;

	for (size_t i = 0; i < columns->count; i++) {
		struct column *column = &columns->all[i];

		discount_strays(column, delimiter == ';' ? ',' : '.');
		columns->points += proofs(column, &column->point, &column->comma);
		if (column->comma.has_fractions)
			columns->commas += proofs(column, &column->comma, &column->point);
	}
	for (size_t i = 0; i < columns->count && !err; i++) {
		struct column *column = &columns->all[i];

		if (column->unnamed && column->cells)
			input_remark(&load->input,
				     "column %zu has no name, so it is stored as '%s'", i + 1,
				     column->name);
		if (column->type != COLUMN_TEXT)
			err = decide(column, columns, load, delimiter);
	}
	return err;
}
