/* SPDX-License-Identifier: (GPL-2.0 WITH Linux-syscall-note) OR MIT */
/*
 * A query is a list of clauses, each followed by attr_len bytes of an attribute
 * and arg_len bytes of an argument. An empty query yields every record. The
 * result is rows (kvssd_data.h), and its last row is the report.
 */
#ifndef _UAPI_KVSSD_QUERY_H
#define _UAPI_KVSSD_QUERY_H

#include "kvssd_data.h"

#define KVSSD_TERMS_MAX 64 /* TERM, COMPARE, HAS, IN and JOIN clauses in all */
#define KVSSD_PATH_DEPTH_MAX 32
#define KVSSD_JSON_DEPTH_MAX 1024 /* a deeper value has no attributes */
#define KVSSD_SELECT_MAX 64
#define KVSSD_GROUP_BY_MAX 8
#define KVSSD_AGGREGATES_MAX 16
#define KVSSD_THEN_MAX 8
#define KVSSD_LITERAL_MAX 65535

enum kvssd_clause_type {
	/* Conditions: ANDed, until an OR starts another group. */
	KVSSD_Q_TERM = 1, /* attr op arg */
	KVSSD_Q_COMPARE = 2, /* attr op (the attribute arg) */
	KVSSD_Q_HAS = 3, /* attr is there and is not null */
	KVSSD_Q_OR = 4,
	/* Filters, which apply to every group. */
	KVSSD_Q_IN = 5, /* arg: bare literals, each after a __u16 length */
	KVSSD_Q_JOIN = 6, /* attr = (the attribute arg) of another record */
	KVSSD_Q_KEY_PREFIX = 7,
	KVSSD_Q_KEY_FROM = 8,
	KVSSD_Q_KEY_TO = 9, /* exclusive */
	/* Order. With groups, SORT's attr names a member: "count", "sum(a)". */
	KVSSD_Q_KEY_ORDER = 10,
	KVSSD_Q_SORT = 11,
	KVSSD_Q_LIMIT = 12, /* arg: __u64 */
	/* What a row holds. */
	KVSSD_Q_KEYS_ONLY = 13,
	KVSSD_Q_SELECT = 14, /* one member of the object that replaces the value */
	KVSSD_Q_GROUP_BY = 15,
	KVSSD_Q_AGGREGATE = 16, /* op: enum kvssd_aggregate */
	KVSSD_Q_PLAN = 17, /* op: the only enum kvssd_plan to consider */
	/* These need KVSSD_HAS_PAGING, as does a descending KEY_ORDER. */
	KVSSD_Q_KEY_AFTER = 18, /* a filter: keys that follow arg, in KEY_ORDER's direction */
	KVSSD_Q_THEN = 19, /* after a SORT: orders its ties in the same way */
};

enum kvssd_compare {
	KVSSD_EQ = 1,
	KVSSD_NE = 2,
	KVSSD_LT = 3,
	KVSSD_LE = 4,
	KVSSD_GT = 5,
	KVSSD_GE = 6,
	KVSSD_PREFIX = 7,
};

enum kvssd_aggregate {
	KVSSD_COUNT = 1, /* takes no attr */
	KVSSD_SUM = 2,
	KVSSD_MIN = 3,
	KVSSD_MAX = 4,
	KVSSD_AVG = 5,
};

#define KVSSD_Q_NOT (1U << 0) /* a condition: it must not hold */
#define KVSSD_Q_STRING (1U << 1) /* TERM: arg was quoted; escapes are decoded */
#define KVSSD_Q_WITH (1U << 2) /* a condition on the last JOIN's other record */
#define KVSSD_Q_DESC (1U << 3) /* KEY_ORDER, SORT, THEN */
#define KVSSD_Q_INCLUSIVE (1U << 4) /* KEY_AFTER: arg itself too */

struct kvssd_clause {
	__u8 type;
	__u8 op;
	__u8 flags;
	__u8 attr_len;
	__u32 arg_len;
};

enum kvssd_cell_type {
	KVSSD_CELL_NULL = 0,
	KVSSD_CELL_FALSE = 1,
	KVSSD_CELL_TRUE = 2,
	KVSSD_CELL_INT = 3, /* __s64 */
	KVSSD_CELL_UINT = 4, /* __u64 */
	KVSSD_CELL_DOUBLE = 5,
	KVSSD_CELL_STRING = 6, /* escapes decoded */
	KVSSD_CELL_JSON = 7, /* any other value, as JSON text */
};

/*
 * A group's row has a cell for each GROUP_BY, one for its count, and one for
 * each AGGREGATE other than COUNT. len bytes follow each cell.
 */
struct kvssd_cell {
	__u8 type;
	__u8 reserved[3];
	__u32 len;
};

enum kvssd_plan {
	KVSSD_PLAN_SCAN = 1,
	KVSSD_PLAN_SUMMARY = 2,
	KVSSD_PLAN_INDEX = 3,
};

/* Both masks have a bit for each of the clauses that KVSSD_TERMS_MAX counts. */
struct kvssd_query_report {
	__u32 plan;
	__u32 reserved0;
	__u64 rows;
	__u64 flash_page_reads;
	__u64 primary_lookups;
	__u64 records_read;
	__u64 spilled_bytes;
	__u64 never_present; /* no record has the clause's attribute */
	__u64 never_typed; /* some have it, but never of the literal's type */
	__u64 reserved[2];
};

#endif
