/* SPDX-License-Identifier: MIT */
/*
 * The consumers of a query's matches, which turn them into rows.
 *
 * Invariant: each row is written once, however many searches that takes.
 */
#ifndef KVSSD_QUERY_OUTPUT_H
#define KVSSD_QUERY_OUTPUT_H

#include "query/search.h"

/* rows.c: completes the search, runs it, and writes records. May wait. */
int output_records(struct search *search);
/* group.c: completes the search, runs it, and writes groups. May wait. */
int output_groups(struct search *search);
/* select.c: appends the object that holds the selected attributes. May wait. */
int select_from(struct query_run *run, struct document *document, struct buffer *out);
/* hint.c: reports attributes that are never there, or never of a literal's type. May wait. */
int output_hints(const struct search *finished);

#endif
