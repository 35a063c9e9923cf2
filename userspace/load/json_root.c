// SPDX-License-Identifier: MIT
/* Finds and reads the array of records inside a wrapper, as in GeoJSON or an API's reply. */
#include "json_reader.h"

#define ROOT_DEPTH_MAX 8

/* The first two arrays of objects in an object and in the objects below it. */
struct candidates {
	size_t count;
	const char *paths[2];
	struct span first_element;
};

static void add_step(struct buffer *path, struct span name)
{
	if (path->len)
		buffer_add_char(path, '.');
	for (size_t i = 0; i < name.len; i++) {
		if (name.data[i] == '\\')
			buffer_add_char(path, '\\');
		buffer_add_char(path, name.data[i]);
	}
}

/* path leads to the object. */
static void find_arrays(struct load *load, struct candidates *found, struct buffer *path,
			struct span object, unsigned int depth)
{
	const size_t own_len = path->len;
	struct span name, value;

	while (found->count < ARRAY_SIZE(found->paths) && json_next(&object, &name, &value)) {
		add_step(path, json_text(name, &load->scratch));
		if (*value.data == '{' && depth < ROOT_DEPTH_MAX) {
			find_arrays(load, found, path, value, depth + 1);
		} else if (*value.data == '[' && *json_skip_space(value.data + 1) == '{') {
			if (!found->count)
				json_next(&value, NULL, &found->first_element);
			found->paths[found->count++] =
				pool_copy(load, span_of(buffer_string(path)));
		}
		path->len = own_len;
	}
}

static bool has_key(const struct json_reader *reader, struct span value)
{
	struct load *load = reader->load;

	for (size_t i = 0; i < load->key_attrs.count; i++)
		if (!path_find(&reader->key_paths[i], 0, value, &load->scratch).data)
			return false;
	return load->key_attrs.count;
}

/* Whether nothing follows the value, as far as can be told. The window may move. */
static bool stands_alone(struct json_reader *reader, struct json_scan *scan)
{
	struct input *input = reader->input;
	size_t len = scan->stop - input->at;
	bool alone;

	if (scan->error)
		return reader->oversized;
	alone = peek_from(input, len) == JSON_END;
	scan->stop = input->at + len;
	return alone;
}

static int choose_root(struct json_reader *reader, const struct candidates *found)
{
	struct load *load = reader->load;
	const char *source = load->input.source.name;

	if (found->count > 1)
		return report_bad_input(
			&load->report,
			"%s holds more than one array of objects, such as '%s' and '%s'; --root names the one to load",
			source, found->paths[0], found->paths[1]);
	load->root = found->paths[0];
	input_remark(&load->input, "loading the array '%s'; --root overrules", load->root);
	return path_parse(load, &reader->root, load->root, "root");
}

/* No record is being built yet, so the buffers for one hold the wrapper and the path. */
int find_root(struct json_reader *reader, struct json_scan *scan)
{
	struct load *load = reader->load;
	struct input *input = reader->input;
	struct candidates found = {};
	bool is_record, holds_records;
	struct span wrapper;

	if (load->pairs)
		return 0;
	/* A wrapper may be larger than the window, and is then judged by its start. */
	load->value.len = load->key.len = 0;
	add_json_sound_part(&load->value, input->at, input->end);
	wrapper = (struct span){ load->value.data, load->value.len };
	find_arrays(load, &found, &load->key, wrapper, 1);
	is_record = has_key(reader, wrapper);
	holds_records = found.count && has_key(reader, found.first_element);
	/* The first of many JSON Lines may hold an array too; a wrapper stands alone. */
	if (found.count && !is_record && (holds_records || stands_alone(reader, scan)))
		return choose_root(reader, &found);
	if (holds_records && input->source.seekable && stands_alone(reader, scan))
		report_note(
			&load->report,
			"%s is one object that has the key, so it is one record; --root would load its array '%s'",
			input->source.name, found.paths[0]);
	return 0;
}

