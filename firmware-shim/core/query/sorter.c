// SPDX-License-Identifier: MIT
#include "query/sorter.h"

#include "query/merge.h"
#include "sched/memory.h"

#define SLICE_ITEMS 16384U /* sorted without yielding */
#define MEMORY_MIN 4096U
#define WINDOW_MIN (16U << 10)
#define RUNS_MAX 128
#define PRUNE_SLACK 16
#define ITEM_WORK 100

struct sorted_run {
	struct spill spill;
	uint32_t level; /* how often its items have been merged */
};

struct sorter {
	struct query_run *run;
	uint64_t limit, yielded;
	bool draining, has_cut;
	uint32_t long_len, kept_len; /* for cuts; 0 if none are allowed */
	/* Packed items, with room after them to sort their addresses. Then, windows on runs. */
	uint8_t *memory;
	uint32_t capacity, budget, used, count;
	uint32_t largest;
	struct buffer cutoff; /* the key of the last item within the limit, once one is known */
	uint32_t run_count;
	struct sorted_run runs[RUNS_MAX];
	struct merge merge;
};

struct sorter *sorter_create(struct query_run *run, uint64_t limit)
{
	struct sorter *sorter = mem_borrow_firmly(run->fw, sizeof(*sorter));

	if (!sorter)
		return NULL;
	memset(sorter, 0, offsetof(struct sorter, runs));
	sorter->run = run;
	sorter->limit = limit;
	sorter->budget = run_memory_share(run);
	return sorter;
}

void sorter_free(struct sorter *sorter)
{
	if (!sorter)
		return;
	while (sorter->run_count)
		spill_free(sorter->run, &sorter->runs[--sorter->run_count].spill);
	mem_return(sorter->run->fw, sorter->memory);
	buffer_return(sorter->run, &sorter->cutoff);
	mem_return(sorter->run->fw, sorter);
}

void sorter_allow_cuts(struct sorter *sorter, uint32_t long_len, uint32_t kept_len)
{
	sorter->long_len = long_len;
	sorter->kept_len = kept_len;
}

bool sorter_has_cut(const struct sorter *sorter)
{
	return sorter->has_cut;
}

bool sorter_wants(const struct sorter *sorter, const uint8_t *key, uint32_t key_len)
{
	return !sorter->cutoff.bytes ||
	       bytes_compare(key, key_len, sorter->cutoff.bytes, sorter->cutoff.len) <= 0;
}

static int compare_packed(const void *a, const void *b, void *context)
{
	struct item left = item_at(a), right = item_at(b);

	(void)context;
	return item_compare(&left, &right);
}

/* Returns where the packed items after these start. */
static uint8_t *sort_slice(struct sort_item *slice, uint32_t count, uint8_t *p)
{
	const struct item first = item_at(p);
	uint32_t shared = first.key_len;

	for (uint32_t i = 0; i < count; i++) {
		struct item item = item_at(p);

		shared = common_prefix(first.key, item.key, MIN(shared, item.key_len));
		slice[i].item = p;
		p += item_size(&item);
	}
	for (uint32_t i = 0; i < count; i++) {
		struct item item = item_at(slice[i].item);

		slice[i].head = bytes_head(item.key + shared, item.key_len - shared);
	}
	sort_items(slice, count, compare_packed, NULL);
	return p;
}

static int merge_memory(struct sorter *sorter)
{
	uint8_t *p = sorter->memory;
	int err = 0;

	merge_reset(&sorter->merge);
	for (uint32_t done = 0; !err && done < sorter->count; done += SLICE_ITEMS) {
		struct sort_item *items =
			(void *)(sorter->memory + ROUND_UP((size_t)sorter->used, 8));
		uint32_t count = MIN(sorter->count - done, SLICE_ITEMS);

		p = sort_slice(items + done, count, p);
		merge_add_slice(&sorter->merge, items + done, count);
		err = run_tick(sorter->run, count * ITEM_WORK);
	}
	return err;
}

static int next_item(struct sorter *sorter, struct item *item)
{
	return run_tick(sorter->run, ITEM_WORK) ?: merge_next(&sorter->merge, item);
}

/* Drops what lies beyond the limit. There are more items than that. */
static int prune(struct sorter *sorter)
{
	uint32_t end = sorter->used;
	struct item item = { 0 };
	int ret = merge_memory(sorter);

	for (uint64_t i = 0; ret >= 0 && i < sorter->limit; i++)
		ret = next_item(sorter, &item);
	sorter->cutoff.len = 0;
	ret = ret < 0 ? ret : buffer_add(sorter->run, &sorter->cutoff, item.key, item.key_len);
	if (ret)
		return ret;
	sorter->used = 0;
	sorter->count = 0;
	for (uint32_t at = 0; at < end; at += item_size(&item)) {
		item = item_at(sorter->memory + at);
		if (!sorter_wants(sorter, item.key, item.key_len))
			continue;
		memmove(sorter->memory + sorter->used, sorter->memory + at, item_size(&item));
		sorter->used += item_size(&item);
		sorter->count++;
	}
	return 0;
}

