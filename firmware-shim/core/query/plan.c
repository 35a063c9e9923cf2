// SPDX-License-Identifier: MIT
#include "query/plan.h"

#include "index/vas.h"
#include "log/scan.h"
#include "log/snapshot.h"
#include "query/filter.h"
#include "query/set.h"
#include "tenant/tenant.h"

#define ENTRY_BYTES 32 /* in a tree, roughly */
#define FETCH_BYTES 256 /* a scan reads this much in the time that one more address takes */
#define SAMPLED_MEMBERS 32
#define UNKNOWN_SELECTIVITY 4 /* one in so many passes a condition that no index knows */
/* A scan parses every record and an index does not, so a scan is charged this many pages more. */
#define SCAN_HANDICAP 4
#define PATIENCE_MIN 16U

struct planner {
	struct search *search;
	struct query_run *run;
	struct plan *plan;
	uint64_t records, record_bytes, log_bytes, page;
	uint64_t matches; /* expected */
};

/* value * part / whole, for a part that counts as at most the whole. */
static uint64_t share_of(uint64_t value, uint64_t part, uint64_t whole)
{
	if (part >= whole)
		return value;
	for (; whole >> 20; whole >>= 1)
		part = (part + 1) >> 1;
	return value / whole * part + DIV_ROUND_UP(value % whole * part, whole);
}

/*
 * The bytes that it takes to read so many records. They may lie side by side or each in a page
 * of its own, and no statistic says which, so take the mean. Reads in log order take no page
 * twice, and so never more than the log.
 */
static uint64_t fetch_cost(const struct planner *planner, uint64_t count, bool in_log_order)
{
	uint64_t adjacent = count * planner->record_bytes;
	uint64_t scattered = adjacent + count * planner->page;

	if (in_log_order)
		scattered = MIN(scattered, planner->log_bytes);
	return (adjacent + scattered) / 2 + count * FETCH_BYTES;
}

static bool considers(const struct planner *planner, enum kvssd_plan kind)
{
	return !planner->run->query->plan || planner->run->query->plan == kind;
}

static void propose(struct planner *planner, enum method method, uint64_t cost)
{
	bool forced = planner->run->query->plan && method >= BY_SUMMARIES;

	if (forced || cost <= planner->plan->cost) {
		planner->plan->method = method;
		planner->plan->cost = cost;
	}
}

/* Each estimate costs reads, so a large set is estimated from its first members. */
static int estimate_bounds(struct access *access, enum vas_class class,
			   const struct index_bounds *bounds)
{
	struct bounds_cursor cursor = { 0 };
	uint64_t sum = 0, pieces = 0, entries;
	int ret = vas_has_class(access->index, class);

	while (ret > 0 && pieces < SAMPLED_MEMBERS && (ret = bounds_next(bounds, &cursor)) > 0) {
		ret = vas_estimate(access->index, class, &cursor.range, &entries) ?: 1;
		sum += ret > 0 ? MAX(entries, 1) : 0;
		pieces++;
	}
	access->entries += ret > 0 && bounds->set ? sum * bounds->set->count / pieces : sum;
	return MIN(ret, 0);
}

static int create_estimated(struct planner *planner, struct index *index, uint64_t group,
			    struct access **created)
{
	const struct index_bounds all = { .ranges = { 1, { range_of_tags(KEY_NUMBER, KEY_END) } } };
	struct access *access = access_create(planner->run, index, group);
	struct tree_size size;
	int err;

	*created = access;
	if (!access)
		return -KVSSD_SC_NO_MEMORY;
	err = estimate_bounds(access, VAS_SINGLE, &access->single)	       ?:
		      estimate_bounds(access, VAS_MULTIPLE, &access->multiple) ?:
		      estimate_bounds(access, VAS_OVERFLOW, &all);
	tree_size(index->tree, &size);
	access->entries = MIN(access->entries, size.entries);
	return err;
}

/* The value indexes that help with a group, narrowest first. */
struct candidates {
	uint32_t count;
	struct access *at[KVSSD_INDEXES_MAX];
};

