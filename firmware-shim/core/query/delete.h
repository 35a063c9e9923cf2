/* SPDX-License-Identifier: MIT */
/*
 * The deleter takes the rows of a query that deletes its matches. It deletes them in small batches
 * through the write path, while the search goes on, and writes the count after each batch.
 *
 * Invariants:
 * 1. A record is deleted only if it has been checked, and is still its key's record under the
 *    tenant's lock. So a writer that comes in between never loses what does not match.
 * 2. The query's snapshot lets go of what is deleted, so the room comes back as the query runs.
 */
#ifndef KVSSD_QUERY_DELETE_H
#define KVSSD_QUERY_DELETE_H

#include "log/record.h"
#include "query/run.h"

/* Sets run->deleter, once the query's sets are built. May wait. */
int deleter_start(struct query_run *run);
/* Takes a match of the snapshot. May wait. */
int deleter_add(struct deleter *deleter, const uint8_t *key, uint32_t key_len,
		const struct record_ref *ref);
/*
 * Given the search's result: deletes the last batch unless that is an error, makes all durable, and
 * frees the deleter. Returns the first error. May wait.
 */
int deleter_finish(struct query_run *run, int err);

#endif
