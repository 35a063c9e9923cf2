/* SPDX-License-Identifier: MIT */
/* Opens cursors. A cursor borrows its handle's channel, so it must be closed first. */
#ifndef KVSSD_LIB_CURSOR_H
#define KVSSD_LIB_CURSOR_H

#include "bookmark.h"
#include "channel.h"

int cursor_open(struct channel *channel, struct request *request, struct kvssd_cursor **cursor);
/* Sends a list of clauses. The cursor takes the report row for kvssd_cursor_explain(). */
int cursor_open_query(struct kvssd *kv, const void *clauses, size_t len,
		      struct kvssd_cursor **cursor);
/* Runs an ioctl that takes the cursor. */
int cursor_send(struct kvssd_cursor *cursor, uint32_t ioctl, const void *data, size_t len);
/* Lets a query's cursor seek and go backwards. It frees the bookmark. */
void cursor_take_bookmark(struct kvssd_cursor *cursor, struct bookmark *bookmark);
/* Sends a list of clauses to delete by, and reads the counts to their end. */
int cursor_delete_matches(struct kvssd *kv, const void *clauses, size_t len, uint64_t *deleted);

#endif