static int find_candidates(struct planner *planner, uint64_t group, struct candidates *candidates)
{
	const struct search *search = planner->search;
	const struct tenant *tenant = planner->run->tenant;
	/*
	 * With no condition, an index can still serve a consumer that needs only its attribute.
	 * The records that it lacks have no such attribute, so only their number matters.
	 */
	bool may_cover = !group && search->need == NEED_ATTR && !search->needs_key &&
			 !key_bounds_are_set(&search->keys);
	int err = 0;

	for (uint32_t i = 0; !err && i < tenant->index_count; i++) {
		struct index *index = tenant->indexes[i];
		uint32_t place = candidates->count;
		struct access *access;

		if (index->kind != KVSSD_INDEX_VALUE ||
		    !(may_cover ? index_usable_attr(planner->run, index) == search->attr :
				  index_helps(planner->run, index, group)))
			continue;
		err = create_estimated(planner, index, group, &access);
		if (!access)
			break;
		for (; place && candidates->at[place - 1]->entries > access->entries; place--)
			candidates->at[place] = candidates->at[place - 1];
		candidates->at[place] = access;
		candidates->count++;
	}
	return err;
}

static uint64_t expected_matches(const struct planner *planner, uint64_t group,
				 const struct candidates *candidates)
{
	uint64_t matches = planner->records;

	for (uint32_t i = 0; i < candidates->count; i++) {
		matches = share_of(matches, candidates->at[i]->entries, planner->records);
		group &= ~candidates->at[i]->single.proves;
	}
	for (; group; group &= group - 1)
		matches = DIV_ROUND_UP(matches, UNKNOWN_SELECTIVITY);
	return matches;
}

/* The cost of intersecting the first so many candidates. */
static uint64_t lookup_cost(const struct planner *planner, uint64_t group,
			    const struct candidates *candidates, uint32_t count)
{
	const struct search *search = planner->search;
	bool streams = count == 1 && search->filter.group_count == 1;
	uint64_t cost = 0, fetched = planner->records, unproven = group;

	for (uint32_t i = 0; i < count; i++) {
		cost += candidates->at[i]->entries * ENTRY_BYTES + (i ? planner->page : 0);
		fetched = share_of(fetched, candidates->at[i]->entries, planner->records);
		unproven &= ~candidates->at[i]->single.proves;
	}
	if (!unproven && search_defers_values(search))
		fetched = MIN(fetched, search->wanted);
	if (unproven || !search_is_served_by(search, streams ? candidates->at[0]->attr : NULL))
		cost += fetch_cost(planner, fetched, true);
	if (!streams)
		return cost;
	return share_of(cost, search_remaining(search),
			expected_matches(planner, group, candidates));
}

/* Adds to *cost, or makes it UNLIMITED if no index serves the group. */
static int plan_group(struct planner *planner, uint32_t number, uint64_t *cost)
{
	uint64_t group = planner->search->filter.groups[number], least = UNLIMITED;
	struct candidates candidates = { 0 };
	uint32_t chosen = 0;
	int err = find_candidates(planner, group, &candidates);

	planner->matches += expected_matches(planner, group, &candidates);
	for (uint32_t count = 1; count <= candidates.count; count++) {
		uint64_t with_these = lookup_cost(planner, group, &candidates, count);

		if (with_these < least) {
			least = with_these;
			chosen = count;
		}
	}
	planner->plan->lookups.of_group[number] = 0;
	for (uint32_t i = 0; i < candidates.count; i++) {
		if (i >= chosen)
			access_free(planner->run, candidates.at[i]);
		else if (!accesses_add(planner->run, &planner->plan->lookups, number,
				       candidates.at[i]))
			least = UNLIMITED;
	}
	*cost = MAX(*cost, least) == UNLIMITED ? UNLIMITED : *cost + least;
	return err;
}

