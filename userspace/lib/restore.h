/* SPDX-License-Identifier: MIT */
/* What the restore of a backup shares with that of a dump. */
#ifndef KVSSD_LIB_RESTORE_H
#define KVSSD_LIB_RESTORE_H

#include "dump_format.h"

static inline bool restore_batch_is_full(const struct kvssd_batch *batch)
{
	return kvssd_batch_bytes(batch) >= 1U << 20 || kvssd_batch_count(batch) >= 8192;
}

/* Whether this release could create the index. It needs no device. */
enum dump_result restore_check_index(const struct dump_item *item);
/* One that exists is no error. */
int restore_index(struct kvssd *kv, const struct dump_item *item);
/* Raises the tenant's last_serial. The batch must be empty, and is not cleared. */
int restore_last_serial(struct kvssd *kv, struct kvssd_batch *batch, uint64_t serial);

#endif
