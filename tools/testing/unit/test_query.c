// SPDX-License-Identifier: MIT
/*
 * Seeded random queries against the plain model, with each kind of index.
 * KVSSD_QUERY_SEED picks other queries, and KVSSD_QUERY_SCALE multiplies their number.
 */
#include "base/util.h"
#include "query_bed.h"
#include "query_chunks.h"
#include "query_model.h"
#include "query_spills.h"

#define RECORDS 300

/* The same records under each kind of index. The last has all kinds, on fewer attributes. */
static const struct {
	const char *name;
	enum kvssd_mode mode;
	enum kvssd_index_kind kind;
	enum kvssd_plan plan;
} setups[] = {
	{ "plain", KVSSD_MODE_LSM, 0, KVSSD_PLAN_SCAN },
	{ "value", KVSSD_MODE_LSM, KVSSD_INDEX_VALUE, KVSSD_PLAN_INDEX },
	{ "range", KVSSD_MODE_LSM, KVSSD_INDEX_RANGE, KVSSD_PLAN_SUMMARY },
	{ "bitmap", KVSSD_MODE_LSM, KVSSD_INDEX_BITMAP, KVSSD_PLAN_SUMMARY },
	{ "mixed", KVSSD_MODE_HASH, 0, KVSSD_PLAN_INDEX },
};

#define SETUPS ARRAY_SIZE(setups)

static struct kvssd *tenants[SETUPS];
static struct vocabulary vocabulary;
static struct model model;
static char description[8192];
static bool short_of_memory;
static unsigned long faults_met[SPILL_FAULTS];

static unsigned long setting(const char *name, unsigned long otherwise)
{
	const char *text = getenv(name);

	return text ? strtoul(text, NULL, 0) : otherwise;
}

static void add_condition(struct kvssd_query *query, const struct spec_condition *condition)
{
	static const char *const ops[] = { "", "=", "!=", "<", "<=", ">", ">=", "^=" };
	unsigned int flags = condition->flags & ~KVSSD_Q_STRING;
	const char *right = condition->other ?: condition->literals[0] ?: "";
	json_object *quoted = json_object_new_string(right);
	size_t used = strlen(description);
	char *term;

	must(asprintf(&term, "%s%s%s", condition->attr, ops[condition->op],
		      condition->flags & KVSSD_Q_STRING ? json_object_to_json_string(quoted) :
							  right));
	snprintf(description + used, sizeof(description) - used, " [type %d flags %u: %s]",
		 condition->type, flags, term);
	if (condition->type == KVSSD_Q_TERM)
		must(kvssd_query_term(query, term, flags));
	else if (condition->type == KVSSD_Q_COMPARE)
		must(kvssd_query_compare(query, term, flags));
	else if (condition->type == KVSSD_Q_HAS)
		must(kvssd_query_has(query, condition->attr, flags));
	else if (condition->type == KVSSD_Q_IN)
		must(kvssd_query_in(query, condition->attr,
				    (const char *const *)condition->literals,
				    condition->literal_count));
	else if (condition->type == KVSSD_Q_JOIN)
		must(kvssd_query_join(query, condition->attr, condition->other));
	else
		must(kvssd_query_or(query));
	json_object_put(quoted);
	free(term);
}

static const char *cell_name(const struct spec *spec, size_t cell)
{
	static const char *const names[] = { "", "", "sum", "min", "max", "avg" };
	static char name[KVSSD_ATTR_MAX + 8];
	const struct spec_column *column;

	if (cell <= spec->group_by_count)
		return cell < spec->group_by_count ? spec->group_by[cell] : "count";
	column = &spec->aggregates[cell - spec->group_by_count - 1];
	snprintf(name, sizeof(name), "%s(%s)", names[column->aggregate], column->attr);
	return name;
}

static void add_groups(struct kvssd_query *query, const struct spec *spec)
{
	must(kvssd_query_aggregate(query, KVSSD_COUNT, NULL));
	for (size_t i = 0; i < spec->group_by_count; i++)
		must(kvssd_query_group_by(query, spec->group_by[i]));
	for (size_t i = 0; i < spec->aggregate_count; i++)
		must(kvssd_query_aggregate(query, spec->aggregates[i].aggregate,
					   spec->aggregates[i].attr));
}

static void add_order(struct kvssd_query *query, const struct spec *spec)
{
	const char *sort = spec->sort_cell >= 0 ? cell_name(spec, spec->sort_cell) : spec->sort;

	if (spec->key_order)
		must((spec->descending ? kvssd_query_key_order_desc :
					 kvssd_query_key_order)(query));
	must(spec->after ? kvssd_query_key_after(query, spec->after, strlen(spec->after)) : 0);
	must(sort ? kvssd_query_sort(query, sort, spec->descending ? KVSSD_Q_DESC : 0) : 0);
	for (const struct spec_then *then = spec->thens; then < spec->thens + spec->then_count;
	     then++)
		must(kvssd_query_then(query,
				      spec->grouped ? cell_name(spec, then->cell) : then->attr,
				      then->descending ? KVSSD_Q_DESC : 0));
	must(spec->any_order ? kvssd_query_any_order(query) : 0);
}

