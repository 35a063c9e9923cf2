// SPDX-License-Identifier: MIT
/* Names the columns, and finds the ones that the options mean. */
#include <stdlib.h>

#include "column.h"
#include "json.h"
#include "suggest.h"
#include "text.h"

#define NAMES_SHOWN 12

static void set_name(struct columns *columns, struct load *load, struct column *column,
		     const char *name)
{
	size_t known = columns->folded.count, number;

	columns->by_name = xgrow(columns->by_name, columns->names.count, sizeof(void *));
	columns->by_folded = xgrow(columns->by_folded, known, sizeof(void *));
	number = string_set_add(&columns->names, span_of(name));
	columns->by_name[number] = column;
	column->name = columns->names.strings[number];

	number = string_set_add(&columns->folded, name_fold(span_of(name), false, &load->scratch));
	if (number < known && columns->by_folded[number] != column)
		column = NULL;
	columns->by_folded[number] = column;
}

static struct column *column_named(const struct columns *columns, const char *name)
{
	ssize_t number = string_set_find(&columns->names, span_of(name));
	struct column *column = number < 0 ? NULL : columns->by_name[number];

	return column && !strcmp(column->name, name) ? column : NULL;
}

/* Exactly that name, or else the only one that resembles it. */
static struct column *find_column(const struct columns *columns, struct load *load,
				  const char *name)
{
	struct column *exact =
		column_named(columns, name) ?: column_named(columns, pool_unescape(load, name));
	ssize_t number =
		string_set_find(&columns->folded, name_fold(span_of(name), true, &load->scratch));

	return exact ?: number < 0 ? NULL : columns->by_folded[number];
}

/* A repeated name would hide one of its columns from every query. */
static void name_uniquely(struct columns *columns, struct load *load, size_t index,
			  struct span given)
{
	struct buffer *name = &load->value;

	name->len = 0;
	buffer_add(name, given.data, given.len);
	if (!given.len)
		buffer_printf(name, "column%zu", index + 1);
	while (column_named(columns, buffer_string(name))) {
		int repeated = (int)name->len;

		buffer_printf(name, "_%zu", index + 1);
		input_remark(&load->input,
			     "column %zu repeats the name '%.*s', so it is stored as '%s'",
			     index + 1, repeated, name->data, name->data);
	}
	set_name(columns, load, &columns->all[index], name->data);
}

static int take_names(struct columns *columns, struct load *load, const struct row *header)
{
	struct input *input = &load->input;

	columns->count = header ? header->count : load->columns.count;
	columns->all = pool_alloc(load, columns->count, sizeof(*columns->all));
	for (size_t i = 0; i < columns->count; i++) {
		struct span name =
			cell_trim(header ? header->cells[i] : span_of(load->columns.names[i]));

		if (memchr(name.data, 0, name.len))
			return report_bad_input(
				&load->report,
				"%s is neither JSON nor delimited text: it holds binary data, or needs --encoding",
				input->source.name);
		if (!is_utf8(name.data, name.len))
			return report_bad_input(
				&load->report, "%s: line %" PRIu64 ": " NOT_UTF8_TEXT ENCODING_HINT,
				input->source.name, input_line(input, input->at));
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
		const char *own = columns->all[i].name;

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
static void respell(struct columns *columns, struct load *load, struct column *column,
		    const char *name, const char *why)
{
	if (!strcmp(name, column->name))
		return;
	input_remark(&load->input, "the column '%s' is stored as '%s', %s", column->name, name,
		     why);
	set_name(columns, load, column, name);
}

static int follow_tenant(struct columns *columns, struct load *load)
{
	struct string_set *stored = &columns->stored;
	char *sample = buffer_room(&load->value, KVSSD_VALUE_MAX);
	ssize_t len = sink_sample(&load->sink, sample);
	struct span object, name, value;

	if (len < 0 || !json_is_object((struct span){ sample, len }, &object))
		return len < 0 ? (int)len : 0;
	while (json_next(&object, &name, &value))
		string_set_add(stored, json_text(name, &load->scratch));
	for (size_t i = 0; i < stored->count; i++) {
		struct column *column = find_column(columns, load, stored->strings[i]);

		if (column && string_set_find(stored, span_of(column->name)) < 0)
			respell(columns, load, column, stored->strings[i],
				"as in the tenant's records");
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
			respell(columns, load, column, pool_unescape(load, attr),
				"the key attribute");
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
	for (size_t i = 0; i < columns->count; i++)
		if (!columns->all[i].type)
			columns->all[i].type = others;
	return err;
}

int columns_name(struct columns *columns, struct load *load, const struct row *header)
{
	int err = take_names(columns, load, header);

	if (!err && header)
		err = follow_tenant(columns, load);
	if (!err)
		err = find_key(columns, load);
	if (!err)
		err = apply_types(columns, load);
	for (size_t i = 0; i < columns->count && !err; i++) {
		struct column *column = &columns->all[i];

		load->scratch.len = 0;
		add_json_string(&load->scratch, column->name, strlen(column->name));
		buffer_add_char(&load->scratch, ':');
		column->label = span_of(pool_copy(load, span_of(buffer_string(&load->scratch))));
	}
	return err;
}

void columns_free(struct columns *columns)
{
	string_set_free(&columns->names);
	string_set_free(&columns->folded);
	string_set_free(&columns->stored);
	free(columns->by_name);
	free(columns->by_folded);
}
