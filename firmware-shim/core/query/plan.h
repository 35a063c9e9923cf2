/* SPDX-License-Identifier: MIT */
/*
 * The query planner, and the methods that it chooses among to carry out a search.
 *
 * Invariant: all methods find the same matches. They differ in cost, and in the order of matches.
 */
#ifndef KVSSD_QUERY_PLAN_H
#define KVSSD_QUERY_PLAN_H

#include "query/access.h"
#include "query/search.h"

#define SHORT_PAGE_MAX 4096U
#define FIRST_BATCH 16U

struct log_scan;

enum method {
	BY_LOG,
	BY_KEY_TREE,
	BY_SUMMARIES,
	BY_INDEXES,
	BY_POSTINGS,
};

struct plan {
	enum method method;
	uint64_t cost; /* the bytes of the flash pages that it is expected to read */
	struct accesses lookups, summaries;
	struct access *in_order; /* to try first, for a top-K; or NULL */
	uint64_t postings; /* BY_POSTINGS: a mask of the lookups to merge */
	/*
	 * A walk in key order is cheap only if matches come as often as was guessed. Unless patience
	 * is 0, it ends once it has checked so many records, and the fallback finds the rest.
	 */
	uint64_t patience;
	enum method fallback;
};

/* Picks the cheapest method. plan_free() follows, even after an error. May wait. */
int plan_search(struct search *search, struct plan *plan);
/* May wait. */
void plan_free(struct search *search, struct plan *plan);

/* The methods return 0, SEARCH_DONE or an error, and may leave a batch to be flushed. */

/* scan.c */

/* Opens a scan of the whole log. The caller closes it with log_scan_close(). Never waits. */
void scan_open(struct search *search, struct log_scan *scan);
/* 1 with a record that is valid until the next call, 0 at the end, or an error. May wait. */
int scan_next(struct search *search, struct log_scan *scan, struct record *record);
/* Offers every record, by rising number. May wait. */
int scan_log(struct search *search);
/* Offers the records within the search's key bounds, in key order. May wait. */
int scan_key_tree(struct search *search);
/* About how many entries scan_key_tree() would read. May wait. */
int estimate_key_tree(struct search *search, uint64_t *entries);
/*
 * Offers the records of the pages that the summaries do not rule out, by rising number. May wait.
 */
int scan_summarized(struct search *search, const struct accesses *summaries);
/* About how many bytes scan_summarized() would read. May wait. */
int estimate_summarized(struct search *search, const struct accesses *summaries, uint64_t *bytes);

/* lookup.c */

/* Offers the records that value indexes name. May wait. */
int look_up(struct search *search, const struct accesses *lookups);
/*
 * Reads an index in the order of the sort, until it has the wanted matches. It gives up,
 * unanswered, on reading more than budget bytes or running out of values. May wait.
 */
int look_up_in_order(struct search *search, struct access *access, uint64_t budget, bool *answered);

/* postings.c */

/*
 * Picks a lookup for each group that asks only for a few whole values. Leaves a mask of them, or 0
 * if some group has none. May wait.
 */
int choose_postings(struct search *search, const struct accesses *lookups, uint64_t *chosen);
/* Offers the records that those lookups name, in key order. May wait. */
int merge_postings(struct search *search, const struct accesses *lookups, uint64_t chosen);

/* Whether a record that satisfies these conditions passes the filter. Never waits. */
static inline bool proves_filter(const struct filter *filter, uint64_t proven)
{
	for (uint32_t i = 0; i < filter->group_count; i++)
		if (!(filter->groups[i] & ~proven))
			return true;
	return false;
}

/*
 * Whether it wants a short page in key order. An index has the keys, so its consumer can choose the
 * page first, and read only those values. Never waits.
 */
static inline bool search_defers_values(const struct search *search)
{
	return search->wants_key_order && search->wanted <= SHORT_PAGE_MAX;
}

/* Whether an index on attr tells the consumer all that it needs. Never waits. */
static inline bool search_is_served_by(const struct search *search, const struct attr *attr)
{
	return search->need == NEED_NOTHING || (search->need == NEED_ATTR && search->attr == attr);
}

/* How many more matches will end a search that takes them as they come. Never waits. */
static inline uint64_t search_remaining(const struct search *search)
{
	bool ends_early = !search->sort && (search->in_key_order || !search->wants_key_order);

	return ends_early ? search->wanted - search->matched : UNLIMITED;
}

/*
 * How many records a walk in key order reads at once. Without a limit it starts with few, since its
 * host may close it after the first rows. Never waits.
 */
static inline uint64_t search_batch(const struct search *search)
{
	if (search->wanted == UNLIMITED && search->wants_key_order)
		return MAX(search->matched, FIRST_BATCH);
	return search_remaining(search);
}

#endif