static void cut_data(struct sorter *sorter)
{
	uint32_t end = sorter->used;

	sorter->used = 0;
	sorter->largest = 0;
	for (uint32_t at = 0; at < end;) {
		const uint8_t *packed = sorter->memory + at;
		struct item item = item_at(packed);

		at += item_size(&item);
		if (item.data_len > sorter->long_len)
			item.data_len = sorter->kept_len;
		memmove(sorter->memory + sorter->used, packed, item_size(&item));
		item_pack_header(sorter->memory + sorter->used, &item);
		sorter->used += item_size(&item);
		sorter->largest = MAX(sorter->largest, item_size(&item));
	}
	sorter->has_cut = true;
}

static bool resize(struct sorter *sorter, uint32_t capacity, bool firmly)
{
	struct fw *fw = sorter->run->fw;
	uint8_t *memory;

	if (!sorter->used && sorter->memory && firmly) {
		mem_return(fw, sorter->memory);
		sorter->memory = NULL;
		sorter->capacity = 0;
	}
	memory = firmly ? mem_borrow_firmly(fw, capacity) : mem_borrow(fw, capacity);
	if (!memory)
		return false;
	if (sorter->memory) {
		memcpy(memory, sorter->memory, sorter->used);
		mem_return(fw, sorter->memory);
	}
	sorter->memory = memory;
	sorter->capacity = capacity;
	return true;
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
	uint32_t window = MAX(spill_window(sorter->largest), WINDOW_MIN);

	if (sorter->capacity < 2 * window && !resize(sorter, 2 * window, true))
		return -KVSSD_SC_NO_MEMORY;
	return (int)MIN(sorter->capacity / window, MERGE_WAYS);
}

static void merge_last_runs(struct sorter *sorter, uint32_t count)
{
	uint32_t window = sorter->capacity / count;

	merge_reset(&sorter->merge);
	for (uint32_t i = 0; i < count; i++)
		spill_reader_open(merge_add_spill(&sorter->merge), sorter->run,
				  &sorter->runs[sorter->run_count - 1 - i].spill,
				  sorter->memory + (size_t)i * window, window);
}

static int combine_last_runs(struct sorter *sorter, uint32_t count)
{
	struct sorted_run combined = { .level = sorter->runs[sorter->run_count - count].level + 1 };
	int err;

	merge_last_runs(sorter, count);
	err = write_merged(sorter, &combined.spill);
	if (err)
		return err;
	while (count--)
		spill_free(sorter->run, &sorter->runs[--sorter->run_count].spill);
	sorter->runs[sorter->run_count++] = combined;
	return 0;
}

/* Runs of one level are combined when there are enough, so each item is merged seldom. */
static int spill_memory(struct sorter *sorter)
{
	struct sorted_run *runs = sorter->runs;
	int err = merge_memory(sorter) ?: write_merged(sorter, &runs[sorter->run_count].spill);

	if (err)
		return err;
	runs[sorter->run_count++].level = 0;
	sorter->used = 0;
	sorter->count = 0;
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

static uint32_t memory_needed(const struct sorter *sorter, uint32_t size)
{
	return sorter->used + size + 8 + (sorter->count + 1) * (uint32_t)sizeof(struct sort_item);
}

static bool has_room(const struct sorter *sorter, uint32_t size)
{
	return memory_needed(sorter, size) <= sorter->capacity &&
	       sorter->count < MERGE_WAYS * SLICE_ITEMS;
}

static int make_room(struct sorter *sorter, uint32_t size)
{
	uint32_t need = memory_needed(sorter, size), wish = MAX(4 * need, MEMORY_MIN);
	int err = 0;

	if (sorter->capacity < sorter->budget && need <= sorter->budget)
		resize(sorter, MIN(wish, sorter->budget), false);
	if (!has_room(sorter, size) && sorter->count - sorter->count / 4 > sorter->limit)
		err = prune(sorter);
	if (!err && !has_room(sorter, size) && sorter->count && sorter->long_len &&
	    !sorter->has_cut)
		cut_data(sorter);
	if (!err && !has_room(sorter, size) && sorter->count)
		err = spill_memory(sorter);
	if (!err && !has_room(sorter, size) && !resize(sorter, memory_needed(sorter, size), true))
		err = -KVSSD_SC_NO_MEMORY;
	return err;
}

int sorter_add(struct sorter *sorter, const struct item *item)
{
	uint32_t size = item_size(item);
	int err = 0;

	if (sorter->count > PRUNE_SLACK && (sorter->count - PRUNE_SLACK) / 2 > sorter->limit)
		err = prune(sorter);
	if (err || !sorter_wants(sorter, item->key, item->key_len))
		return err;
	err = has_room(sorter, size) ? 0 : make_room(sorter, size);
	if (err)
		return err;
	item_pack(sorter->memory + sorter->used, item);
	sorter->used += size;
	sorter->count++;
	sorter->largest = MAX(sorter->largest, size);
	return 0;
}

static int start_draining(struct sorter *sorter)
{
	int ret;

	sorter->draining = true;
	if (!sorter->run_count)
		return merge_memory(sorter);
	ret = sorter->count ? spill_memory(sorter) : 0;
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
	int err = sorter->draining ? 0 : start_draining(sorter);

	if (err || sorter->yielded == sorter->limit)
		return err;
	sorter->yielded++;
	return next_item(sorter, item);
}
