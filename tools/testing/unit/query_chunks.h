/* SPDX-License-Identifier: MIT */
/*
 * Has scans of any size run in parallel, and counts what their jobs do. A test that uses this is
 * linked with QUERY_CHUNKS_WRAPS.
 */
#ifndef KVSSD_TESTING_QUERY_CHUNKS_H
#define KVSSD_TESTING_QUERY_CHUNKS_H

enum chunks_mode {
	CHUNKS_AS_USUAL,
	CHUNKS_NEVER,
	CHUNKS_DRAWN, /* each scan that can runs in parallel, in a shape that a seed draws */
};

void chunks_set_mode(enum chunks_mode next);
/* The cores that a device finds, from its next mount on. With 0, those of this machine. */
void chunks_set_cores(int cores);
/* The records for which scans have relied on jobs, since the last call. */
unsigned long chunks_take_count(void);

#endif
