/* SPDX-License-Identifier: MIT */
/*
 * Tells a user why a query may have found less than they meant, as when no record has
 * an attribute that it names. A hint never changes the rows. Only --delete stops for one.
 */
#ifndef KVCTL_QUERY_HINTS_H
#define KVCTL_QUERY_HINTS_H

#include "json.h"
#include "query/request.h"

/* It starts zeroed. */
struct hints {
	char last_key[KVSSD_KEY_MAX];
	size_t last_key_len;
	bool left_key_order;
	bool checked_inputs;
	struct string_set notes;
};

/* For each row of a sorted query: if all stay in key order, the attribute may be absent. */
void hints_watch(struct hints *hints, const struct kvssd_row *row);
/* After the query. It sends further queries only about attributes that no row had. */
void hints_gather(struct hints *hints, struct kvssd *kv, const struct request *request,
		  const struct kvssd_query_report *report, uint64_t matches);
/* Likewise for an attribute that is about to be, or has been, indexed. */
void hints_check_attr(struct hints *hints, struct kvssd *kv, const char *attr);
/* Likewise for the attributes that a query's expressions read. */
void hints_check_inputs(struct hints *hints, struct kvssd *kv, const struct kvssd_query *query);
/*
 * Notes each attribute of the conditions that no record has. Returns one that looks like a slip,
 * because records have a similar name or it stands in double quotes; or else NULL.
 */
const char *hints_find_slip(struct hints *hints, struct kvssd *kv, const struct request *request);
/* As hints_gather(), after a --delete that found nothing. */
void hints_for_no_deletion(struct hints *hints, struct kvssd *kv, const struct request *request);
/* Prints and frees the notes, once the tenant is closed. */
void hints_print(struct hints *hints);

#endif
