// SPDX-License-Identifier: MIT
/*
 * Grouping. The first groups to appear are added up in a hash table. Once that is full, the
 * records of all other groups go through a sort, which may spill, and are added up after it.
 *
 * If spills are refused, the groups are taken in ranges of their keys, with one search for
 * each range. A full table then evicts its greatest groups, which ends the range earlier.
 *
 * Either way a group is finished whole or not at all, and its row goes through a last sort.
 */
#include "log/snapshot.h"
#include "query/combination.h"
#include "query/filter.h"
#include "query/group_table.h"
#include "query/output.h"
#include "query/reduction.h"
#include "query/semijoin.h"
#include "query/sorter.h"

#define ROW_BYTES 24U /* what the last sort takes for a row, besides its key and cells */
#define CELL_BYTES 16U /* of a number */

struct grouping {
	struct query_run *run;
	struct group_table table;
	bool by_ranges;
	/* The range is the keys above floor, up to ceiling. A bound without bytes is open. */
	struct buffer floor, ceiling;
	struct sorter *overflow; /* not NULL once the table is closed to new groups */
	struct sorter *rows;
	struct combinations combinations;
	struct buffer key, inputs;
	uint32_t long_sums_size; /* what a group is charged for them; at first nothing */
};

/* Without a SORT, a group's key is also the key by which its row sorts. */
static bool rows_go_by_key(const struct grouping *grouping)
{
	return !grouping->run->query->sort_count;
}

static bool is_in_range(const struct grouping *grouping, const struct group_key *key)
{
	const struct buffer *floor = &grouping->floor, *ceiling = &grouping->ceiling;

	if (ceiling->bytes && bytes_compare(key->bytes, key->len, ceiling->bytes, ceiling->len) > 0)
		return false;
	if (floor->bytes && bytes_compare(key->bytes, key->len, floor->bytes, floor->len) <= 0)
		return false;
	return !rows_go_by_key(grouping) || sorter_wants(grouping->rows, key->bytes, key->len);
}

/*
 * What the table leaves free for a group's row, which would otherwise need a pass of its own.
 * With a SORT, the last sort still has its memory from the first range when the others come.
 */
static uint32_t room_for_row(const struct grouping *grouping, uint32_t key_len)
{
	uint32_t cells = 2 + grouping->run->query->aggregates.count;

	if (!rows_go_by_key(grouping) && grouping->floor.bytes)
		return 0;
	return ROW_BYTES + 2 * key_len + cells * CELL_BYTES;
}

static int add_to_range(struct grouping *grouping, const struct group_key *key, struct text inputs,
			uint64_t weight)
{
	uint32_t extra = inputs.len + grouping->long_sums_size + room_for_row(grouping, key->len);
	struct group *group;

	while (!(group = group_table_add(&grouping->table, key, extra))) {
		int err;

		if (grouping->table.count < 2)
			return -KVSSD_SC_NO_MEMORY;
		err = group_table_evict(&grouping->table, &grouping->ceiling);
		if (err || !is_in_range(grouping, key))
			return err;
	}
	return group_add(grouping->run, group, inputs.bytes, weight);
}

/*
 * An item's data is the weight, as a varint, and then the inputs. Every item counts, so an
 * overflow that drops any is of no use, and the search ends.
 */
static int add_to_overflow(struct grouping *grouping, const struct group_key *key,
			   struct text inputs, uint64_t weight)
{
	struct query_run *run = grouping->run;
	struct buffer *data = &run->scratch;
	uint8_t varint[VARINT_MAX];
	int err;

	grouping->overflow = grouping->overflow ?: sorter_create(run, UNLIMITED);
	if (!grouping->overflow)
		return -KVSSD_SC_NO_MEMORY;
	err = buffer_set(run, data, varint, (uint32_t)(varint_put(varint, weight) - varint));
	err = err ?: buffer_add(run, data, inputs.bytes, inputs.len);
	if (err)
		return err;
	err = sorter_add(grouping->overflow,
			 &(struct item){ key->bytes, data->bytes, key->len, data->len });
	return !err && sorter_is_partial(grouping->overflow) ? SEARCH_DONE : err;
}

static bool is_wanted(const struct grouping *grouping, const struct group_key *key)
{
	return !grouping->by_ranges || is_in_range(grouping, key);
}

/* Long sums are rare, so the table is not charged for them until they turn out not to be. */
static bool long_sums_overflow(const struct grouping *grouping)
{
	const struct group_table *table = &grouping->table;
	uint64_t count = grouping->run->long_sums;

	return unlikely(count) && !grouping->long_sums_size &&
	       table->used + count * LONG_SUM_BYTES > table->budget + table->budget / 4;
}

static int add_to_new_group(struct grouping *grouping, const struct group_key *key,
			    struct text inputs, uint64_t weight)
{
	/* The inputs stand for what the group's minimums and maximums will take. */
	uint32_t extra = inputs.len + grouping->long_sums_size;
	struct group *group;

	if (grouping->by_ranges)
		return add_to_range(grouping, key, inputs, weight);
	group = grouping->overflow ? NULL : group_table_add(&grouping->table, key, extra);
	return group ? group_add(grouping->run, group, inputs.bytes, weight) :
		       add_to_overflow(grouping, key, inputs, weight);
}

