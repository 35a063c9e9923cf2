// SPDX-License-Identifier: MIT
/*
 * Grouping. The first groups to appear live in a hash table. Once that is full,
 * the records of all other groups go through a sort, and are added up after it.
 */
#include "fw.h"
#include "log/snapshot.h"
#include "query/aggregate.h"
#include "query/filter.h"
#include "query/output.h"
#include "query/sorter.h"
#include "sched/memory.h"

#define SLOTS_MIN 16U
#define GROUP_OVERHEAD 64 /* its slots, and the allocator's share */

struct grouping {
	struct query_run *run;
	struct group **slots;
	uint32_t slot_count, group_count;
	uint64_t seed; /* so that no data can be made to collide */
	size_t room; /* 0 once the table is closed to new groups */
	struct sorter *overflow, *rows;
	struct buffer values; /* the keys of a record's GROUP_BY values, attribute by attribute */
	struct buffer key, inputs;
};

static struct group **find_slot(const struct grouping *grouping, uint64_t hash, const uint8_t *key,
				uint32_t key_len)
{
	for (uint64_t probe = hash;; probe++) {
		struct group **slot = &grouping->slots[probe & (grouping->slot_count - 1)];

		if (!*slot || ((*slot)->hash == hash &&
			       !bytes_compare((*slot)->key, (*slot)->key_len, key, key_len)))
			return slot;
	}
}

static bool grow_table(struct grouping *grouping)
{
	uint32_t old_count = grouping->slot_count, count = MAX(2 * old_count, SLOTS_MIN);
	size_t size = count * sizeof(struct group *);
	struct fw *fw = grouping->run->fw;
	struct group **old = grouping->slots;
	struct group **slots = old ? mem_borrow(fw, size) : mem_borrow_firmly(fw, size);

	if (!slots)
		return false;
	grouping->slots = memset(slots, 0, size);
	grouping->slot_count = count;
	for (uint32_t i = 0; old && i < old_count; i++)
		if (old[i])
			*find_slot(grouping, old[i]->hash, old[i]->key, old[i]->key_len) = old[i];
	mem_return(fw, old);
	return true;
}

/* NULL if the group is not in the table, and never will be. */
static struct group *find_group(struct grouping *grouping, const struct buffer *key)
{
	uint64_t hash = bytes_hash(grouping->seed, key->bytes, key->len);
	struct group *group = *find_slot(grouping, hash, key->bytes, key->len);
	size_t size;

	if (group)
		return group;
	/* The inputs stand for what its minimums and maximums will take. */
	size = group_size(grouping->run->query, key->len) + grouping->inputs.len + GROUP_OVERHEAD;
	if (size <= grouping->room &&
	    (grouping->group_count < grouping->slot_count / 2 || grow_table(grouping)))
		group = group_create(grouping->run, key->bytes, key->len, !grouping->group_count);
	grouping->room = group ? grouping->room - size : 0;
	if (group) {
		group->hash = hash;
		*find_slot(grouping, hash, key->bytes, key->len) = group;
		grouping->group_count++;
	}
	return group;
}

static int add_to_group(struct grouping *grouping)
{
	const struct buffer *key = &grouping->key, *inputs = &grouping->inputs;
	struct group *group = find_group(grouping, key);

	if (group)
		return group_add(grouping->run, group, inputs->bytes);
	grouping->overflow = grouping->overflow ?: sorter_create(grouping->run, UNLIMITED);
	if (!grouping->overflow)
		return -KVSSD_SC_NO_MEMORY;
	return sorter_add(grouping->overflow,
			  &(struct item){ key->bytes, inputs->bytes, key->len, inputs->len });
}

static int list_values(struct grouping *grouping, const struct match *match,
		       const struct attr *attr)
{
	static const struct value null = { .type = VALUE_NULL };
	struct buffer *values = &grouping->values;
	uint32_t start = values->len;
	struct match_walk walk;
	struct value value;
	int err = match->document ? run_tick_for_pass(grouping->run, match->document) : 0;

	match_walk_open(&walk, match, attr);
	while (!err && match_walk_next(&walk, &value))
		if (value.type != VALUE_ARRAY)
			err = buffer_add_key(grouping->run, values, &value);
	return err || values->len > start ? err : buffer_add_key(grouping->run, values, &null);
}

