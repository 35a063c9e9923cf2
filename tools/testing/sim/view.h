/* SPDX-License-Identifier: MIT */
/* A cursor on an oracle's tenant, which stays open while the oracle changes. */
#ifndef KVSSD_TESTING_VIEW_H
#define KVSSD_TESTING_VIEW_H

#include "oracle.h"

struct view {
	struct oracle *oracle;
	struct question question;
	int id;
	int last; /* the result of the last read */
	struct buffer rows;
	struct value *at_start;
};

void view_open(struct view *view, struct oracle *oracle, struct question question);
/* Reads up to this many bytes, unless the cursor has ended. True if there are more. */
bool view_read(struct view *view, uint32_t room);
/*
 * Reads the rest, and closes. The rows must show the tenant as it was at the start,
 * also if they end in an error. Returns that error, or 0.
 */
int view_finish(struct view *view);

#endif
