// SPDX-License-Identifier: MIT
/* Steady overwrites on a device that is part full. The peers hold the same data, with no limit. */
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>

#include "store.h"

#define SMALLEST_IMAGE (64U << 20)

struct workload {
	const struct store_type *type;
	uint64_t capacity;
	size_t size;
	uint64_t *fresh_fill; /* records; shared with the trial that counts them */
	unsigned int percent;
};

static void fill_until_refused(const void *arg)
{
	const struct workload *work = arg;
	struct kvssd *kv = fresh_image(work->capacity, KVSSD_MODE_LSM);
	char key[KEY_LEN];
	uint64_t count;
	int err;

	for (count = 0;; count++) {
		key_of(count, key);
		err = kvssd_put(kv, key, KEY_LEN, value_of(count, 0), work->size, 0);
		if (err == -ENOSPC)
			break;
		must(err);
	}
	*work->fresh_fill = count;
	figure("records", (double)count);
	figure("keys and values of capacity",
	       (double)(count * (KEY_LEN + work->size)) / (double)work->capacity);
}

static uint64_t records_of(const struct workload *work)
{
	return *work->fresh_fill * work->percent / 100;
}

/* A whole device's worth. */
static void overwrite(const struct workload *work, void *store, uint16_t *versions, uint64_t seed)
{
	uint64_t count = records_of(work);
	char key[KEY_LEN];

	for (uint64_t left = *work->fresh_fill; left; left--) {
		uint64_t i = random_next(&seed) % count;

		key_of(i, key);
		work->type->put(store, i, key, value_of(i, ++versions[i]), work->size, false);
	}
	work->type->sync(store);
}

static void time_overwrites(const void *arg)
{
	const struct workload *work = arg;
	const struct store_type *type = work->type;
	uint64_t count = records_of(work), puts = *work->fresh_fill;
	void *store = store_open_warm(type, work->capacity, 2 * puts, work->size);
	uint16_t *versions = allocate(count * sizeof(*versions));
	char key[KEY_LEN], *buf = allocate(work->size);
	double start, written;

	store_fill(type, store, count, work->size);
	/* The first round uses up the free space, so that all of the second pays for collection. */
	overwrite(work, store, versions, 1);
	written = bytes_written();
	start = seconds();
	overwrite(work, store, versions, 2);
	figure("puts/s", (double)puts / (seconds() - start));
	figure("write amplification",
	       (bytes_written() - written) / (double)(puts * (KEY_LEN + work->size)));
	figure("disk MiB at the end", disk_mebibytes());
	for (uint64_t i = 0; i < count; i += 10) {
		key_of(i, key);
		check_value(i, versions[i], buf, type->get(store, i, key, buf, work->size),
			    work->size);
	}
	free(buf);
	free(versions);
}

static void at_each_fullness(const char *size_name, struct workload work,
			     const unsigned int *percents)
{
	static const struct store_type *const types[] = { &store_kvssd, &store_rocksdb,
							  &store_blobdb };
	char name[32];

	if (settings.tiny)
		work.capacity = SMALLEST_IMAGE;
	trial("fresh fill", size_name, fill_until_refused, &work);
	for (; *percents; percents++) {
		work.percent = *percents;
		snprintf(name, sizeof(name), "%s at %u%% full", size_name, work.percent);
		for (size_t j = 0; j < ARRAY_SIZE(types); j++) {
			work.type = types[j];
			trial(name, work.type->name, time_overwrites, &work);
		}
	}
}

static void at_each_size(const unsigned int *percents)
{
	uint64_t *fill = mmap(NULL, sizeof(*fill), PROT_READ | PROT_WRITE,
			      MAP_SHARED | MAP_ANONYMOUS, -1, 0);
	uint64_t small = scaled(SMALLEST_IMAGE, 256 << 20), large = scaled(128 << 20, 512 << 20);

	if (fill == MAP_FAILED)
		die("out of memory");
	at_each_fullness("1 KB", (struct workload){ NULL, large, 1024, fill, 0 }, percents);
	at_each_fullness("32 KB", (struct workload){ NULL, large, 32768, fill, 0 }, percents);
	if (!settings.tiny)
		at_each_fullness("32 B", (struct workload){ NULL, small, 32, fill, 0 }, percents);
	munmap(fill, sizeof(*fill));
}

void bench_space(void)
{
	at_each_size((const unsigned int[]){ 50, 80, 90, 0 });
}

void bench_overwrites(void)
{
	at_each_size((const unsigned int[]){ 80, 0 });
}
