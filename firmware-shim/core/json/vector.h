/* SPDX-License-Identifier: MIT */
/*
 * The scanner's two inner loops, once for each instruction set.
 *
 * Invariant: all units give the same results, read only the bytes that they are given, and never
 * wait.
 */
#ifndef KVSSD_JSON_VECTOR_H
#define KVSSD_JSON_VECTOR_H

#include "base/util.h"

#define VECTOR_BLOCK 64

struct vector_unit {
	const char *name;
	/* A bit for each quote, backslash, control and non-ASCII byte of a block. */
	uint64_t (*specials)(const uint8_t *block);
	/*
	 * The first place from `from` on that holds a backslash, or that starts
	 * like name and has its last byte and a quote where they belong. Only
	 * places below len - name_len count; that is the answer if there is none.
	 */
	uint32_t (*find_name)(const uint8_t *text, uint32_t from, uint32_t len, const uint8_t *name,
			      uint32_t name_len);
};

/* The units that this processor has, fastest first. NULL after the last. Never waits. */
const struct vector_unit *vector_unit(uint32_t rank);

#endif
