// SPDX-License-Identifier: MIT
/* Writes records as rows: as they come, or sorted. */
#include "query/delete.h"
#include "query/output.h"
#include "query/semijoin.h"
#include "query/sorter.h"

/* Once a sort is short of memory, larger values stay in the log and are read again at the end. */
#define SMALL_VALUE_MAX 128
#define SORTED_VALUE_MAX (64U << 10)

/* The data of a sorted item, and then perhaps the row's value. Its key ends in the record's. */
struct sorted_row {
	struct record_ref ref;
	uint8_t key_len;
	bool value_is_empty;
} __attribute__((packed));

struct rows {
	struct query_run *run;
	struct sorter *sorter;
	struct buffer key, data, selected;
	uint64_t written;
};

static int row_value(struct rows *rows, struct document *document, struct text *value)
{
	const struct query *query = rows->run->query;
	int err;

	*value = (struct text){ (const uint8_t *)"", 0 };
	if (query->keys_only)
		return 0;
	if (!query->select.count) {
		*value = (struct text){ document->text, document->len };
		return 0;
	}
	rows->selected.len = 0;
	err = select_from(rows->run, document, &rows->selected);
	*value = (struct text){ rows->selected.bytes, rows->selected.len };
	return err;
}

static int write_row(struct rows *rows, const uint8_t *key, uint32_t key_len,
		     const struct record_ref *ref, struct text value)
{
	rows->written++;
	if (unlikely(rows->run->deleter))
		return deleter_add(rows->run->deleter, key, key_len, ref);
	rows->run->report.rows++;
	return run_row(rows->run, KVSSD_ROW_RECORD, key, key_len, value.bytes, value.len);
}

static int add_sort_value(struct rows *rows, const struct sort_term *sort,
			  const struct match *match)
{
	struct value value, least = { .type = VALUE_NULL };
	struct match_walk walk;
	int err = match_walk_open(rows->run, &walk, match, sort->attr);

	if (err)
		return err;
	while (match_walk_next(&walk, &value))
		if (value_is_sortable(&value) && value_compare(&value, &least) < 0)
			least = value;
	return buffer_add_sort_key(rows->run, &rows->key, &least, sort->descending);
}

/* Completes a sort key. */
static int add_record_key(struct rows *rows, const struct search *search, const uint8_t *key,
			  uint32_t len)
{
	int err = 0;

	if (search_keys_fall(search))
		err = buffer_add_reversed_key(rows->run, &rows->key, key, len);
	return err ?: buffer_add(rows->run, &rows->key, key, len);
}

static int make_sort_key(struct rows *rows, const struct search *search, const struct match *match)
{
	const struct query *query = rows->run->query;
	int err = 0;

	rows->key.len = 0;
	for (uint32_t i = 0; !err && i < query->sort_count; i++) {
		err = add_sort_value(rows, &query->sorts[i], match);
		if (!err && i)
			err = run_tick_for_walk(rows->run, match->document);
	}
	return err ?: add_record_key(rows, search, match->key, match->key_len);
}

/*
 * False only if the sort's present pass has no use for the record. It peeks rather than parses,
 * since that is so of most records in a top-K, and in each pass of a sort that takes several.
 */
static bool may_be_wanted(struct rows *rows, const struct search *search, const struct match *match)
{
	static const uint8_t no_value = SORT_KEY_LAST;
	enum peek peek;
	uint32_t position = 0;
	struct value value;

	if (!search->sort || search->sort->kind != ATTR_PATH || !match->document ||
	    match->document->checked || sorter_wants_prefix(rows->sorter, &no_value, 1))
		return true;
	while ((peek = attr_peek(search->sort, match->document, &position, &value))) {
		rows->key.len = 0;
		if (peek == PEEK_UNSURE ||
		    buffer_add_sort_key(rows->run, &rows->key, &value, search->descending) ||
		    sorter_wants_prefix(rows->sorter, rows->key.bytes, rows->key.len))
			return true;
	}
	return false;
}

/*
 * Rows may have been written already, by a search in key order that then gave up or lost a spill,
 * and went on in another order. The sort takes up after the last of them.
 */
static int start_sort(struct rows *rows, const struct search *search)
{
	uint64_t written = rows->written;

	rows->sorter = sorter_create(
		rows->run, search->wanted == UNLIMITED ? UNLIMITED : search->wanted - written);
	if (!rows->sorter)
		return -KVSSD_SC_NO_MEMORY;
	sorter_allow_cuts(rows->sorter, sizeof(struct sorted_row) + SMALL_VALUE_MAX,
			  sizeof(struct sorted_row));
	if (!written)
		return 0;
	fw_assert(!search->sort && search->last.key_len);
	rows->key.len = 0;
	return add_record_key(rows, search, search->last.key, search->last.key_len) ?:
		       sorter_start_after(rows->sorter, rows->key.bytes, rows->key.len);
}

static bool sorts_values(const struct rows *rows)
{
	return !rows->run->query->keys_only &&
	       (!rows->sorter || sorter_data_max(rows->sorter) > sizeof(struct sorted_row));
}

