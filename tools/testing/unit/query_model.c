// SPDX-License-Identifier: MIT
#include "query_model.h"

#include <regex.h>
#include <stdlib.h>
#include <string.h>

/* Wide enough that the tests' sums are exact. */
#ifdef __SIZEOF_FLOAT128__
typedef __float128 wide;
#else
typedef long double wide;
#endif

#define LENGTH json_object_array_length
#define AT json_object_array_get_idx
#define IS(object, type) json_object_is_type(object, json_type_##type)

enum rank {
	NUMBER,
	STRING,
	FALSE,
	TRUE,
	OBJECT,
	NOTHING
};

void model_add(struct model *model, const char *key, const char *text, size_t len)
{
	struct json_tokener *tokener = json_tokener_new();
	struct model_record record = { strdup(key), strndup(text, len), NULL };
	const char *rest;

	/* The strict mode of json-c 0.18 refuses all but ASCII, so we look for trailing text. */
	record.object = json_tokener_parse_ex(tokener, record.text, (int)len + 1);
	rest = record.text + strnlen(record.text, json_tokener_get_parse_end(tokener));
	json_tokener_free(tokener);
	if (!IS(record.object, object) || rest[strspn(rest, " \t\r\n")]) {
		json_object_put(record.object);
		record.object = NULL;
	}
	if (!(model->count & (model->count + 1)))
		model->records = reallocarray(model->records, 2 * model->count + 1, sizeof(record));
	model->records[model->count++] = record;
}

void model_free(struct model *model)
{
	for (size_t i = 0; i < model->count; i++) {
		free(model->records[i].key);
		free(model->records[i].text);
		json_object_put(model->records[i].object);
	}
	free(model->records);
	*model = (struct model){ 0 };
}

static void append(json_object *list, json_object *item)
{
	json_object_array_add(list, json_object_get(item));
}

static void descend(json_object *at, const char *rest, json_object *found, bool *fanned_out);

static void enter(json_object *object, const char *path, json_object *found, bool *fanned_out)
{
	json_object_object_foreach(object, name, member) {
		size_t len = name[0] == path[0] ? strlen(name) : 0;

		if (len && !strncmp(name, path, len) && strchr(".[", path[len]))
			descend(member, path + len, found, fanned_out);
	}
}

static void descend(json_object *at, const char *rest, json_object *found, bool *fanned_out)
{
	char *end;

	if (!*rest) {
		append(found, at);
	} else if (*rest == '[') {
		size_t place = strtoul(rest + 1, &end, 10);

		if (IS(at, array) && place < LENGTH(at))
			descend(AT(at, place), end + 1, found, fanned_out);
	} else if (IS(at, object)) {
		enter(at, rest + 1, found, fanned_out);
	} else if (IS(at, array)) {
		*fanned_out = true;
		for (size_t i = 0; i < LENGTH(at); i++)
			descend(AT(at, i), rest, found, fanned_out);
	}
}

json_object *model_values(json_object *object, const char *path)
{
	json_object *found = json_object_new_array_ext(1);
	bool fanned_out;

	if (object)
		enter(object, path, found, &fanned_out);
	return found;
}

static void flatten(json_object *item, json_object *flat)
{
	if (!IS(item, array))
		append(flat, item);
	for (size_t i = 0; IS(item, array) && i < LENGTH(item); i++)
		flatten(AT(item, i), flat);
}

static json_object *elements(json_object *object, const char *path)
{
	json_object *values = model_values(object, path), *flat = json_object_new_array_ext(1);

	flatten(values, flat);
	json_object_put(values);
	return flat;
}

static enum rank rank_of(json_object *value)
{
	if (IS(value, boolean))
		return json_object_get_boolean(value) ? TRUE : FALSE;
	if (IS(value, int) || IS(value, double))
		return NUMBER;
	return !value ? NOTHING : IS(value, string) ? STRING : OBJECT;
}

static wide number_of(json_object *value)
{
	if (IS(value, double))
		return json_object_get_double(value);
	if (json_object_get_int64(value) < 0)
		return json_object_get_int64(value);
	return json_object_get_uint64(value);
}

static json_object *new_number(wide number)
{
	if (number >= 0 && number <= UINT64_MAX && number == (uint64_t)number)
		return json_object_new_uint64((uint64_t)number);
	if (number < 0 && number >= INT64_MIN && number == (int64_t)number)
		return json_object_new_int64((int64_t)number);
	return json_object_new_double((double)number);
}

