/* SPDX-License-Identifier: MIT */
/*
 * A query once it has been compiled, that is, checked and parsed.
 *
 * Invariants:
 * 1. Its texts point into the host's program, which outlives it.
 * 2. It has at most KVSSD_TERMS_MAX conditions, so a 64-bit mask names any set of them.
 * 3. IN and JOIN conditions are never negated, and are in every group.
 */
#ifndef KVSSD_QUERY_PROGRAM_H
#define KVSSD_QUERY_PROGRAM_H

#include "json/attr.h"
#include "query/query.h"

#define UNLIMITED UINT64_MAX

/* Masks have a bit for each condition. */
#define BIT(n) (1ULL << (n))
#define for_each_bit(bit, mask)                                                   \
	for (uint64_t bit##_rest = (mask), (bit);                                 \
	     bit##_rest && ((bit) = (uint64_t)__builtin_ctzll(bit##_rest), true); \
	     bit##_rest &= bit##_rest - 1)

struct text {
	const uint8_t *bytes; /* NULL if it was not given */
	uint32_t len;
};

struct condition {
	enum kvssd_clause_type type;
	enum kvssd_compare op;
	bool negated;
	uint8_t literal_type; /* KVSSD_Q_STRING, KVSSD_Q_NUMBER, or 0 for a bare literal */
	const struct attr *attr;
	const struct attr *other; /* COMPARE, JOIN */
	uint32_t reading_count; /* TERM: what the literal may mean, in rising order */
	struct value readings[2];
	struct text list; /* IN */
	uint64_t with; /* JOIN: the conditions on the other record */
	struct set *set; /* IN, JOIN: there while the query runs */
};

/* Holds if all the conditions of any group do. There is at least one group. */
struct filter {
	uint32_t group_count;
	const uint64_t *groups;
	uint64_t expected; /* conditions that most likely hold, and so are not worth a peek */
};

/* A SELECT, a GROUP_BY, a LET or an AGGREGATE other than COUNT. */
struct column {
	enum kvssd_aggregate aggregate;
	const struct attr *attr;
	struct text name;
};

struct columns {
	uint32_t count;
	struct column *at;
};

struct key_bounds {
	struct text prefix, from, to;
};

/* A SORT or a THEN. */
struct sort_term {
	struct text name;
	const struct attr *attr; /* of records */
	uint32_t cell; /* of groups */
	bool descending;
};

struct query {
	struct sched *sched;
	uint32_t condition_count;
	struct condition *conditions;
	uint32_t group_count;
	uint64_t groups[KVSSD_TERMS_MAX]; /* each includes the filters */
	uint64_t parts; /* the conditions that serve the WHERE clause */
	struct key_bounds keys; /* KEY_AFTER is folded into them */
	uint8_t after[KVSSD_KEY_MAX + 1]; /* the bytes of that bound */

	bool key_order, keys_descend, keys_only, deletes;
	bool grouped; /* its rows are groups */
	uint32_t sort_count;
	struct sort_term *sorts; /* each orders the ties of those before it */
	uint64_t limit;
	struct columns select, group_by, aggregates, lets;
	enum kvssd_plan plan; /* or 0 */
	uint64_t scattered_reads; /* counted as it runs */

	uint32_t attr_count;
	struct attr *attrs; /* each is there once, so their addresses tell them apart */
	struct computed *computed; /* a list */
};

/*
 * The values that a literal equals, in rising order: a bare 5 is a number and a string. type is a
 * condition's literal_type. Returns how many, one or two. Never waits.
 */
uint32_t literal_readings(struct text literal, uint8_t type, struct value readings[2]);
/* Takes the first literal off an IN clause's list. False if there is no whole one. Never waits. */
bool list_next(struct text *list, struct text *literal);

#endif
