// SPDX-License-Identifier: MIT
#include <inttypes.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "csv.h"
#include "json.h"
#include "message.h"
#include "output.h"
#include "query/print.h"
#include "text.h"

#define ADD_LITERAL(out, text) buffer_add(out, text, sizeof(text) - 1)

void printer_start(struct printer *printer, struct request *request)
{
	const char *headers[ARRAY_SIZE(request->members) + 1] = { CSV_KEY_NAME };
	const enum table_style csv = request->unguarded ? TABLE_UNGUARDED_CSV : TABLE_CSV;
	bool grouped = request->shape == SHAPE_GROUPS;

	*printer = (struct printer){ .request = request, .unseen = request->member_count };
	if (request->form == FORM_JSONL || request->shape == SHAPE_COUNT || request->explain)
		return;
	for (size_t i = 0; grouped && i < request->member_count; i++)
		headers[i] = request->members[i].name;
	printer->table = table_new(request->form == FORM_CSV ? csv : TABLE_ALIGNED, headers);
	for (size_t i = 0; !grouped && i < request->member_count; i++)
		table_column(printer->table, span_of(request->members[i].name));
	if (request->member_count)
		table_fix_columns(printer->table);
}

/* Where to build a line of JSON, which end_json_line() then prints. */
static struct buffer *begin_json_line(struct printer *printer)
{
	printer->line.len = 0;
	return output_is_terminal() ? &printer->line : &output;
}

static bool end_line(const struct printer *printer)
{
	buffer_add_char(&output,
			(char)(output_is_terminal() ? '\n' : printer->request->terminator));
	return output_flush_if_full();
}

static bool end_json_line(struct printer *printer)
{
	if (printer->line.len)
		output_data(printer->line.data, printer->line.len);
	return end_line(printer);
}

static bool print_bare(const struct printer *printer, struct span text)
{
	output_data(text.data, text.len);
	return end_line(printer);
}

/* Follows a member's name, whose closing quote is still to come. */
static void add_text_member(struct buffer *out, struct span text)
{
	if (is_utf8(text.data, text.len)) {
		ADD_LITERAL(out, "\":");
		add_json_string(out, text.data, text.len);
	} else {
		ADD_LITERAL(out, "_base64\":\"");
		add_base64(out, text.data, text.len);
		buffer_add_char(out, '"');
	}
}

static bool print_pair(struct printer *printer, struct span key, struct span value)
{
	struct buffer *out = begin_json_line(printer);
	struct span object;

	ADD_LITERAL(out, "{\"key");
	add_text_member(out, key);
	ADD_LITERAL(out, ",\"value");
	if (json_is_object(value, &object)) {
		ADD_LITERAL(out, "\":");
		add_json_line(out, object);
	} else {
		add_text_member(out, value);
	}
	buffer_add_char(out, '}');
	return end_json_line(printer);
}

static void add_json_cell(struct printer *printer, size_t column, struct span value)
{
	const enum cell_kind other = json_is_number(value) ? CELL_NUMBER : CELL_JSON;

	table_cell(printer->table, column,
		   json_is_null(value) ? span_of("") : json_text(value, &printer->scratch),
		   *value.data == '"' ? CELL_STRING : other);
}

static void add_members(struct printer *printer, struct span object)
{
	size_t cells = 0, value_column = 0;
	struct span name, member;

	while (json_next(&object, &name, &member)) {
		size_t column;

		name = json_text(name, &printer->scratch);
		column = table_column(printer->table, name);
		if (!json_is_null(member) && !cells++ &&
		    !span_compare(name, span_of(CSV_VALUE_NAME)))
			value_column = column;
		add_json_cell(printer, column, member);
	}
	/* This row looks like that of a value that is no object. The header tells a load otherwise. */
	if (value_column && cells == 1)
		table_quote_name(printer->table, value_column);
}

