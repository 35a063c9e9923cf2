// SPDX-License-Identifier: MIT
/*
 * The method that gives an index's matches in key order. The entries that a value index has for one
 * value in one class, a posting list, are in the order of their records' keys. So a search for a few
 * values can seek in their lists and merge them, and a page costs the same wherever it starts.
 */
#include "index/vas.h"
#include "query/key_range.h"
#include "query/plan.h"
#include "sched/memory.h"
#include "tenant/tenant.h"

#define LISTS_MAX 16U
#define SOURCE_BYTES (5U << 10) /* about what an iterator takes for each sorted run */

struct posting_list {
	struct vas_cursor cursor;
	struct vas_entry entry; /* its key is NULL at the end */
	uint64_t proves;
};

struct postings {
	struct search *search;
	struct key_range keys;
	uint32_t count;
	uint64_t bytes; /* that the lists' iterators take */
	struct posting_list *lists; /* NULL while they are only counted */
};

static struct text key_of(const struct posting_list *list)
{
	return (struct text){ list->entry.key, list->entry.key_len };
}

static int advance(struct postings *postings, struct posting_list *list)
{
	struct search *search = postings->search;
	int ret = run_tick(search->run, STEP_WORK) ?: vas_cursor_next(&list->cursor, &list->entry);

	if (ret <= 0 || key_range_is_passed(&postings->keys, key_of(list), search->descending))
		list->entry.key = NULL;
	return MIN(ret, 0);
}

static int open_list(struct postings *postings, struct posting_list *list, struct index *index,
		     enum vas_class class, const struct range *value)
{
	struct search *search = postings->search;
	struct text start = search->descending ? postings->keys.to : postings->keys.from;
	int err = vas_cursor_open(&list->cursor, index, search->run->snapshot, search->descending);

	if (err)
		return err;
	vas_cursor_seek(&list->cursor, class, value);
	if (start.bytes)
		vas_cursor_seek_key(&list->cursor, class, &value->from, start.bytes, start.len);
	return advance(postings, list);
}

static bool is_one_whole_value(const struct range *range)
{
	struct range point = { .from = range->from };

	range_of_prefix(&point);
	return point.from.len < INDEX_KEY_MAX &&
	       key_length(point.from.bytes, point.from.len) == point.from.len &&
	       !index_key_compare(&point.to, &range->to);
}

/* 0, SEARCH_GIVEN_UP if the access takes other ranges or too many, or an error. */
static int add_lists(struct postings *postings, const struct access *access)
{
	static const struct index_bounds overflow = {
		.ranges = { 1, { { { 1, { KEY_ARRAY } }, { 1, { KEY_ARRAY + 1 } } } } },
	};
	const struct index_bounds *bounds[] = { &access->single, &access->multiple, &overflow };
	int ret = 0;

	for (enum vas_class class = VAS_SINGLE; !ret && class < VAS_CLASSES; class ++) {
		struct bounds_cursor pieces = { 0 };

		if (!vas_has_class(access->index, class))
			continue;
		while (!ret && (ret = bounds_next(bounds[class], &pieces)) > 0) {
			struct posting_list *list;

			if (postings->count == LISTS_MAX || !is_one_whole_value(&pieces.range))
				return SEARCH_GIVEN_UP;
			postings->bytes += (access->index->tree->run_count + 1ULL) * SOURCE_BYTES;
			list = postings->lists ? &postings->lists[postings->count] : NULL;
			postings->count++;
			ret = 0;
			if (list) {
				list->proves = bounds[class]->proves;
				ret = open_list(postings, list, access->index, class,
						&pieces.range);
			}
		}
	}
	return ret;
}

int choose_postings(struct search *search, const struct accesses *lookups, uint64_t *chosen)
{
	struct postings all = { .search = search };
	uint64_t mask = 0;

	*chosen = 0;
	for (uint32_t group = 0; group < search->filter.group_count; group++) {
		for_each_bit(i, lookups->of_group[group]) {
			uint32_t count = all.count;
			uint64_t bytes = all.bytes;
			int ret;

			if (lookups->of_group[group] & mask)
				break;
			ret = add_lists(&all, lookups->at[i]);
			if (ret < 0)
				return ret;
			mask |= ret ? 0 : BIT(i);
			all.count = ret ? count : all.count;
			all.bytes = ret ? bytes : all.bytes;
		}
		if (!(lookups->of_group[group] & mask))
			return 0;
	}
	*chosen = all.bytes <= run_memory_share(search->run) ? mask : 0;
	return 0;
}

static struct posting_list *foremost(const struct postings *postings)
{
	struct posting_list *best = NULL;

	for (uint32_t i = 0; i < postings->count; i++) {
		struct posting_list *list = &postings->lists[i];

		if (list->entry.key && (!best || (compare_texts(key_of(list), key_of(best)) > 0) ==
							 postings->search->descending))
			best = list;
	}
	return best;
}

/* The snapshot sees one record of a key, so the lists that have the key all name that record. */
static int offer_record_of(struct postings *postings, struct posting_list *first)
{
	const struct vas_entry *entry = &first->entry;
	struct search *search = postings->search;
	uint64_t conditions = first->proves;
	bool proven;

	for (uint32_t i = 0; i < postings->count; i++) {
		struct posting_list *list = &postings->lists[i];
		int err;

		if (list == first || !list->entry.key ||
		    list->entry.ref.number != entry->ref.number)
			continue;
		conditions |= list->proves;
		err = advance(postings, list);
		if (err)
			return err;
	}
	proven = proves_filter(&search->filter, conditions);
	/* No match may overtake those that are waiting to be read. */
	if (!proven || search->need != NEED_NOTHING || fetcher_count(&search->fetcher))
		return search_fetch(search, &entry->ref, proven, search_batch(search));
	return search_take(search,
			   &(struct match){ entry->key, entry->key_len, entry->ref, NULL, NULL });
}

int merge_postings(struct search *search, const struct accesses *lookups, uint64_t chosen)
{
	struct postings postings = { .search = search };
	struct posting_list *list;
	int ret = 0;

	postings.lists = mem_borrow_firmly(search->run->sched, LISTS_MAX * sizeof(*list));
	if (!postings.lists)
		return -KVSSD_SC_NO_MEMORY;
	key_range_of(&search->keys, &postings.keys);
	/* A writer may have added a class since the choice was made, and so the plan may give up. */
	for_each_bit(i, chosen)
		ret = ret ?: add_lists(&postings, lookups->at[i]);
	while (!ret && (list = foremost(&postings)))
		ret = offer_record_of(&postings, list) ?: advance(&postings, list);
	while (postings.count)
		vas_cursor_close(&postings.lists[--postings.count].cursor);
	mem_return(search->run->sched, postings.lists);
	return ret;
}
