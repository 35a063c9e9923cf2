/* SPDX-License-Identifier: MIT */
/* A search finds the records that pass a filter, and hands each to its consumer once. */
#ifndef KVSSD_QUERY_SEARCH_H
#define KVSSD_QUERY_SEARCH_H

#include "json/walk.h"
#include "query/fetch.h"

/* From take(), and up through a plan: no more records are wanted. */
#define SEARCH_DONE 1

/* The less a consumer needs of a value, the more often an index alone can serve it. */
enum value_need {
	NEED_NOTHING,
	NEED_ATTR,
	NEED_VALUE,
};

struct match {
	const uint8_t *key;
	uint32_t key_len;
	struct record_ref ref;
	struct document *document; /* NULL if the value was not read */
	const struct value *known; /* then, all there is of the needed attribute; or NULL */
};

struct match_walk {
	const struct value *known;
	bool reads;
	struct walk walk;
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
	bool descending;
	/* Any so many matches will do or, with an order, the first so many in it. */
	uint64_t wanted;
	int (*take)(struct search *search, const struct match *match);
	/* With a sort: drop all that was taken, because another plan starts over. */
	int (*forget)(struct search *search);
	void *consumer;

	/* Set by the search. */
	enum kvssd_plan plan;
	bool in_key_order;
	bool read_whole_log;
	uint64_t matched;
	struct fetcher fetcher;
	bool batch_proven;
	uint32_t batch_floor;
	const struct vector_unit *unit;
};

/* The caller sets the fields above plan, and zeroes the others. */
int search_run(struct search *search);

/* A walk that also works on what an index knows. */
void match_walk_open(struct match_walk *walk, const struct match *match, const struct attr *attr);
bool match_walk_next(struct match_walk *walk, struct value *value);

/* For plans. These return 0, SEARCH_DONE or an error. */

static inline bool search_is_filtered(const struct search *search)
{
	return search->filter.groups[0];
}

int search_take(struct search *search, const struct match *match);
/* Checks a record that has been read. */
int search_offer(struct search *search, const struct record *record);
/*
 * Has a record read and offered, along with others. proven says that it passes
 * the filter. remaining is how many more matches are wanted, so no more is read.
 */
int search_fetch(struct search *search, const struct record_ref *ref, bool proven,
		 uint64_t remaining);

#endif
