/* SPDX-License-Identifier: MIT */
/* The consumers of a query's matches. Each completes the search and runs it. */
#ifndef KVSSD_QUERY_OUTPUT_H
#define KVSSD_QUERY_OUTPUT_H

#include "query/search.h"

/* rows.c */
int output_records(struct search *search);
/* group.c */
int output_groups(struct search *search);
/* select.c: appends the object that holds the selected attributes. */
int select_from(struct query_run *run, struct document *document, struct buffer *out);
/* hint.c: reports attributes that are never there, or never of a literal's type. */
int output_hints(const struct search *finished);

#endif
