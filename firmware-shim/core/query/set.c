// SPDX-License-Identifier: MIT
#include "query/set.h"

#include "base/search.h"
#include "sched/memory.h"

#define KEYS_PER_FILTER_WORD 4

struct set *set_create(struct query_run *run)
{
	struct set *set = mem_borrow_firmly(run->sched, sizeof(*set));

	if (!set)
		return NULL;
	*set = (struct set){ .run = run, .sorter = sorter_create(run, UNLIMITED) };
	if (set->sorter)
		return set;
	set_free(set);
	return NULL;
}

void set_free(struct set *set)
{
	if (!set)
		return;
	sorter_free(set->sorter);
	spill_free(set->run, &set->spill);
	mem_return(set->run->sched, set->memory);
	mem_return(set->run->sched, set);
}

static int probe_key(struct query_run *run, const struct value *value, struct item *item)
{
	struct buffer *probe = &run->scratch;
	int err;

	probe->len = 0;
	err = buffer_add_key(run, probe, value);
	*item = (struct item){ .key = probe->bytes, .key_len = probe->len };
	return err;
}

int set_add(struct set *set, const struct value *value)
{
	struct item item;
	int err = probe_key(set->run, value, &item);

	fw_assert(set->sorter);
	set->has_null |= value->type == VALUE_NULL;
	set->added++;
	set->added_bytes += item_size(&item);
	set->largest = MAX(set->largest, item_size(&item));
	err = err ?: sorter_add(set->sorter, &item);
	return !err && sorter_is_partial(set->sorter) ? SPILL_LOST : err;
}

/* The scratch buffer holds the member before. A set is of use only whole, in one pass. */
static int next_distinct(struct set *set, struct item *item)
{
	struct buffer *last = &set->run->scratch;
	int ret;

	do {
		ret = sorter_next(set->sorter, item);
	} while (ret > 0 && set->count &&
		 !bytes_compare(item->key, item->key_len, last->bytes, last->len));
	if (ret <= 0)
		return !ret && sorter_is_partial(set->sorter) ? SPILL_LOST : ret;
	set->count++;
	return buffer_set(set->run, last, item->key, item->key_len) ?: 1;
}

static int keep_in_memory(struct set *set)
{
	uint8_t *p = set->memory + (size_t)set->added * sizeof(*set->members);
	struct item item;
	int ret;

	set->members = (void *)set->memory;
	while ((ret = next_distinct(set, &item)) > 0) {
		fw_assert(set->count <= set->added);
		set->members[set->count - 1] = p;
		item_pack(p, &item);
		p += item_size(&item);
	}
	return ret;
}

static uint64_t *filter_word(const struct set *set, const struct item *item, uint64_t *bits)
{
	uint64_t hash = bytes_hash(0, item->key, item->key_len);

	*bits = BIT(hash & 63) | BIT(hash >> 6 & 63) | BIT(hash >> 12 & 63) | BIT(hash >> 18 & 63);
	return &set->filter[(hash >> 32) * set->filter_words >> 32];
}

static void note_spilled(struct set *set, const struct item *item)
{
	uint64_t bits, *word = filter_word(set, item, &bits);
	struct fence *fence = &set->fences[set->fence_count];

	*word |= bits;
	if (set->fence_count == set->fence_capacity ||
	    set->spill.bytes < set->fence_count * set->fence_spacing)
		return;
	fence->position = set->spill.bytes;
	fence->len = (uint8_t)MIN(item->key_len, FENCE_KEY_MAX);
	memcpy(fence->key, item->key, fence->len);
	set->fence_count++;
}

