// SPDX-License-Identifier: MIT
/* The methods that need no value index: the log, whole or in parts, and the key tree. */
#include "log/scan.h"

#include "log/snapshot.h"
#include "query/filter.h"
#include "query/key_range.h"
#include "query/parallel.h"
#include "query/plan.h"
#include "query/prefetch.h"
#include "tenant/tenant.h"

#define STEPS_PER_TICK 32U

void scan_open(struct search *search, struct log_scan *scan)
{
	log_scan_open(scan, &search->run->tenant->log, search->run->snapshot);
	if (search->need == NEED_NOTHING && !search_is_filtered(search))
		scan->values = VALUES_UNREAD;
}

int scan_next(struct search *search, struct log_scan *scan, struct record *record)
{
	int ret;

	/* A damaged record is no loss to a search that its key rules out. */
	do {
		ret = log_scan_next(scan, record);
	} while (ret == -KVSSD_SC_DAMAGED && record->key_len &&
		 !key_bounds_accept(&search->keys, record->key, record->key_len));
	search->run->report.records_read += ret == 1;
	return ret;
}

static int offer_all(struct search *search, struct log_scan *scan)
{
	struct record record;
	int ret = 0;

	while (!ret && (ret = scan_next(search, scan, &record)) > 0)
		ret = search_offer(search, &record);
	return ret;
}

/* It starts alone, since a search that ends soon would not repay the start of any jobs. */
static int offer_all_in_parallel(struct search *search, struct log_scan *scan,
				 const struct parallel_shape *shape)
{
	struct record record;
	int ret = 0;

	for (uint64_t bytes = 0; !ret && bytes < shape->serial_bytes; bytes += record.ref.size) {
		ret = scan_next(search, scan, &record);
		if (ret <= 0)
			return ret;
		ret = search_offer(search, &record);
	}
	return ret ?: parallel_scan(search, scan, shape);
}

int scan_log(struct search *search)
{
	struct parallel_shape shape;
	struct log_scan scan;
	int ret;

	scan_open(search, &scan);
	if (parallel_plan(search, &shape))
		ret = offer_all_in_parallel(search, &scan, &shape);
	else
		ret = offer_all(search, &scan);
	log_scan_close(&scan);
	search->read_whole_log = !ret;
	return ret;
}

static int offer_unpruned(struct search *search, struct pruner *pruner)
{
	struct prefetcher *prefetcher = prefetcher_create(search->run, pruner);
	int ret = prefetcher ? 0 : -KVSSD_SC_NO_MEMORY;
	struct log_scan scan;

	scan_open(search, &scan);
	while (!ret && (ret = prefetcher_next(prefetcher, &scan)) > 0)
		ret = offer_all(search, &scan);
	log_scan_close(&scan);
	prefetcher_free(prefetcher);
	return ret;
}

int scan_summarized(struct search *search, const struct accesses *summaries)
{
	struct pruner *pruner;
	int ret = pruner_open(search->run, summaries, search->filter.group_count, &pruner) ?:
			  offer_unpruned(search, pruner);

	pruner_close(pruner);
	return ret;
}

int estimate_summarized(struct search *search, const struct accesses *summaries, uint64_t *bytes)
{
	const struct snapshot *snapshot = search->run->snapshot;
	uint64_t record_bytes = snapshot->log_bytes / MAX(snapshot->keys, 1);
	struct pruner *pruner;
	struct span span;
	int ret = pruner_open(search->run, summaries, search->filter.group_count, &pruner);

	for (*bytes = 0; !ret && (ret = pruner_next(pruner, &span)) > 0; ret = 0) {
		if (span.offset && span.end_offset > span.offset)
			*bytes += span.end_offset - span.offset;
		else
			*bytes += (span.end - span.first) * record_bytes;
	}
	pruner_close(pruner);
	return ret;
}

int estimate_key_tree(struct search *search, uint64_t *entries)
{
	struct key_range range;

	key_range_of(&search->keys, &range);
	*entries = 0;
	if (key_range_is_passed(&range, range.from, false))
		return 0;
	return tree_estimate(search->run->tenant->primary.tree, range.from.bytes, range.from.len,
			     range.to.bytes, range.to.len, entries);
}

static int offer_entry(struct search *search, const struct tree_entry *entry)
{
	bool proven = !search_is_filtered(search);

	if (!proven || search->need != NEED_NOTHING)
		return search_fetch(search, &entry->ref, proven, search_batch(search));
	return search_take(search,
			   &(struct match){ entry->key, entry->key_len, entry->ref, NULL, NULL });
}

static int walk_keys(struct search *search, struct tree_iter *iter, const struct key_range *range)
{
	struct snapshot *snapshot = search->run->snapshot;
	bool descending = search_keys_fall(search);
	struct tree_entry entry;
	int ret = 0;

	for (uint32_t steps = 1; !ret && (ret = tree_iter_next(iter, &entry)) > 0; steps++) {
		if (key_range_is_passed(range, (struct text){ entry.key, entry.key_len },
					descending))
			return 0;
		ret = steps % STEPS_PER_TICK ? 0 :
					       run_tick(search->run, STEPS_PER_TICK * STEP_WORK);
		ret = ret ?: snapshot_sees(snapshot, entry.ref.number);
		if (ret > 0) {
			if (!descending)
				tree_iter_pass_key(iter);
			ret = offer_entry(search, &entry);
		} else if (!ret && snapshot_proves_dead(snapshot, entry.ref.number)) {
			tree_iter_pass_dead(iter, snapshot->id);
		}
	}
	return ret;
}

int scan_key_tree(struct search *search)
{
	struct key_range range;
	struct tree_iter *iter;
	int ret =
		tree_iter_open(search->run->tenant->primary.tree, search_keys_fall(search), &iter);

	if (ret)
		return ret;
	if (search->take_record && !search_is_filtered(search))
		search->fetcher.visit = search->take_record;
	key_range_of(&search->keys, &range);
	if (search_keys_fall(search))
		tree_iter_seek(iter, range.to.bytes, range.to.len);
	else if (range.from.len)
		tree_iter_seek(iter, range.from.bytes, range.from.len);
	ret = walk_keys(search, iter, &range);
	tree_iter_close(iter);
	return ret;
}
