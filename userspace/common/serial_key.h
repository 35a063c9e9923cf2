/* SPDX-License-Identifier: MIT */
/* The keys of --auto-key: numbers from 1, in twelve digits, so that they sort in order. */
#ifndef KVSSD_COMMON_SERIAL_KEY_H
#define KVSSD_COMMON_SERIAL_KEY_H

#include <stdint.h>

#include "kvssd_data.h"

#define SERIAL_DIGITS KVSSD_SERIAL_DIGITS
#define SERIAL_MAX 999999999999ULL

static inline void serial_format(char key[SERIAL_DIGITS], uint64_t number)
{
	for (int i = SERIAL_DIGITS; i--; number /= 10)
		key[i] = (char)('0' + number % 10);
}

#endif