static int add_to_group(struct grouping *grouping, const struct group_key *key, struct text inputs,
			uint64_t weight)
{
	struct group *group = group_table_find(&grouping->table, key);
	int ret = group ? group_add(grouping->run, group, inputs.bytes, weight) :
			  add_to_new_group(grouping, key, inputs, weight);

	return !ret && long_sums_overflow(grouping) ? SEARCH_DONE : ret;
}

static int take(struct search *search, const struct match *match)
{
	struct grouping *grouping = search->consumer;
	struct buffer *bytes = &grouping->key, *inputs = &grouping->inputs;
	bool has_inputs = false;
	uint64_t weight;
	int ret = combinations_start(&grouping->combinations, match);

	while (!ret && (ret = combinations_next(&grouping->combinations, bytes, &weight)) > 0) {
		struct group_key key = group_table_key(&grouping->table, bytes->bytes, bytes->len);

		ret = 0;
		if (is_wanted(grouping, &key)) {
			ret = has_inputs ? 0 : group_inputs(grouping->run, match, inputs);
			if (ret)
				return ret;
			has_inputs = true;
			ret = add_to_group(grouping, &key,
					   (struct text){ inputs->bytes, inputs->len }, weight);
		}
		ret = ret ?: run_tick(grouping->run, STEP_WORK + key.len + inputs->len);
	}
	return ret;
}

static int reduce(const struct search *search, struct query_run *job, struct document *document,
		  struct buffer *reduced)
{
	const struct grouping *grouping = search->consumer;

	return reduction_write(job, &grouping->table, document, reduced);
}

static int take_reduced(struct search *search, const struct text *reduced, uint32_t count)
{
	struct grouping *grouping = search->consumer;
	uint32_t work = 0;
	int ret = 0;

	/* A large table is not in the processor's cache, so the misses are all started at once. */
	for (uint32_t i = 0; i < count; i++)
		group_table_prefetch_slot(&grouping->table, reduction_first_hash(reduced[i]));
	for (uint32_t i = 0; i < count; i++)
		group_table_prefetch_group(&grouping->table, reduction_first_hash(reduced[i]));
	for (uint32_t i = 0; !ret && i < count; i++) {
		struct reduction reduction = reduction_open(reduced[i]);
		struct group_key key;

		while (!ret && reduction_next(&reduction, &key))
			if (is_wanted(grouping, &key))
				ret = add_to_group(grouping, &key, reduction.inputs, 1);
		work += reduced[i].len;
	}
	return ret ?: run_tick(grouping->run, work);
}

static int finish_group(struct grouping *grouping, struct group **group)
{
	struct buffer *order = &grouping->key, *cells = &grouping->inputs;
	int err;

	if (!*group)
		return 0;
	err = group_finish(grouping->run, *group, order, cells);
	group_free(grouping->run, *group);
	*group = NULL;
	err = err   ?:
		      sorter_add(grouping->rows, &(struct item){ order->bytes, cells->bytes,
								 order->len, cells->len });
	return err ?: run_tick(grouping->run, 10 * STEP_WORK);
}

static int finish_overflow(struct grouping *grouping)
{
	struct group *group = NULL;
	struct item item;
	int ret = 0;

	while (!ret && (ret = sorter_next(grouping->overflow, &item)) > 0) {
		uint64_t weight;
		const uint8_t *inputs = varint_get(item.data, item.data + item.data_len, &weight);

		ret = 0;
		if (group && bytes_compare(group->key, group->key_len, item.key, item.key_len))
			ret = finish_group(grouping, &group);
		if (ret)
			break;
		group = group ?: group_create(grouping->run, item.key, item.key_len, true);
		ret = group ? group_add(grouping->run, group, inputs, weight) : -KVSSD_SC_NO_MEMORY;
	}
	ret = ret ?: finish_group(grouping, &group);
	group_free(grouping->run, group);
	return ret;
}

static int finish_groups(struct grouping *grouping)
{
	struct group_table *table = &grouping->table;
	int err = 0;

	for (uint32_t i = 0; !err && i < table->slot_count; i++)
		err = finish_group(grouping, &table->slots[i]);
	return err || !grouping->overflow ? err : finish_overflow(grouping);
}

static int write_rows(struct grouping *grouping)
{
	struct query_run *run = grouping->run;
	struct item item;
	int ret = 0;

	while (!ret && (ret = sorter_next(grouping->rows, &item)) > 0) {
		run->report.rows++;
		ret = run_row(run, KVSSD_ROW_GROUP, "", 0, item.data, item.data_len);
	}
	return ret;
}

static void note_needs(struct search *search, const struct columns *columns)
{
	for (uint32_t i = 0; i < columns->count; i++) {
		bool is_another = search->attr && search->attr != columns->at[i].attr;

		search->need = is_another || search->need == NEED_VALUE ? NEED_VALUE : NEED_ATTR;
		search->attr = columns->at[i].attr;
	}
}

static int take_count(struct search *search, const struct match *match)
{
	(void)search;
	(void)match;
	return 0;
}

