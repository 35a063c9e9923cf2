/* SPDX-License-Identifier: MIT */
/* Tells a user why a query may not have found what they meant. */
#ifndef KVCTL_QUERY_HINTS_H
#define KVCTL_QUERY_HINTS_H

#include "json.h"
#include "query/request.h"
#include "string_set.h"

/* It starts zeroed. */
struct hints {
	char last_key[KVSSD_KEY_MAX];
	size_t last_key_len;
	bool left_key_order;
	struct string_set notes;
};

/* For each row of a sorted query: rows in key order suggest that the sort found nothing. */
void hints_watch(struct hints *hints, const struct kvssd_row *row);
/* After the query. It asks the device further only where it has a suspicion. */
void hints_gather(struct hints *hints, struct kvssd *kv, const struct request *request,
		  const struct kvssd_query_report *report, uint64_t matches);
/* Likewise for an attribute that is about to be, or has been, indexed. */
void hints_check_attr(struct hints *hints, struct kvssd *kv, const char *attr);
/* Prints and frees the notes, once the tenant is closed. */
void hints_print(struct hints *hints);

#endif
