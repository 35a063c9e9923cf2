/* SPDX-License-Identifier: MIT */
/* The keys of --auto-key: numbers from 1, in twelve digits, so that they sort in order. */
#ifndef KVSSD_LOAD_SERIAL_H
#define KVSSD_LOAD_SERIAL_H

#include "kvssd.h"

#define SERIAL_DIGITS 12
#define SERIAL_MAX 999999999999ULL

void serial_format(char key[SERIAL_DIGITS], uint64_t number);
/* One more than the tenant's highest such key. Returns 0 or a negative errno. */
int serial_next(struct kvssd *kv, uint64_t *next);

#endif
