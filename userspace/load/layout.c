// SPDX-License-Identifier: MIT
/*
 * Judges, from the start of delimited text, its separator and where its header is. The rows above
 * the header are left out, so it takes evidence to put the header below the first row.
 */
#include <strings.h>

#include "number.h"
#include "table.h"

#define SAMPLE_BYTES ((size_t)256 << 10)
#define SAMPLE_ROWS 200
/* How many rows with several cells, such as names of groups of columns, a title may have. */
#define WIDE_TITLE_ROWS_MAX 3
#define SEPARATOR_LINE "sep="

struct shape {
	const char *text;
	size_t cells;
	size_t extent;
	size_t filled;
	struct row_kinds kinds;
	bool names_key;
	bool has_phrase; /* a cell holds several words */
	bool after_gap; /* an empty row comes before it */
	bool heads_numbers; /* it has no number, and a word of it stands above nothing but numbers */
};

/* The first rows that are not empty, as one separator splits them. */
struct sample {
	char delimiter;
	struct shape rows[SAMPLE_ROWS + 1]; /* the one after the last is zeroed */
	size_t count;
	size_t cells; /* the most common number of them, other than one; 1 for a single column */
	size_t width; /* those, less the ones at the end that are always empty */
	size_t score;
};

static bool names_key(struct load *load, const struct row *row)
{
	for (size_t part = 0; part < load->key_attrs.count; part++) {
		struct span name = span_of(pool_unescape(load, load->key_attrs.names[part]));
		size_t i = 0;

		while (i < row->count && !names_resemble(load, row->cells[i].text, name))
			i++;
		if (i == row->count)
			return false;
	}
	return load->key_attrs.count && !load->columns.count;
}

static void measure(struct load *load, const struct row *row, struct shape *shape)
{
	shape->cells = row->count;
	shape->extent = row_extent(row);
	shape->kinds = row_kinds(row);
	shape->names_key = names_key(load, row);
	for (size_t i = 0; i < row->count; i++) {
		const struct span text = cell_trim(row->cells[i].text);

		shape->filled += text.len > 0;
		shape->has_phrase |= !!memchr(text.data, ' ', text.len);
	}
}

static size_t rows_with(const struct sample *sample, size_t from, size_t cells)
{
	size_t count = 0;

	for (size_t i = from; i < sample->count; i++)
		count += sample->rows[i].cells == cells;
	return count;
}

/*
 * The more rows agree, the likelier the separator. Names that the user gave settle it, and a header
 * above numbers breaks a tie.
 */
static void score(const struct load *load, struct sample *sample)
{
	struct row_kinds below = {};
	bool named = false, headed = false;
	size_t top = 0;

	for (size_t i = sample->count; i--;) {
		struct shape *row = &sample->rows[i];
		size_t agreeing = row->cells > 1 ? rows_with(sample, 0, row->cells) : 0;

		row->heads_numbers =
			!row->kinds.numbers && row->kinds.words & below.numbers & ~below.words;
		below.numbers |= row->kinds.numbers;
		below.words |= row->kinds.words;
		if (!agreeing)
			continue;
		top = i;
		named |= row->names_key || row->extent == load->columns.count;
		headed |= row->heads_numbers;
		if (agreeing > sample->score ||
		    (agreeing == sample->score && row->cells > sample->cells)) {
			sample->score = agreeing;
			sample->cells = row->cells;
		}
	}
	/* In a single column, a few cells may hold a separator. */
	if (!named && !headed && sample->rows[0].cells == 1 &&
	    (sample->score < 2 || rows_with(sample, top, 1) >= sample->score ||
	     rows_with(sample, 0, 1) > sample->score + 2)) {
		sample->score = 0;
		sample->cells = 1;
	}
	for (size_t i = 0; i < sample->count; i++)
		if (sample->rows[i].cells == sample->cells &&
		    sample->rows[i].extent > sample->width)
			sample->width = sample->rows[i].extent;
	sample->score = 2 * (sample->score + (named ? SAMPLE_ROWS : 0)) + headed;
}

static struct dialect dialect_of(const struct load *load, char delimiter, bool padded)
{
	const unsigned int flags = load->options->flags;
	/* A database that escapes tabs puts no cell in quotes. */
	const bool is_bare =
		flags & KVSSD_LOAD_NO_QUOTES || (flags & KVSSD_LOAD_ESCAPES && delimiter == '\t');

