// SPDX-License-Identifier: MIT
#include "query/sorter.h"

#include "query/sort_buffer.h"
#include "sched/memory.h"

#define MEMORY_MIN 4096U
#define WINDOW_MIN (16U << 10)
#define RUNS_MAX 128
#define LIMIT_SLACK 16

struct sorted_run {
	struct spill spill;
	uint32_t level; /* how often its items have been merged */
};

struct sorter {
	struct query_run *run;
	uint64_t limit; /* the items that are yet to be yielded */
	uint32_t long_len, kept_len; /* for cuts; UINT32_MAX if none are allowed */
	uint32_t data_max;

	/* A pass takes the keys above floor, up to ceiling. A bound without bytes is open. */
	struct buffer floor, ceiling;
	bool draining;
	bool lost; /* this pass's items went with its spills, so it takes and yields no more */
	bool has_pass_budget;
	uint32_t budget;
	struct sort_buffer items; /* while runs are merged, its memory holds their windows */
	uint32_t run_count;
	struct sorted_run runs[RUNS_MAX];
	struct merge merge;
};

struct sorter *sorter_create(struct query_run *run, uint64_t limit)
{
	struct sorter *sorter =
		run_is_job(run) ? NULL : mem_borrow_firmly(run->sched, sizeof(*sorter));

	fw_assert(limit);
	if (!sorter)
		return NULL;
	memset(sorter, 0, offsetof(struct sorter, runs));
	sorter->run = run;
	sorter->limit = limit;
	sorter->long_len = UINT32_MAX;
	sorter->kept_len = UINT32_MAX;
	sorter->data_max = UINT32_MAX;
	sorter->budget = run_memory_share(run);
	return sorter;
}

static void free_last_runs(struct sorter *sorter, uint32_t count)
{
	while (count--)
		spill_free(sorter->run, &sorter->runs[--sorter->run_count].spill);
}

void sorter_restart(struct sorter *sorter)
{
	free_last_runs(sorter, sorter->run_count);
	sort_buffer_free(sorter->run, &sorter->items);
	buffer_return(sorter->run, &sorter->ceiling);
	sorter->draining = false;
	sorter->lost = false;
	sorter->has_pass_budget = false;
}

void sorter_free(struct sorter *sorter)
{
	if (!sorter)
		return;
	sorter_restart(sorter);
	buffer_return(sorter->run, &sorter->floor);
	mem_return(sorter->run->sched, sorter);
}

bool sorter_is_partial(const struct sorter *sorter)
{
	return sorter->limit && (sorter->lost || sorter->ceiling.bytes);
}

bool sorter_next_pass(struct sorter *sorter)
{
	if (!sorter_is_partial(sorter))
		return false;
	fw_assert(sorter->draining);
	sorter_restart(sorter);
	return true;
}

static void give_up_pass(struct sorter *sorter)
{
	free_last_runs(sorter, sorter->run_count);
	sort_buffer_free(sorter->run, &sorter->items);
	sorter->lost = true;
}

int sorter_start_after(struct sorter *sorter, const uint8_t *key, uint32_t key_len)
{
	return buffer_set(sorter->run, &sorter->floor, key, key_len);
}

void sorter_allow_cuts(struct sorter *sorter, uint32_t long_len, uint32_t kept_len)
{
	sorter->long_len = long_len;
	sorter->kept_len = kept_len;
}

uint32_t sorter_data_max(const struct sorter *sorter)
{
	return sorter->data_max;
}

/* The item at the ceiling is already held, so another with its key is not needed. */
static bool is_below_ceiling(const struct sorter *sorter, const uint8_t *key, uint32_t len)
{
	const struct buffer *ceiling = &sorter->ceiling;

	return !sorter->lost &&
	       (!ceiling->bytes || bytes_compare(key, len, ceiling->bytes, ceiling->len) < 0);
}

bool sorter_wants(const struct sorter *sorter, const uint8_t *key, uint32_t key_len)
{
	const struct buffer *floor = &sorter->floor;

	return is_below_ceiling(sorter, key, key_len) &&
	       (!floor->bytes || bytes_compare(key, key_len, floor->bytes, floor->len) > 0);
}

bool sorter_wants_prefix(const struct sorter *sorter, const uint8_t *prefix, uint32_t len)
{
	const struct buffer *floor = &sorter->floor;

	return is_below_ceiling(sorter, prefix, len) &&
	       (!floor->bytes ||
		bytes_compare(prefix, len, floor->bytes, MIN(len, floor->len)) >= 0);
}

