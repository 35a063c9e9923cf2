/* SPDX-License-Identifier: MIT */
/* Opens cursors. A cursor borrows its handle's channel, so it must be closed first. */
#ifndef KVSSD_LIB_CURSOR_H
#define KVSSD_LIB_CURSOR_H

#include "channel.h"

int cursor_open(struct channel *channel, struct request *request, struct kvssd_cursor **cursor);
/*
 * Sends a list of clauses, for kvssd_find(). The cursor takes the report row
 * for kvssd_cursor_explain().
 */
int cursor_open_query(struct kvssd *kv, const void *clauses, size_t len,
		      struct kvssd_cursor **cursor);

#endif