	return (struct dialect){
		.delimiter = delimiter,
		.padded = padded && delimiter != ' ',
		.quotes = flags & KVSSD_LOAD_QUOTES || !is_bare,
		.escapes = flags & KVSSD_LOAD_ESCAPES,
		.nulls = flags & KVSSD_LOAD_ESCAPES || !(flags & KVSSD_LOAD_NO_ESCAPES),
	};
}

static void take_sample(struct load *load, struct row *row, struct sample *sample, char delimiter)
{
	const struct input *input = &load->input;

	*sample = (struct sample){ .delimiter = delimiter };
	row->dialect = dialect_of(load, delimiter, true);
	for (const char *p = input->at; p < input->end && sample->count < SAMPLE_ROWS &&
					row_split(row, p, input->end, input->ended);
	     p += row->len) {
		struct shape *shape = &sample->rows[sample->count];

		shape->text = p;
		shape->after_gap |= row_is_empty(row);
		/* A broken first row is to be reported, not passed over as a title. */
		if (row_extent(row) || (row->error && !sample->count)) {
			measure(load, row, shape);
			sample->count++;
		}
	}
	sample->rows[sample->count] = (struct shape){ .text = "" };
	score(load, sample);
}

static int choose_separator(struct load *load, struct row *row, struct sample *best)
{
	struct sample sample;
	char rival = 0;

	take_sample(load, row, best, ',');
	for (const char *c = ";|\t"; *c; c++) {
		take_sample(load, row, &sample, *c);
		if (!sample.score || sample.score < best->score)
			continue;
		/* Tabs are rare in text, so they win a tie. */
		rival = *(sample.score == best->score && *c != '\t' ? &best->delimiter : "");
		*best = sample;
	}
	if (!rival)
		return 0;
	return input_refuse(&load->input, input_line(&load->input, best->rows[0].text),
			    "either '%c' or '%c' could be the separator; --delimiter settles it",
			    rival, best->delimiter);
}

/* As in "id, name, price". Otherwise the spaces of a cell are part of its text. */
static bool is_padded(const char *p, char delimiter)
{
	bool quoted = false, padded = false;

	for (; *p && (quoted || !is_line_end(*p)); p++) {
		quoted ^= *p == '"';
		if (quoted || *p != delimiter || !p[1] || is_line_end(p[1]))
			continue;
		if (p[1] != ' ')
			return false;
		padded = true;
	}
	return padded;
}

/* How many columns the row would name. One that numbers the rows often has no name. */
static size_t names_in(const struct sample *sample, const struct shape *row)
{
	return row->filled + (row->filled + 1 == row->extent && row->extent == sample->width);
}

/* "#id,name" is a header, unless a better one follows it. */
static bool is_comment(const struct sample *sample, const struct shape *row)
{
	return *row->text == '#' && (row->cells != sample->cells || strchr(" #", row->text[1]));
}

/* "Sales, May" has a space after its comma, and the row below it has none. */
static bool is_prose(const struct sample *sample, const struct shape *row)
{
	return is_padded(row->text, sample->delimiter) &&
	       !is_padded(row[1].text, sample->delimiter);
}

/* Whether an empty row sets it off from the text above, and not from the row below. */
static bool stands_apart(const struct sample *sample, const struct shape *row)
{
	return row->after_gap && !row[1].after_gap && sample->width > 1;
}

static bool is_remark(const struct sample *sample, const struct shape *row)
{
	return is_comment(sample, row) || (is_prose(sample, row) && stands_apart(sample, row + 1));
}

/* It fills at most half of the columns, or is a remark with another number of cells. */
static bool cannot_be_header(const struct sample *sample, const struct shape *row)
{
	return 2 * names_in(sample, row) <= sample->width ||
	       (row->cells != sample->cells && is_remark(sample, row));
}

static bool may_be_title(const struct sample *sample, const struct shape *row)
{
	return names_in(sample, row) < sample->width || *row->text == '#' ||
	       is_prose(sample, row) || stands_apart(sample, row + 1);
}

/*
 * The row that names the key, or NULL. Below a header, a cell with that name is data. But a title
 * such as "Sorted by,id" may name it too, and then the row that looks like a header is a rival.
 */
static const struct shape *find_by_key(const struct sample *sample, const struct shape **rival)
{
	const struct shape *found = NULL;
	bool in_table = false;

	for (const struct shape *row = sample->rows; row < sample->rows + sample->count; row++) {
		const bool is_plain = !may_be_title(sample, row) && !row->kinds.numbers;

		if (row->names_key && (!found || (2 * found->filled <= sample->width &&
						  2 * row->filled > sample->width)))
			found = row;
		else if (row->names_key && is_plain)
			*rival = row;
		in_table |= !found && row->filled == sample->width && !may_be_title(sample, row);
		if (is_plain && (row->heads_numbers || row->names_key))
			break;
	}
	/* Text without a header may have the name in a cell, as "Boise,ID" has. */
	if (found && in_table && sample->width > 1 && !found->heads_numbers && !found->after_gap)
		*rival = sample->rows;
	return found;
}

