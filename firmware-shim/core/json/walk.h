/* SPDX-License-Identifier: MIT */
/*
 * A walk yields the values of an attribute in a document, in the order of its text.
 *
 * Invariants:
 * 1. It only moves forward, so a whole walk takes time in proportion to the document's length.
 * 2. Each step of the path opens at most two frames, so its stack cannot overflow.
 */
#ifndef KVSSD_JSON_WALK_H
#define KVSSD_JSON_WALK_H

#include "json/attr.h"

/* A container that the path leads into. */
struct walk_frame {
	uint16_t step; /* the place in the path that applies inside it */
	uint16_t arrays; /* open arrays that the path fans out over; 0 in other frames */
	bool picks; /* an array of which one element was wanted, and has been taken */
};

struct walk {
	const struct attr *attr;
	struct document *document;
	struct string_scanner scanner;
	bool verbatim;
	bool fanned_out; /* the path has gone through each element of an array */
	bool ended;
	uint32_t next_member; /* in the document's list */
	const uint8_t *p;
	uint32_t depth;
	struct walk_frame frames[2 * KVSSD_PATH_DEPTH_MAX + 1];
};

/*
 * An array at the end of the path gives VALUE_ARRAY and then its elements, and those of arrays
 * within it. A verbatim walk gives each value whole instead, as JSON text in the value's text and
 * len, and sets no other field. Never waits.
 */
void walk_open(struct walk *walk, const struct attr *attr, struct document *document,
	       bool verbatim);
/* False at the end. The value's text points into the document. Never waits. */
bool walk_next(struct walk *walk, struct value *value);

#endif
