/* SPDX-License-Identifier: MIT */
/* The models' memory. Running out of it ends the process. */
#ifndef KVSSD_SIM_ALLOC_H
#define KVSSD_SIM_ALLOC_H

#include <stdio.h>
#include <stdlib.h>

static inline void *or_exit(void *memory)
{
	if (!memory) {
		fputs("the simulated media is out of memory\n", stderr);
		abort();
	}
	return memory;
}

static inline void *sim_zalloc(size_t size)
{
	return or_exit(calloc(1, size));
}

#endif
