// SPDX-License-Identifier: MIT
/* Seeded records of mixed types, and queries that draw their literals from any records. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/util.h"
#include "query_model.h"

#define PICK(array) ((array)[random_below(ARRAY_SIZE(array))])
#define VOCABULARY_PATHS 8

uint64_t query_seed;

unsigned int random_below(size_t bound)
{
	return mix64(++query_seed) % bound;
}

static bool one_in(unsigned int n)
{
	return !random_below(n);
}

static void put_scalar(FILE *out)
{
	static const char *const odd[] = {
		"true",
		"false",
		"null",
		"\"true\"",
		"\"null\"",
		"\"5\"",
		"\"5.0\"",
		"5.0",
		"5e0",
		"-0",
		"9007199254740992",
		"9007199254740993",
		"18446744073709551615",
		"-9223372036854775807",
		"1e20",
		"\"\"",
		"\"a\\u0000b\"",
		"\"a\\u0001\"",
		"\"\\u0061\"",
		"\"caf\\u00e9\"",
		"\"caf\xc3\xa9\"",
		"\"\\\"a\\\":5\"",
		"\"a\\\\\"",
		"\"\\ud83d\\ude00\"",
	};

	switch (random_below(8)) {
	case 0:
	case 1:
		fputs(PICK(odd), out);
		break;
	case 2:
		fprintf(out, "%g", (random_below(400) - 200.0) / 8);
		break;
	case 3:
		fprintf(out, "\"%.*s%c\"", (int)random_below(3), "ab", 'a' + random_below(4));
		break;
	case 4: /* about as long as what an index keeps */
		fprintf(out, "\"%0*u%c\"", 124 + (int)random_below(5), 0, 'a' + random_below(3));
		break;
	default:
		fprintf(out, "%d", (int)random_below(24) - 6);
	}
}

static void put_value(FILE *out, unsigned int depth)
{
	unsigned int kind = depth > 2 ? 9 : random_below(10);

	if (kind == 0) {
		fputs("{\"x\":1}", out);
	} else if (kind <= 2) {
		fputc('[', out);
		for (unsigned int n = one_in(20) ? 70 : random_below(4); n--;
		     fputs(n ? ", " : "", out))
			put_value(out, depth + (n > 3 ? 3 : 1));
		fputc(']', out);
	} else {
		put_scalar(out);
	}
}

static void put_member(FILE *out, const char *name)
{
	if (one_in(5))
		return;
	fprintf(out, one_in(8) ? "\"%s\" :\n" : "\"%s\":", name);
	put_value(out, 0);
	fputc(',', out);
}

char *random_record(unsigned int number)
{
	static const char *const spoilt[] = {
		"", "5", "plain \"a\":5 text", "[{\"a\":5}]", "{\"a\":5,\"n\":3", "{\"a\":5} x"
	};
	size_t len;
	char *text;
	FILE *out;

	if (one_in(25))
		return strdup(PICK(spoilt));
	out = open_memstream(&text, &len);
	fprintf(out, "{\"t\":\"2024-03-%02uT%02u:%02u\",", 1 + number / 100, number / 5 % 20,
		number % 5);
	put_member(out, one_in(10) ? "\\u0061" : "a");
	put_member(out, "b");
	fputs("\"s\":", out);
	put_scalar(out);
	fputc(',', out);
	if (one_in(4))
		put_member(out, "o.a");
	fputs(one_in(3) ? "\"o\":[{\"a\":3},[7],{" : "\"o\":[{", out);
	put_member(out, "a");
	fprintf(out, "\"z\":0}],\"pad\":\"%0*u\",\"n\":%u}",
		(int)(one_in(150) ? 20000 : random_below(500)), 0, random_below(1000));
	fclose(out);
	return text;
}

void vocabulary_of_random_records(struct vocabulary *vocabulary)
{
	static const char *const paths[] = { "a", "b", "s", "t", "n", "o.a", "b[1]", "o[0].a" };

	for (vocabulary->count = 0; vocabulary->count < ARRAY_SIZE(paths); vocabulary->count++)
		vocabulary->paths[vocabulary->count] = strdup(paths[vocabulary->count]);
}

