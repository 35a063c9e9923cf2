// SPDX-License-Identifier: MIT
/* Puts, gets and the process's size, at one size and at ten times the data. */
#include <stdlib.h>

#include "store.h"

struct scale {
	const char *memory;
	uint64_t count;
	size_t size;
	uint64_t warming_gets; /* the same at both sizes */
	const struct store_type *type;
};

/* One process does both, as a server would: its size is that of its write path and its cache. */
static void put_and_get(const void *arg)
{
	const struct scale *scale = arg;
	const struct store_type *type = scale->type;
	uint64_t count = scale->count, gets = counted(300000, 1000000);
	char *buf = allocate(scale->size);
	double start;
	pid_t holder;
	void *store;

	setenv("KVSSD_MEMORY", scale->memory, 1);
	store = store_open_warm(type, store_capacity(count, scale->size), count, scale->size);
	start = seconds();
	store_fill(type, store, count, scale->size);
	figure("puts/s", (double)count / (seconds() - start));
	if (type == &store_kvssd)
		must(kvssd_settle(store));

	holder = hold_page_cache();
	store_read(type, store, count, scale->size, scale->warming_gets, 1, buf);
	start = seconds();
	store_read(type, store, count, scale->size, gets, 2, buf);
	figure("gets/s", (double)gets / (seconds() - start));
	figure("peak MiB", peak_mebibytes());
	release_page_cache(holder);
	type->close(store);
	free(buf);
}

/* Bare reads slow down too, as the kernel's own tables outgrow the processor's caches. */
static void at_both_scales(const char *name, const char *memory, uint64_t count, size_t size,
			   uint64_t warming_gets)
{
	for (uint64_t times = 1; times <= 10; times *= 10) {
		struct scale scale = { memory, count * times, size, warming_gets, &store_kvssd };

		trial(name, times > 1 ? "10x" : "1x", put_and_get, &scale);
		scale.type = &store_bare;
		scale.warming_gets = MIN(warming_gets, 1000000); /* it has no cache to fill */
		trial(name, times > 1 ? "bare 10x" : "bare 1x", put_and_get, &scale);
	}
}

/* Where only values can fill the cache, that takes about ten gets for each key. */
void bench_scale(void)
{
	at_both_scales("200k of 1 KB in 64 MiB", "64M", counted(200000, 200000), 1024,
		       counted(2000000, 2000000));
	if (!settings.full)
		return;
	at_both_scales("100k of 1 KB in 256 MiB", "256M", 100000, 1024, 1000000);
	at_both_scales("1M of 256 B in 256 MiB", "256M", 1000000, 256, 10000000);
	at_both_scales("1M of 256 B in 64 MiB", "64M", 1000000, 256, 1000000);
}
