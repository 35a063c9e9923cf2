// SPDX-License-Identifier: MIT
#include "json_reader.h"

/* A pair's value may be written wholly in six-byte escapes. */
#define PAIR_TEXT_MAX ((size_t)6 * (KVSSD_VALUE_MAX + 1024))

int reader_peek(struct json_reader *reader)
{
	struct input *input = reader->input;
	bool in_margin = false;

	for (; input->at < input->end || input_more(input); input->at++) {
		char c = *input->at;

		if (!json_is_space(c))
			return (unsigned char)c;
		if (is_line_end(c)) {
			in_margin = true;
			reader->indent = 0;
		} else {
			reader->indent += in_margin;
		}
	}
	return JSON_END;
}

int peek_from(struct input *input, size_t offset)
{
	for (; offset < PAIR_TEXT_MAX && input_want(input, offset + 1); offset++)
		if (!json_is_space(input->at[offset]))
			return (unsigned char)input->at[offset];
	return JSON_END;
}

/* Whether more text could change the verdict. */
static bool is_cut_short(const struct input *input, const struct json_scan *scan)
{
	return scan->stop == input->end &&
	       (scan->error || (*input->at != '{' && *input->at != '['));
}

struct json_scan reader_scan(struct json_reader *reader)
{
	size_t limit = reader->load->pairs ? PAIR_TEXT_MAX : RECORD_TEXT_MAX;
	struct input *input = reader->input;

	for (;;) {
		struct json_scan scan = json_scan_into(&reader->document, input->at, input->end,
						       reader->load->pairs);

		reader->oversized = (size_t)(scan.stop - input->at) > limit;
		if (reader->oversized) {
			scan.error = RECORD_TOO_LONG;
			scan.stop = input->at;
			return scan;
		}
		if (!is_cut_short(input, &scan))
			return scan;
		if (input->ended || input->err) {
			scan.error = scan.error ? JSON_CUT_SHORT : NULL;
			return scan;
		}
		input_more(input);
	}
}

/* Takes a broken record's text up to the line's end. True if it seems to end sooner. */
static bool skip_in_line(struct input *input, long *depth, bool in_array)
{
	bool in_string = false, escaped = false;

	for (; input_want(input, 1) && !is_line_end(*input->at); input->at++) {
		char c = *input->at;

		if (in_string) {
			in_string = escaped || c != '"';
			escaped = !escaped && c == '\\';
			continue;
		}
		if (in_array && !*depth && (c == ',' || c == ']'))
			return true;
		in_string = c == '"';
		*depth += (c == '{' || c == '[') - (*depth && (c == '}' || c == ']'));
	}
	return false;
}

/*
 * Brackets alone cannot say where a broken record ends, since one may be missing.
 * It also ends before a line that is indented no deeper than its first.
 */
static void skip_broken(struct json_reader *reader, bool in_array)
{
	struct input *input = reader->input;
	uint64_t first = input_line(input, input->at), last = first;
	size_t indent = reader->indent;
	long depth = 0;

	while (!skip_in_line(input, &depth, in_array) && depth) {
		int c = reader_peek(reader);
		bool closes = last > first && reader->indent == indent && (c == '}' || c == ']');

		if (c == JSON_END || (reader->indent <= indent && !closes))
			break;
		last = input_line(input, input->at);
		if (closes) {
			input->at++;
			break;
		}
	}
	if (last > first)
		input_remark(input, "the skipped record ends on line %" PRIu64, last);
}

static int reject_broken(struct json_reader *reader, struct json_scan scan, bool in_array)
{
	struct input *input = reader->input;
	uint64_t line = input_line(input, scan.stop);
	size_t shown = strcspn(scan.stop, "\r\n");
	struct buffer *where = &reader->load->scratch;
	int err;

	where->len = 0;
	/* A line that lacks its end fails at the next one's start, which is not to blame. */
	if (line > input_line(input, input->at) && shown && is_line_end(scan.stop[-1]) &&
	    *scan.stop == '{' && strcmp(scan.error, JSON_TOO_DEEP) != 0)
		scan.error = "the record is not complete";
	else if (shown && !reader->oversized)
		buffer_printf(where, ", at '%.*s'", shown < 20 ? (int)shown : 20, scan.stop);
	if (where->len && line > input_line(input, input->at))
		buffer_printf(where, " on line %" PRIu64, line);
	err = record_reject(reader->load, "%s%s", scan.error, buffer_string(where));
	if (!err)
		skip_broken(reader, in_array);
	return err;
}

int reader_record(struct json_reader *reader, struct json_scan scan, bool in_array)
{
	struct input *input = reader->input;
	bool is_object = *input->at == '{';
	int err;

	if (input->err)
		return input->err;
	if (!scan.error && !is_object && (reader->of_objects || (!in_array && !reader->bare))) {
		scan.error = "expected a JSON object";
		scan.stop = input->at;
	}
	if (scan.error)
		return reject_broken(reader, scan, in_array);
	if (!reader->records++) {
		reader->of_objects = is_object;
		if (!is_object && reader->load->sink.numbered)
			input_remark(input,
				     "the records are not objects, so they have no attributes");
	}
	err = store_json(reader, (struct span){ input->at, scan.stop - input->at });
	input->at = scan.stop;
	return err;
}

int reader_array(struct json_reader *reader)
{
	struct input *input = reader->input;
	struct load *load = reader->load;
	bool wants_comma = false, wants_value = false;
	int err = 0;

	for (input->at++; !err;) {
		int c = reader_peek(reader);

		if (c == JSON_END)
			return input->err ?:
				       record_reject(load, "the input ends before the array's ']'");
		if (c == ']') {
			err = wants_value ? record_reject(load, JSON_TRAILING_COMMA) : 0;
			input->at++;
			break;
		}
		if (c == ',') {
			err = wants_value ? record_reject(load, "expected a JSON value, at ','") :
					    0;
			input->at++;
			wants_comma = false;
			wants_value = true;
			continue;
		}
		if (wants_comma && !load->skip_bad)
			return record_reject(load, "expected ',' or ']' before it");
		err = reader_record(reader, reader_scan(reader), true);
		wants_comma = true;
		wants_value = false;
	}
	return err;
}
