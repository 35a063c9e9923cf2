/* SPDX-License-Identifier: MIT */
/*
 * Sorts items by key, in bounded memory. What does not fit is spilled to flash in sorted runs,
 * which are merged at the end.
 *
 * If the device refuses a spill or revokes one, the sort goes on in passes. A pass keeps the
 * least items that fit in memory and yields those. The caller then adds all the items again,
 * and the next pass takes up after the last that was yielded:
 *
 *	do {
 *		sorter_add() for every item;
 *		sorter_next() until it returns 0;
 *	} while (sorter_next_pass(sorter));
 *
 * Invariants:
 * 1. Keys are yielded in rising order, across all passes, and no key is left out.
 * 2. Of several items with one key, all are yielded if the sort takes one pass. Otherwise at
 *    least one is.
 * 3. A pass that has spilled nothing yields at least one item, or is the last.
 * 4. No function here returns SPILL_LOST.
 */
#ifndef KVSSD_QUERY_SORTER_H
#define KVSSD_QUERY_SORTER_H

#include "query/spill.h"

struct sorter;

/*
 * It yields the first limit items, and limit is not 0. With a limit, keys must differ. NULL
 * without memory. May wait.
 */
struct sorter *sorter_create(struct query_run *run, uint64_t limit);
/* Takes NULL too. Never waits. */
void sorter_free(struct sorter *sorter);
/* Has it ignore this key and all below, as if it had yielded them. May wait. */
int sorter_start_after(struct sorter *sorter, const uint8_t *key, uint32_t key_len);

/*
 * Lets it cut an item's data down to the first kept_len bytes, from which the caller can find
 * the rest. Before it spills, it cuts data of more than long_len bytes. Before it makes a
 * second pass, it cuts all. Never waits.
 */
void sorter_allow_cuts(struct sorter *sorter, uint32_t long_len, uint32_t kept_len);
/* From now on, the caller should cut data that is longer than this. Never waits. */
uint32_t sorter_data_max(const struct sorter *sorter);

/* False if this pass would ignore the key. Never waits. */
bool sorter_wants(const struct sorter *sorter, const uint8_t *key, uint32_t key_len);
/* False if this pass would ignore every key that starts with these bytes. Never waits. */
bool sorter_wants_prefix(const struct sorter *sorter, const uint8_t *prefix, uint32_t len);
/* Copies the item, if it is wanted. May wait. */
int sorter_add(struct sorter *sorter, const struct item *item);
/*
 * Ends the adding. Returns 1 with an item that is valid until the next call, 0 at the end of
 * the pass, or an error. May wait.
 */
int sorter_next(struct sorter *sorter, struct item *item);

/*
 * Whether this pass has let go of items that a later one must yield. With a limit, ask only at
 * the end of the pass. Never waits.
 */
bool sorter_is_partial(const struct sorter *sorter);
/* Drops the items that have not been yielded, and starts to take items again. Never waits. */
void sorter_restart(struct sorter *sorter);
/* At the end of a pass: restarts, and returns true, if another is needed. Never waits. */
bool sorter_next_pass(struct sorter *sorter);

#endif
