// SPDX-License-Identifier: MIT
#include "query/output.h"

#define ESCAPE_MAX 6

static int add_char(struct query_run *run, struct buffer *out, char c)
{
	return buffer_add(run, out, &c, 1);
}

static int add_string(struct query_run *run, struct buffer *out, const uint8_t *text, uint32_t len)
{
	int err = add_char(run, out, '"');

	for (const uint8_t *p = text; !err && p < text + len; p++) {
		char escape[ESCAPE_MAX] = {
			'\\', 'u', '0', '0', (char)('0' + (*p >> 4)), "0123456789abcdef"[*p & 15]
		};

		if (*p == '"' || *p == '\\')
			err = add_char(run, out, '\\');
		err = err	       ?:
			      *p < ' ' ? buffer_add(run, out, escape, ESCAPE_MAX) :
					 buffer_add(run, out, p, 1);
	}
	return err ?: add_char(run, out, '"');
}

static int add_field(struct query_run *run, struct buffer *out, const struct value *value)
{
	uint8_t text[NUMBER_TEXT_MAX];

	if (value->escaped)
		return add_char(run, out, '"')				     ?:
			       buffer_add(run, out, value->text, value->len) ?:
			       add_char(run, out, '"');
	if (value->type == VALUE_STRING)
		return add_string(run, out, value->text, value->len);
	if (value->type == VALUE_NULL)
		return buffer_add(run, out, "null", 4);
	return buffer_add(run, out, text, number_format(&value->number, text));
}

static int add_all(struct query_run *run, struct buffer *out, const struct attr *attr,
		   struct document *document)
{
	struct value value;
	struct walk walk;
	int err = 0;

	walk_open(&walk, attr, document, true);
	for (char before = '['; !err && walk_next(&walk, &value); before = ',')
		err = add_char(run, out, before) ?: buffer_add(run, out, value.text, value.len);
	return err ?: add_char(run, out, ']');
}

/* A path through an array gives an array. Of repeated names, the last counts. */
static int add_member(struct query_run *run, struct buffer *out, const struct column *column,
		      struct document *document)
{
	const struct attr *attr = column->attr;
	struct value value, last;
	bool found = false;
	struct walk walk;
	int err = run_compute(run, &attr, document);

	if (err)
		return err;
	walk_open(&walk, attr, document, true);
	for (; walk_next(&walk, &value); found = true)
		last = value;
	if (!found)
		return 0;
	err = out->bytes[out->len - 1] == '{' ? 0 : add_char(run, out, ',');
	err = err								 ?:
		      add_string(run, out, column->name.bytes, column->name.len) ?:
		      add_char(run, out, ':');
	if (err)
		return err;
	if (attr->kind != ATTR_PATH)
		return add_field(run, out, &last);
	return walk.fanned_out ? add_all(run, out, attr, document) :
				 buffer_add(run, out, last.text, last.len);
}

int select_from(struct query_run *run, struct document *document, struct buffer *out)
{
	const struct columns *select = &run->query->select;
	int err = add_char(run, out, '{');

	for (uint32_t i = 0; !err && i < select->count; i++)
		err = run_tick_for_walk(run, document) ?:
			      add_member(run, out, &select->at[i], document);
	return err ?: add_char(run, out, '}');
}
