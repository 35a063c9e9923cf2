// SPDX-License-Identifier: MIT
/*
 * Finds and reads the array of records inside a wrapper, as in GeoJSON or an API's reply. A wrapper
 * may be far larger than the window, so both walk through it a token at a time. load->path spells
 * the way to the current value, as in "data.pages[0].rows".
 */
#include "json_reader.h"

#define ROOT_DEPTH_MAX 8
#define KEY_BIT(part) (1ULL << (part) % 64)

struct tour {
	struct json_reader *reader;
	unsigned int depth;
	unsigned int arrays; /* how many of those levels are arrays */
	bool found; /* the root */

	/* A probe reads no record and reports no fault. It fills in the rest. */
	bool probes;
	const char *roots[2]; /* the first two arrays of objects */
	uint64_t own_keys; /* the key's attributes that the wrapper has */
	uint64_t inner_keys; /* and those that the first element of roots[0] has */
};

/* Outside the records there is nothing that --skip-bad could step over. */
static int broken(const struct tour *tour, const char *place, const char *error)
{
	struct input *input = tour->reader->input;

	if (input->err || tour->probes)
		return input->err ?: -EBADMSG;
	return input_refuse(input, input_line(input, place), "%s",
			    place == input->end ? JSON_CUT_SHORT : error);
}

static int take_token(const struct tour *tour, char token, const char *error)
{
	struct input *input = tour->reader->input;

	if (reader_peek(tour->reader) != token)
		return broken(tour, input->at, error);
	input->at++;
	return 0;
}

static int take_whole(const struct tour *tour, struct span *value)
{
	struct json_scan scan = reader_scan(tour->reader);
	struct input *input = tour->reader->input;

	*value = (struct span){ input->at, scan.stop - input->at };
	if (scan.error)
		return broken(tour, scan.stop, scan.error);
	input->at = scan.stop;
	return 0;
}

/* Takes a name and its colon, and adds the name to the path. */
static int take_name(const struct tour *tour)
{
	struct load *load = tour->reader->load;
	struct span name;
	int err;

	if (reader_peek(tour->reader) != '"')
		return broken(tour, tour->reader->input->at, JSON_NO_NAME);
	err = take_whole(tour, &name);
	if (err)
		return err;
	name = json_text(name, &load->scratch);
	buffer_add_string(&load->path, tour->depth > 1 ? "." : "");
	buffer_add(&load->path, name.data, name.len);
	return take_token(tour, ':', JSON_NO_COLON);
}

static void note_keys(struct tour *tour, const char *path)
{
	const size_t len = tour->roots[0] ? strlen(tour->roots[0]) : 0, step = strlen("[0].");
	const bool is_inner = tour->roots[0] && !strncmp(path, tour->roots[0], len) &&
			      !strncmp(path + len, "[0].", step);

	for (size_t part = 0; part < tour->reader->load->key_attrs.count; part++) {
		const char *key = (const char *)tour->reader->key_paths[part].text;

		tour->own_keys |= strcmp(path, key) ? 0 : KEY_BIT(part);
		tour->inner_keys |= is_inner && !strcmp(path + len + step, key) ? KEY_BIT(part) : 0;
	}
}

static int visit_value(struct tour *tour, bool enters);

static int visit_items(struct tour *tour, char closer)
{
	struct buffer *path = &tour->reader->load->path;
	const size_t own_len = path->len;
	int err = 0;

	tour->depth++;
	tour->arrays += closer == ']';
	tour->reader->input->at++;
	for (size_t index = 0; !err && reader_peek(tour->reader) != closer; index++) {
		if (index)
			err = take_token(tour, ',', "expected ',' or a closing bracket");
		if (closer == ']')
			buffer_printf(path, "[%zu]", index);
		else if (!err)
			err = take_name(tour);
		err = err ?: visit_value(tour, !tour->probes || closer == '}' || !index);
		path->len = own_len;
	}
	tour->arrays -= closer == ']';
	tour->depth--;
	return err ?: take_token(tour, closer, "expected a closing bracket");
}