static void put_random_path(FILE *out, json_object *at, const char *separator)
{
	unsigned int skip;

	if (json_object_is_type(at, json_type_array) && json_object_array_length(at)) {
		skip = random_below(json_object_array_length(at));
		if (one_in(2))
			fprintf(out, "[%u]", skip);
	}
	if (!json_object_is_type(at, json_type_object) || !json_object_object_length(at))
		return;
	skip = random_below(json_object_object_length(at));
	json_object_object_foreach(at, name, member) {
		if (skip--)
			continue;
		fprintf(out, "%s%s", separator, name);
		put_random_path(out, member, ".");
	}
}

void vocabulary_of(const struct model *model, struct vocabulary *vocabulary)
{
	vocabulary->count = 0;
	for (int tries = 0; tries < 100 && vocabulary->count < VOCABULARY_PATHS; tries++) {
		char **path = &vocabulary->paths[vocabulary->count];
		size_t len, same = 0;
		FILE *out = open_memstream(path, &len);

		put_random_path(out, model->records[random_below(model->count)].object, "");
		fclose(out);
		while (strcmp(vocabulary->paths[same], *path) != 0)
			same++;
		if (same == vocabulary->count)
			vocabulary->count++;
		else
			free(*path);
	}
}

void vocabulary_free(struct vocabulary *vocabulary)
{
	while (vocabulary->count)
		free(vocabulary->paths[--vocabulary->count]);
}

struct maker {
	const struct model *model;
	const struct vocabulary *vocabulary;
	struct spec *spec;
	const char *last_attr;
};

/* Often the one before, since plans differ most when clauses share an attribute. */
static const char *random_attr(struct maker *maker)
{
	if (!maker->last_attr || one_in(2))
		maker->last_attr = maker->vocabulary->paths[random_below(maker->vocabulary->count)];
	return one_in(60) ? "nowhere" : maker->last_attr;
}

static char *random_literal(const struct model *model, const char *attr, bool cut)
{
	json_object *values = model_values(model->records[random_below(model->count)].object, attr);
	json_object *value = values;
	char *text;

	while (json_object_is_type(value, json_type_array))
		value = json_object_array_get_idx(
			value, random_below(json_object_array_length(value) ?: 1));
	text = strdup(value ? json_object_get_string(value) : one_in(2) ? "null" : "5");
	json_object_put(values);
	if (cut && *text) {
		size_t len = strlen(text) - random_below(MIN(strlen(text), 4));

		while ((text[len] & 0xc0) == 0x80)
			len++;
		text[len] = '\0';
	}
	return text;
}

static struct spec_condition *add_clause(struct maker *maker, enum kvssd_clause_type type)
{
	struct spec_condition *condition = &maker->spec->conditions[maker->spec->condition_count++];

	*condition =
		(struct spec_condition){ .type = type, .op = KVSSD_EQ, .attr = random_attr(maker) };
	return condition;
}

static void add_condition(struct maker *maker, unsigned int flags)
{
	enum kvssd_clause_type type = one_in(12) ? KVSSD_Q_HAS :
				      one_in(12) ? KVSSD_Q_COMPARE :
						   KVSSD_Q_TERM;
	struct spec_condition *condition = add_clause(maker, type);

	condition->flags = flags | (one_in(10) ? KVSSD_Q_NOT : 0);
	condition->op = one_in(4) ? KVSSD_EQ : KVSSD_EQ + random_below(KVSSD_PREFIX);
	if (type == KVSSD_Q_COMPARE)
		condition->other = random_attr(maker);
	if (type != KVSSD_Q_TERM)
		return;
	condition->literals[condition->literal_count++] =
		random_literal(maker->model, condition->attr, condition->op == KVSSD_PREFIX);
	if (one_in(8) || strchr("\" ", condition->literals[0][0]))
		condition->flags |= KVSSD_Q_STRING;
}