static bool print_columns(struct printer *printer, struct span key, struct span value)
{
	struct table *table = printer->table;
	struct span object;

	table_cell(table, 0, key, CELL_TEXT);
	if (json_is_object(value, &object))
		add_members(printer, object);
	else
		table_cell(table, table_column(table, span_of(CSV_VALUE_NAME)), value,
			   csv_is_json(value, true) ? CELL_JSON : CELL_TEXT);
	return table_end_row(table);
}

/* An array gives a line for each element. Validation has bounded the depth. */
static bool print_elements(struct printer *printer, struct span value)
{
	struct span element;

	if (value.data[0] != '[')
		return print_bare(printer, json_text(value, &printer->scratch));
	while (json_next(&value, NULL, &element))
		if (!print_elements(printer, element))
			return false;
	return true;
}

static bool print_raw(struct printer *printer, struct span selected)
{
	struct span rest, name, value;
	size_t start;

	if (json_is_object(selected, &rest))
		return !json_next(&rest, &name, &value) || print_elements(printer, value);
	/* Only a binary field's text can be other than UTF-8. Its name needs no escapes. */
	start = strlen("{\"\":") + strlen(printer->request->members[0].name);
	printer->malformed = selected.len < start + strlen("\"\"}");
	if (printer->malformed)
		return false;
	value = (struct span){ selected.data + start, selected.len - start - 1 };
	printer->malformed = !json_is_escaped((struct span){ value.data + 1, value.len - 2 });
	return !printer->malformed && print_bare(printer, json_text(value, &printer->scratch));
}

static void mark_seen_paths(struct printer *printer, struct span selected)
{
	struct request *request = printer->request;
	struct span rest, name, value;

	if (!json_is_object(selected, &rest))
		return;
	while (json_next(&rest, &name, &value)) {
		name = json_text(name, &printer->scratch);
		for (size_t i = 0; i < request->member_count && !json_is_null(value); i++) {
			struct result_member *member = &request->members[i];

			if (!member->seen && !span_compare(span_of(member->name), name)) {
				member->seen = true;
				printer->unseen--;
			}
		}
	}
}

static bool print_record(struct printer *printer, const struct kvssd_row *row)
{
	const struct span key = { row->key, row->key_len }, value = { row->value, row->value_len };

	printer->matches++;
	if (printer->unseen)
		mark_seen_paths(printer, value);
	if (printer->request->explain)
		return true;
	switch (printer->request->shape) {
	case SHAPE_KEYS:
		return print_bare(printer, key);
	case SHAPE_VALUES:
		return print_bare(printer, value);
	case SHAPE_RAW:
		return print_raw(printer, value);
	default:
		return printer->table ? print_columns(printer, key, value) :
					print_pair(printer, key, value);
	}
}

/* The fewest digits that read back as the same number. */
static void add_double(struct buffer *out, double number)
{
	char text[32];

	if (!isfinite(number)) {
		buffer_add_string(out, isnan(number) ? "null" : number > 0 ? "1e999" : "-1e999");
		return;
	}
	for (int digits = 15; digits <= 17; digits++) {
		snprintf(text, sizeof(text), "%.*g", digits, number);
		if (strtod(text, NULL) == number)
			break;
	}
	buffer_add_string(out, text);
}

/* A string's bytes, or any other cell's JSON. kvssd_row_cell() has checked its length. */
static void add_cell(struct buffer *out, const struct kvssd_cell *cell, const void *data)
{
	static const char *const words[] = { "null", "false", "true" };
	union {
		int64_t integer;
		uint64_t natural;
		double real;
	} number = {};

	memcpy(&number, data, cell->len == sizeof(number) ? sizeof(number) : 0);
	if (cell->type <= KVSSD_CELL_TRUE)
		buffer_add_string(out, words[cell->type]);
	else if (cell->type == KVSSD_CELL_STRING)
		buffer_add(out, data, cell->len);
	else if (cell->type == KVSSD_CELL_JSON)
		add_json_line(out, (struct span){ data, cell->len });
	else if (cell->type == KVSSD_CELL_INT)
		buffer_printf(out, "%" PRId64, number.integer);
	else if (cell->type == KVSSD_CELL_UINT)
		buffer_printf(out, "%" PRIu64, number.natural);
	else
		add_double(out, number.real);
}