static int consider_indexes(struct planner *planner)
{
	uint64_t cost = 0;
	int err = 0;

	for (uint32_t i = 0; !err && i < planner->search->filter.group_count; i++)
		err = plan_group(planner, i, &cost);
	if (cost != UNLIMITED && considers(planner, KVSSD_PLAN_INDEX))
		propose(planner, BY_INDEXES, cost);
	return err;
}

static int mark_buckets(struct planner *planner, const struct access *access,
			const struct index_bounds *bounds, struct bucket_set *buckets)
{
	struct bounds_cursor cursor = { 0 };
	int ret = access->index->kind == KVSSD_INDEX_BITMAP;

	while (ret > 0 && (ret = bounds_next(bounds, &cursor)) > 0) {
		summary_mark_range(access->index, &cursor.range, buckets);
		ret = run_tick(planner->run, 4 * STEP_WORK) ?: 1;
	}
	return ret;
}

static int add_summaries(struct planner *planner, uint32_t number)
{
	uint64_t group = planner->search->filter.groups[number];
	const struct tenant *tenant = planner->run->tenant;
	int err = 0;

	planner->plan->summaries.of_group[number] = 0;
	for (uint32_t i = 0; !err && i < tenant->index_count; i++) {
		struct index *index = tenant->indexes[i];
		struct access *access;

		if (index->kind == KVSSD_INDEX_VALUE || !index_helps(planner->run, index, group))
			continue;
		access = access_create(planner->run, index, group);
		if (!access)
			return -KVSSD_SC_NO_MEMORY;
		err = mark_buckets(planner, access, &access->single, &access->single_buckets) ?:
			      mark_buckets(planner, access, &access->multiple,
					   &access->multiple_buckets);
		accesses_add(planner->run, &planner->plan->summaries, number, access);
	}
	return err;
}

/*
 * A pruned scan never costs more than a whole one. Its exact cost takes a read of the summaries,
 * so that is worked out only if an index is the rival, and costs more than that read.
 */
static int consider_summaries(struct planner *planner)
{
	struct plan *plan = planner->plan;
	uint64_t cost = planner->log_bytes, summary_bytes = 0;
	int err;

	for (uint32_t i = 0; i < planner->search->filter.group_count; i++) {
		err = add_summaries(planner, i);
		if (err || !plan->summaries.of_group[i])
			return err;
	}
	for (uint32_t i = 0; i < plan->summaries.count; i++) {
		struct tree_size size;

		tree_size(plan->summaries.at[i]->index->tree, &size);
		summary_bytes += size.pages * BLOB_PAGE;
	}
	if (plan->method != BY_LOG && plan->cost > summary_bytes + SUMMARY_PAGE) {
		err = estimate_summarized(planner->search, &plan->summaries, &cost);
		if (err)
			return err;
	}
	propose(planner, BY_SUMMARIES, cost + SCAN_HANDICAP * planner->page);
	return 0;
}

static int consider_key_tree(struct planner *planner)
{
	struct search *search = planner->search;
	bool reads_values = search->need != NEED_NOTHING || search_is_filtered(search);
	uint64_t entries, cost;
	int err;

	if (reads_values && !search->wants_key_order && !key_bounds_are_set(&search->keys))
		return 0;
	err = estimate_key_tree(search, &entries);
	if (err)
		return err;
	cost = entries * ENTRY_BYTES + (reads_values ? fetch_cost(planner, entries, false) : 0);
	if (!search->sort)
		cost = share_of(cost, search->wanted,
				share_of(planner->matches, entries, planner->records));
	if (!planner->run->query->plan || planner->plan->method == BY_LOG)
		propose(planner, BY_KEY_TREE, cost);
	return 0;
}

static int consider_postings(struct planner *planner)
{
	struct search *search = planner->search;
	struct plan *plan = planner->plan;
	uint64_t entries = 0, proven = 0, visits;
	int err = choose_postings(search, &plan->lookups, &plan->postings);

	if (err || !plan->postings)
		return err;
	for_each_bit(i, plan->postings) {
		entries += plan->lookups.at[i]->entries;
		proven |= plan->lookups.at[i]->single.proves;
	}
	visits = share_of(entries, search->wanted, planner->matches);
	if (search->need == NEED_NOTHING && proves_filter(&search->filter, proven))
		propose(planner, BY_POSTINGS, visits * ENTRY_BYTES);
	else
		propose(planner, BY_POSTINGS,
			visits * ENTRY_BYTES + fetch_cost(planner, visits, false));
	return 0;
}