static int reduce_count(const struct search *search, struct query_run *job,
			struct document *document, struct buffer *reduced)
{
	(void)search;
	(void)job;
	(void)document;
	(void)reduced;
	return 0;
}

static int take_reduced_count(struct search *search, const struct text *reduced, uint32_t count)
{
	(void)search;
	(void)reduced;
	(void)count;
	return 0;
}

static int fill_groups(struct grouping *grouping, struct search *search)
{
	struct group *whole = NULL;
	int err = 0;

	/* Without GROUP_BY there is one group, even of no records. */
	if (!grouping->run->query->group_by.count) {
		struct group_key key = group_table_key(&grouping->table, NULL, 0);

		whole = group_table_add(&grouping->table, &key, 0);
		if (!whole)
			return -KVSSD_SC_NO_MEMORY;
	}
	if (search->need != NEED_NOTHING || search_is_filtered(search) ||
	    key_bounds_are_set(&search->keys))
		err = semijoin_search(search);
	else
		search->matched = grouping->run->snapshot->keys;
	if (whole)
		whole->count = search->matched;
	return err;
}

static bool overflow_is_lost(const struct grouping *grouping)
{
	return grouping->overflow && sorter_is_partial(grouping->overflow);
}

static int fill_table(struct grouping *grouping, struct search *search)
{
	struct query_run *run = grouping->run;
	int err;

	run->long_sums = 0;
	buffer_return(run, &grouping->ceiling);
	err = group_table_open(&grouping->table, run,
			       grouping->by_ranges ? run_memory_for_pass(run) :
						     run_memory_share(run));
	err = err ?: fill_groups(grouping, search);
	combinations_free(&grouping->combinations);
	return err;
}

static void drop_groups(struct grouping *grouping)
{
	group_table_close(&grouping->table);
	sorter_free(grouping->overflow);
	grouping->overflow = NULL;
}

/*
 * Searches once, and gives the last sort the rows of the groups above the floor. If it leaves
 * some for another search, it sets the ceiling. Returns SPILL_LOST if its overflow failed.
 */
static int group_once(struct grouping *grouping, struct search *search)
{
	struct query_run *run = grouping->run;
	int err;

	grouping->by_ranges = run->spills_refused;
	err = fill_table(grouping, search);
	if (!err && long_sums_overflow(grouping)) {
		grouping->long_sums_size = group_long_sums_size(run->query);
		drop_groups(grouping);
		err = fill_table(grouping, search);
	}
	if (!err && !overflow_is_lost(grouping))
		err = finish_groups(grouping);
	if (!err && overflow_is_lost(grouping))
		err = SPILL_LOST;
	drop_groups(grouping);
	buffer_return(run, &grouping->key);
	buffer_return(run, &grouping->inputs);
	return err;
}

static void start_next_range(struct grouping *grouping)
{
	buffer_return(grouping->run, &grouping->floor);
	grouping->floor = grouping->ceiling;
	grouping->ceiling = (struct buffer){ 0 };
}

/*
 * Gives the last sort what it needs for one pass. Rows that go by key need one range for that.
 * With a SORT any group may come first, so they need all the ranges.
 */
static int fill_rows(struct grouping *grouping, struct search *search)
{
	int err = group_once(grouping, search);

	if (err == SPILL_LOST) {
		fw_assert(grouping->run->spills_refused && !grouping->by_ranges);
		sorter_restart(grouping->rows);
		err = group_once(grouping, search);
	}
	if (rows_go_by_key(grouping))
		return err;
	while (!err && grouping->ceiling.bytes) {
		start_next_range(grouping);
		err = group_once(grouping, search);
	}
	buffer_return(grouping->run, &grouping->floor);
	return err;
}

/* After the rows of a pass have been written: prepares the next, if any rows are left. */
static bool next_pass(struct grouping *grouping)
{
	const struct query_run *run = grouping->run;

	if (sorter_next_pass(grouping->rows))
		return true;
	if (!grouping->ceiling.bytes || run->report.rows == run->query->limit)
		return false;
	start_next_range(grouping);
	sorter_restart(grouping->rows);
	return true;
}

int output_groups(struct search *search)
{
	struct query_run *run = search->run;
	struct grouping grouping = { .run = run, .rows = sorter_create(run, run->query->limit) };
	int err;

	if (!grouping.rows)
		return -KVSSD_SC_NO_MEMORY;
	grouping.combinations.run = run;
	note_needs(search, &run->query->group_by);
	note_needs(search, &run->query->aggregates);
	search->wanted = UNLIMITED;
	search->consumer = &grouping;
	search->take = search->need == NEED_NOTHING ? take_count : take;
	search->reduce = search->need == NEED_NOTHING ? reduce_count : reduce;
	search->take_reduced = search->need == NEED_NOTHING ? take_reduced_count : take_reduced;
	do {
		err = fill_rows(&grouping, search) ?: write_rows(&grouping);
	} while (!err && next_pass(&grouping));
	sorter_free(grouping.rows);
	buffer_return(run, &grouping.floor);
	buffer_return(run, &grouping.ceiling);
	return err;
}