static int visit_value(struct tour *tour, bool enters)
{
	struct json_reader *reader = tour->reader;
	struct input *input = reader->input;
	struct load *load = reader->load;
	const char *path = buffer_string(&load->path);
	const int c = reader_peek(reader);

	note_keys(tour, path);
	if (!tour->probes && !strcmp(path, load->root) && c != JSON_END) {
		tour->found = true;
		return c == '[' ? reader_array(reader) :
				  report_bad_input(input->report, "%s: '%s' is not an array",
						   input->source.name, path);
	}
	if (!enters || (c != '{' && c != '['))
		return take_whole(tour, &(struct span){});
	if (tour->depth == KVSSD_JSON_DEPTH_MAX)
		return broken(tour, input->at, JSON_TOO_DEEP);
	if (c == '[' && !load->options->root && !tour->arrays && tour->depth <= ROOT_DEPTH_MAX &&
	    !tour->roots[1] && peek_from(input, 1) == '{') {
		/* The probe saw only the start of a wrapper that is larger than the window. */
		if (!tour->probes)
			return broken(
				tour, input->at,
				"here is a second array of objects; --root names the one to load");
		if (!tour->roots[0] || strcmp(path, tour->roots[0]) != 0)
			tour->roots[!!tour->roots[0]] = pool_copy(load, span_of(path));
	}
	return visit_items(tour, c == '{' ? '}' : ']');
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

static bool is_whole_key(const struct load *load, uint64_t parts)
{
	return parts && (size_t)__builtin_popcountll(parts) == load->key_attrs.count;
}

static int refuse_two_roots(struct load *load, const struct tour *tour)
{
	return report_bad_input(
		&load->report,
		"%s holds more than one array of objects, such as '%s' and '%s'; --root names the one to load",
		load->input.source.name, tour->roots[0], tour->roots[1]);
}

int survey_wrapper(void *context)
{
	struct json_reader prober = *(struct json_reader *)context;
	struct tour tour = { &prober, .probes = true };

	if (reader_peek(&prober) == '{' && reader_scan(&prober).error && prober.oversized)
		visit_value(&tour, true);
	if (tour.roots[1] && !is_whole_key(prober.load, tour.own_keys))
		return refuse_two_roots(prober.load, &tour);
	return 0;
}

int find_root(struct json_reader *reader, struct json_scan *scan)
{
	struct load *load = reader->load;
	/* The probe walks a copy of the window, so it takes nothing. */
	struct input window = load->input;
	struct json_reader prober = { load, &window, .key_paths = reader->key_paths };
	struct tour tour = { &prober, .probes = true };
	bool is_record, holds_records;

	window.ended = true;
	/* If any of several objects has the key itself, they are records and not wrappers. */
	while (!visit_value(&tour, true) && tour.inner_keys && !is_whole_key(load, tour.own_keys) &&
	       reader_peek(&prober) == '{')
		;
	is_record = is_whole_key(load, tour.own_keys);
	holds_records = is_whole_key(load, tour.inner_keys);
	if (is_record && holds_records && window.source.seekable && stands_alone(reader, scan))
		input_remark(
			&load->input,
			"its one object has the key, so it is one record; --root would load its array '%s'",
			tour.roots[0]);
	/* The first of many JSON Lines may hold an array too; a wrapper stands alone. */
	if (!tour.roots[0] || is_record || !(holds_records || stands_alone(reader, scan)))
		return 0;
	if (tour.roots[1])
		return refuse_two_roots(load, &tour);
	load->root = tour.roots[0];
	input_remark(&load->input, "loading the array '%s'; --root overrules", load->root);
	return 0;
}

int read_root(struct json_reader *reader)
{
	struct tour tour = { .reader = reader };
	struct input *input = reader->input;
	uint64_t line = input_line(input, input->at);
	const bool follows_guess = reader->records && !reader->load->options->root;
	int err = visit_value(&tour, true);

	if (!err && follows_guess && is_whole_key(reader->load, tour.own_keys))
		return input_refuse(
			input, line,
			"this object has the key, but the first lacks it and was taken for a wrapper; add its key, or give --root");
	if (err || tour.found)
		return err;
	return input_refuse(input, line, "the value has no '%s' to take records from",
			    reader->load->root);
}