static int next_item(struct sorter *sorter, struct item *item)
{
	return run_tick(sorter->run, SORT_ITEM_WORK) ?: merge_next(&sorter->merge, item);
}

static int lower_ceiling(struct sorter *sorter, struct item last)
{
	int err = buffer_set(sorter->run, &sorter->ceiling, last.key, last.key_len);

	if (err)
		return err;
	sort_buffer_keep_up_to(&sorter->items, &sorter->ceiling);
	return run_tick(sorter->run, sorter->items.count * 10);
}

static int drop_beyond_limit(struct sorter *sorter)
{
	struct item item = { 0 };
	int ret = sort_buffer_sort(sorter->run, &sorter->items, &sorter->merge);

	fw_assert(sorter->items.count > sorter->limit);
	for (uint64_t i = 0; ret >= 0 && i < sorter->limit; i++)
		ret = next_item(sorter, &item);
	return ret < 0 ? ret : lower_ceiling(sorter, item);
}

static int write_merged(struct sorter *sorter, struct spill *spill)
{
	struct spill_writer writer;
	struct item item;
	int ret = spill_begin(&writer, sorter->run, spill);

	for (uint64_t i = 0; !ret && i < sorter->limit && (ret = next_item(sorter, &item)) > 0; i++)
		ret = spill_add(&writer, &item);
	return spill_end(&writer, ret);
}

/* How many runs can be merged at once, in memory that holds no items. Or an error. */
static int merge_ways(struct sorter *sorter)
{
	struct sort_buffer *items = &sorter->items;
	uint32_t window = MAX(spill_window(items->largest), WINDOW_MIN);

	fw_assert(!items->count);
	if (items->capacity < 2 * window && !sort_buffer_grow(sorter->run, items, 2 * window, true))
		return -KVSSD_SC_NO_MEMORY;
	return (int)MIN(items->capacity / window, MERGE_WAYS);
}

static void merge_last_runs(struct sorter *sorter, uint32_t count)
{
	uint32_t window = sorter->items.capacity / count;

	merge_reset(&sorter->merge);
	for (uint32_t i = 0; i < count; i++)
		spill_reader_open(merge_add_spill(&sorter->merge), sorter->run,
				  &sorter->runs[sorter->run_count - 1 - i].spill,
				  sorter->items.memory + (size_t)i * window, window);
}

static int combine_last_runs(struct sorter *sorter, uint32_t count)
{
	struct sorted_run combined = { .level = sorter->runs[sorter->run_count - count].level + 1 };
	int err;

	merge_last_runs(sorter, count);
	err = write_merged(sorter, &combined.spill);
	if (err)
		return err;
	free_last_runs(sorter, count);
	sorter->runs[sorter->run_count++] = combined;
	return 0;
}

/*
 * Writes the items as a run. Runs of one level are combined once there are enough for a merge,
 * so each item is merged seldom. If it fails and leaves no run, the items are still in memory.
 */
static int spill_items(struct sorter *sorter)
{
	struct sorted_run *runs = sorter->runs;
	int err;

	fw_assert(sorter->run_count < RUNS_MAX);
	if (sorter->run->spills_refused)
		return SPILL_LOST;
	err = sort_buffer_sort(sorter->run, &sorter->items, &sorter->merge) ?:
		      write_merged(sorter, &runs[sorter->run_count].spill);
	if (err)
		return err;
	runs[sorter->run_count++].level = 0;
	sort_buffer_clear(&sorter->items);
	while (!err) {
		int ways = merge_ways(sorter), count = (int)sorter->run_count;

		if (ways < 0)
			return ways;
		if (count <= ways ||
		    (count < RUNS_MAX && runs[count - ways].level != runs[count - 1].level))
			break;
		err = combine_last_runs(sorter, (uint32_t)ways);
	}
	return err;
}

/* Memory grows in steps, so that a small sort takes little. */
static void grow(struct sorter *sorter, uint32_t size)
{
	struct sort_buffer *items = &sorter->items;
	uint32_t need = sort_buffer_need(items, size), wish = MAX(4 * need, MEMORY_MIN);

	/* A step holds the old memory and the new at once, so the last must start small. */
	if (wish > (sorter->has_pass_budget ? sorter->budget / 4 : sorter->budget))
		wish = sorter->budget;
	/* Others may have taken memory since, or the heap may have no piece that large. */
	while (wish >= need && wish > items->capacity &&
	       !sort_buffer_grow(sorter->run, items, wish, false))
		wish = sorter->has_pass_budget ? wish - wish / 4 : 0;
}