/* A walk that gives up has cost what its fallback will, so a wrong guess at most doubles the cost. */
static int consider_walks(struct planner *planner)
{
	const struct search *search = planner->search;
	struct plan *plan = planner->plan;
	uint64_t fallback_cost = plan->cost;
	int err = 0;

	plan->fallback = plan->method;
	if (primary_is_ordered(&planner->run->tenant->primary))
		err = consider_key_tree(planner);
	if (err || !search->wants_key_order)
		return err;
	if (considers(planner, KVSSD_PLAN_INDEX))
		err = consider_postings(planner);
	if (plan->method != plan->fallback && search->wanted != UNLIMITED)
		plan->patience = PATIENCE_MIN + fallback_cost / fetch_cost(planner, 1, false);
	return err;
}

static int consider_order(struct planner *planner, struct index *index)
{
	const struct search *search = planner->search;
	uint64_t group = search->filter.group_count == 1 ? search->filter.groups[0] : 0;
	uint64_t visits, cost;
	struct access *access;
	int err = create_estimated(planner, index, group, &access);

	if (err) {
		access_free(planner->run, access);
		return err;
	}
	visits = share_of(access->entries, search->wanted, planner->matches);
	cost = visits * ENTRY_BYTES;
	if (search->filter.groups[0] != access->single.proves ||
	    !search_is_served_by(search, access->attr))
		cost += fetch_cost(planner, visits, false);
	if (cost <= planner->plan->cost || planner->run->query->plan)
		planner->plan->in_order = access;
	else
		access_free(planner->run, access);
	return 0;
}

static struct index *index_in_order(const struct planner *planner)
{
	const struct search *search = planner->search;
	const struct tenant *tenant = planner->run->tenant;

	if (!search->sort || search->wanted == UNLIMITED || search->resumable ||
	    !considers(planner, KVSSD_PLAN_INDEX))
		return NULL;
	for (uint32_t i = 0; i < tenant->index_count; i++)
		if (tenant->indexes[i]->kind == KVSSD_INDEX_VALUE &&
		    index_usable_attr(planner->run, tenant->indexes[i]) == search->sort)
			return tenant->indexes[i];
	return NULL;
}

int plan_search(struct search *search, struct plan *plan)
{
	struct query_run *run = search->run;
	struct planner planner = { .search = search, .run = run, .plan = plan };
	bool has_key_tree = primary_is_ordered(&run->tenant->primary);
	struct index *index;
	int err;

	plan->lookups.count = 0;
	plan->summaries.count = 0;
	plan->in_order = NULL;
	plan->patience = 0;
	/* A plain scan streams, however many keys there are, and needs no estimates. */
	plan->method = BY_KEY_TREE;
	if (has_key_tree && search->wants_key_order && !search_is_filtered(search))
		return 0;

	planner.page = run->sched->port->geometry.page_size;
	planner.records = MAX(run->snapshot->keys, 1);
	planner.record_bytes = run->snapshot->log_bytes / planner.records;
	planner.log_bytes = log_scan_pages(&run->tenant->log) * planner.page;
	plan->method = BY_LOG;
	plan->cost = planner.log_bytes + SCAN_HANDICAP * planner.page;
	err = consider_indexes(&planner);
	if (!err && considers(&planner, KVSSD_PLAN_SUMMARY))
		err = consider_summaries(&planner);
	err = err ?: consider_walks(&planner);
	index = index_in_order(&planner);
	return !err && index ? consider_order(&planner, index) : err;
}

void plan_free(struct search *search, struct plan *plan)
{
	accesses_clear(search->run, &plan->lookups);
	accesses_clear(search->run, &plan->summaries);
	access_free(search->run, plan->in_order);
}
