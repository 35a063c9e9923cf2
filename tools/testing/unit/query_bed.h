/* SPDX-License-Identifier: MIT */
/* For tests of queries: an image in a scratch folder, whose failures fail the test. */
#ifndef KVSSD_TESTING_QUERY_BED_H
#define KVSSD_TESTING_QUERY_BED_H

#include <setjmp.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include <cmocka.h>

#include "kvssd.h"

#define LINEITEM_OPTIONS                                                                        \
	"--key l_orderkey,l_linenumber --columns "                                              \
	"l_orderkey,l_partkey,l_suppkey,l_linenumber,l_quantity,l_extendedprice,l_discount,"    \
	"l_tax,l_returnflag,l_linestatus,l_shipdate,l_commitdate,l_receiptdate,l_shipinstruct," \
	"l_shipmode,l_comment"

#define must(call) bed_check(call, #call, __LINE__)

long bed_check(long result, const char *call, int line);
/* Formats a fresh image, which is then used with an arena of this size. */
void bed_start(const char *memory);
int bed_end(void **state);
const char *bed_image(void);
struct kvssd *bed_create(const char *name, enum kvssd_mode mode);
struct kvssd *bed_open(const char *name);
/* Pipes a shell command, run in KVSSD_DATA, into kvctl load. Skips the test without data. */
void bed_load(const char *name, const char *source, const char *options);

/*
 * A query from words: terms, and "count", "keys", "order", "or", "limit N", "sort A", "desc A",
 * "select A", "by A", "sum A", "max A", "join A" (to "id"), "with TERM", "prefix P", "after K",
 * "reverse" or "plan N".
 */
#define QUERY(...) bed_query((const char *const[]){ __VA_ARGS__, NULL })
struct kvssd_query *bed_query(const char *const *words);

/* Frees the query. */
struct kvssd_cursor *bed_find(struct kvssd *kv, struct kvssd_query *query);
/* Reads the rows that are left, and closes the cursor. */
struct kvssd_explain bed_finish(struct kvssd_cursor *cursor);
struct kvssd_explain bed_explain(struct kvssd *kv, struct kvssd_query *query);
/* A cell of a group's row that holds an integer. */
int64_t bed_cell(const struct kvssd_row *row, unsigned int place);
/* The value is a format, and the key is the number in seven digits. */
__attribute__((format(printf, 3, 4))) void bed_put(struct kvssd *kv, unsigned int key,
						   const char *format, ...);

#endif
