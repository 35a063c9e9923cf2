// SPDX-License-Identifier: MIT
/* The six core workloads of YCSB (Cooper et al., 2010), on 1 KB values. */
#include <stdlib.h>
#include <string.h>

#include "store.h"

#define VALUE_SIZE 1024
#define SCAN_MAX 100
#define OPS_PER_SCAN 30 /* a scan is slow, so E is this much shorter */

enum kind {
	READ,
	UPDATE,
	INSERT,
	SCAN,
	READ_MODIFY_WRITE
};

static const struct mix {
	const char *metric;
	enum kind usual, other;
	unsigned int other_percent;
	bool latest; /* the newest records are the popular ones */
} mixes[] = {
	{ "A ops/s", READ, UPDATE, 50, false }, { "B ops/s", READ, UPDATE, 5, false },
	{ "C ops/s", READ, READ, 0, false },	{ "F ops/s", READ, READ_MODIFY_WRITE, 50, false },
	{ "D ops/s", READ, INSERT, 5, true },	{ "E ops/s", SCAN, INSERT, 5, false },
};

/* A scan's rows are checked as they come, and for gaps once the clock has stopped. */
struct scan {
	uint64_t first, last;
	uint64_t records; /* stored at the time */
	unsigned int limit, rows;
};

struct run {
	const struct store_type *type;
	void *store;
	uint64_t count, random;
	uint16_t *versions;
	char buf[VALUE_SIZE];
	char scanned_key[KEY_LEN];
	struct scan *scans;
	size_t scan_count;
};

static void check_scanned(void *context, const char *key, const void *value, size_t len)
{
	struct run *run = context;
	struct scan *scan = &run->scans[run->scan_count];
	int order = memcmp(key, run->scanned_key, KEY_LEN);
	uint64_t i = record_of(key);

	if (i >= run->count || (scan->rows++ ? order <= 0 : order != 0))
		die("a scan gave a wrong key");
	check_value(i, run->versions[i], value, (ssize_t)len, VALUE_SIZE);
	memcpy(run->scanned_key, key, KEY_LEN);
	scan->last = i;
}

static void scan(struct run *run, uint64_t i, const char *key)
{
	unsigned int limit = 1 + (unsigned int)(random_next(&run->random) % SCAN_MAX);

	memcpy(run->scanned_key, key, KEY_LEN);
	run->scans[run->scan_count] = (struct scan){ i, i, run->count, limit, 0 };
	run->type->scan(run->store, key, limit, check_scanned, run);
	run->scan_count++;
}

static int compare_keys(const void *a, const void *b)
{
	return memcmp(a, b, KEY_LEN);
}

static void check_scan(const struct scan *scan, const char *sorted, uint64_t count)
{
	const char *at, *end = sorted + count * KEY_LEN;
	uint64_t last = scan->first;
	unsigned int rows = 0;
	char key[KEY_LEN];

	key_of(scan->first, key);
	at = bsearch(key, sorted, count, KEY_LEN, compare_keys);
	for (; at && at < end && rows < scan->limit; at += KEY_LEN) {
		if (record_of(at) < scan->records) {
			last = record_of(at);
			rows++;
		}
	}
	if (rows != scan->rows || last != scan->last)
		die("a scan gave %u records, which are not the next %u", scan->rows, rows);
}

static void check_scans(const struct run *run)
{
	char *sorted = allocate(run->count * KEY_LEN);

	for (uint64_t i = 0; i < run->count; i++)
		key_of(i, sorted + i * KEY_LEN);
	qsort(sorted, run->count, KEY_LEN, compare_keys);
	for (size_t i = 0; i < run->scan_count; i++)
		check_scan(&run->scans[i], sorted, run->count);
	free(sorted);
}

static void operate(struct run *run, enum kind kind, uint64_t i)
{
	const struct store_type *type = run->type;
	char key[KEY_LEN];

	if (kind == INSERT)
		i = run->count++;
	key_of(i, key);
	if (kind == READ || kind == READ_MODIFY_WRITE)
		check_value(i, run->versions[i], run->buf,
			    type->get(run->store, i, key, run->buf, VALUE_SIZE), VALUE_SIZE);
	if (kind == SCAN)
		scan(run, i, key);
	else if (kind != READ)
		type->put(run->store, i, key, value_of(i, ++run->versions[i]), VALUE_SIZE, false);
}

static void run_mixes(const void *type)
{
	uint64_t count = counted(50000, 1000000), most = counted(30000, 300000);
	struct run run = { type, .count = count, .random = 1 };
	uint64_t *ranks = allocate(most * sizeof(*ranks));
	struct zipf zipf;
	struct warm_store warm;

	run.versions = allocate((count + most) * sizeof(*run.versions));
	run.scans = allocate(most / OPS_PER_SCAN * sizeof(*run.scans));
	zipf_init(&zipf, count);
	warm = store_prepare(type, count, VALUE_SIZE);
	run.store = warm.store;
	warm_free_memory(MEMORY_BYTES + most * VALUE_SIZE * 3 / 2);
	for (const struct mix *mix = mixes; mix < mixes + ARRAY_SIZE(mixes); mix++) {
		uint64_t ops = mix->usual == SCAN ? most / OPS_PER_SCAN : most;
		double start;

		for (uint64_t op = 0; op < ops; op++)
			ranks[op] = zipf_next(&zipf, &run.random);
		start = seconds();
		for (uint64_t op = 0; op < ops; op++)
			operate(&run,
				random_next(&run.random) % 100 < mix->other_percent ? mix->other :
										      mix->usual,
				mix->latest ? run.count - 1 - ranks[op] : ranks[op]);
		run.type->sync(run.store);
		figure(mix->metric, (double)ops / (seconds() - start));
	}
	store_finish(&warm);
	check_scans(&run);
	free(run.scans);
	free(run.versions);
	free(ranks);
}

void bench_ycsb(void)
{
	static const struct store_type *const types[] = { &store_kvssd, &store_rocksdb,
							  &store_blobdb, &store_lmdb };

	for (size_t i = 0; i < ARRAY_SIZE(types); i++)
		trial("YCSB", types[i]->name, run_mixes, types[i]);
}
