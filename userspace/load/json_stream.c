// SPDX-License-Identifier: MIT
/* Tells the forms of JSON apart: values one after another, arrays and wrappers. */
#include <ctype.h>

#include "json_reader.h"
#include "term.h"

#define RECORD_SEPARATOR 0x1e /* of RFC 7464 */
/* A comment, a code fence or the tail of a record may come before the JSON. */
#define STRAY_LINES_MAX 2
/* A smaller file is checked whole in the window. */
#define SURVEY_BYTES_MIN SOURCE_CHUNK

/* After other text only an object counts, and not one in a quoted cell: {""a"":1}. */
static bool starts_object(struct input *input, size_t offset)
{
	if (input->at[offset] == '[' && peek_from(input, offset + 1) == '{')
		offset = json_skip_space(input->at + offset + 1) - input->at;
	return input->at[offset] == '{' && peek_from(input, offset + 1) == '"' &&
	       json_skip_space(input->at + offset + 1)[1] != '"';
}

/* "[id],[name]" is a header, and "[2024] Sales" is a title. */
static bool starts_container(struct input *input, size_t offset)
{
	struct json_scan scan;
	int second;

	if (input->at[offset] != '[')
		return input->at[offset] == '{';
	second = peek_from(input, offset + 1);
	if (second == '{' || second == JSON_END)
		return true;
	scan = json_scan(input->at + offset, input->end);
	if (!scan.error)
		return !isalpha((unsigned char)scan.stop[strspn(scan.stop, " ")]);
	return !isalpha(second) ||
	       !json_scan(json_skip_space(input->at + offset + 1), input->end).error;
}

bool looks_like_json(struct input *input)
{
	size_t offset = 0;
	struct json_scan scan;

	if (peek_from(input, 0) == RECORD_SEPARATOR)
		return true;
	for (int line = 0; line <= STRAY_LINES_MAX && peek_from(input, offset) != JSON_END;
	     line++) {
		offset = json_skip_space(input->at + offset) - input->at;
		if (line ? starts_object(input, offset) : starts_container(input, offset))
			return true;
		while (offset < RECORD_TEXT_MAX && input_want(input, offset + 1) &&
		       !is_line_end(input->at[offset]))
			offset++;
	}
	/* One string or number alone is a document too. */
	scan = json_scan(json_skip_space(input->at), input->end);
	return input->ended && !scan.error && json_skip_space(scan.stop) == input->end;
}

/* Takes what may stand between values, and returns the byte after it. */
static int next_value(struct json_reader *reader)
{
	struct input *input = reader->input;

	for (;;) {
		int c = reader_peek(reader);

		if (c == ',' || c == RECORD_SEPARATOR || c == DOS_END_OF_FILE)
			input->at++;
		else if (c != (unsigned char)UTF8_BOM[0] || !input_skip_bom(input))
			return c;
	}
}

/* Lines such as [1,"a"] are a record each, though one such array alone is a list of them. */
static bool is_array_of_records(struct json_reader *reader)
{
	struct input *input = reader->input;
	int first = peek_from(input, 1);
	struct json_scan scan;
	size_t at = 0, depth = 0;

	/* With --auto-key an empty array could be either, so the first that is not empty tells. */
	if (first == ']' && reader->load->sink.numbered && !reader->records && !reader->empties++) {
		for (; at < RECORD_TEXT_MAX && input_want(input, at + 1) &&
		       strchr("[] \t\r\n", input->at[at]);
		     at++)
			depth += (input->at[at] == '[') - (input->at[at] == ']');
		reader->bare = depth == 1 && input->at[at] && input->at[at] != '{';
	}
	if (reader->bare)
		return false;
	if (first == '{' || first == ']')
		return true;
	if (reader->records)
		return false;
	scan = reader_scan(reader);
	reader->bare = !scan.error && peek_from(input, scan.stop - input->at) != JSON_END;
	return !reader->bare;
}

static int read_value(struct json_reader *reader)
{
	struct input *input = reader->input;
	struct json_scan scan;

	if (reader->load->root)
		return read_root(reader);
	if (*input->at == '[' && is_array_of_records(reader))
		return reader_array(reader);
	scan = reader_scan(reader);
	if (!reader->records && *input->at == '{' && !reader->load->pairs) {
		int err = find_root(reader, &scan);

		if (err || reader->load->root)
			return err ?: read_root(reader);
	} else if (!reader->records && !scan.error && *input->at != '{') {
		reader->bare |= input->ended && json_skip_space(scan.stop) == input->end;
	}
	return reader_record(reader, scan, false);
}

static int parse_key(struct load *load, struct attr *path, const char *text)
{
	struct buffer *escaped = &load->scratch;

	/* JSON has no binary fields, so "bytes:" starts a name like any other. */
	escaped->len = 0;
	buffer_printf(escaped, "%s%s", strncmp(text, "bytes:", strlen("bytes:")) ? "" : "\\", text);
	if (!attr_parse(path, (const uint8_t *)escaped->data, escaped->len))
		return 0;
	return report_bad_options(&load->report, "--key: %s",
				  error_detail(attr_check(escaped->data, escaped->len)));
}

int load_json(struct load *load)
{
	const struct name_list *keys = &load->key_attrs;
	struct input *input = &load->input;
	struct json_reader reader = { .load = load, .input = input };
	int err = 0;

	reader.key_paths = pool_alloc(load, keys->count, sizeof(*reader.key_paths));
	for (size_t i = 0; i < keys->count && !err; i++)
		err = parse_key(load, &reader.key_paths[i], keys->names[i]);
	/* A file in another encoding is to store nothing. A pipe cannot wait for its end. */
	if (!err && input->source.seekable && !input->decoder.unchecked &&
	    input_want(input, SURVEY_BYTES_MIN))
		err = load_survey(load, load->root || load->pairs ? NULL : survey_wrapper, &reader);
	err = err ?: input->err;
	while (!err && next_value(&reader) != JSON_END)
		err = read_value(&reader);
	return err ?: input->err;
}
