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
#define KVSSD_LETS_MAX 128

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
	/* These two need KVSSD_HAS_EXPRESSIONS. */
	KVSSD_Q_LET = 20, /* in later clauses, attr names what the program arg computes */
	KVSSD_Q_WHERE = 21, /* a filter. arg: __u64 masks of PARTs; all those of some mask hold */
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
#define KVSSD_Q_STRING (1U << 1) /* TERM, IN: a literal is a string; escapes are decoded */
#define KVSSD_Q_WITH (1U << 2) /* a condition on the last JOIN's other record */
#define KVSSD_Q_DESC (1U << 3) /* KEY_ORDER, SORT, THEN */
#define KVSSD_Q_INCLUSIVE (1U << 4) /* KEY_AFTER: arg itself too */
#define KVSSD_Q_NUMBER (1U << 5) /* TERM, IN: a literal is a number; 0 and 1 equal false and true */
#define KVSSD_Q_PART (1U << 6) /* a condition that is in no group, but serves the WHERE */

struct kvssd_clause {
	__u8 type;
	__u8 op;
	__u8 flags;
	__u8 attr_len;
	__u32 arg_len;
};

/*
 * A program computes one value from a record, on a stack. It is a byte that counts its attributes,
 * each of those after a byte of length, and then instructions. Each of them is a byte and perhaps
 * an operand. It replaces the topmost values, here a, b and c from the bottom up, by its result.
 * Documentation/expressions.md says what the operations mean.
 */
#define KVSSD_EXPR_MAX 16384 /* bytes */
#define KVSSD_EXPR_ATTRS_MAX 32
#define KVSSD_EXPR_DEPTH_MAX 32 /* of the stack */
#define KVSSD_EXPR_PIECES_MAX 128 /* values on the stack, counting each part of a concatenation */
#define KVSSD_EXPR_STEPS_MAX (16U << 20) /* for one record; a step is about a byte of text */

enum kvssd_instruction {
	/* These give 1, 0 or null. */
	KVSSD_X_EQ = 1, /* a = b. The first six are numbered as enum kvssd_compare. */
	KVSSD_X_NE = 2,
	KVSSD_X_LT = 3,
	KVSSD_X_LE = 4,
	KVSSD_X_GT = 5,
	KVSSD_X_GE = 6,
	KVSSD_X_LIKE = 7, /* a like b; operand: an ASCII escape character, or 0 */
	KVSSD_X_MEMBER = 8, /* leaves a, and above it: b or a = c */
	KVSSD_X_FOUND = 9, /* drops a, and gives the truth of b */
	KVSSD_X_IS_NULL = 10,
	KVSSD_X_NOT = 11,
	KVSSD_X_AND = 12,
	KVSSD_X_OR = 13,
	/* These take nothing from the stack. */
	KVSSD_X_NULL = 14,
	KVSSD_X_INTEGER = 15, /* operand: __u64 */
	KVSSD_X_REAL = 16, /* operand: double */
	KVSSD_X_TEXT = 17, /* operand: a __u16 length, and the bytes */
	KVSSD_X_LOAD = 18, /* operand: a byte, which counts the program's attributes from 0 */

	KVSSD_X_NEGATE = 19,
	KVSSD_X_ADD = 20,
	KVSSD_X_SUBTRACT = 21,
	KVSSD_X_MULTIPLY = 22,
	KVSSD_X_DIVIDE = 23,
	KVSSD_X_REMAINDER = 24,
	KVSSD_X_ABS = 25,
	KVSSD_X_ROUND = 26, /* round(a, b) */
	KVSSD_X_CONCAT = 27,
	KVSSD_X_LOWER = 28,
	KVSSD_X_UPPER = 29,
	KVSSD_X_LENGTH = 30,
	KVSSD_X_SUBSTR = 31, /* substr(a, b, c) */
	KVSSD_X_COALESCE = 32, /* coalesce(a, b) */
	KVSSD_X_CHOOSE = 33, /* case when c then b else a end */
	KVSSD_X_TO_INTEGER = 34,
	KVSSD_X_TO_REAL = 35,
	KVSSD_X_TO_TEXT = 36,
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
