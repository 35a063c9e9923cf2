/* SPDX-License-Identifier: MIT */
/*
 * A remote device answers each write and sync with its write epoch, a number that
 * changes whenever it may have lost unsynced writes. If the number changes while a
 * handle has such writes, that handle's next sync must fail. Any thread may call these.
 */
#ifndef KVSSD_LIB_WRITE_EPOCH_H
#define KVSSD_LIB_WRITE_EPOCH_H

#include <pthread.h>
#include <stdbool.h>
#include <stdint.h>

struct write_epoch {
	pthread_mutex_t lock;
	uint32_t epoch; /* in the latest answer */
	uint64_t writes,
		durable; /* unsynced writes made, and how many of them a sync has covered */
	uint64_t losses, reported; /* changes that lost writes, and how many a sync has reported */
};

/* The counts as they stood when a sync or a durable write began. */
struct epoch_mark {
	uint64_t writes, reported;
};

struct epoch_mark write_epoch_mark(struct write_epoch *state);
/* For a write that succeeded. mark is NULL unless the write was durable. */
void write_epoch_wrote(struct write_epoch *state, const struct epoch_mark *mark, uint32_t epoch);
/* For a sync that succeeded. False if writes may be lost; a later one starts afresh. */
bool write_epoch_synced(struct write_epoch *state, const struct epoch_mark *mark, uint32_t epoch);

#endif
