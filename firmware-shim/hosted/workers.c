// SPDX-License-Identifier: MIT
#include <sched.h>
#include <signal.h>
#include <sys/eventfd.h>

#include "workers.h"

#define MERGE_MAX 32
/* The core gets its buffers back only when the whole write has ended. */
#define MERGE_BYTES_MAX (512U << 10)

static const char *const pool_names[POOLS] = {
	[POOL_WRITE] = "kvssd-write",	  [POOL_FLUSH] = "kvssd-flush",
	[POOL_COMPUTE] = "kvssd-compute", [POOL_READ] = "kvssd-read",
	[POOL_HELP] = "kvssd-help",
};

int start_thread_without_signals(pthread_t *thread, const char *name, void *(*main)(void *),
				 void *arg)
{
	sigset_t all, old;
	int err;

	sigfillset(&all);
	pthread_sigmask(SIG_SETMASK, &all, &old);
	err = pthread_create(thread, NULL, main, arg);
	pthread_sigmask(SIG_SETMASK, &old, NULL);
	if (!err)
		pthread_setname_np(*thread, name);
	return -err;
}

void workers_finish(struct workers *workers, struct fw_io *io, int status)
{
	struct fw_io *newest = __atomic_load_n(&workers->finished, __ATOMIC_RELAXED);

	io->port_status = status;
	do
		io->port_next = newest;
	while (!__atomic_compare_exchange_n(&workers->finished, &newest, io, true, __ATOMIC_RELEASE,
					    __ATOMIC_RELAXED));
	if (!newest)
		eventfd_write(workers->event_fd, 1);
}

struct fw_io *workers_take(struct workers *workers)
{
	struct fw_io *io = __atomic_exchange_n(&workers->finished, NULL, __ATOMIC_ACQUIRE);
	struct fw_io *oldest = NULL, *next;

	for (; io; io = next) {
		next = io->port_next;
		io->port_next = oldest;
		oldest = io;
	}
	return oldest;
}

static bool continues(const struct fw_io *last, const struct fw_io *io)
{
	return io && last->op == FW_IO_APPEND && io->op == FW_IO_APPEND && io->zone == last->zone &&
	       io->offset == last->offset + last->len;
}

/* The next I/O, and the appends that can go in one write with it. */
static int take_run(struct thread_pool *pool, struct fw_io *run[MERGE_MAX])
{
	int count = 0;

	do
		run[count++] = io_list_pop(&pool->queue);
	while (count < MERGE_MAX && continues(run[count - 1], pool->queue.first) &&
	       pool->queue.first->offset - run[0]->offset < MERGE_BYTES_MAX);
	pool->queued -= (unsigned int)count;
	return count;
}

/* The bytes are then in this core's cache, and the owner is spared their copying. */
static int read_and_work(const struct media *media, struct fw_io *io)
{
	int status = 0;

	if (!io->port_data)
		status = media_perform(media, io);
	else if (preadv2(media->fd, &(struct iovec){ io->buf, io->len }, 1,
			 (off_t)media_offset(media, io), RWF_NOWAIT) != (ssize_t)io->len)
		status = FW_IO_PENDING;
	if (!status)
		io->work(io->buf);
	return status;
}

static void perform_run(struct thread_pool *pool, struct fw_io **run, int count)
{
	struct workers *workers = pool->workers;
	struct iovec pieces[MERGE_MAX];
	uint64_t zeros_to = 0;
	int status;

	if (pool == &workers->pools[POOL_HELP] && run[0]->op == FW_IO_READ) {
		workers_finish(workers, run[0], read_and_work(workers->media, run[0]));
		return;
	}
	for (int i = 0; i < count; i++) {
		pieces[i] = (struct iovec){ run[i]->buf, run[i]->len };
		zeros_to = run[i]->port_data ?: zeros_to;
	}
	status = count > 1 ?
			 media_append(workers->media, run[0], pieces, count, (uint32_t)zeros_to) :
			 media_perform(workers->media, run[0]);
	for (int i = 0; i < count; i++)
		workers_finish(workers, run[i], status);
}

static void *worker_main(void *arg)
{
	struct thread_pool *pool = arg;

	pthread_mutex_lock(&pool->lock);
	while (pool->queue.first || !pool->stopping) {
		struct fw_io *run[MERGE_MAX];
		int count;

		if (!pool->queue.first) {
			pool->sleepers++;
			pthread_cond_wait(&pool->arrival, &pool->lock);
			pool->sleepers--;
			continue;
		}
		count = take_run(pool, run);
		pthread_mutex_unlock(&pool->lock);
		perform_run(pool, run, count);
		pthread_mutex_lock(&pool->lock);
	}
	pthread_mutex_unlock(&pool->lock);
	return NULL;
}

void workers_give(struct workers *workers, enum pool_id id, struct fw_io *io)
{
	struct thread_pool *pool = &workers->pools[id];
	bool wake;

	pthread_mutex_lock(&pool->lock);
	if (pool->queued >= pool->sleepers && pool->thread_count < pool->threads_max &&
	    !start_thread_without_signals(&pool->threads[pool->thread_count], pool_names[id],
					  worker_main, pool))
		pool->thread_count++;
	wake = pool->queued < pool->sleepers;
	if (pool->thread_count) {
		io_list_add(&pool->queue, io);
		pool->queued++;
	}
	pthread_mutex_unlock(&pool->lock);

	if (wake)
		pthread_cond_signal(&pool->arrival);
	else if (!pool->thread_count)
		perform_run(pool, &io, 1);
}

static unsigned int count_other_cores(void)
{
	cpu_set_t cores;

	/* It fails only on a machine with more cores than the set can hold. */
	if (sched_getaffinity(0, sizeof(cores), &cores) || CPU_COUNT(&cores) > (int)HELPERS_MAX)
		return HELPERS_MAX;
	return (unsigned int)CPU_COUNT(&cores) - 1;
}

void workers_init(struct workers *workers, const struct media *media, int event_fd)
{
	*workers = (struct workers){ .media = media, .event_fd = event_fd };
	for (int id = 0; id < POOLS; id++) {
		workers->pools[id].workers = workers;
		workers->pools[id].threads_max = id == POOL_READ ? READ_THREADS : 1;
		pthread_mutex_init(&workers->pools[id].lock, NULL);
		pthread_cond_init(&workers->pools[id].arrival, NULL);
	}
	workers->pools[POOL_HELP].threads_max = count_other_cores();
}

void workers_stop(struct workers *workers)
{
	for (struct thread_pool *pool = workers->pools; pool < workers->pools + POOLS; pool++) {
		pthread_mutex_lock(&pool->lock);
		pool->stopping = true;
		pthread_cond_broadcast(&pool->arrival);
		pthread_mutex_unlock(&pool->lock);
		for (unsigned int i = 0; i < pool->thread_count; i++)
			pthread_join(pool->threads[i], NULL);
		pthread_cond_destroy(&pool->arrival);
		pthread_mutex_destroy(&pool->lock);
	}
}