static int compare(json_object *a, json_object *b)
{
	int a_len = json_object_get_string_len(a), b_len = json_object_get_string_len(b);

	if (rank_of(a) != rank_of(b))
		return (int)rank_of(a) - (int)rank_of(b);
	if (rank_of(a) == NUMBER)
		return (number_of(a) > number_of(b)) - (number_of(a) < number_of(b));
	if (rank_of(a) != STRING)
		return 0;
	return memcmp(json_object_get_string(a), json_object_get_string(b), a_len < b_len ? a_len : b_len) ?:
		       a_len - b_len;
}

bool model_same(json_object *a, json_object *b)
{
	if (!IS(a, array) || !IS(b, array))
		return rank_of(a) == OBJECT ? json_object_equal(a, b) : !compare(a, b);
	for (size_t i = 0; i < LENGTH(a); i++)
		if (!model_same(AT(a, i), AT(b, i)))
			return false;
	return LENGTH(a) == LENGTH(b);
}

static bool related(json_object *a, enum kvssd_compare op, json_object *b)
{
	int order = compare(a, b), len = json_object_get_string_len(b);
	bool equal = !order && rank_of(a) != OBJECT;

	if (op == KVSSD_EQ || op == KVSSD_NE)
		return equal == (op == KVSSD_EQ);
	if (rank_of(a) != rank_of(b) || rank_of(a) > STRING)
		return false;
	if (op == KVSSD_PREFIX)
		return rank_of(a) == STRING && json_object_get_string_len(a) >= len &&
		       !memcmp(json_object_get_string(a), json_object_get_string(b), len);
	return op == KVSSD_LT ? order < 0 :
	       op == KVSSD_LE ? order <= 0 :
	       op == KVSSD_GT ? order > 0 :
				order >= 0;
}

static bool is_number(const char *text)
{
	static bool compiled;
	static regex_t number;

	if (!compiled)
		regcomp(&number, "^-?(0|[1-9][0-9]*)(\\.[0-9]+)?([eE][-+]?[0-9]+)?$", REG_EXTENDED);
	compiled = true;
	return !regexec(&number, text, 0, NULL, 0);
}

static void add_readings(json_object *list, const char *text, enum kvssd_compare op, bool quoted)
{
	bool equality = op == KVSSD_EQ || op == KVSSD_NE;
	bool number = !quoted && op != KVSSD_PREFIX && is_number(text);
	bool word = !strcmp(text, "true") || !strcmp(text, "false") || !strcmp(text, "null");

	if (number || (word && equality && !quoted))
		json_object_array_add(list, json_tokener_parse(text));
	if (!number || equality)
		json_object_array_add(list, json_object_new_string(text));
}

/* others is what the attribute is compared with, unless that is in the record. */
static bool holds(const struct spec_condition *condition, json_object *others, json_object *object)
{
	bool has = condition->type == KVSSD_Q_HAS, compares = condition->type == KVSSD_Q_COMPARE;
	json_object *values = (has ? model_values : elements)(object, condition->attr);
	bool result = false;

	others = compares ? elements(object, condition->other) : json_object_get(others);
	for (size_t i = 0; i < LENGTH(values) && !result; i++) {
		json_object *value = AT(values, i);
		size_t agree = 0;

		for (size_t j = 0; j < LENGTH(others); j++)
			agree += (!compares || (value && AT(others, j))) &&
				 related(value, condition->op, AT(others, j));
		if (has)
			result = value;
		else if (condition->op == KVSSD_NE && !compares)
			result = value && agree == LENGTH(others);
		else
			result = agree;
	}
	json_object_put(values);
	json_object_put(others);
	return result != !!(condition->flags & KVSSD_Q_NOT);
}

static bool contains(json_object *list, json_object *value)
{
	for (size_t i = 0; i < LENGTH(list); i++)
		if (!compare(AT(list, i), value))
			return true;
	return false;
}

/* A join's conditions follow it. */
static void add_joined(const struct model *model, const struct spec *spec, size_t join,
		       json_object **others)
{
	for (size_t r = 0; r < model->count; r++) {
		json_object *object = model->records[r].object, *values;
		bool passes = true;

		for (size_t i = join + 1;
		     i < spec->condition_count && spec->conditions[i].flags & KVSSD_Q_WITH; i++)
			passes &= holds(&spec->conditions[i], others[i], object);
		values = elements(passes ? object : NULL, spec->conditions[join].other);
		for (size_t i = 0; i < LENGTH(values); i++)
			if (AT(values, i) && !contains(others[join], AT(values, i)))
				append(others[join], AT(values, i));
		json_object_put(values);
	}
}

