/* SPDX-License-Identifier: MIT */
/*
 * A table's Bloom filter, which lets a lookup skip a table that lacks its key. All bits of one
 * key share a cache line, so a test costs one miss. Nothing here waits.
 *
 * Invariant: filters are stored, so the choice of a line and its bits is part of the format.
 */
#ifndef KVSSD_LSM_FILTER_H
#define KVSSD_LSM_FILTER_H

#include "zone/blob.h"

#define FILTER_LINE 64U
#define FILTER_PAGE_LINES (BLOB_PAGE_DATA / FILTER_LINE)
#define FILTER_BITS_PER_KEY 14U
#define FILTER_PAGES(keys) DIV_ROUND_UP((keys)*FILTER_BITS_PER_KEY, FILTER_PAGE_LINES * 512)

static inline uint32_t filter_line(uint64_t hash, uint32_t pages)
{
	return (uint32_t)((hash >> 32) * (pages * FILTER_PAGE_LINES) >> 32);
}

/* A key has one bit in each of the line's eight words. */
static inline uint64_t filter_bits(uint64_t hash)
{
	return hash * 0x9e3779b97f4a7c15ULL >> 16;
}

static inline void filter_add(uint8_t *line, uint64_t hash)
{
	uint64_t bits = filter_bits(hash);

	for (uint8_t *word = line; word < line + FILTER_LINE; word += 8, bits >>= 6)
		store64(word, load64(word) | 1ULL << (bits & 63));
}

static inline bool filter_has(const uint8_t *line, uint64_t hash)
{
	uint64_t bits = filter_bits(hash), all = 1;

#pragma GCC unroll 8
	for (size_t i = 0; i < FILTER_LINE / 8; i++)
		all &= load64(line + 8 * i) >> (bits >> 6 * i & 63);
	return all;
}

#endif
