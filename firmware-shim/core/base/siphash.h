/* SPDX-License-Identifier: MIT */
/*
 * SipHash-2-4 with 128 bits of output (Aumasson and Bernstein). A hash tenant's tree holds it in
 * place of each key. Hosts do not know the hash's key, so they cannot choose keys that collide.
 * It never waits.
 */
#ifndef KVSSD_BASE_SIPHASH_H
#define KVSSD_BASE_SIPHASH_H

#include "base/util.h"

#define SIPHASH_SIZE 16

void siphash128(const uint64_t key[2], const uint8_t *data, uint32_t len,
		uint8_t out[SIPHASH_SIZE]);

#endif
