/* SPDX-License-Identifier: MIT */
/*
 * A layout is the text of a document without its scalars: the names, the punctuation and the
 * spaces. Most records of a log share a few layouts. To compare a record with one is faster than
 * to validate it and walk its paths, and tells as much. Nothing here waits.
 *
 * Invariant: a text that has a layout is an object, and a path leads to the scalars at the same
 * places in it as in the document from which the layout was taken.
 */
#ifndef KVSSD_JSON_LAYOUT_H
#define KVSSD_JSON_LAYOUT_H

#include "json/attr.h"

#define LAYOUT_STEPS_MAX 64U
#define LAYOUT_PIECE_MAX 16U
#define LAYOUT_SLACK 48U /* so many bytes after a text must be readable, whatever they hold */

/* The answers of layout_place() that are no place. */
#define LAYOUT_NO_VALUE 0xfeU
#define LAYOUT_NO_SCALAR 0xffU /* an object, an array, or several values */

/* What the first document had after a piece. Another may have any scalar in place of a scalar. */
enum layout_gap {
	GAP_NONE,
	GAP_STRING,
	GAP_OTHER,
};

/* A piece of the text, and what follows it. A scalar's place is that of its step. */
struct layout_step {
	uint8_t piece[LAYOUT_PIECE_MAX];
	uint32_t bits; /* one for each byte of the piece */
	uint8_t len;
	uint8_t gap;
	uint8_t width; /* that the scalar has had in each document so far, or 0 */
};

struct layout {
	uint32_t count;
	struct layout_step steps[LAYOUT_STEPS_MAX];
};

/* Where a document has its scalars. */
struct scalars {
	struct scalar {
		const uint8_t *start, *end;
	} at[LAYOUT_STEPS_MAX];
	uint64_t escaped; /* a bit for each string that has an escape */
};

/* Takes a document's layout. False if it is no object, or takes too many steps. */
bool layout_take(struct layout *layout, struct document *document, struct scalars *scalars);
/* Which scalar is the one value of a path, in the document from which the layout was taken. */
uint8_t layout_place(const struct layout *layout, const struct attr *path,
		     struct document *document, const struct scalars *scalars);
/* Whether a document has this layout, and if so, where its scalars are. */
bool layout_fits(struct layout *layout, const struct document *document, struct scalars *scalars);

/* The value at a place. */
void scalar_read(const struct scalars *scalars, uint8_t place, struct value *value);

#endif
