// SPDX-License-Identifier: MIT
/* Gets, puts and synced puts from several threads, in-process. */
#include <pthread.h>
#include <stdlib.h>

#include "store.h"

#define THREADS_MAX 16
#define VALUE_SIZE 1024
#define SYNCED_PER_TURN 40UL /* by one thread */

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
	if (!work->sync)
		work->type->sync(work->store);
	took += seconds() - start;
	work->records += work->each * threads;
	return (double)(work->each * threads) / took;
}

static const struct store_type *const writers[] = { &store_kvssd, &store_rocksdb, &store_blobdb };

static void puts_on_threads(const void *type)
{
	uint64_t count = counted(40000, 500000);
	struct work work = { .type = type, .size = VALUE_SIZE };
	char buf[VALUE_SIZE];

	work.store = store_open_warm(type, store_capacity(count, VALUE_SIZE), count, VALUE_SIZE);
	/* Untimed, since an engine's first writes make its files. */
	put_rate(&work, 1, count / 400);
	figure("puts/s on 8 threads", put_rate(&work, 8, count));
	store_read(type, work.store, work.records, VALUE_SIZE, count / 10, 1, buf);
}

/* The time of a flush drifts by more than the engines differ, so they take short turns. */
static void take_turns(struct work *works, unsigned int threads, const char *metric)
{
	uint64_t turns = counted(20, 60);
	double took[ARRAY_SIZE(writers)] = { 0 };

	for (uint64_t turn = 0; turn < turns; turn++) {
		for (size_t n = 0; n < ARRAY_SIZE(writers); n++) {
			size_t i = (turn + n) % ARRAY_SIZE(writers);

			took[i] += 1 / put_rate(&works[i], threads, SYNCED_PER_TURN * threads);
		}
	}
	for (size_t i = 0; i < ARRAY_SIZE(writers); i++)
		figure_of(writers[i]->name, metric, (double)turns / took[i]);
}

static void synced_puts(const void *arg)
{
	struct work works[ARRAY_SIZE(writers)];
	char buf[VALUE_SIZE];

	(void)arg;
	for (size_t i = 0; i < ARRAY_SIZE(writers); i++) {
		works[i] = (struct work){ writers[i], VALUE_SIZE, .sync = true };
		works[i].store =
			store_open_warm(writers[i], store_capacity(0, VALUE_SIZE), 0, VALUE_SIZE);
		/* Untimed, as above. */
		put_rate(&works[i], 1, counted(100, 500));
	}
	take_turns(works, 1, "synced puts/s");
	take_turns(works, 8, "synced puts/s on 8 threads");
	for (size_t i = 0; i < ARRAY_SIZE(writers); i++)
		store_read(writers[i], works[i].store, works[i].records, VALUE_SIZE,
			   works[i].records, 1, buf);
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
	trial("1 KB writers", "each engine", synced_puts, NULL);
	for (size_t i = 0; i < ARRAY_SIZE(writers); i++)
		trial("1 KB writers", writers[i]->name, puts_on_threads, writers[i]);
}