static bool keys_descend(const struct spec *spec)
{
	return spec->key_order && spec->descending;
}

static bool matches(const struct spec *spec, json_object **others,
		    const struct model_record *record)
{
	bool any_group = false, group = true;

	if ((spec->prefix && strncmp(record->key, spec->prefix, strlen(spec->prefix)) != 0) ||
	    (spec->from && strcmp(record->key, spec->from) < 0) ||
	    (spec->to && strcmp(record->key, spec->to) >= 0) ||
	    (spec->after &&
	     strcmp(record->key, spec->after) * (keys_descend(spec) ? -1L : 1L) <= 0))
		return false;
	for (size_t i = 0; i < spec->condition_count; i++) {
		const struct spec_condition *condition = &spec->conditions[i];

		if (condition->type == KVSSD_Q_OR) {
			any_group |= group;
			group = true;
		} else if (condition->type == KVSSD_Q_IN || condition->type == KVSSD_Q_JOIN) {
			if (!holds(condition, others[i], record->object))
				return false;
		} else if (!(condition->flags & KVSSD_Q_WITH)) {
			group = group && holds(condition, others[i], record->object);
		}
	}
	return any_group || group;
}

static json_object *selected(const struct spec *spec, json_object *object)
{
	json_object *result = json_object_new_object();

	for (size_t i = 0; object && i < spec->select_count; i++) {
		json_object *found = json_object_new_array_ext(1);
		bool fanned_out = false;

		enter(object, spec->select[i], found, &fanned_out);
		if (LENGTH(found))
			json_object_object_add(
				result, spec->select[i],
				json_object_get(fanned_out ? found : AT(found, LENGTH(found) - 1)));
		json_object_put(found);
	}
	return result;
}

static json_object *extreme(json_object *values, int sign)
{
	json_object *best = NULL;

	for (size_t i = 0; i < LENGTH(values); i++)
		if (rank_of(AT(values, i)) <= STRING &&
		    (!best || sign * compare(AT(values, i), best) > 0))
			best = AT(values, i);
	return json_object_get(best);
}

/* qsort() has no context. Rows are compared by some cells, and then by the leading ones. */
static struct {
	size_t count, leading;
	struct spec_then by[1 + SPEC_ITEMS];
} order;

static int compare_rows(const void *left, const void *right)
{
	json_object *a = *(json_object *const *)left, *b = *(json_object *const *)right;
	int result = 0;

	for (size_t i = 0; !result && i < order.count; i++) {
		json_object *x = AT(a, order.by[i].cell), *y = AT(b, order.by[i].cell);
		bool x_last = rank_of(x) > STRING, y_last = rank_of(y) > STRING;

		result = x_last || y_last	? x_last - y_last :
			 order.by[i].descending ? compare(y, x) :
						  compare(x, y);
	}
	for (size_t i = 0; !result && i < order.leading; i++)
		result = compare(AT(a, i), AT(b, i));
	return result;
}

/* By a cell and then by the spec's THENs, unless the cell is -1. A record's come after that cell. */
static void sort_rows(json_object *rows, int cell, const struct spec *spec, size_t leading)
{
	order.count = cell < 0 ? 0 : 1 + spec->then_count;
	order.by[0] = (struct spec_then){ NULL, cell, spec->descending };
	for (size_t i = 1; i < order.count; i++) {
		order.by[i] = spec->thens[i - 1];
		if (!spec->grouped)
			order.by[i].cell = cell + (int)i;
	}
	order.leading = leading;
	json_object_array_sort(rows, compare_rows);
}

static void add_record_row(const struct spec *spec, const struct model_record *record,
			   json_object *rows)
{
	json_object *row = json_object_new_array_ext(3);
	json_object *values = elements(spec->sort ? record->object : NULL, spec->sort);

	json_object_array_add(row, json_object_new_string(record->key));
	json_object_array_add(row,
			      spec->select_count ?
				      selected(spec, record->object) :
				      json_object_new_string(spec->keys_only ? "" : record->text));
	json_object_array_add(row, extreme(values, -1));
	json_object_put(values);
	for (size_t i = 0; i < spec->then_count; i++) {
		values = elements(record->object, spec->thens[i].attr);
		json_object_array_add(row, extreme(values, -1));
		json_object_put(values);
	}
	json_object_array_add(rows, row);
}

