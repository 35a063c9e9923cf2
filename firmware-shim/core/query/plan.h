/* SPDX-License-Identifier: MIT */
/* The ways to carry out a search, and the choice among them. */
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

/* plan_free() follows, even after an error. */
int plan_search(struct search *search, struct plan *plan);
void plan_free(struct search *search, struct plan *plan);

/* The methods return 0, SEARCH_DONE or an error, and may leave a batch to be flushed. */

/* scan.c */
void scan_open(struct search *search, struct log_scan *scan);
int scan_next(struct search *search, struct log_scan *scan, struct record *record);
int scan_log(struct search *search);
int scan_key_tree(struct search *search);
int estimate_key_tree(struct search *search, uint64_t *entries);
int scan_summarized(struct search *search, const struct accesses *summaries);
int estimate_summarized(struct search *search, const struct accesses *summaries, uint64_t *bytes);

/* lookup.c */
int look_up(struct search *search, const struct accesses *lookups);
/* It gives up, unanswered, on reading more than budget bytes or running out of values. */
int look_up_in_order(struct search *search, struct access *access, uint64_t budget, bool *answered);

/* Whether an index on attr tells the consumer all that it needs. */
static inline bool search_is_served_by(const struct search *search, const struct attr *attr)
{
	return search->need == NEED_NOTHING || (search->need == NEED_ATTR && search->attr == attr);
}

/* How many more matches will end a search that takes them as they come. */
static inline uint64_t search_remaining(const struct search *search)
{
	bool ends_early = !search->sort && (search->in_key_order || !search->wants_key_order);

	return ends_early ? search->wanted - search->matched : UNLIMITED;
}

#endif