static void print_group_member(struct printer *printer, struct buffer *out, size_t index,
			       enum kvssd_cell_type type, struct span text)
{
	const char *name = printer->request->members[index].name;
	const enum cell_kind other =
		type >= KVSSD_CELL_INT && type <= KVSSD_CELL_DOUBLE ? CELL_NUMBER : CELL_JSON;

	if (printer->table) {
		table_cell(printer->table, index, type == KVSSD_CELL_NULL ? span_of("") : text,
			   type == KVSSD_CELL_STRING ? CELL_STRING : other);
		return;
	}
	buffer_add_char(out, index ? ',' : '{');
	add_json_string(out, name, strlen(name));
	buffer_add_char(out, ':');
	if (type == KVSSD_CELL_STRING)
		add_json_string(out, text.data, text.len);
	else
		buffer_add(out, text.data, text.len);
}

static bool print_group(struct printer *printer, const struct kvssd_row *row)
{
	struct request *request = printer->request;
	struct buffer *out = begin_json_line(printer);
	size_t position = 0;

	for (size_t i = 0; i < request->member_count; i++) {
		struct result_member *member = &request->members[i];
		struct kvssd_cell cell;
		const void *data;
		struct span text;

		printer->malformed = kvssd_row_cell(row, &position, &cell, &data) != 1;
		if (printer->malformed)
			return false;
		printer->scratch.len = 0;
		add_cell(&printer->scratch, &cell, data);
		text = (struct span){ buffer_string(&printer->scratch), printer->scratch.len };
		member->seen |= cell.type != KVSSD_CELL_NULL;
		member->seen_text |= cell.type == KVSSD_CELL_STRING;
		if (!member->attr)
			printer->matches += strtoull(text.data, NULL, 10);
		if (!request->explain && request->shape == SHAPE_GROUPS)
			print_group_member(printer, out, i, cell.type, text);
	}
	if (request->explain || request->shape == SHAPE_COUNT)
		return true;
	if (printer->table)
		return table_end_row(printer->table);
	buffer_add_char(out, '}');
	return end_json_line(printer);
}

bool printer_row(struct printer *printer, const struct kvssd_row *row)
{
	bool grouped = printer->request->shape >= SHAPE_COUNT;

	printer->malformed = row->type != (grouped ? KVSSD_ROW_GROUP : KVSSD_ROW_RECORD);
	if (printer->malformed)
		return false;
	return grouped ? print_group(printer, row) : print_record(printer, row);
}

void printer_explain(const struct kvssd_explain *explain)
{
	const struct kvssd_query_report *report = &explain->report;
	const char *plan = report->plan == KVSSD_PLAN_INDEX   ? "index" :
			   report->plan == KVSSD_PLAN_SUMMARY ? "summary" :
								"scan";

	buffer_printf(&output,
		      "{\"plan\":\"%s\",\"rows\":%llu,\"flash_page_reads\":%llu,"
		      "\"primary_lookups\":%llu,\"bytes_to_host\":%" PRIu64 ",\"chunks\":%" PRIu64
		      ",\"records_read\":%llu,\"spilled_bytes\":%llu}\n",
		      plan, report->rows, report->flash_page_reads, report->primary_lookups,
		      explain->bytes_to_host, explain->chunks, report->records_read,
		      report->spilled_bytes);
}

int printer_finish(struct printer *printer, int status)
{
	const struct request *request = printer->request;

	if (!status && printer->malformed)
		status = failure("the device sent a malformed row");
	if (!status && request->shape == SHAPE_COUNT && !request->explain)
		buffer_printf(&output, "%" PRIu64 "\n",
			      printer->matches < request->limit ? printer->matches :
								  request->limit);
	if (printer->table)
		status = table_finish(printer->table, status);
	buffer_free(&printer->line);
	buffer_free(&printer->scratch);
	return status;
}