struct walk {
	struct json_reader *reader;
	bool found;
	unsigned int depth;
	unsigned int arrays; /* how many of those levels are arrays */
};

/* Outside the records there is nothing that --skip-bad could step over. */
static int broken(const struct walk *walk, const char *place, const char *error)
{
	struct input *input = walk->reader->input;

	if (input->err)
		return input->err;
	return report_bad_input(input->report, "%s: line %" PRIu64 ": %s", input->source.name,
				input_line(input, place),
				place == input->end ? JSON_CUT_SHORT : error);
}

static int take_token(const struct walk *walk, char token, const char *error)
{
	struct input *input = walk->reader->input;

	if (reader_peek(walk->reader) != token)
		return broken(walk, input->at, error);
	input->at++;
	return 0;
}

/* Takes a name and its colon, and follows the root's path from *step. */
static int take_name(const struct walk *walk, int *step)
{
	struct input *input = walk->reader->input;
	struct json_scan scan;
	struct span name;

	if (reader_peek(walk->reader) != '"')
		return broken(walk, input->at, "expected a name in double quotes");
	scan = reader_scan(walk->reader);
	if (scan.error)
		return broken(walk, scan.stop, scan.error);
	name = (struct span){ input->at, scan.stop - input->at };
	if (*step != STEP_NOWHERE)
		*step = path_after_name(&walk->reader->root, *step,
					json_text(name, &walk->reader->load->scratch));
	input->at = scan.stop;
	return take_token(walk, ':', "expected ':' after a name");
}

static int walk_value(struct walk *walk, int step);

static int walk_items(struct walk *walk, int step, char closer)
{
	int err = 0;

	walk->reader->input->at++;
	for (size_t index = 0; !err && reader_peek(walk->reader) != closer; index++) {
		int rest = step;

		if (index)
			err = take_token(walk, ',', "expected ',' or a closing bracket");
		if (!err && closer == '}')
			err = take_name(walk, &rest);
		else if (step != STEP_NOWHERE)
			rest = path_after_index(&walk->reader->root, step, index);
		if (!err)
			err = walk_value(walk, rest);
	}
	return err ?: take_token(walk, closer, "expected a closing bracket");
}

/* step is how far the path to the records has got at this value. */
static int walk_value(struct walk *walk, int step)
{
	struct json_reader *reader = walk->reader;
	struct input *input = reader->input;
	int c = reader_peek(reader), err;

	if (step == (int)reader->root.len && c != JSON_END) {
		walk->found = true;
		return c == '[' ? reader_array(reader) :
				  report_bad_input(input->report, "%s: '%s' is not an array",
						   input->source.name, reader->load->root);
	}
	if (c != '{' && c != '[') {
		struct json_scan scan = reader_scan(reader);

		if (scan.error)
			return broken(walk, scan.stop, scan.error);
		input->at = scan.stop;
		return 0;
	}
	if (walk->depth == KVSSD_JSON_DEPTH_MAX)
		return broken(walk, input->at, JSON_TOO_DEEP);
	/* A wrapper too large for the window was judged by its start. */
	if (c == '[' && !reader->load->options->root && !walk->arrays &&
	    walk->depth <= ROOT_DEPTH_MAX && peek_from(input, 1) == '{')
		return broken(walk, input->at,
			      "here is a second array of objects; --root names the one to load");
	walk->depth++;
	walk->arrays += c == '[';
	err = walk_items(walk, step, c == '{' ? '}' : ']');
	walk->arrays -= c == '[';
	walk->depth--;
	return err;
}

int read_root(struct json_reader *reader)
{
	struct walk walk = { .reader = reader };
	struct input *input = reader->input;
	uint64_t line = input_line(input, input->at);
	int err = walk_value(&walk, 0);

	if (err || walk.found)
		return err;
	return report_bad_input(input->report,
				"%s: line %" PRIu64 ": the value has no '%s' to take records from",
				input->source.name, line, reader->load->root);
}