static int make_sort_data(struct rows *rows, const struct match *match)
{
	struct sorted_row row = { match->ref, (uint8_t)match->key_len,
				  rows->run->query->keys_only };
	struct text value = { 0 };

	if (sorts_values(rows) && match->document) {
		int err = row_value(rows, match->document, &value);

		if (err)
			return err;
		row.value_is_empty = !value.len;
		if (value.len > MIN(sorter_data_max(rows->sorter) - sizeof(row), SORTED_VALUE_MAX))
			value.len = 0;
	}
	return buffer_set(rows->run, &rows->data, &row, sizeof(row)) ?:
		       buffer_add(rows->run, &rows->data, value.bytes, value.len);
}

static int add_to_sort(struct rows *rows, const struct search *search, const struct match *match)
{
	int err = rows->sorter ? 0 : start_sort(rows, search);

	if (err || !may_be_wanted(rows, search, match))
		return err;
	err = make_sort_key(rows, search, match);
	if (err || !sorter_wants(rows->sorter, rows->key.bytes, rows->key.len))
		return err;
	err = make_sort_data(rows, match);
	if (err)
		return err;
	return sorter_add(rows->sorter, &(struct item){ rows->key.bytes, rows->data.bytes,
							rows->key.len, rows->data.len });
}

static int take(struct search *search, const struct match *match)
{
	struct rows *rows = search->consumer;
	struct text value;
	int err;

	/* Only the sorter knows which rows its earlier passes gave, whatever this pass's plan. */
	if (rows->sorter || search->sort || (search->wants_key_order && !search->in_key_order))
		return add_to_sort(rows, search, match);
	err = row_value(rows, match->document, &value);
	err = err ?: write_row(rows, match->key, match->key_len, &match->ref, value);
	return !err && search->matched == search->wanted ? SEARCH_DONE : err;
}

/* The short way of a plain scan, whose rows are its records as they come. */
static int take_record(void *context, const struct record *record)
{
	struct search *search = context;
	struct query_run *run = search->run;
	int err;

	run->report.rows++;
	err = run_row(run, KVSSD_ROW_RECORD, record->key, record->key_len, record->value,
		      record->value_len);
	return !err && ++search->matched == search->wanted ? SEARCH_DONE : err;
}

static void forget(struct search *search)
{
	struct rows *rows = search->consumer;

	if (rows->sorter)
		sorter_restart(rows->sorter);
}

static int write_fetched(void *context, const struct record *record)
{
	struct document document;
	struct text value;

	document_open(&document, vector_unit(0), record->value, record->value_len);
	return row_value(context, &document, &value) ?:
		       write_row(context, record->key, record->key_len, &record->ref, value);
}

static int write_sorted(struct rows *rows)
{
	struct fetcher fetcher = { rows->run, write_fetched, rows, .refs = { 0 } };
	struct item item;
	int ret = 0;

	while (!ret && (ret = sorter_next(rows->sorter, &item)) > 0) {
		struct text value = { item.data + sizeof(struct sorted_row),
				      item.data_len - (uint32_t)sizeof(struct sorted_row) };
		struct sorted_row row;
		struct record_ref ref;

		memcpy(&row, item.data, sizeof(row));
		ref = row.ref;
		/* Rows go out in order, so one cannot be written while others wait to be read. */
		if ((value.len || row.value_is_empty) && !fetcher_count(&fetcher))
			ret = write_row(rows, item.key + item.key_len - row.key_len, row.key_len,
					&ref, value);
		else
			ret = fetcher_add(&fetcher, &ref);
	}
	ret = ret ?: fetcher_flush(&fetcher);
	fetcher_free(&fetcher);
	return ret;
}

int output_records(struct search *search)
{
	const struct query *query = search->run->query;
	struct rows rows = { .run = search->run };
	int err;

	search->sort = query->sort_count ? query->sorts->attr : NULL;
	search->attr = search->sort;
	search->needs_key = true;
	search->wants_key_order = query->key_order && !search->sort;
	search->descending = search->sort ? query->sorts->descending : query->keys_descend;
	search->orders_ties = query->sort_count > 1;
	search->wanted = query->limit;
	search->take = take;
	if (!search->sort && !query->keys_only && !query->select.count)
		search->take_record = take_record;
	search->forget = forget;
	search->consumer = &rows;
	do {
		search->need = sorts_values(&rows) || search->orders_ties ? NEED_VALUE :
			       search->sort				  ? NEED_ATTR :
									    NEED_NOTHING;
		err = semijoin_search(search);
		/* A key may be as long as a value, and the sorter now needs room for one more. */
		buffer_return(rows.run, &rows.key);
		if (!err && rows.sorter)
			err = write_sorted(&rows);
	} while (!err && rows.sorter && sorter_next_pass(rows.sorter));
	sorter_free(rows.sorter);
	buffer_return(rows.run, &rows.data);
	buffer_return(rows.run, &rows.selected);
	return err;
}
