// SPDX-License-Identifier: MIT
/* Judges, from the start of delimited text, its separator and where its header is. */
#include <strings.h>

#include "number.h"
#include "table_reader.h"

#define SAMPLE_BYTES ((size_t)256 << 10)
#define SAMPLE_ROWS 200
#define GROUP_ROWS_MAX 3
#define SEPARATORS "\t,;|"
#define SEPARATOR_LINE "sep="

struct shape {
	const char *text;
	size_t cells;
	size_t extent;
	size_t filled;
	size_t numbers;
	bool starts_with_number;
	bool names_key;
};

/* The first rows that are not empty, as one separator splits them. */
struct sample {
	char delimiter;
	struct shape rows[SAMPLE_ROWS];
	size_t count;
	size_t cells; /* the most common number of them, other than one */
	size_t width; /* those, less the ones at the end that are always empty */
	size_t score;
};

static bool names_key(const struct load *load, const struct row *row)
{
	for (size_t part = 0; part < load->key_attrs.count; part++) {
		size_t i = 0;

		while (i < row->count &&
		       !cell_resembles(row->cells[i], load->key_attrs.names[part]))
			i++;
		if (i == row->count)
			return false;
	}
	return load->key_attrs.count && !load->columns.count;
}

static struct shape measure(const struct load *load, const struct row *row, const char *text)
{
	struct shape shape = {
		.text = text,
		.cells = row->count,
		.extent = row_extent(row),
		.filled = row_filled(row),
		.names_key = names_key(load, row),
	};

	for (size_t i = 0; i < row->count; i++) {
		struct span cell = cell_trim(row->cells[i]);
		bool is_number = number_read(cell, '.', NULL) || number_read(cell, ',', NULL);

		shape.numbers += is_number;
		shape.starts_with_number |= is_number && !i;
	}
	return shape;
}

static size_t rows_with(const struct sample *sample, size_t cells)
{
	size_t count = 0;

	for (size_t i = 0; i < sample->count; i++)
		count += sample->rows[i].cells == cells;
	return count;
}

/* The more rows agree, the likelier the separator; names that the user gave settle it. */
static void score(const struct load *load, struct sample *sample)
{
	bool named = false;

	for (size_t i = 0; i < sample->count; i++) {
		const struct shape *row = &sample->rows[i];
		size_t agreeing = row->cells > 1 ? rows_with(sample, row->cells) : 0;

		if (agreeing > sample->score ||
		    (agreeing == sample->score && row->cells > sample->cells)) {
			sample->score = agreeing;
			sample->cells = row->cells;
		}
		named |= row->cells > 1 && (row->names_key || (row->extent == load->columns.count));
	}
	/* In a single column, a few cells may hold a separator. */
	if (!named && sample->rows[0].cells == 1 && rows_with(sample, 1) > sample->score + 2)
		sample->score = 0;
	for (size_t i = 0; i < sample->count && sample->score; i++)
		if (sample->rows[i].cells == sample->cells &&
		    sample->rows[i].extent > sample->width)
			sample->width = sample->rows[i].extent;
	sample->score += named ? SAMPLE_ROWS : 0;
}

static void take_sample(const struct load *load, struct row *row, struct sample *sample,
			char delimiter)
{
	const struct input *input = &load->input;
	const char *p = input->at;

	*sample = (struct sample){ .delimiter = delimiter };
	row_set_dialect(row, delimiter, true);
	for (; p < input->end && sample->count < SAMPLE_ROWS; p += row->len) {
		if (!row_split(row, p, input->end, input->ended))
			break;
		/* A broken first row is to be reported, not passed over as a title. */
		if (row_extent(row) || (row->error && !sample->count))
			sample->rows[sample->count++] = measure(load, row, p);
	}
	score(load, sample);
}

static int choose_separator(struct load *load, struct row *row, struct sample *best)
{
	const char *name = load->input.source.name;
	size_t rival_cells = 0;
	struct sample sample;
	char rival = 0;

	take_sample(load, row, best, ',');
	for (const char *c = SEPARATORS; *c; c++) {
		if (*c == ',')
			continue;
		take_sample(load, row, &sample, *c);
		/* Tabs are rare in text, so they win a tie. */
		if (sample.score > best->score ||
		    (*c == '\t' && sample.score && sample.score == best->score)) {
			*best = sample;
			rival = 0;
		} else if (sample.score && sample.score == best->score && best->delimiter != '\t') {
			bool wider = sample.cells > best->cells;

			rival = *(wider ? &best->delimiter : c);
			rival_cells = wider ? best->cells : sample.cells;
			if (wider)
				*best = sample;
		}
	}
	if (rival && rival_cells == best->cells)
		return report_bad_input(
			&load->report,
			"%s: either '%c' or '%c' could be the separator; --delimiter settles it",
			name, best->delimiter, rival);
	if (rival)
		input_remark(&load->input,
			     "the separator is taken to be '%c', not '%c'; --delimiter overrules",
			     best->delimiter, rival);
	return 0;
}

static bool is_title(const struct sample *sample, size_t index)
{
	const struct shape *row = &sample->rows[index];
	size_t names =
		row->filled + (row->filled + 1 == row->extent && row->extent == sample->width);

	if (2 * names <= sample->width || (*row->text == '#' && row->cells != sample->cells))
		return true;
	/* Names of groups, or a title with a separator in it, above the names of all columns. */
	for (size_t i = index + 1; i < sample->count && i <= index + GROUP_ROWS_MAX; i++) {
		if (names >= sample->width || sample->rows[i].numbers)
			break;
		if (sample->rows[i].filled == sample->width)
			return true;
	}
	return false;
}

static size_t find_header(const struct sample *sample)
{
	size_t named = sample->count, first = 0;

	for (size_t i = 0; i < sample->count; i++) {
		if (sample->rows[i].names_key && 2 * sample->rows[i].filled > sample->width)
			return i;
		if (sample->rows[i].names_key && named == sample->count)
			named = i;
	}
	if (named < sample->count)
		return named;
	while (first < sample->count && sample->rows[first].cells && is_title(sample, first))
		first++;
	return first == sample->count || sample->rows[first].starts_with_number ? 0 : first;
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
	size_t header;
	bool padded;

	input_want(input, SAMPLE_BYTES);
	take_separator_line(load);
	if (input->err)
		return input->err;
	if (load->delimiter)
		take_sample(load, row, &sample, load->delimiter);
	else
		err = choose_separator(load, row, &sample);
	if (err)
		return err;

	header = load->finds_title ? find_header(&sample) : 0;
	if (sample.count)
		input->at = sample.rows[header].text;
	if (header)
		input_remark(input,
			     "the header is on line %" PRIu64
			     ", and the text above it is left out; --skip-lines overrules",
			     input_line(input, input->at));
	padded = is_padded(input->at, sample.delimiter);
	/* Without a header, every sampled row must be padded. */
	for (size_t i = 1; i < sample.count && load->columns.count; i++)
		padded &= is_padded(sample.rows[i].text, sample.delimiter);
	row_set_dialect(row, sample.delimiter, padded);
	return 0;
}
