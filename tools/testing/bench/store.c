// SPDX-License-Identifier: MIT
/* The one way in which every engine is warmed before its reads are timed. */
#include <stdlib.h>

#include "store.h"

struct warm_store store_reopen(const struct store_type *type, uint64_t count, size_t size)
{
	struct warm_store warm = { type, .holder = hold_page_cache() };
	char *buf = allocate(size);

	warm.store = store_open_warm(type, store_capacity(count, size), 0, size);
	store_read(type, warm.store, count, size, count, 1, buf);
	free(buf);
	return warm;
}

struct warm_store store_prepare(const struct store_type *type, uint64_t count, size_t size)
{
	void *store = type->open(store_capacity(count, size), size);

	store_fill(type, store, count, size);
	type->close(store);
	return store_reopen(type, count, size);
}

void store_finish(const struct warm_store *warm)
{
	warm->type->close(warm->store);
	release_page_cache(warm->holder);
}
