// SPDX-License-Identifier: MIT
/* Gets, puts and synced puts from several threads, in-process. */
#include <pthread.h>
#include <stdlib.h>

#include "store.h"

#define THREADS_MAX 16
#define VALUE_SIZE 1024

struct thread {
	pthread_t id;
	pthread_barrier_t *start;
	thread_body *body;
	void *context;
	unsigned int index;
	double began, ended;
};

static void *thread_main(void *arg)
{
	struct thread *thread = arg;

	pthread_barrier_wait(thread->start);
	thread->began = seconds();
	thread->body(thread->context, thread->index);
	thread->ended = seconds();
	return NULL;
}

double run_threads(unsigned int count, thread_body *body, void *context)
{
	struct thread threads[THREADS_MAX];
	double began = 1e300, ended = 0;
	pthread_barrier_t start;

	if (count > THREADS_MAX || pthread_barrier_init(&start, NULL, count))
		die("too many threads");
	for (unsigned int i = 0; i < count; i++) {
		threads[i] = (struct thread){ 0, &start, body, context, i, 0, 0 };
		if (pthread_create(&threads[i].id, NULL, thread_main, &threads[i]))
			die("no thread");
	}
	for (unsigned int i = 0; i < count; i++) {
		pthread_join(threads[i].id, NULL);
		began = MIN(began, threads[i].began);
		ended = MAX(ended, threads[i].ended);
	}
	pthread_barrier_destroy(&start);
	return ended - began;
}

struct work {
	const struct store_type *type;
	size_t size;
	void *store;
	uint64_t records; /* stored so far */
	uint64_t each; /* operations of a thread */
	uint64_t seed;
	bool sync;
};

static void get_some(void *context, unsigned int index)
{
	const struct work *work = context;
	char buf[VALUE_SIZE];

	store_read(work->type, work->store, work->records, work->size, work->each,
		   work->seed + index, buf);
}

static void time_gets(struct work *work, unsigned int threads, const char *metric)
{
	work->each = counted(240000, 2000000) / threads;
	work->seed += THREADS_MAX;
	figure(metric, (double)(work->each * threads) / run_threads(threads, get_some, work));
}

static void gets(const void *arg)
{
	struct work work = *(const struct work *)arg;
	struct warm_store warm;

	work.records = counted(100000, 1000000);
	warm = store_prepare(work.type, work.records, work.size);
	work.store = warm.store;
	time_gets(&work, 1, "gets/s");
	time_gets(&work, 2, "gets/s on 2 threads");
	time_gets(&work, 8, "gets/s on 8 threads");
	store_finish(&warm);
}

static void put_some(void *context, unsigned int index)
{
	const struct work *work = context;
	uint64_t first = work->records + index * work->each;
	char key[KEY_LEN];

	for (uint64_t i = first; i < first + work->each; i++) {
		key_of(i, key);
		work->type->put(work->store, i, key, value_of(i, 0), work->size, work->sync);
	}
}

static double put_rate(struct work *work, unsigned int threads, uint64_t total)
{
	double took, start;

	work->each = total / threads;
	took = run_threads(threads, put_some, work);
	start = seconds();
	work->type->sync(work->store);
	took += seconds() - start;
	work->records += work->each * threads;
	return (double)(work->each * threads) / took;
}

static void puts_on_threads(const void *type)
{
	uint64_t count = counted(40000, 500000), synced = counted(400, 2000);
	struct work work = { type, VALUE_SIZE, .sync = true };
	char buf[VALUE_SIZE];

	work.store = store_open_warm(type, store_capacity(count, VALUE_SIZE), count, VALUE_SIZE);
	/* Untimed, since an engine's first writes make its files. */
	put_rate(&work, 1, synced / 4);
	figure("synced puts/s", put_rate(&work, 1, synced));
	figure("synced puts/s on 8 threads", put_rate(&work, 8, 4 * synced));
	work.sync = false;
	figure("puts/s on 8 threads", put_rate(&work, 8, count));
	store_read(type, work.store, work.records, VALUE_SIZE, count / 10, 1, buf);
}

void bench_readers(void)
{
	static const struct store_type *const types[] = { &store_kvssd, &store_rocksdb,
							  &store_blobdb, &store_lmdb, &store_bare };

	for (size_t i = 0; i < ARRAY_SIZE(types); i++) {
		trial("1 KB readers", types[i]->name, gets,
		      &(struct work){ types[i], .size = 1024 });
		trial("32 B readers", types[i]->name, gets, &(struct work){ types[i], .size = 32 });
	}
}

void bench_writers(void)
{
	static const struct store_type *const types[] = { &store_kvssd, &store_rocksdb,
							  &store_blobdb };

	for (size_t i = 0; i < ARRAY_SIZE(types); i++)
		trial("1 KB writers", types[i]->name, puts_on_threads, types[i]);
}
