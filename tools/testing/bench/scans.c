// SPDX-License-Identifier: MIT
/* Scans of 50 rows from a random key, in a store that was filled in random order. */
#include <stdlib.h>
#include <string.h>

#include "store.h"

#define ROWS 50

struct work {
	const struct store_type *type;
	size_t size;
};

struct run {
	size_t size;
	uint64_t count;
	char (*sorted)[KEY_LEN];
	uint64_t next; /* in sorted */
};

static int compare_keys(const void *a, const void *b)
{
	return memcmp(a, b, KEY_LEN);
}

static void check_row(void *context, const char *key, const void *value, size_t len)
{
	struct run *run = context;

	if (run->next == run->count || memcmp(key, run->sorted[run->next++], KEY_LEN) != 0)
		die("a scan gave a wrong key");
	check_value(record_of(key), 0, value, (ssize_t)len, run->size);
}

static double scan_rate(const struct warm_store *warm, struct run *run, uint64_t seed)
{
	const uint64_t scans = counted(4000, 50000);
	double start = seconds();

	for (uint64_t left = scans; left; left--) {
		uint64_t first = random_next(&seed) % (run->count - ROWS);

		run->next = first;
		warm->type->scan(warm->store, run->sorted[first], ROWS, check_row, run);
		if (run->next != first + ROWS)
			die("a scan gave a wrong number of rows");
	}
	return (double)scans / (seconds() - start);
}

static void time_scans(const void *arg)
{
	const struct work *work = arg;
	struct run run = { work->size, .count = counted(100000, 1000000) };
	struct warm_store warm = store_prepare(work->type, run.count, work->size);

	run.sorted = allocate(run.count * KEY_LEN);
	for (uint64_t i = 0; i < run.count; i++)
		key_of(i, run.sorted[i]);
	qsort(run.sorted, run.count, KEY_LEN, compare_keys);
	figure("scans/s at first", scan_rate(&warm, &run, 1));
	/* By the end of another round, each store has done what scans make it do. */
	scan_rate(&warm, &run, 5);
	figure("scans/s", scan_rate(&warm, &run, 2));
	if (work->type == &store_kvssd) {
		must(kvssd_compact(warm.store));
		scan_rate(&warm, &run, 3);
		figure("scans/s after compact", scan_rate(&warm, &run, 4));
	}
	store_finish(&warm);
	free(run.sorted);
}

void bench_scans(void)
{
	static const struct store_type *const types[] = { &store_kvssd, &store_rocksdb,
							  &store_blobdb, &store_lmdb };

	for (size_t i = 0; i < ARRAY_SIZE(types); i++) {
		trial("1 KB scans", types[i]->name, time_scans, &(struct work){ types[i], 1024 });
		trial("32 B scans", types[i]->name, time_scans, &(struct work){ types[i], 32 });
	}
}
