/* SPDX-License-Identifier: MIT */
/* Where --auto-key goes on. */
#ifndef KVSSD_LOAD_SERIAL_H
#define KVSSD_LOAD_SERIAL_H

#include "kvssd.h"
#include "serial_key.h"

/* One more than the highest such key that the tenant has ever had. Returns 0 or a negative errno. */
int serial_next(struct kvssd *kv, uint64_t *next);

#endif
