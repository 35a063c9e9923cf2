/* SPDX-License-Identifier: MIT */
/* A batch, for the calls that build one of their own. Zeroed, it is empty. */
#ifndef KVSSD_LIB_BATCH_H
#define KVSSD_LIB_BATCH_H

#include <stdbool.h>

#include "kvssd.h"

/* data is the list of struct kvssd_op, as the device takes it. */
struct kvssd_batch {
	uint8_t *data;
	size_t len, room, count;
	unsigned int types;
	bool conditional;
	size_t increments;
	uint64_t ttl; /* of the puts and edits to come */
	uint64_t needs; /* KVSSD_HAS_* */
};

/* The flags have been checked. */
int batch_add(struct kvssd_batch *batch, enum kvssd_op_type type, const void *key, size_t key_len,
	      const void *value, size_t value_len, unsigned int flags);
/* Writes a caller's own batch, unless building it gave err, and frees its data. */
int batch_write_once(struct kvssd *kv, struct kvssd_batch *batch, int err, unsigned int flags);

#endif