/* Adds [value, ..., record] for each combination of the record's values. */
static void add_memberships(const struct spec *spec, json_object *object, json_object **chosen,
			    size_t depth, json_object *rows)
{
	json_object *list;

	if (depth == spec->group_by_count) {
		list = json_object_new_array_ext((int)depth + 1);
		for (size_t i = 0; i < depth; i++)
			append(list, chosen[i]);
		append(list, object);
		json_object_array_add(rows, list);
		return;
	}
	list = elements(object, spec->group_by[depth]);
	for (size_t i = 0; !i || i < LENGTH(list); i++) {
		chosen[depth] = AT(list, i);
		add_memberships(spec, object, chosen, depth + 1, rows);
	}
	json_object_put(list);
}

static json_object *aggregate(enum kvssd_aggregate what, json_object *values)
{
	size_t count = 0;
	wide sum = 0;

	if (what == KVSSD_MIN || what == KVSSD_MAX)
		return extreme(values, what == KVSSD_MIN ? -1 : 1);
	for (size_t i = 0; i < LENGTH(values); i++) {
		if (rank_of(AT(values, i)) == NUMBER) {
			sum += number_of(AT(values, i));
			count++;
		}
	}
	return count ? new_number(what == KVSSD_AVG ? sum / count : sum) : NULL;
}

static json_object *group_row(const struct spec *spec, json_object *members, size_t first,
			      size_t end)
{
	json_object *row = json_object_new_array_ext(1);

	for (size_t i = 0; i < spec->group_by_count; i++)
		append(row, AT(AT(members, first), i));
	json_object_array_add(row, json_object_new_uint64(end - first));
	for (size_t a = 0; a < spec->aggregate_count; a++) {
		json_object *all = json_object_new_array();

		for (size_t i = first; i < end; i++) {
			json_object *values = model_values(AT(AT(members, i), spec->group_by_count),
							   spec->aggregates[a].attr);

			flatten(values, all);
			json_object_put(values);
		}
		json_object_array_add(row, aggregate(spec->aggregates[a].aggregate, all));
		json_object_put(all);
	}
	return row;
}

static json_object *group_rows(const struct spec *spec, json_object *members)
{
	json_object *rows = json_object_new_array();

	sort_rows(members, -1, spec, spec->group_by_count);
	if (!spec->group_by_count && !LENGTH(members))
		json_object_array_add(rows, group_row(spec, members, 0, 0));
	for (size_t first = 0, end = 1; end <= LENGTH(members); end++) {
		json_object *last = AT(members, end - 1), *next = AT(members, end);

		if (next && !compare_rows(&last, &next))
			continue;
		json_object_array_add(rows, group_row(spec, members, first, end));
		first = end;
	}
	json_object_put(members);
	sort_rows(rows, spec->sort_cell, spec, spec->group_by_count);
	return rows;
}

json_object *model_answer(const struct model *model, const struct spec *spec)
{
	json_object *others[2 * SPEC_ITEMS], *chosen[SPEC_ITEMS], *rows = json_object_new_array();

	for (size_t i = spec->condition_count; i--;) {
		const struct spec_condition *condition = &spec->conditions[i];

		others[i] = json_object_new_array();
		for (size_t j = 0; j < condition->literal_count; j++)
			add_readings(others[i], condition->literals[j], condition->op,
				     condition->flags & KVSSD_Q_STRING);
		if (condition->type == KVSSD_Q_JOIN)
			add_joined(model, spec, i, others);
	}
	for (size_t i = 0; i < model->count; i++) {
		if (!matches(spec, others, &model->records[i]))
			continue;
		if (spec->grouped)
			add_memberships(spec, model->records[i].object, chosen, 0, rows);
		else
			add_record_row(spec, &model->records[i], rows);
	}
	for (size_t i = 0; i < spec->condition_count; i++)
		json_object_put(others[i]);
	if (spec->grouped)
		return group_rows(spec, rows);
	sort_rows(rows, keys_descend(spec) ? 0 : 2, spec, 1);
	for (size_t i = 0; i < LENGTH(rows); i++)
		json_object_array_del_idx(AT(rows, i), 2, 1 + spec->then_count);
	return rows;
}
