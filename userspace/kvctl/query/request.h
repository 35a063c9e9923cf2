/* SPDX-License-Identifier: MIT */
/* What the command line of find or scan asks for: a query, and how to show its rows. */
#ifndef KVCTL_QUERY_REQUEST_H
#define KVCTL_QUERY_REQUEST_H

#include "command.h"
#include "kvssd.h"
#include "string_set.h"

enum shape {
	SHAPE_RECORDS,
	SHAPE_KEYS,
	SHAPE_VALUES,
	SHAPE_RAW,
	SHAPE_COUNT,
	SHAPE_GROUPS,
};

/* In the order of --format's choices. */
enum form {
	FORM_JSONL,
	FORM_CSV,
	FORM_TABLE,
};

/* A selected path, or a member of a group's line. */
struct result_member {
	const char *name;
	const char *attr; /* NULL for a group's count */
	bool seen; /* some row had more than null here */
	bool seen_text; /* some group had a string here */
	enum kvssd_aggregate aggregate; /* or 0 */
};

/* What a bit of the report's masks stands for. */
struct request_term {
	const char *text;
	const char *attr;
	const char *other_attr; /* of --compare and --join */
	bool has_literal;
};

struct request {
	struct kvssd_query *query;
	enum shape shape;
	enum form form;
	bool explain;
	bool has_bound; /* on the keys */
	bool unguarded; /* --no-guard */
	char terminator;
	uint64_t limit;
	const char *sort; /* of records; NULL for groups */
	const char *thens[KVSSD_THEN_MAX];
	size_t then_count;
	struct result_member members[KVSSD_SELECT_MAX];
	size_t member_count;
	struct request_term terms[KVSSD_TERMS_MAX];
	size_t term_count;
	struct string_set lets; /* the names that --let defines */
	struct string_set expressions; /* of --where and --let, as they were typed */
	struct string_set strings; /* owns the names and attributes above */
};

extern const struct command_option request_options[];

/* These report wrong usage and return an enum status. */
int request_parse(struct request *request, const struct args *args, bool in_key_order);
/* --sort, --then, --desc and --after, once the rest of the output is known. */
int request_parse_order(struct request *request, const struct args *args, bool in_key_order);
/* Terms and filters. It reads --in's files, so no image is open yet. */
int request_parse_terms(struct request *request, const struct args *args);
/* Turns the library's refusal of an argument, if err is one, into a message. */
int request_refusal(int err, const struct arg *arg);
void request_free(struct request *request);

#endif
