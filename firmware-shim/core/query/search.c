// SPDX-License-Identifier: MIT
#include "query/search.h"

#include "query/filter.h"
#include "query/plan.h"

#define BATCH_FLOOR_MAX 1024U

bool match_walk_next(struct match_walk *walk, struct value *value)
{
	if (walk->reads)
		return walk_next(&walk->walk, value);
	if (!walk->known)
		return false;
	*value = *walk->known;
	walk->known = NULL;
	return true;
}

static void note_position(struct search *search, const struct match *match)
{
	struct search_position *last = &search->last;

	if (search->in_key_order) {
		last->key_len = match->key_len;
		memcpy(last->key, match->key, match->key_len);
	} else {
		fw_assert(match->ref.number > last->number);
		last->number = match->ref.number;
	}
}

int search_take(struct search *search, const struct match *match)
{
	if (unlikely(search->resumable || search->patience))
		note_position(search, match);
	fw_assert(search->need != NEED_VALUE || match->document);
	search->matched++;
	return search->take(search, match);
}

static int offer(struct search *search, const struct record *record, bool proven)
{
	struct document document;
	int ret = run_tick(search->run, 2 * STEP_WORK + record->value_len / 4);

	if (ret || !key_bounds_accept(&search->keys, record->key, record->key_len))
		return ret;
	document_open(&document, search->unit, record->value, record->value_len);
	ret = proven ? 1 : filter_accepts(search->run, &search->filter, &document);
	if (ret <= 0)
		return ret;
	return search_take(search, &(struct match){ record->key, record->key_len, record->ref,
						    &document, NULL });
}

int search_offer(struct search *search, const struct record *record)
{
	return offer(search, record, false);
}

int search_offer_proven(struct search *search, const struct record *record)
{
	return offer(search, record, true);
}

static int offer_fetched(void *context, const struct record *record)
{
	struct search *search = context;

	return offer(search, record, search->batch_proven);
}

int search_fetch(struct search *search, const struct record_ref *ref, bool proven,
		 uint64_t remaining)
{
	int ret;

	search->batch_proven = proven && (search->batch_proven || !fetcher_count(&search->fetcher));
	ret = fetcher_add(&search->fetcher, ref);
	if (unlikely(search->patience) && !proven && !ret) {
		if (search->patience == 1)
			return fetcher_flush(&search->fetcher) ?: SEARCH_GIVEN_UP;
		search->patience--;
	}
	if (ret || fetcher_count(&search->fetcher) < MAX(remaining, search->batch_floor))
		return ret;
	/* A batch that left matches wanted suggests that most records fail, so read more at once. */
	if (!search->batch_proven)
		search->batch_floor = MIN(2 * search->batch_floor + 1, BATCH_FLOOR_MAX);
	return fetcher_flush(&search->fetcher);
}

static int follow(struct search *search, struct plan *plan, enum method method)
{
	search->plan = KVSSD_PLAN_SCAN;
	search->in_key_order = method == BY_KEY_TREE || method == BY_POSTINGS;
	search->fetcher.has_neighbours = method == BY_KEY_TREE;
	switch (method) {
	case BY_KEY_TREE:
		return scan_key_tree(search);
	case BY_POSTINGS:
		search->plan = KVSSD_PLAN_INDEX;
		return merge_postings(search, &plan->lookups, plan->postings);
	case BY_SUMMARIES:
		search->plan = KVSSD_PLAN_SUMMARY;
		return scan_summarized(search, &plan->summaries);
	case BY_INDEXES:
		search->plan = KVSSD_PLAN_INDEX;
		if (search_defers_values(search))
			search->need = NEED_NOTHING;
		return look_up(search, &plan->lookups);
	default:
		return scan_log(search);
	}
}

static int follow_best(struct search *search, struct plan *plan)
{
	bool answered = false;
	int err;

	if (plan->in_order) {
		search->plan = KVSSD_PLAN_INDEX;
		err = look_up_in_order(search, plan->in_order, plan->cost, &answered);
		if (err || answered)
			return err;
		search->matched = 0;
		search->fetcher.refs.len = 0;
		search->forget(search);
	}
	search->patience = plan->patience;
	err = follow(search, plan, plan->method);
	if (err == SEARCH_GIVEN_UP) {
		search->patience = 0;
		search->forget(search);
		err = follow(search, plan, plan->fallback);
	}
	return err ?: fetcher_flush(&search->fetcher);
}

void search_reset(struct search *search)
{
	search->plan = KVSSD_PLAN_SCAN;
	search->in_key_order = false;
	search->read_whole_log = false;
	search->matched = 0;
	search->patience = 0;
	search->last.number = 0;
	search->last.key_len = 0;
	search->unit = vector_unit(0);
	search->fetcher = (struct fetcher){ search->run, offer_fetched, search, .refs = { 0 } };
}

int search_run(struct search *search)
{
	struct plan plan;
	int ret;

	search_reset(search);
	ret = plan_search(search, &plan) ?: follow_best(search, &plan);
	plan_free(search, &plan);
	fetcher_free(&search->fetcher);
	return MIN(ret, 0);
}
