/* SPDX-License-Identifier: MIT */
/* The processor's side: its clock, its console's keyboard, its second core and its caches. */
#ifndef KVSSD_COSMOS_PLATFORM_H
#define KVSSD_COSMOS_PLATFORM_H

#include "base/util.h"
#include "vendor.h"

#define CACHE_LINE 32U

uint64_t platform_now_ns(void);
int platform_key(void); /* -1 if none was typed */

/* False if it has not started. The first core then does all the work. */
bool platform_has_second_core(void);
/* It must not be busy. Once it no longer is, all that work() wrote can be read. */
void platform_second_core_run(void (*work)(void *arg), void *arg);
bool platform_second_core_is_busy(void);

static inline uint32_t bus_address(const volatile void *p)
{
	return (uint32_t)(uintptr_t)p;
}

/*
 * Neither controller sees the caches. A DMA buffer starts on a cache line and
 * shares none. It is handed over before a transfer in either direction, so that
 * no dirty line is evicted onto what arrives.
 */
static inline void cache_hand_over(void *buffer, uint32_t len)
{
	Xil_L1DCacheFlushRange(bus_address(buffer), ROUND_UP(len, CACHE_LINE));
	Xil_L2CacheFlushRange(bus_address(buffer), ROUND_UP(len, CACHE_LINE));
}

/* After a transfer into the buffer: the CPU may have prefetched it meanwhile. */
static inline void cache_take_back(void *buffer, uint32_t len)
{
	Xil_L2CacheInvalidateRange(bus_address(buffer), ROUND_UP(len, CACHE_LINE));
	Xil_L1DCacheInvalidateRange(bus_address(buffer), ROUND_UP(len, CACHE_LINE));
}

#endif
