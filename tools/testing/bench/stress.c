// SPDX-License-Identifier: MIT
/* Synced writes, several threads, and tail latency. */
#include <pthread.h>
#include <stdlib.h>

#include "store.h"

#define THREADS 4
#define VALUE_SIZE 1024
#define LARGE_VALUE_SIZE 32768
#define PACE_BYTES 255e6 /* a second: what RocksDB took in the KVBDEV paper */

enum task {
	PUT,
	SYNCED_PUT,
	GET
};

struct worker {
	pthread_t thread;
	const struct store_type *type;
	void *store;
	enum task task;
	uint64_t first, count, total;
};

static void *work(void *arg)
{
	const struct worker *worker = arg;
	char key[KEY_LEN], buf[VALUE_SIZE];

	if (worker->task == GET)
		store_read(worker->type, worker->store, worker->total, VALUE_SIZE, worker->count,
			   worker->first, buf);
	for (uint64_t i = worker->first; worker->task != GET && i < worker->first + worker->count;
	     i++) {
		key_of(i, key);
		worker->type->put(worker->store, i, key, value_of(i, 0), VALUE_SIZE,
				  worker->task == SYNCED_PUT);
	}
	return NULL;
}

static double rate(const struct store_type *type, void *store, enum task task, unsigned int threads,
		   uint64_t total)
{
	struct worker workers[THREADS];
	double start = seconds();

	for (unsigned int i = 0; i < threads; i++) {
		workers[i] = (struct worker){
			0, type, store, task, total / threads * i, total / threads, total
		};
		if (pthread_create(&workers[i].thread, NULL, work, &workers[i]))
			die("no thread");
	}
	for (unsigned int i = 0; i < threads; i++)
		pthread_join(workers[i].thread, NULL);
	type->sync(store);
	return (double)total / (seconds() - start);
}

static void threads(const void *arg)
{
	const struct store_type *type = arg;
	uint64_t count = scaled(40000, 500000), synced = scaled(400, 2000);
	void *store = store_open_warm(type, store_capacity(count, VALUE_SIZE), count, VALUE_SIZE);
	pid_t holder;

	figure("synced puts/s", rate(type, store, SYNCED_PUT, 1, synced));
	figure("synced puts/s on 4 threads", rate(type, store, SYNCED_PUT, THREADS, synced));
	figure("puts/s on 4 threads", rate(type, store, PUT, THREADS, count));
	type->close(store);
	holder = hold_page_cache();
	store = store_open_warm(type, store_capacity(count, VALUE_SIZE), 0, VALUE_SIZE);
	figure("gets/s on 4 threads", rate(type, store, GET, THREADS, count));
	type->close(store);
	release_page_cache(holder);
}

static void time_large_puts(const struct store_type *type, double interval)
{
	uint64_t count = scaled(3000, 30000);
	void *store = store_open_warm(type, store_capacity(count, LARGE_VALUE_SIZE), count,
				      LARGE_VALUE_SIZE);
	double *samples = allocate(count * sizeof(*samples)), begin = seconds();
	char key[KEY_LEN], buf[LARGE_VALUE_SIZE];

	for (uint64_t i = 0; i < count; i++) {
		/* From when it is due, so that a stall also counts for the puts that it delays. */
		double start = interval ? begin + (double)i * interval : seconds();

		while (interval && seconds() < start)
			;
		key_of(i, key);
		type->put(store, i, key, value_of(i, 0), LARGE_VALUE_SIZE, false);
		samples[i] = (seconds() - start) * 1e6;
	}
	type->sync(store);
	figure("puts/s", (double)count / (seconds() - begin));
	figure("p50 us", percentile(samples, count, 0.5));
	figure("p99 us", percentile(samples, count, 0.99));
	figure("p99.9 us", percentile(samples, count, 0.999));
	figure("max us", percentile(samples, count, 1));
	store_read(type, store, count, LARGE_VALUE_SIZE, count / 10, 1, buf);
	free(samples);
}

static void latency(const void *type)
{
	time_large_puts(type, 0);
}

/* Flat out, the faster engine carries more load. Here all carry the same. */
static void paced_latency(const void *type)
{
	time_large_puts(type, LARGE_VALUE_SIZE / PACE_BYTES);
}

void bench_stress(void)
{
	static const struct store_type *const types[] = { &store_kvssd, &store_rocksdb,
							  &store_blobdb };

	for (size_t i = 0; i < ARRAY_SIZE(types); i++) {
		trial("threads", types[i]->name, threads, types[i]);
		trial("32 KB latency", types[i]->name, latency, types[i]);
		trial("32 KB paced latency", types[i]->name, paced_latency, types[i]);
	}
	trial("32 KB latency", store_kvssd_hash.name, latency, &store_kvssd_hash);
	trial("32 KB paced latency", store_kvssd_hash.name, paced_latency, &store_kvssd_hash);
}
