/* SPDX-License-Identifier: MIT */
/* Binary search over anything that has a 32-bit index. */
#ifndef KVSSD_BASE_SEARCH_H
#define KVSSD_BASE_SEARCH_H

#include "base/util.h"

/*
 * The first index in [low, high) at which is_before is false, or high if there is none.
 * is_before is an expression in the variable i, which the macro declares. It must be true
 * for a leading part of the range and false for the rest. low and high are evaluated once,
 * and their sum must fit in 32 bits. It waits only if is_before does.
 *
 *	place = lower_bound(i, 0, count, pages[i].index < wanted);
 */
#define lower_bound(i, low, high, is_before)                         \
	({                                                           \
		uint32_t i##_low = (low), i##_high = (high);         \
                                                                     \
		while (i##_low < i##_high) {                         \
			const uint32_t i = (i##_low + i##_high) / 2; \
                                                                     \
			if (is_before)                               \
				i##_low = (i) + 1;                   \
			else                                         \
				i##_high = (i);                      \
		}                                                    \
		i##_low;                                             \
	})

#endif