/* A record joins a group for each combination of its values. */
static int take(struct search *search, const struct match *match)
{
	uint32_t starts[KVSSD_GROUP_BY_MAX + 1] = { 0 }, at[KVSSD_GROUP_BY_MAX];
	struct grouping *grouping = search->consumer;
	const struct columns *by = &search->run->query->group_by;
	const struct buffer *values = &grouping->values;
	int err = group_inputs(grouping->run, match, &grouping->inputs);

	grouping->values.len = 0;
	for (uint32_t i = 0; !err && i < by->count; i++) {
		at[i] = starts[i];
		err = list_values(grouping, match, by->at[i].attr);
		starts[i + 1] = values->len;
	}
	for (bool wrapped = false; !err && !wrapped;) {
		grouping->key.len = 0;
		wrapped = true;
		for (uint32_t i = 0; !err && i < by->count; i++) {
			uint32_t len = key_length(values->bytes + at[i], values->len - at[i]);

			err = buffer_add(grouping->run, &grouping->key, values->bytes + at[i], len);
			at[i] += wrapped ? len : 0;
			wrapped = at[i] == starts[i + 1];
			at[i] = wrapped ? starts[i] : at[i];
		}
		err = err			     ?:
			      add_to_group(grouping) ?:
			      run_tick(grouping->run, STEP_WORK + grouping->inputs.len);
	}
	return err;
}

static int finish_group(struct grouping *grouping, struct group **group)
{
	struct buffer *order = &grouping->key, *cells = &grouping->values;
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
		ret = 0;
		if (group && bytes_compare(group->key, group->key_len, item.key, item.key_len))
			ret = finish_group(grouping, &group);
		if (ret)
			break;
		group = group ?: group_create(grouping->run, item.key, item.key_len, true);
		ret = group ? group_add(grouping->run, group, item.data) : -KVSSD_SC_NO_MEMORY;
	}
	ret = ret ?: finish_group(grouping, &group);
	group_free(grouping->run, group);
	return ret;
}

static int write_groups(struct grouping *grouping)
{
	struct query_run *run = grouping->run;
	struct item item;
	int ret = 0;

	grouping->rows = sorter_create(run, run->query->limit);
	if (!grouping->rows)
		return -KVSSD_SC_NO_MEMORY;
	for (uint32_t i = 0; !ret && i < grouping->slot_count; i++)
		ret = finish_group(grouping, &grouping->slots[i]);
	if (!ret && grouping->overflow)
		ret = finish_overflow(grouping);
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

static int fill_groups(struct grouping *grouping, struct search *search)
{
	const struct query *query = grouping->run->query;
	struct group *whole = NULL;
	int err = 0;

	/* Without GROUP_BY there is one group, even of no records. */
	if (!query->group_by.count) {
		whole = find_group(grouping, &grouping->key);
		if (!whole)
			return -KVSSD_SC_NO_MEMORY;
	}
	note_needs(search, &query->group_by);
	note_needs(search, &query->aggregates);
	search->wanted = UNLIMITED;
	search->consumer = grouping;
	search->take = search->need == NEED_NOTHING ? take_count : take;
	if (search->need != NEED_NOTHING || search_is_filtered(search) ||
	    key_bounds_are_set(&search->keys))
		err = search_run(search);
	else
		search->matched = grouping->run->snapshot->keys;
	if (whole)
		whole->count = search->matched;
	return err;
}

int output_groups(struct search *search)
{
	struct query_run *run = search->run;
	struct grouping grouping = { .run = run, .room = run_memory_share(run) };
	int err;

	if (run->query->group_by.count)
		grouping.seed = run->fw->port->random(run->fw->port);
	if (!grow_table(&grouping))
		return -KVSSD_SC_NO_MEMORY;
	err = fill_groups(&grouping, search) ?: write_groups(&grouping);
	for (uint32_t i = 0; i < grouping.slot_count; i++)
		group_free(run, grouping.slots[i]);
	mem_return(run->fw, grouping.slots);
	sorter_free(grouping.overflow);
	sorter_free(grouping.rows);
	buffer_return(run, &grouping.values);
	buffer_return(run, &grouping.key);
	buffer_return(run, &grouping.inputs);
	return err;
}
