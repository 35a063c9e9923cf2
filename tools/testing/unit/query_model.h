/* SPDX-License-Identifier: MIT */
/* A plain model of queries, on json-c, which shares nothing with the firmware's. */
#ifndef KVSSD_TESTING_QUERY_MODEL_H
#define KVSSD_TESTING_QUERY_MODEL_H

#include <stdbool.h>

#include <json-c/json.h>

#include "kvssd.h"

#define SPEC_ITEMS 8

struct model_record {
	char *key;
	char *text;
	json_object *object; /* NULL if the text is no object */
};

/* Its records are in key order, and stay until model_free(). */
struct model {
	size_t count;
	struct model_record *records;
};

struct spec_condition {
	enum kvssd_clause_type type; /* OR too */
	enum kvssd_compare op;
	unsigned int flags;
	const char *attr, *other;
	size_t literal_count;
	char *literals[SPEC_ITEMS];
};

struct spec_column {
	enum kvssd_aggregate aggregate;
	const char *attr;
};

/* A THEN clause: an attribute of records, or a cell of groups. */
struct spec_then {
	const char *attr;
	int cell;
	bool descending;
};

struct spec {
	size_t condition_count, select_count, group_by_count, aggregate_count;
	struct spec_condition conditions[2 * SPEC_ITEMS];
	const char *select[SPEC_ITEMS], *group_by[SPEC_ITEMS];
	struct spec_column aggregates[SPEC_ITEMS];
	char *prefix, *from, *to, *after;
	bool key_order, any_order, keys_only, grouped;
	bool descending; /* of the sort, or else of the key order */
	const char *sort; /* of records */
	int sort_cell; /* of groups; -1 is none */
	size_t then_count;
	struct spec_then thens[SPEC_ITEMS];
	long limit; /* -1 is none */
	enum kvssd_plan plan;
};

void model_add(struct model *model, const char *key, const char *text, size_t len);
void model_free(struct model *model);
/* The values that a path ends at, with arrays not yet taken apart. The caller puts the list. */
json_object *model_values(json_object *object, const char *path);
/*
 * All rows, without the limit, as a JSON array. A record is [key, value], where
 * the value is its text or what was selected. A group is the list of its cells.
 */
json_object *model_answer(const struct model *model, const struct spec *spec);
/* Numbers are the same if their values are. */
bool model_same(json_object *a, json_object *b);

/* query_random.c */
struct vocabulary {
	size_t count;
	char *paths[KVSSD_INDEXES_MAX];
};

extern uint64_t query_seed;
unsigned int random_below(size_t bound);
/* The caller frees it. */
char *random_record(unsigned int number);
void vocabulary_of_random_records(struct vocabulary *vocabulary);
void vocabulary_of(const struct model *model, struct vocabulary *vocabulary);
void vocabulary_free(struct vocabulary *vocabulary);
void random_spec(const struct model *model, const struct vocabulary *vocabulary, struct spec *spec);
void spec_free(struct spec *spec);

#endif
