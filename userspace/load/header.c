// SPDX-License-Identifier: MIT
/* Names the columns, and finds the ones that the options mean. */
#include "column.h"
#include "json.h"
#include "suggest.h"
#include "text.h"

#define NAMES_SHOWN 12

/* Adds the name's characters in lower case, without its spaces, dashes and underscores. */
static void add_folded(struct buffer *out, struct span name)
{
	name = cell_trim(name);
	for (size_t at = 0; at < name.len;) {
		uint32_t point;

		at += utf8_decode(name.data + at, name.len - at, &point) ?: 1;
		point = lower_case(point);
		if (!point || point > '_' || !strchr(" \t\r\n_-", (int)point))
			buffer_add(out, &point, sizeof(point));
	}
}

static struct span fold(struct load *load, struct span name)
{
	load->scratch.len = 0;
	add_folded(&load->scratch, name);
	return (struct span){ load->scratch.data, load->scratch.len };
}

bool names_resemble(struct load *load, struct span first, struct span second)
{
	const size_t len = fold(load, first).len;
	struct buffer *both = &load->scratch;

	add_folded(both, second);
	return both->len == 2 * len && (!len || !memcmp(both->data, both->data + len, len));
}

/* Exactly that name, or else the only one that resembles it. */
static struct column *find_column(const struct columns *columns, struct load *load,
				  const char *name)
{
	const struct span plain = span_of(pool_unescape(load, name));
	ssize_t index = string_set_find(&columns->names, span_of(name));
	size_t similar = 0;

	index = index < 0 ? string_set_find(&columns->names, plain) : index;
	if (index >= 0)
		return &columns->all[index];
	for (size_t i = 0; i < columns->count; i++)
		if (names_resemble(load, span_of(columns->all[i].name), plain) && !similar++)
			index = (ssize_t)i;
	return similar == 1 ? &columns->all[index] : NULL;
}

/* A repeated name would hide one of its columns from every query. */
static void name_uniquely(struct columns *columns, struct load *load, size_t index,
			  struct span given)
{
	struct buffer *name = &load->value;

	name->len = 0;
	buffer_add(name, given.data, given.len);
	if (!given.len && !load->pairs)
		buffer_printf(name, "column%zu", index + 1);
	while (string_set_add(&columns->names, span_of(buffer_string(name))) < index) {
		int repeated = (int)name->len;

		buffer_printf(name, "_%zu", index + 1);
		input_remark(&load->input,
			     "column %zu repeats the name '%.*s', so it is stored as '%s'",
			     index + 1, repeated, name->data, name->data);
	}
	columns->all[index].name = columns->names.strings[index];
}

static int take_names(struct columns *columns, struct load *load, const struct row *header)
{
	struct input *input = &load->input;

	columns->count = header ? header->count : load->columns.count;
	columns->all = pool_alloc(load, columns->count, sizeof(*columns->all));
	for (size_t i = 0; i < columns->count; i++) {
		struct span name = header ? record_unguard(load, header->cells[i].text) :
					    span_of(load->columns.names[i]);

		name = load->pairs ? name : cell_trim(name);
		if (memchr(name.data, 0, name.len) || !is_utf8(name.data, name.len))
			return input_refuse(input, input_line(input, input->at), NOT_TEXT);
		columns->all[i].unnamed = !name.len;
		name_uniquely(columns, load, i, name);
		if (name.len)
			columns->required = i + 1;
	}
	return 0;
}

static int no_such_column(const struct columns *columns, struct load *load, const char *name,
			  const char *purpose)
{
	struct suggestion suggestion = { .typed = name };
	struct buffer *names = &load->scratch;

	names->len = 0;
	for (size_t i = 0; i < columns->count; i++) {
		const char *own = columns->names.strings[i];

		suggest_offer(&suggestion, own);
		if (i < NAMES_SHOWN)
			buffer_printf(names, "%s'%.*s'", i ? ", " : "", EXCERPT(strlen(own)), own);
	}
	report_bad_input(&load->report, "%s has no column '%s' for %s%s", load->input.source.name,
			 name, purpose, suggest_phrase(&suggestion, ""));
	return report_bad_input(
		&load->report, "its columns are %s%s%s", buffer_string(names),
		columns->count > NAMES_SHOWN ? " and more" : "",
		load->columns.count ?
			"" :
			"; if that is no header, see --columns, --delimiter and --skip-lines");
}

