/* SPDX-License-Identifier: MIT */
/*
 * Memory that the core's owner writes while readers on other threads look at it. Nothing here
 * waits.
 *
 * A word that keeps its meaning goes through shared_load() and shared_store(). The bytes of a
 * cache page do not keep theirs: the page may be given to something else while a reader copies
 * from it. The reader finds that out afterwards, from a sequence count, and drops its copy. That
 * race is meant, so the two racy_ functions are hidden from ThreadSanitizer.
 */
#ifndef KVSSD_BASE_SHARED_H
#define KVSSD_BASE_SHARED_H

#include "base/sanitizer.h"
#include "base/util.h"

#define CACHE_LINE 64U

/* Whoever loads a value also sees all that was written before it was stored. */
#define shared_load(word) __atomic_load_n(&(word), __ATOMIC_ACQUIRE)
#define shared_store(word, value) __atomic_store_n(&(word), value, __ATOMIC_RELEASE)

/* ThreadSanitizer has no fences. These two order only the accesses that it does not see. */
#ifdef WITH_TSAN
#define memory_fence(order) __atomic_signal_fence(order)
#else
#define memory_fence(order) __atomic_thread_fence(order)
#endif
/* The owner calls it between raising a sequence count and changing the bytes under it. */
#define fence_before_writes() memory_fence(__ATOMIC_RELEASE)
/* A reader calls it between its copy and its second look at the count. */
#define fence_after_reads() memory_fence(__ATOMIC_ACQUIRE)

/* In one piece, also on a 32-bit processor: halves of two entries could lead anywhere. */
MEANT_TO_RACE static inline uint64_t racy_load(const uint64_t *word)
{
#ifdef WITH_TSAN
	/* It would see an atomic load even here. */
	return *(const volatile uint64_t *)word;
#else
	return __atomic_load_n(word, __ATOMIC_RELAXED);
#endif
}

/* If gcc knows a bound of len, it copies with a string instruction, which is slower. */
static inline void copy_long(uint8_t *to, const uint8_t *from, uint32_t len)
{
	__asm__("" : "+r"(len));
	memcpy(to, from, len);
}

MEANT_TO_RACE static inline void racy_copy(uint8_t *to, const uint8_t *from, uint32_t len)
{
#ifdef WITH_TSAN
	/* It would intercept memcpy(). */
	for (uint32_t i = 0; i < len; i++)
		to[i] = ((const volatile uint8_t *)from)[i];
#else
	copy_long(to, from, len);
#endif
}

#endif
