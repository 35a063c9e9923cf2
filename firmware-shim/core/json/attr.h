/* SPDX-License-Identifier: MIT */
/*
 * An attribute: a path into a JSON object, a field of a binary value, or the result of an
 * expression (expr/expr.h).
 *
 * Invariant: an attribute can be copied, and never changes. A parsed one has no pointers.
 */
#ifndef KVSSD_JSON_ATTR_H
#define KVSSD_JSON_ATTR_H

#include "json/scan.h"
#include "json/value.h"

struct expr;

enum attr_kind {
	ATTR_PATH,
	ATTR_UNSIGNED,
	ATTR_SIGNED,
	ATTR_FLOAT,
	ATTR_TEXT,
	ATTR_COMPUTED,
};

enum path_mark {
	MARK_NONE,
	MARK_DOT,
	MARK_SUBSCRIPT, /* at the bracket of [n] */
	MARK_END,
};

/*
 * A path is kept as one text, with marks where a step may end. A member's name
 * takes as many steps as it spells, which is how names with dots are found.
 */
struct attr {
	struct expr *expr; /* of a computed one */
	const struct value *value; /* where its last result is; NULL if it has none */
	enum attr_kind kind;
	uint32_t offset, size; /* of a field */
	uint32_t len;
	uint32_t last_name; /* where it starts; len if the path ends in no name */
	bool plain_name; /* only a \u escape could spell the last name otherwise */
	bool is_defined; /* by an expression that only names it, so it is no name for another */
	uint8_t text[KVSSD_ATTR_MAX + 1];
	uint8_t marks[KVSSD_ATTR_MAX + 1];
};

/* 0 or -KVSSD_SC_BAD_ATTR. Never waits. */
int attr_parse(struct attr *attr, const uint8_t *text, uint32_t len);
/* Whether both name the same values, however they were spelt. Never waits. */
bool attr_equal(const struct attr *a, const struct attr *b);
/*
 * For all but a path. False if the value is too short for the field. A NaN is null. Never waits.
 */
bool attr_read_field(const struct attr *attr, const struct document *document, struct value *value);

enum peek {
	PEEK_END,
	PEEK_VALUE,
	PEEK_UNSURE, /* only a walk can tell */
};

/*
 * Searches the raw text, without parsing it, and yields whatever follows the path's last name, at
 * any depth and in any text. If it comes to PEEK_END, it has yielded at least what a walk would,
 * so it can rule a record out but never in. Objects come without text. *position starts at 0.
 * Never waits.
 */
enum peek attr_peek(const struct attr *attr, const struct document *document, uint32_t *position,
		    struct value *value);

#endif
