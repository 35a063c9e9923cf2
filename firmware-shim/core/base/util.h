/* SPDX-License-Identifier: MIT */
/*
 * The little of a C library that the core needs. Numbers in memory are little-endian, as they are
 * on flash. Nothing here waits.
 */
#ifndef KVSSD_BASE_UTIL_H
#define KVSSD_BASE_UTIL_H

#include "port.h"

#define memcpy __builtin_memcpy
#define memmove __builtin_memmove
#define memset __builtin_memset
#define memcmp __builtin_memcmp

#define likely(x) __builtin_expect(!!(x), 1)
#define unlikely(x) __builtin_expect(!!(x), 0)
/* For the core's own invariants, never for what a host or the media supplies. */
#define fw_assert(x) (likely(x) ? (void)0 : __builtin_trap())

#define ARRAY_SIZE(a) (sizeof(a) / sizeof((a)[0]))
#define container_of(p, type, member) ((type *)(void *)((char *)(p)-offsetof(type, member)))
#define MIN(a, b) ((a) < (b) ? (a) : (b))
#define MAX(a, b) ((a) > (b) ? (a) : (b))
#define CLAMP(x, low, high) MIN(MAX(x, low), high)
#define DIV_ROUND_UP(n, d) (((n) + (d)-1) / (d))
#define ROUND_UP(n, d) (DIV_ROUND_UP(n, d) * (d))

#define NS_PER_MS 1000000ULL
#define VARINT_MAX 10

static inline uint16_t load16(const void *p)
{
	uint16_t v;

	memcpy(&v, p, sizeof(v));
	return v;
}

static inline uint32_t load32(const void *p)
{
	uint32_t v;

	memcpy(&v, p, sizeof(v));
	return v;
}

static inline uint64_t load64(const void *p)
{
	uint64_t v;

	memcpy(&v, p, sizeof(v));
	return v;
}

static inline void store16(void *p, uint16_t v)
{
	memcpy(p, &v, sizeof(v));
}

static inline void store32(void *p, uint32_t v)
{
	memcpy(p, &v, sizeof(v));
}

static inline void store64(void *p, uint64_t v)
{
	memcpy(p, &v, sizeof(v));
}

/* For keys, which are mostly so short that a call to memcpy() costs more than the copy. */
static inline void *copy_short(void *to, const void *from, size_t len)
{
	uint8_t *out = to;
	const uint8_t *in = from;

	if (len > 32)
		return memcpy(to, from, len);
	if (len >= 16) {
		memcpy(out, in, 16);
		memcpy(out + len - 16, in + len - 16, 16);
	} else if (len >= 8) {
		store64(out, load64(in));
		store64(out + len - 8, load64(in + len - 8));
	} else if (len >= 4) {
		store32(out, load32(in));
		store32(out + len - 4, load32(in + len - 4));
	} else if (len) {
		out[0] = in[0];
		out[len / 2] = in[len / 2];
		out[len - 1] = in[len - 1];
	}
	return to;
}

static inline uint32_t varint_size(uint64_t v)
{
	return (70 - (uint32_t)__builtin_clzll(v | 1)) / 7;
}

static inline uint8_t *varint_put(uint8_t *p, uint64_t v)
{
	for (; v >= 0x80; v >>= 7)
		*p++ = (uint8_t)(v | 0x80);
	*p++ = (uint8_t)v;
	return p;
}

/* NULL if the number runs past end. p may be NULL, so that calls can chain. */
static inline const uint8_t *varint_get(const uint8_t *p, const uint8_t *end, uint64_t *v)
{
	uint64_t sum = 0;

	/* Most numbers have up to four bytes, and need no loop. */
	if (likely(p && end - p >= 4)) {
		uint32_t word = load32(p), ends = ~word & 0x80808080U;

		if (ends & 0x80) {
			*v = word & 0x7f;
			return p + 1;
		}
		if (likely(ends)) {
			word &= (ends ^ (ends - 1)) & 0x7f7f7f7fU;
			word -= (word & 0x7f007f00U) >> 1;
			*v = (word & 0x3fffU) | (word >> 16) << 14;
			return p + (uint32_t)__builtin_ctz(ends) / 8 + 1;
		}
	}
	for (unsigned int shift = 0; p && p < end && shift < 64; shift += 7) {
		sum |= (uint64_t)(*p & 0x7f) << shift;
		if (!(*p++ & 0x80)) {
			*v = sum;
			return p;
		}
	}
	*v = 0;
	return NULL;
}

static inline uint32_t common_prefix(const uint8_t *a, const uint8_t *b, uint32_t len)
{
	uint32_t i = 0;

	for (; i + 8 <= len; i += 8) {
		uint64_t diff = load64(a + i) ^ load64(b + i);

		if (diff)
			return i + (uint32_t)__builtin_ctzll(diff) / 8;
	}
	while (i < len && a[i] == b[i])
		i++;
	return i;
}

static inline int bytes_compare(const void *a, uint32_t a_len, const void *b, uint32_t b_len)
{
	uint32_t len = MIN(a_len, b_len), same = common_prefix(a, b, len);

	if (same < len)
		return ((const uint8_t *)a)[same] - ((const uint8_t *)b)[same];
	return (a_len > b_len) - (a_len < b_len);
}

/* The first eight bytes, zero-padded, as a number that sorts as they do. */
static inline uint64_t bytes_head(const uint8_t *p, uint32_t len)
{
	uint64_t head = 0;

	if (len >= 8)
		return __builtin_bswap64(load64(p));
	for (uint32_t i = 0; i < len; i++)
		head |= (uint64_t)p[i] << (56 - 8 * i);
	return head;
}

static inline bool bytes_are_zero(const void *p, size_t len)
{
	for (size_t i = 0; i < len; i++)
		if (((const uint8_t *)p)[i])
			return false;
	return true;
}

static inline uint32_t text_length(const char *text, uint32_t max)
{
	uint32_t len = 0;

	while (len < max && text[len])
		len++;
	return len;
}

static inline uint64_t mix64(uint64_t x)
{
	x = (x ^ x >> 32) * 0x9e3779b97f4a7c15ULL;
	x = (x ^ x >> 29) * 0xbf58476d1ce4e5b9ULL;
	return x ^ x >> 32;
}

/* Part of the format: Bloom filters on flash are built with it. */
static inline uint64_t bytes_hash(uint64_t seed, const uint8_t *p, uint32_t len)
{
	uint64_t hash = seed + len;

	for (; len > 8; p += 8, len -= 8)
		hash = mix64(hash ^ bytes_head(p, 8));
	return mix64(hash ^ bytes_head(p, len));
}

#endif
