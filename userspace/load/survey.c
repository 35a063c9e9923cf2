// SPDX-License-Identifier: MIT
/* The first reading of delimited text. */
#include <ctype.h>
#include <strings.h>

#include "number.h"
#include "table.h"

#define QUOTE_OPTIONS (KVSSD_LOAD_QUOTES | KVSSD_LOAD_NO_QUOTES)
#define ESCAPE_OPTIONS (KVSSD_LOAD_ESCAPES | KVSSD_LOAD_NO_ESCAPES)

struct survey {
	uint64_t rows;
	uint64_t headers; /* rows that repeat the names */
	uint64_t long_rows; /* those with empty cells beyond the last column */
	uint64_t first_long_line;
	uint64_t total_line; /* of the latest row, if it calls itself a total */
	uint64_t escape_line; /* of the first backslash that a database may have written */
	bool plain_backslash; /* there is one that no database wrote */
	bool has_nulls;
};

/*
 * A quote that opens a cell on one line, and an inch mark that ends a cell on a later one, make a
 * valid row of all the lines between. So a row of several lines is doubtful if most lines alone
 * would fit. A comma is common in text, so there those lines must also have a column of numbers,
 * or all fit without a comma that has a space after it.
 */
static bool may_be_several_rows(struct table *table)
{
	const struct input *input = table->input;
	const char *p = input->at, *end = p + table->row.len;
	const char prose[] = { table->row.dialect.delimiter, ' ' };
	struct row *line = &table->line;
	uint64_t numbers = UINT64_MAX;
	size_t fitting = 0, lines = 0;

	if (!table->row.has_quotes || table->columns.required < 2 ||
	    strcspn(p, "\r\n") + strlen("\r\n") >= table->row.len)
		return false;
	line->dialect = table->row.dialect;
	line->dialect.quotes = false;
	for (; p < end && row_split(line, p, input->end, true); p += line->len) {
		lines += !row_is_empty(line);
		if (row_is_empty(line) || !table_fits(table, line) || line->len == table->row.len)
			continue;
		fitting++;
		numbers &= row_kinds(line).numbers;
	}
	return (2 * fitting > lines && (numbers || line->dialect.delimiter == '\t')) ||
	       (fitting == lines && !memmem(input->at, table->row.len, prose, sizeof(prose)));
}

static bool follows_drive(const char *row, const char *p)
{
	return p - row >= 2 && p[-1] == ':' && isupper((unsigned char)p[-2]) &&
	       (p - row == 2 || !isalpha((unsigned char)p[-3]));
}

/* Whether the backslash at p could be an escape of MySQL's or PostgreSQL's. */
static bool may_be_escape(const char *row, const char *p, char delimiter)
{
	if (p[1] == '.')
		return p == row && is_end_of_copy(p);
	if (p[1] == 'N')
		return !p[2] || p[2] == delimiter || is_line_end(p[2]);
	return p[1] == '\\' || p[1] == delimiter || (p[1] == '"' && delimiter != '\t') ||
	       (p[1] && strchr("tnrbfv0\n", p[1]));
}

static void note_backslashes(const struct table *table, struct survey *survey)
{
	struct input *input = table->input;
	const char *end = input->at + table->row.len;

	for (const char *p = input->at; p < end && (p = memchr(p, '\\', end - p)); p += 2) {
		survey->plain_backslash =
			!may_be_escape(input->at, p, table->row.dialect.delimiter);
		if (survey->plain_backslash)
			return;
		/* "C:\temp" is a path and "Plan B:\nrun" is not, so other rows have to tell. */
		if (p[1] != '\\' && follows_drive(input->at, p))
			break;
		if (p[1] != 'N' && !survey->escape_line)
			survey->escape_line = input_line(input, p);
	}
	survey->has_nulls |= table->row.has_nulls;
}

/* Whether the row is as scan would have printed it: its key first, and a code such as 007 quoted. */
static bool may_be_exact(struct table *table)
{
	const struct row *row = &table->row;
	struct load *load = table->load;

	for (size_t i = 1; i < row->count; i++) {
		struct span text = row->cells[i].text;

		if (!row->cells[i].quoted && text.len > 1 && *text.data == '0' &&
		    number_read(text, '.', NULL) & NUMBER_CODE)
			return false;
	}
	return !table_make_key(table) &&
	       !span_compare((struct span){ load->key.data, load->key.len },
			     record_unguard(load, row->cells[0].text));
}

static void survey_row(struct table *table, struct survey *survey)
{
	struct input *input = table->input;

	if (table_repeats_header(table)) {
		if (!survey->headers++)
			input_note(input, "has the names of the columns; such lines are left out");
		return;
	}
	input->report->progress.records = ++survey->rows;
	if (table->row.count > table->columns.count && !survey->long_rows++)
		survey->first_long_line = input_line(input, input->at);
	survey->total_line =
		strncasecmp(input->at, "total", strlen("total")) ? 0 : input_line(input, input->at);
	table->exact = table->exact && may_be_exact(table);
	columns_survey(&table->columns, table->load, &table->row);
}

static int conclude(struct table *table, const struct survey *survey)
{
	const char delimiter = table->row.dialect.delimiter;
	struct input *input = table->input;

	if (survey->escape_line && !survey->plain_backslash &&
	    (delimiter == '\t' || survey->has_nulls))
		return input_refuse(
			input, survey->escape_line,
			"a backslash may start an escape, as MySQL and PostgreSQL write them; --escapes reads it so, and --no-escapes as text");
	if (table->exact) {
		input_remark(
			input,
			"the first column repeats the key, as in what scan prints, so it is left out of the records");
		return 0;
	}
	if (survey->long_rows && 2 * survey->long_rows <= survey->rows)
		input_remark(
			input,
			"line %" PRIu64
			" has more separators than most; check that no cell holds one without quotes",
			survey->first_long_line);
	if (survey->total_line)
		input_remark(input,
			     "line %" PRIu64
			     " looks like a row of totals, and is read as a record like the others",
			     survey->total_line);
	return columns_decide(&table->columns, table->load, delimiter);
}

int table_survey(void *context)
{
	struct table *table = context;
	struct load *load = table->load;
	struct input *input = table->input;
	const unsigned int flags = load->options->flags;
	struct survey survey = { .plain_backslash = flags & ESCAPE_OPTIONS };

	/* --key on the first column itself makes that a member like the others. */
	table->exact = load->exported && load->key_attrs.count && !load->decimal;
	for (size_t i = 0; i < table->columns.count; i++)
		table->exact &= !table->columns.all[i].forced;
	for (size_t part = 0; part < load->key_attrs.count; part++)
		table->exact &= table->columns.key_parts[part] > 0;
	for (; table_peek_row(table); table_take_row(table)) {
		if (!survey.plain_backslash && !table->overlong)
			note_backslashes(table, &survey);
		if (table_fits(table, &table->row) && !row_is_empty(&table->row))
			survey_row(table, &survey);
		if (!(flags & QUOTE_OPTIONS) && !table->exact && !table->row.error &&
		    may_be_several_rows(table))
			return input_refuse(
				input, input_line(input, input->at),
				"a quote joins this line and the next ones into one row, though they could be rows; --no-quotes reads them so, and --quotes as one");
	}
	return input->err ?: conclude(table, &survey);
}