static int keep_on_flash(struct set *set)
{
	uint32_t half = run_memory_share(set->run) / 2, window = spill_window(set->largest);
	size_t fence_bytes, filter_bytes;
	struct spill_writer writer;
	struct item item;
	int ret;

	set->fence_capacity =
		(uint32_t)MIN(set->added_bytes / (BLOB_PAGE / 4) + 1, half / sizeof(struct fence));
	set->fence_spacing = set->added_bytes / set->fence_capacity + 1;
	set->filter_words = (uint32_t)MIN(set->added / KEYS_PER_FILTER_WORD + 1, half / 8);
	fence_bytes = set->fence_capacity * sizeof(struct fence);
	filter_bytes = set->filter_words * sizeof(*set->filter);
	set->memory = mem_borrow_firmly(set->run->sched, fence_bytes + filter_bytes + window);
	if (!set->memory)
		return -KVSSD_SC_NO_MEMORY;
	set->fences = (void *)set->memory;
	set->filter = memset(set->memory + fence_bytes, 0, filter_bytes);
	spill_reader_open(&set->reader, set->run, &set->spill,
			  set->memory + fence_bytes + filter_bytes, window);
	set->reader.readahead = 1;

	ret = spill_begin(&writer, set->run, &set->spill);
	while (!ret && (ret = next_distinct(set, &item)) > 0) {
		note_spilled(set, &item);
		ret = spill_add(&writer, &item);
	}
	return spill_end(&writer, ret);
}

int set_seal(struct set *set)
{
	uint64_t size = set->added * sizeof(*set->members) + set->added_bytes + 1;
	int err;

	if (size <= mem_available(set->run->sched) / 2)
		set->memory = mem_borrow(set->run->sched, (size_t)size);
	err = set->memory ? keep_in_memory(set) : keep_on_flash(set);
	sorter_free(set->sorter);
	set->sorter = NULL;
	return err;
}

static bool precedes(const uint8_t *packed, const struct item *wanted)
{
	const struct item member = item_at(packed);

	return item_compare(&member, wanted) < 0;
}

static int search_memory(const struct set *set, const struct item *wanted, struct item *member)
{
	uint32_t place = lower_bound(i, 0, (uint32_t)set->count, precedes(set->members[i], wanted));

	if (place == set->count)
		return 0;
	*member = item_at(set->members[place]);
	return 1;
}

/*
 * Whether the member at a fence precedes the wanted key. A fence has only the start of its key,
 * which all members may share, as URLs do. If that cannot tell, the member is read.
 */
static bool fence_precedes(struct set *set, const struct fence *fence, const struct item *wanted,
			   int *err)
{
	int order = bytes_compare(fence->key, fence->len, wanted->key,
				  MIN(wanted->key_len, FENCE_KEY_MAX));
	struct item member;
	int ret;

	if (order || wanted->key_len <= FENCE_KEY_MAX || *err)
		return order < 0;
	spill_reader_seek(&set->reader, fence->position);
	ret = spill_reader_next(&set->reader, &member);
	*err = MIN(ret, 0);
	return ret > 0 && item_compare(&member, wanted) < 0;
}

static int search_flash(struct set *set, const struct item *wanted, struct item *member)
{
	int ret = 0;
	uint32_t place = lower_bound(i, 0, set->fence_count,
				     fence_precedes(set, &set->fences[i], wanted, &ret));

	if (ret)
		return ret;
	spill_reader_seek(&set->reader, place ? set->fences[place - 1].position : 0);
	do {
		ret = run_tick(set->run, STEP_WORK) ?: spill_reader_next(&set->reader, member);
	} while (ret > 0 && item_compare(member, wanted) < 0);
	return ret;
}

int set_first_from(struct set *set, const uint8_t *key, uint32_t len, struct item *member)
{
	const struct item wanted = { .key = key, .key_len = len };

	fw_assert(!set->sorter);
	return set->members ? search_memory(set, &wanted, member) :
			      search_flash(set, &wanted, member);
}

int set_has(struct query_run *run, struct set *set, const struct value *value)
{
	struct item wanted, member = { 0 };
	uint64_t bits;
	int ret;

	if (value->type == VALUE_OBJECT || value->type == VALUE_ARRAY)
		return 0;
	ret = probe_key(run, value, &wanted);
	if (ret)
		return ret;
	if (!set->members) {
		uint64_t word = *filter_word(set, &wanted, &bits);

		if ((word & bits) != bits)
			return 0;
	}
	ret = set_first_from(set, wanted.key, wanted.key_len, &member);
	return ret > 0 ? !item_compare(&member, &wanted) : ret;
}
