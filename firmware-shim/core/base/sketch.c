// SPDX-License-Identifier: MIT
#include "base/sketch.h"

#include "base/siphash.h"

struct fingerprint fingerprint_of(const __u64 seed[2], const void *key, uint32_t key_len,
				  const void *value, uint32_t value_len, uint64_t expiry)
{
	uint8_t head[sizeof(expiry) + KVSSD_KEY_MAX], hash[SIPHASH_SIZE];

	store64(head, expiry);
	memcpy(head + sizeof(expiry), key, key_len);
	siphash128((const uint64_t[]){ seed[0], seed[1] }, head, (uint32_t)sizeof(expiry) + key_len,
		   hash);
	siphash128((const uint64_t[]){ load64(hash), load64(hash + 8) }, value, value_len, hash);
	return (struct fingerprint){ load64(hash), load64(hash + 8) };
}

void sketch_toggle(const struct kvssd_backup_step *step, uint8_t *cells, uint64_t id)
{
	for (uint32_t n = 0; n < SKETCH_ARRAYS; n++) {
		size_t index = (size_t)n * step->size + sketch_place(id, n, step->size);
		uint8_t *cell = cells + index * step->id_len;

		store64(cell, load64(cell) ^ id);
	}
}

void id_filter_add(const struct kvssd_backup_step *step, uint8_t *bits, uint64_t id)
{
	for (uint32_t n = 0; n < step->probes; n++) {
		uint32_t bit = sketch_place(id, n, step->size * 8);

		bits[bit / 8] |= (uint8_t)(1U << bit % 8);
	}
}

bool id_filter_has(const struct kvssd_backup_step *step, const uint8_t *bits, uint64_t id)
{
	for (uint32_t n = 0; n < step->probes; n++) {
		uint32_t bit = sketch_place(id, n, step->size * 8);

		if (!(bits[bit / 8] >> bit % 8 & 1))
			return false;
	}
	return true;
}