static struct kvssd_query *build(const struct spec *spec)
{
	struct kvssd_query *query;

	snprintf(
		description, sizeof(description),
		"sort %s/%d desc %d, limit %ld, key order %d, keys %d, by %s, plan %d, after %s, thens %zu:",
		spec->sort ?: "-", spec->sort_cell, spec->descending, spec->limit, spec->key_order,
		spec->keys_only, spec->group_by[0] ?: "-", spec->plan, spec->after ?: "-",
		spec->then_count);
	must(kvssd_query_new(&query));
	for (size_t i = 0; i < spec->condition_count; i++)
		add_condition(query, &spec->conditions[i]);
	for (size_t i = 0; i < spec->select_count; i++)
		must(kvssd_query_select(query, spec->select[i]));
	if (spec->grouped)
		add_groups(query, spec);
	must(spec->prefix ? kvssd_query_key_prefix(query, spec->prefix, strlen(spec->prefix)) : 0);
	must(spec->from ? kvssd_query_key_from(query, spec->from, strlen(spec->from)) : 0);
	must(spec->to ? kvssd_query_key_to(query, spec->to, strlen(spec->to)) : 0);
	must(spec->keys_only ? kvssd_query_keys_only(query) : 0);
	add_order(query, spec);
	must(spec->limit >= 0 ? kvssd_query_limit(query, spec->limit) : 0);
	must(spec->plan ? kvssd_query_plan(query, spec->plan) : 0);
	return query;
}

static json_object *parse(const void *text, size_t len)
{
	struct json_tokener *tokener = json_tokener_new();
	json_object *object = json_tokener_parse_ex(tokener, text, (int)len);

	json_tokener_free(tokener);
	assert_non_null(object);
	return object;
}

static json_object *cell_value(const struct kvssd_cell *cell, const void *data)
{
	double real;

	switch (cell->type) {
	case KVSSD_CELL_NULL:
		return NULL;
	case KVSSD_CELL_INT:
		return json_object_new_int64((int64_t)load64(data));
	case KVSSD_CELL_UINT:
		return json_object_new_uint64(load64(data));
	case KVSSD_CELL_DOUBLE:
		memcpy(&real, data, sizeof(real));
		return json_object_new_double(real);
	case KVSSD_CELL_STRING:
		return json_object_new_string_len(data, (int)cell->len);
	case KVSSD_CELL_JSON:
		return parse(data, cell->len);
	default:
		return json_object_new_boolean(cell->type == KVSSD_CELL_TRUE);
	}
}

static json_object *row_value(const struct spec *spec, const struct kvssd_row *row)
{
	json_object *list = json_object_new_array_ext(2);
	struct kvssd_cell cell;
	const void *data;

	assert_int_equal(row->type, spec->grouped ? KVSSD_ROW_GROUP : KVSSD_ROW_RECORD);
	for (size_t at = 0; spec->grouped && must(kvssd_row_cell(row, &at, &cell, &data));)
		json_object_array_add(list, cell_value(&cell, data));
	if (spec->grouped)
		return list;
	json_object_array_add(list, json_object_new_string_len(row->key, (int)row->key_len));
	json_object_array_add(
		list, spec->select_count ?
			      parse(row->value, row->value_len) :
			      json_object_new_string_len(row->value ?: "", (int)row->value_len));
	return list;
}

static int compare_keys(const void *a, const void *b)
{
	return strcmp(
		json_object_get_string(json_object_array_get_idx(*(json_object *const *)a, 0)),
		json_object_get_string(json_object_array_get_idx(*(json_object *const *)b, 0)));
}

static void check_rows(const char *name, const struct spec *spec, json_object *rows,
		       json_object *expected)
{
	size_t all = json_object_array_length(expected), count = json_object_array_length(rows);
	bool any_order = !spec->grouped && !spec->sort && !spec->key_order && !spec->after &&
			 (spec->limit < 0 || spec->any_order);

	if (count != (spec->limit < 0 ? all : MIN(all, (size_t)spec->limit)))
		fail_msg("%s: %zu rows of %zu for %s", name, count, all, description);
	if (any_order)
		json_object_array_sort(rows, compare_keys);
	for (size_t i = 0, place = 0; i < count; i++) {
		json_object *row = json_object_array_get_idx(rows, i), *wanted;

		do {
			wanted = json_object_array_get_idx(expected, place++);
		} while (any_order && wanted && compare_keys(&wanted, &row) < 0);
		if (!model_same(row, wanted))
			fail_msg("%s: row %zu is %.300s, not %.300s, for %s", name, i,
				 json_object_to_json_string(row),
				 json_object_to_json_string(wanted), description);
	}
}