static void add_filters(struct maker *maker)
{
	struct spec_condition *filter;

	if (one_in(8)) {
		filter = add_clause(maker, KVSSD_Q_IN);
		for (unsigned int n = random_below(SPEC_ITEMS); n--;)
			filter->literals[filter->literal_count++] =
				random_literal(maker->model, filter->attr, false);
	}
	if (one_in(16)) {
		filter = add_clause(maker, KVSSD_Q_JOIN);
		filter->other = random_attr(maker);
		/* The model's join is quadratic, so its other side is kept small. */
		add_condition(maker, KVSSD_Q_WITH);
		filter[1].op = KVSSD_EQ;
		filter[1].flags &= ~KVSSD_Q_NOT;
		if (one_in(2))
			add_condition(maker, KVSSD_Q_WITH);
	}
}

static char *random_key(const struct model *model, bool cut)
{
	const char *key = model->records[random_below(model->count)].key;

	return strndup(key, cut ? 1 + random_below(strlen(key)) : strlen(key));
}

static void add_groups(struct maker *maker)
{
	struct spec *spec = maker->spec;

	spec->grouped = true;
	for (unsigned int n = random_below(5) / 2; n--;)
		spec->group_by[spec->group_by_count++] = random_attr(maker);
	for (unsigned int n = random_below(3); n--;)
		spec->aggregates[spec->aggregate_count++] =
			(struct spec_column){ KVSSD_SUM + random_below(4), random_attr(maker) };
	if (one_in(2))
		spec->sort_cell =
			(int)random_below(spec->group_by_count + 1 + spec->aggregate_count);
	/* A name stands for the first cell that has it. */
	if (spec->sort_cell == 1 && spec->group_by[0] == spec->group_by[1])
		spec->sort_cell = 0;
}

static void add_thens(struct maker *maker)
{
	struct spec *spec = maker->spec;
	size_t cells = spec->group_by_count + 1 + spec->aggregate_count;

	for (unsigned int n = one_in(2) ? 0 : 1 + random_below(2); n--;) {
		struct spec_then then = { random_attr(maker), (int)random_below(cells), one_in(2) };

		if (then.cell == 1 && spec->group_by[0] == spec->group_by[1])
			then.cell = 0;
		spec->thens[spec->then_count++] = then;
	}
}

static void add_output(struct maker *maker)
{
	struct spec *spec = maker->spec;

	spec->descending = one_in(2);
	spec->limit = one_in(2) ? -1 : (long)random_below(one_in(4) ? 400 : 12);
	if (one_in(3)) {
		add_groups(maker);
		if (spec->sort_cell >= 0)
			add_thens(maker);
		return;
	}
	spec->sort = one_in(2) ? random_attr(maker) : NULL;
	spec->key_order = !spec->sort && one_in(2);
	if (spec->sort)
		add_thens(maker);
	else if (one_in(3))
		spec->after = random_key(maker->model, one_in(4));
	spec->any_order = one_in(2);
	spec->keys_only = one_in(2);
	for (unsigned int n = spec->keys_only ? 0 : random_below(3); n--;)
		spec->select[spec->select_count++] = random_attr(maker);
}

void random_spec(const struct model *model, const struct vocabulary *vocabulary, struct spec *spec)
{
	struct maker maker = { model, vocabulary, spec, NULL };
	unsigned int groups = one_in(7) ? 0 : one_in(4) ? 2 + random_below(2) : 1;

	*spec = (struct spec){ .sort_cell = -1 };
	while (groups--) {
		for (unsigned int n = 1 + random_below(5) / 2; n--;)
			add_condition(&maker, 0);
		if (groups)
			add_clause(&maker, KVSSD_Q_OR);
	}
	add_filters(&maker);
	spec->prefix = one_in(14) ? random_key(model, true) : NULL;
	spec->from = one_in(14) ? random_key(model, one_in(2)) : NULL;
	spec->to = one_in(14) ? random_key(model, one_in(2)) : NULL;
	add_output(&maker);
}

void spec_free(struct spec *spec)
{
	for (size_t i = 0; i < spec->condition_count; i++)
		for (size_t j = 0; j < spec->conditions[i].literal_count; j++)
			free(spec->conditions[i].literals[j]);
	free(spec->prefix);
	free(spec->from);
	free(spec->to);
	free(spec->after);
}
