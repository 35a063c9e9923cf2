/* SPDX-License-Identifier: MIT */
/* A cursor on a ledger's tenant, which stays open while the ledger changes. */
#ifndef KVSSD_TESTING_VIEW_H
#define KVSSD_TESTING_VIEW_H

#include "ledger.h"

struct view {
	struct ledger *ledger;
	struct question question;
	int id;
	int last; /* the result of the last read */
	struct buffer rows;
	struct value *at_start;
};

void view_open(struct view *view, struct ledger *ledger, struct question question);
/* Reads up to this many bytes, unless the cursor has ended. True if there are more. */
bool view_read(struct view *view, uint32_t room);
/*
 * Reads the rest, and closes. The rows must show the tenant as it was at the start,
 * also if they end in an error. Returns that error, or 0.
 */
int view_finish(struct view *view);

#endif