/* Returns the header, and sets *rival if another row could as well be it. */
static const struct shape *find_by_shape(const struct sample *sample, const struct shape **rival)
{
	const struct shape *top = sample->rows, *end = top + sample->count, *first = top;

	while (first < end && first->cells && cannot_be_header(sample, first))
		first++;
	if (first == end || first->kinds.numbers & 1)
		return top;
	for (const struct shape *row = first; row < end && row <= first + WIDE_TITLE_ROWS_MAX;
	     row++) {
		if (row->heads_numbers &&
		    (row == first || names_in(sample, row) >= sample->width)) {
			/* An empty row may follow a header too, and a first record lack numbers. */
			if (row > first && first->filled == sample->width &&
			    !first->kinds.numbers && !is_remark(sample, first) &&
			    !(first->has_phrase &&
			      (*first->text == '#' || is_prose(sample, first))))
				*rival = first;
			return row;
		}
		if (!may_be_title(sample, row))
			break;
	}
	/* No column of numbers shows where the table starts, so the shape of the text has to. */
	if (first + 1 < end && !first[1].kinds.numbers && is_remark(sample, first))
		*rival = first + 1;
	for (const struct shape *row = top; row < first && !stands_apart(sample, first); row++) {
		/* "first name,last name" is none, but may be a header that lacks some names. */
		bool is_phrase = row->text[strcspn(row->text, " \r\n")] == ' ' &&
				 (row->filled == 1 || is_padded(row->text, sample->delimiter));

		if (!is_comment(sample, row) && !row[1].after_gap &&
		    (row->cells == sample->cells || !is_phrase || first->kinds.numbers))
			*rival = top;
	}
	return first;
}

/* Moves the input to the header. */
static int skip_title(struct load *load, const struct sample *sample)
{
	const struct kvssd_load_options *options = load->options;
	const struct shape *rival = NULL, *header = sample->rows;
	struct input *input = &load->input;

	if (!options->columns && !options->skip_lines && !(options->flags & KVSSD_LOAD_NO_TITLE))
		header = find_by_key(sample, &rival) ?: find_by_shape(sample, &rival);
	/* If a key is wanted and no row names it, that is the better message. */
	if (rival && (!load->key_attrs.count || header->names_key)) {
		uint64_t above = input_line(input, (rival < header ? rival : header)->text);
		uint64_t below = input_line(input, (rival < header ? header : rival)->text);

		return input_refuse(
			input, above,
			"either this or line %" PRIu64 " could be the header; --skip-lines %" PRIu64
			" or --skip-lines %" PRIu64 " settles it, or --columns if there is none",
			below, above - 1, below - 1);
	}
	if (sample->count)
		input->at = header->text;
	if (header > sample->rows)
		input_remark(input,
			     "the header is on line %" PRIu64
			     ", and the text above it is left out; --skip-lines overrules",
			     input_line(input, input->at));
	return 0;
}

/* Excel's way to name the separator, on a line of its own. */
static void take_separator_line(struct load *load)
{
	struct input *input = &load->input;
	const size_t len = strlen(SEPARATOR_LINE);

	if (strncasecmp(input->at, SEPARATOR_LINE, len) != 0 || !is_delimiter(input->at[len]) ||
	    !is_line_end(input->at[len + 1]))
		return;
	if (!load->delimiter)
		load->delimiter = input->at[len];
	input_skip_line(input);
}

int layout_detect(struct load *load, struct row *row)
{
	struct input *input = &load->input;
	struct sample sample;
	int err = 0;
	bool padded;

	row->dialect = dialect_of(load, ',', false);
	if (load->pairs)
		return 0;
	input_want(input, SAMPLE_BYTES);
	take_separator_line(load);
	if (input->err)
		return input->err;
	if (load->delimiter)
		take_sample(load, row, &sample, load->delimiter);
	else
		err = choose_separator(load, row, &sample);
	err = err ?: skip_title(load, &sample);
	padded = is_padded(input->at, sample.delimiter);
	/* Without a header, every sampled row must be padded. */
	for (size_t i = 1; i < sample.count && load->columns.count; i++)
		padded &= is_padded(sample.rows[i].text, sample.delimiter);
	row->dialect = dialect_of(load, sample.delimiter, padded);
	return err;
}
