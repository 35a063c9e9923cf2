/* SPDX-License-Identifier: MIT */
/*
 * Summaries of a set of records, by which a host and the device find out how their sets differ.
 * They send bytes in proportion to the difference, and not to the sets. Both sides use this code,
 * and Documentation/nvme.md defines it. Nothing here waits.
 *
 * - A fingerprint is a keyed 128-bit hash of a record's key, expiry and value. The value's CRC
 *   would not do, since all values that end in their own CRC have the same one.
 * - A digest is the sum of a set's fingerprints. Equal digests mean equal sets.
 * - An estimator is an array of counters, one of which each record raises or lowers. The squares
 *   of the differences of two estimators add up to about the size of the sets' difference.
 * - An id is a few bytes of a fingerprint. A sketch is three arrays of cells, and each id is XORed
 *   into one cell of each. In the XOR of two sketches the shared ids cancel, and the others can be
 *   peeled off one by one.
 * - A filter is a Bloom filter of ids.
 */
#ifndef KVSSD_BASE_SKETCH_H
#define KVSSD_BASE_SKETCH_H

#include "base/util.h"

#define SKETCH_ARRAYS 3U
#define SKETCH_SLACK 8U /* bytes after a sketch's last cell, which are accessed but not changed */

struct fingerprint {
	uint64_t low, high;
};

struct fingerprint fingerprint_of(const __u64 seed[2], const void *key, uint32_t key_len,
				  const void *value, uint32_t value_len, uint64_t expiry);

static inline void digest_add(__u64 digest[2], struct fingerprint print)
{
	digest[0] += print.low;
	digest[1] += print.high;
}

static inline void estimator_add(uint16_t counters[KVSSD_BACKUP_COUNTERS], struct fingerprint print)
{
	counters[print.low % KVSSD_BACKUP_COUNTERS] += print.low >> 63 ? UINT16_MAX : 1;
}

static inline uint64_t sketch_mask(const struct kvssd_backup_step *step)
{
	return UINT64_MAX >> (64 - 8 * step->id_len);
}

/* 0 if the record is in another part than the step's. */
static inline uint64_t sketch_id(const struct kvssd_backup_step *step, struct fingerprint print)
{
	if ((print.high >> 32) * step->parts >> 32 != step->part)
		return 0;
	return (print.low & sketch_mask(step)) ?: 1;
}

/* An id's nth place among so many. */
static inline uint32_t sketch_place(uint64_t id, uint32_t n, uint32_t places)
{
	return (uint32_t)((mix64(id + (n + 1) * 0x9e3779b97f4a7c15ULL) >> 32) * places >> 32);
}

static inline uint64_t sketch_bytes(const struct kvssd_backup_step *step)
{
	return (uint64_t)step->size * SKETCH_ARRAYS * step->id_len;
}

/* Adds an id to a sketch, or takes it out again. */
void sketch_toggle(const struct kvssd_backup_step *step, uint8_t *cells, uint64_t id);
void id_filter_add(const struct kvssd_backup_step *step, uint8_t *bits, uint64_t id);
bool id_filter_has(const struct kvssd_backup_step *step, const uint8_t *bits, uint64_t id);

#endif
