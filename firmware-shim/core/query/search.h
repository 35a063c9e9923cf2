/* SPDX-License-Identifier: MIT */
/*
 * A search finds the records of a snapshot that pass a filter, and hands each such match to its
 * consumer. The planner chooses how: by the log, the key tree, summaries or value indexes.
 *
 * Invariants:
 * 1. One run of a search hands over each match once, unless it calls forget() in between. If it
 *    was in_key_order until then, it no longer is, and last has the key that it came to.
 * 2. A resumable search hands them over by rising record number or, if in_key_order, in that
 *    order. So if it fails, all the matches up to its last position have been taken, and no other.
 */
#ifndef KVSSD_QUERY_SEARCH_H
#define KVSSD_QUERY_SEARCH_H

#include "json/walk.h"
#include "query/computed.h"
#include "query/fetch.h"

/* From take(), and up through a plan: no more records are wanted. */
#define SEARCH_DONE 1
/* From search_fetch(), and up through a plan: it costs too much, and another must start over. */
#define SEARCH_GIVEN_UP 2

/* The less a consumer needs of a value, the more often an index alone can serve it. */
enum value_need {
	NEED_NOTHING,
	NEED_ATTR,
	NEED_VALUE,
};

/* What it points to is valid until take() returns. */
struct match {
	const uint8_t *key; /* promised only if the search needs_key */
	uint32_t key_len;
	struct record_ref ref;
	struct document *document; /* NULL if the value was not read */
	const struct value *known; /* then, all there is of the needed attribute; or NULL */
};

/* Yields the values of a match's attribute, from its document or from what an index knows. */
struct match_walk {
	const struct value *known;
	bool reads;
	struct walk walk;
};

/* The last match that was taken: its key if the search is in_key_order, and else its number. */
struct search_position {
	uint64_t number;
	uint32_t key_len;
	uint8_t key[KVSSD_KEY_MAX];
};

struct search {
	struct query_run *run;
	struct filter filter;
	struct key_bounds keys;
	enum value_need need;
	const struct attr *attr; /* for NEED_ATTR */
	bool needs_key;
	bool wants_key_order;
	const struct attr *sort;
	bool descending; /* of the sort, or of the key order */
	bool orders_ties; /* the consumer does, by more than their keys */
	bool resumable; /* see invariant 2; it rules out some plans */
	/* Any so many matches will do or, with an order, the first so many in it. */
	uint64_t wanted;
	/* Returns 0, SEARCH_DONE or an error. May wait. */
	int (*take)(struct search *search, const struct match *match);
	/*
	 * If not NULL, a search without a filter that walks the key tree may hand over its records
	 * here instead. It is given the search, and counts the match itself. As take() otherwise.
	 */
	int (*take_record)(void *search, const struct record *record);
	/* With an order: drops the matches held, because another plan starts over. Never waits. */
	void (*forget)(struct search *search);
	/*
	 * If not NULL, a parallel scan may hand a match over in two steps instead. reduce() runs
	 * in a job, and adds all that the consumer needs of its value to an empty buffer. If it
	 * fails, take() gets the match. take_reduced() gets several results, and is as take().
	 */
	int (*reduce)(const struct search *search, struct query_run *job, struct document *document,
		      struct buffer *reduced);
	int (*take_reduced)(struct search *search, const struct text *reduced, uint32_t count);
	void *consumer;

	/* Set by the search. */
	enum kvssd_plan plan;
	bool in_key_order;
	bool read_whole_log;
	uint64_t matched;
	struct fetcher fetcher;
	bool batch_proven; /* all the records in the fetcher are known to pass the filter */
	uint32_t batch_floor; /* the fetcher is not flushed with fewer */
	uint64_t patience; /* if not 0, it gives up on reading so many more unproven records */
	const struct vector_unit *unit;
	struct search_position last; /* kept only if it is resumable, or may give up */
};

/*
 * The caller sets the fields above plan, and zeroes the others. It may run a search again.
 * Returns 0 or an error, which is SPILL_LOST if a set of the filter was revoked. May wait.
 */
int search_run(struct search *search);
/* Puts a search at its start, as search_run() does first. Never waits. */
void search_reset(struct search *search);

/* Returns 0, or the error of an expression. May wait. */
static inline int match_walk_open(struct query_run *run, struct match_walk *walk,
				  const struct match *match, const struct attr *attr)
{
	int err;

	walk->known = match->known;
	walk->reads = match->document;
	if (!walk->reads)
		return 0;
	err = run_compute(run, &attr, match->document);
	walk_open(&walk->walk, attr, match->document, false);
	return err;
}

/* False at the end. Never waits. */
bool match_walk_next(struct match_walk *walk, struct value *value);

/* Never waits. */
static inline bool search_is_filtered(const struct search *search)
{
	return search->filter.groups[0];
}

/* Whether a walk along the keys goes backwards. For a falling sort it does not. Never waits. */
static inline bool search_keys_fall(const struct search *search)
{
	return search->wants_key_order && search->descending;
}

/* The rest is for plans. These return 0, SEARCH_DONE or an error. */

/* Hands over a record that is known to match. May wait. */
int search_take(struct search *search, const struct match *match);
/* Checks a record that has been read, and hands it over if it matches. May wait. */
int search_offer(struct search *search, const struct record *record);
/* The same for one that is known to pass the filter. May wait. */
int search_offer_proven(struct search *search, const struct record *record);
/*
 * Has a record read and offered, in a batch with others. proven says that it passes the filter.
 * remaining is how many more matches are wanted, so that no more is read. May wait.
 */
int search_fetch(struct search *search, const struct record_ref *ref, bool proven,
		 uint64_t remaining);

#endif
