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

struct log_scan;

enum method {
	BY_LOG,
	BY_KEY_TREE,
	BY_SUMMARIES,
	BY_INDEXES,
};

struct plan {
	enum method method;
	uint64_t cost; /* the bytes of the flash pages that it is expected to read */
	struct accesses lookups, summaries;
	struct access *in_order; /* to try first, for a top-K; or NULL */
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
/* Offers the records within the search's key bounds, by rising key. May wait. */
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

#endif
