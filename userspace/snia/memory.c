// SPDX-License-Identifier: MIT
/* The allocators that programs for other drives call, since those drives need special memory. */
#include "kvs_api.h"

void *kvs_malloc(size_t size, size_t alignment)
{
	void *memory;

	if (alignment < sizeof(void *))
		alignment = sizeof(void *);
	return posix_memalign(&memory, alignment, size) ? NULL : memory;
}

void *kvs_zalloc(size_t size, size_t alignment)
{
	void *memory = kvs_malloc(size, alignment);

	return memory ? memset(memory, 0, size) : NULL;
}

void kvs_free(void *memory)
{
	free(memory);
}