static void cut_data(struct sorter *sorter, uint32_t data_max)
{
	if (data_max >= sorter->data_max || !sorter->items.count)
		return;
	sorter->data_max = data_max;
	sort_buffer_cut_data(&sorter->items, data_max, sorter->kept_len);
}

static void take_pass_budget(struct sorter *sorter)
{
	if (sorter->has_pass_budget || !sorter->run->spills_refused)
		return;
	sorter->has_pass_budget = true;
	sorter->budget = run_memory_for_pass(sorter->run);
}

/* With nowhere to spill, it leaves the greatest items to a later pass. */
static int make_room_in_memory(struct sorter *sorter, uint32_t size)
{
	struct sort_buffer *items = &sorter->items;
	int err = 0;

	take_pass_budget(sorter);
	grow(sorter, size);
	if (!sort_buffer_has_room(items, size))
		cut_data(sorter, sorter->kept_len);
	while (!err && !sort_buffer_has_room(items, size) && items->count >= 2)
		err = lower_ceiling(sorter, sort_buffer_pivot(items));
	return err;
}

/* Tries the cheapest means first. Unless the pass is lost, there is room afterwards. */
static int make_room(struct sorter *sorter, uint32_t size)
{
	struct sort_buffer *items = &sorter->items;
	int err = 0;

	take_pass_budget(sorter);
	grow(sorter, size);
	if (!sort_buffer_has_room(items, size) && items->count - items->count / 4 > sorter->limit)
		err = drop_beyond_limit(sorter);
	if (!err && !sort_buffer_has_room(items, size))
		cut_data(sorter, sorter->long_len);
	if (!err && !sort_buffer_has_room(items, size) && items->count)
		err = spill_items(sorter);
	if (err == SPILL_LOST && sorter->run_count) {
		give_up_pass(sorter);
		return 0;
	}
	if (err == SPILL_LOST)
		err = make_room_in_memory(sorter, size);
	if (!err && !sort_buffer_has_room(items, size) &&
	    !sort_buffer_grow(sorter->run, items, sort_buffer_need(items, size), true))
		err = -KVSSD_SC_NO_MEMORY;
	return err;
}

int sorter_add(struct sorter *sorter, const struct item *item)
{
	struct sort_buffer *items = &sorter->items;
	int err = 0;

	fw_assert(!sorter->draining);
	/* The sooner a top-K has a ceiling, the more items it turns away without a copy. */
	if (items->count > LIMIT_SLACK && (items->count - LIMIT_SLACK) / 2 > sorter->limit)
		err = drop_beyond_limit(sorter);
	if (err || !sorter_wants(sorter, item->key, item->key_len))
		return err;
	if (!sort_buffer_has_room(items, item_size(item))) {
		err = make_room(sorter, item_size(item));
		if (err || !sorter_wants(sorter, item->key, item->key_len))
			return err;
	}
	sort_buffer_add(items, item);
	return 0;
}

static int start_draining(struct sorter *sorter)
{
	int ret;

	sorter->draining = true;
	if (!sorter->run_count)
		return sort_buffer_sort(sorter->run, &sorter->items, &sorter->merge);
	ret = sorter->items.count ? spill_items(sorter) : 0;
	while (!ret && (ret = merge_ways(sorter)) > 0) {
		uint32_t ways = (uint32_t)ret;

		if (sorter->run_count <= ways) {
			merge_last_runs(sorter, sorter->run_count);
			return 0;
		}
		ret = combine_last_runs(sorter, MIN(ways, sorter->run_count - ways + 1));
	}
	return ret;
}

int sorter_next(struct sorter *sorter, struct item *item)
{
	int ret = sorter->draining ? 0 : start_draining(sorter);

	if (!ret && sorter->limit && !sorter->lost)
		ret = next_item(sorter, item);
	if (ret == SPILL_LOST) {
		give_up_pass(sorter);
		return 0;
	}
	if (ret <= 0)
		return ret;
	sorter->limit -= sorter->limit != UNLIMITED;
	/* Any item from a spill may be the last before the spill is revoked. */
	if (sorter->run_count || sorter->ceiling.bytes)
		return sorter_start_after(sorter, item->key, item->key_len) ?: 1;
	return 1;
}
