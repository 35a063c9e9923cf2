// SPDX-License-Identifier: MIT
/* Random puts and gets: at the goals' sizes, and at others. */
#include <stdlib.h>

#include "store.h"

#define HOT_KEYS 10000

struct workload {
	const struct store_type *type;
	uint64_t count, gets, hot_gets, cold_gets;
	size_t size;
};

/* The hot records lie evenly among the others. */
static double hot_rate(const struct workload *work, void *store, uint64_t seed, char *buf)
{
	const uint64_t hot = MIN(HOT_KEYS, work->count), stride = work->count / hot;
	double start = seconds();
	char key[KEY_LEN];

	for (uint64_t left = work->hot_gets; left; left--) {
		uint64_t i = random_next(&seed) % hot * stride;

		key_of(i, key);
		check_value(i, 0, buf, work->type->get(store, i, key, buf, work->size), work->size);
	}
	return (double)work->hot_gets / (seconds() - start);
}

static void put_and_get(const void *arg)
{
	const struct workload *work = arg;
	const struct store_type *type = work->type;
	uint64_t capacity = store_capacity(work->count, work->size);
	void *store = store_open_warm(type, capacity, work->count, work->size);
	char *buf = allocate(work->size);
	double start = seconds();
	struct warm_store warm;

	store_fill(type, store, work->count, work->size);
	figure("puts/s", (double)work->count / (seconds() - start));
	start = seconds();
	type->close(store);
	figure("owed s", seconds() - start);
	/* What LMDB writes through its map is not counted. */
	if (type != &store_lmdb)
		figure("write amplification",
		       bytes_written() / (double)(work->count * (KEY_LEN + work->size)));

	warm = store_reopen(type, work->count, work->size);
	start = seconds();
	store_read(type, warm.store, work->count, work->size, work->gets, 2, buf);
	figure("gets/s", (double)work->gets / (seconds() - start));
	if (work->hot_gets) {
		hot_rate(work, warm.store, 1, buf);
		figure("hot gets/s", hot_rate(work, warm.store, 2, buf));
	}
	figure("peak MiB", peak_mebibytes());
	store_finish(&warm);
	if (work->cold_gets) {
		drop_page_cache();
		store = type->open(capacity, work->size);
		start = seconds();
		store_read(type, store, work->count, work->size, work->cold_gets, 3, buf);
		figure("cold gets/s", (double)work->cold_gets / (seconds() - start));
		type->close(store);
	}
	free(buf);
}

static void on_each(const char *name, struct workload work)
{
	static const struct store_type *const types[] = { &store_kvssd, &store_rocksdb,
							  &store_blobdb, &store_lmdb, &store_bare };

	for (size_t i = 0; i < ARRAY_SIZE(types); i++) {
		work.type = types[i];
		trial(name, work.type->name, put_and_get, &work);
	}
}

void bench_point(void)
{
	uint64_t count = counted(150000, 1000000);

	on_each("1 KB",
		(struct workload){ NULL, count, count / 2, count, counted(1000, 5000), 1024 });
	count = counted(300000, 1000000);
	on_each("32 B", (struct workload){ NULL, count, count / 2, count, 0, 32 });
}

void bench_sizes(void)
{
	static const struct {
		const char *name;
		size_t size;
	} sizes[] = {
		{ "256 B", 256 }, { "4 KB", 4096 }, { "32 KB", 32768 }, { "1 MiB", 1 << 20 }
	};

	for (size_t i = 0; i < ARRAY_SIZE(sizes); i++) {
		uint64_t count = counted(32 << 20, 256 << 20) / (sizes[i].size + 256);

		on_each(sizes[i].name,
			(struct workload){ NULL, count, count, 0, 0, sizes[i].size });
	}
}