/* Returns the plan that was used. */
static enum kvssd_plan check_query(size_t setup, const struct spec *spec, json_object *expected)
{
	struct kvssd_query *query = build(spec);
	json_object *rows = json_object_new_array();
	struct kvssd_explain explain;
	struct kvssd_cursor *cursor;
	struct kvssd_row row;

	must(kvssd_find(tenants[setup], query, &cursor));
	while (must(kvssd_cursor_next(cursor, &row)))
		json_object_array_add(rows, row_value(spec, &row));
	must(kvssd_cursor_explain(cursor, &explain));
	must(kvssd_cursor_close(cursor));
	kvssd_query_free(query);
	check_rows(setups[setup].name, spec, rows, expected);
	assert_int_equal(explain.report.rows, json_object_array_length(rows));
	assert_int_equal(explain.report.primary_lookups, 0);
	json_object_put(rows);
	return explain.report.plan;
}

/* Counts the query's reads and appends of spills, and then has each fault strike at one. */
static void check_with_faults(size_t setup, const struct spec *spec, json_object *expected)
{
	/* Arrays can make a hundred thousand groups, which would take as many passes. */
	uint32_t least = spec->grouped ? 48 * (uint32_t)json_object_array_length(expected) : 0;
	uint32_t memory = least + (256U << random_below(6));
	unsigned long calls = 1;

	for (enum spill_fault fault = SPILLS_WORK; calls && fault < SPILL_FAULTS; fault++) {
		/* Rows are written late, and half of the refusals are those of a full device. */
		unsigned long after = random_below(2) ? random_below(calls) :
				      fault == SPILLS_REFUSED ?
							0 :
							calls - 1 - random_below(MIN(calls, 4));
		struct spill_outcome outcome;

		spills_plan((struct spill_plan){ fault, after, memory });
		check_query(setup, spec, expected);
		outcome = spills_finish();
		faults_met[fault] += outcome.failed;
		if (fault == SPILLS_WORK)
			calls = outcome.calls;
	}
}

static void check_queries(unsigned long count)
{
	unsigned long by_own_plan[SETUPS] = { 0 }, with_rows = 0;

	count *= setting("KVSSD_QUERY_SCALE", 1);
	for (unsigned long i = 0; i < count; i++) {
		json_object *expected;
		struct spec spec;

		random_spec(&model, &vocabulary, &spec);
		expected = model_answer(&model, &spec);
		with_rows += json_object_array_length(expected) > 0;
		for (size_t setup = 0; setup < SETUPS; setup++) {
			chunks_set_mode((i + setup) % 3 ? CHUNKS_DRAWN : CHUNKS_AS_USUAL);
			spec.plan = random_below(2) ? setups[setup].plan : 0;
			by_own_plan[setup] +=
				check_query(setup, &spec, expected) == setups[setup].plan;
			if (short_of_memory)
				check_with_faults(setup, &spec, expected);
		}
		json_object_put(expected);
		spec_free(&spec);
	}
	assert_true(with_rows > count / 3);
	assert_true(chunks_take_count() > count * model.count / 10);
	for (size_t setup = 0; setup < SETUPS; setup++)
		assert_true(by_own_plan[setup] > count / 10);
}

/* Of the attributes from first on, every step'th. */
static void create_indexes(size_t first, size_t step)
{
	for (size_t i = first; i < vocabulary.count; i += step) {
		for (size_t setup = 1; setup < SETUPS - 1; setup++) {
			must(kvssd_index_create(tenants[setup], vocabulary.paths[i],
						setups[setup].kind));
			if ((i + setup) % 3)
				must(kvssd_index_create(tenants[SETUPS - 1], vocabulary.paths[i],
							setups[setup].kind));
		}
	}
}

/* A NULL text deletes. */
static void store(const char *key, const char *text)
{
	for (size_t setup = 0; setup < SETUPS; setup++)
		must(text ? kvssd_put(tenants[setup], key, strlen(key), text, strlen(text), 0) :
			    kvssd_delete(tenants[setup], key, strlen(key), 0));
}

static void close_tenants(void)
{
	for (size_t setup = 0; setup < SETUPS; setup++) {
		if (tenants[setup])
			must(kvssd_close(tenants[setup]));
		tenants[setup] = NULL;
	}
}

static void compact_and_reopen(void)
{
	for (size_t setup = 0; setup < SETUPS; setup++)
		must(kvssd_compact(tenants[setup]));
	close_tenants();
	for (size_t setup = 0; setup < SETUPS; setup++)
		tenants[setup] = bed_open(setups[setup].name);
}

