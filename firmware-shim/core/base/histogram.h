/* SPDX-License-Identifier: MIT */
/*
 * The buckets of a histogram whose error is relative. Each power of two is cut into 2^precision
 * buckets of equal width, and smaller values than 2^precision have one each. Nothing here waits.
 * kvctl uses it too.
 */
#ifndef KVSSD_BASE_HISTOGRAM_H
#define KVSSD_BASE_HISTOGRAM_H

#include <stdint.h>

/* For values of this many bits. */
#define HISTOGRAM_BUCKETS(bits, precision) (((bits) - (precision) + 1U) << (precision))

static inline uint32_t histogram_bucket(uint64_t value, uint32_t precision)
{
	uint32_t shift = 63 - (uint32_t)__builtin_clzll(value | 1ULL << precision) - precision;

	return (shift << precision) + (uint32_t)(value >> shift);
}

/* The least value in a bucket. */
static inline uint64_t histogram_floor(uint32_t bucket, uint32_t precision)
{
	uint32_t shift = bucket >> precision ? (bucket >> precision) - 1 : 0;

	return (uint64_t)(bucket - (shift << precision)) << shift;
}

#endif