/* One attribute under two spellings would be two to every query. */
static void respell(struct load *load, struct column *column, const char *name, const char *why)
{
	if (strcmp(name, column->name) != 0)
		input_remark(&load->input, "the column '%s' is stored as '%s', %s", column->name,
			     name, why);
	column->name = name;
}

static int follow_tenant(struct columns *columns, struct load *load)
{
	char *sample = buffer_room(&load->value, KVSSD_VALUE_MAX);
	ssize_t len = sink_sample(&load->sink, sample);
	struct span object, name, value;
	struct column **by_folded;

	if (len < 0 || !json_is_object((struct span){ sample, len }, &object))
		return len < 0 ? (int)len : 0;
	/* Of columns that resemble each other, none is respelt. */
	by_folded = pool_alloc(load, columns->count, sizeof(void *));
	for (size_t i = 0; i < columns->count; i++) {
		size_t known = columns->folded.count;
		size_t number =
			string_set_add(&columns->folded, fold(load, span_of(columns->all[i].name)));

		by_folded[number] = number == known ? &columns->all[i] : NULL;
	}
	while (json_next(&object, &name, &value))
		string_set_add(&columns->stored, json_text(name, &load->scratch));
	for (size_t i = 0; i < columns->stored.count; i++) {
		const char *stored = columns->stored.strings[i];
		ssize_t number = string_set_find(&columns->folded, fold(load, span_of(stored)));
		struct column *column = number < 0 ? NULL : by_folded[number];

		if (column && string_set_find(&columns->stored, span_of(column->name)) < 0)
			respell(load, column, stored, "as in the tenant's records");
	}
	return 0;
}

static int find_key(struct columns *columns, struct load *load)
{
	columns->key_parts = pool_alloc(load, load->key_attrs.count, sizeof(*columns->key_parts));
	for (size_t part = 0; part < load->key_attrs.count; part++) {
		const char *attr = load->key_attrs.names[part];
		struct column *column = find_column(columns, load, attr);

		if (!column)
			return no_such_column(columns, load, attr, "the key");
		if (strcmp(attr, column->name) != 0)
			respell(load, column, pool_unescape(load, attr), "the key attribute");
		columns->key_parts[part] = column - columns->all;
	}
	return 0;
}

/* names is one name, or a list of them. */
static int set_types(struct columns *columns, struct load *load, const char *names,
		     enum column_type type)
{
	struct name_list list = { (char **)&names, 1 };

	if (!find_column(columns, load, names))
		list = pool_split(load, names);
	for (size_t i = 0; i < list.count; i++) {
		struct column *column = find_column(columns, load, list.names[i]);

		if (!column)
			return no_such_column(columns, load, list.names[i],
					      type == COLUMN_TEXT ? "--text" : "--number");
		if (column->type && column->type != type)
			return report_bad_options(&load->report,
						  "both --number and --text name the column '%s'",
						  column->name);
		column->type = type;
	}
	return 0;
}

static int apply_types(struct columns *columns, struct load *load)
{
	enum column_type others = COLUMN_UNDECIDED;
	int err = 0;

	for (enum column_type type = COLUMN_TEXT; type <= COLUMN_NUMBER; type++) {
		const char *const *names =
			type == COLUMN_TEXT ? load->options->texts : load->options->numbers;

		for (; names && *names && !err; names++) {
			if (strcmp(*names, "*") != 0)
				err = set_types(columns, load, *names, type);
			else if (others && others != type)
				err = report_bad_options(
					&load->report,
					"--number and --text cannot both name every column");
			else
				others = type;
		}
	}
	for (size_t i = 0; i < columns->count; i++) {
		columns->all[i].type = columns->all[i].type ?: others;
		columns->all[i].forced = columns->all[i].type;
	}
	return err;
}

int columns_name(struct columns *columns, struct load *load, const struct row *header)
{
	int err = take_names(columns, load, header);

	if (!err && header && !load->pairs)
		err = follow_tenant(columns, load);
	err = err ?: find_key(columns, load) ?: apply_types(columns, load);
	for (size_t i = 0; i < columns->count && !err; i++) {
		struct column *column = &columns->all[i];

		load->scratch.len = 0;
		add_json_string(&load->scratch, column->name, strlen(column->name));
		buffer_add_char(&load->scratch, ':');
		column->label = span_of(pool_copy(load, span_of(buffer_string(&load->scratch))));
	}
	return err;
}