static void create_tenants(void)
{
	for (size_t setup = 0; setup < SETUPS; setup++)
		tenants[setup] = bed_create(setups[setup].name, setups[setup].mode);
}

/* Overwrites some records with others' values, and deletes some. */
static void churn(void)
{
	struct model next = { 0 };

	for (size_t i = 0; i < model.count; i++) {
		const struct model_record *record = &model.records[i];
		unsigned int fate = random_below(6);
		const char *text =
			fate == 1 ? model.records[random_below(model.count)].text : record->text;

		if (fate <= 1)
			store(record->key, fate ? text : NULL);
		if (fate)
			model_add(&next, record->key, text, strlen(text));
	}
	model_free(&model);
	model = next;
}

/* Half of the indexes see each record arrive, and half are built afterwards. */
static void check_life_cycle(unsigned long queries)
{
	create_tenants();
	create_indexes(0, 2);
	for (size_t i = 0; i < model.count; i++) {
		/* Roughly in key order, but not so that the log is. */
		const struct model_record *record =
			&model.records[(i | 7) < model.count ? i ^ 7 : i];

		store(record->key, record->text);
	}
	create_indexes(1, 2);
	check_queries(queries);
	churn();
	check_queries(queries);
	compact_and_reopen();
	churn();
	check_queries(queries);
}

static void generate_records(void)
{
	for (unsigned int i = 0; i < RECORDS; i++) {
		char key[16], *text = random_record(i);

		snprintf(key, sizeof(key), "k%03u%.*s", i / 2, i % 2, "+");
		model_add(&model, key, text, strlen(text));
		free(text);
	}
	vocabulary_of_random_records(&vocabulary);
}

static void generated_records(void **state)
{
	(void)state;
	generate_records();
	check_life_cycle(500);
}

static void spills_that_are_refused_or_revoked(void **state)
{
	(void)state;
	short_of_memory = true;
	generate_records();
	check_life_cycle(40);
	for (enum spill_fault fault = SPILLS_REFUSED; fault < SPILL_FAULTS; fault++)
		assert_true(faults_met[fault] > 60);
}

static void check_data_set(const char *source, const char *options)
{
	struct kvssd_cursor *cursor;
	struct kvssd_query *query;
	struct kvssd_row row;
	struct kvssd *kv;

	must(kvssd_close(bed_create("source", KVSSD_MODE_LSM)));
	bed_load("source", source, options);
	kv = bed_open("source");
	must(kvssd_query_new(&query));
	must(kvssd_query_key_order(query));
	must(kvssd_find(kv, query, &cursor));
	while (must(kvssd_cursor_next(cursor, &row))) {
		char *key = strndup(row.key, row.key_len);

		model_add(&model, key, row.value, row.value_len);
		free(key);
	}
	must(kvssd_cursor_close(cursor));
	kvssd_query_free(query);
	must(kvssd_close(kv));
	assert_true(model.count >= 250);
	vocabulary_of(&model, &vocabulary);
	check_life_cycle(50);
}

static void countries(void **state)
{
	(void)state;
	check_data_set("cat countries/countries.json.gz", "--key cca3");
}

static void earthquakes(void **state)
{
	(void)state;
	check_data_set("cat earthquakes/earthquakes.json.gz", "--key id");
}

static void glaciers(void **state)
{
	(void)state;
	check_data_set("zcat glaciers/wgi.csv.gz | awk 'NR % 200 == 1'", "--key wgi_glacier_id");
}

static void cities(void **state)
{
	(void)state;
	check_data_set("zcat world-cities/world-cities.csv.gz | awk 'NR % 40 == 1'",
		       "--key geonameid");
}

static void line_items(void **state)
{
	(void)state;
	check_data_set("zcat tpch/lineitem.tbl.gz | awk 'NR % 50 == 1'", LINEITEM_OPTIONS);
}

static int setup(void **state)
{
	(void)state;
	query_seed = setting("KVSSD_QUERY_SEED", 1) << 32;
	short_of_memory = false;
	bed_start("16M");
	return 0;
}

static int teardown(void **state)
{
	close_tenants();
	model_free(&model);
	vocabulary_free(&vocabulary);
	return bed_end(state);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test_setup_teardown(generated_records, setup, teardown),
		cmocka_unit_test_setup_teardown(spills_that_are_refused_or_revoked, setup,
						teardown),
		cmocka_unit_test_setup_teardown(countries, setup, teardown),
		cmocka_unit_test_setup_teardown(earthquakes, setup, teardown),
		cmocka_unit_test_setup_teardown(glaciers, setup, teardown),
		cmocka_unit_test_setup_teardown(cities, setup, teardown),
		cmocka_unit_test_setup_teardown(line_items, setup, teardown),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
