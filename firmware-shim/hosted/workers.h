/* SPDX-License-Identifier: MIT */
/* Threads that do the core's slow I/O and its jobs. None exists until it is needed. */
#ifndef KVSSD_HOSTED_WORKERS_H
#define KVSSD_HOSTED_WORKERS_H

#include <pthread.h>

#include "media.h"

#define READ_THREADS 8U
#define HELPERS_MAX 63U

/* Each kind of I/O has its own queue and threads, so a slow flush holds up no append. */
enum pool_id {
	POOL_WRITE, /* appends and changes to zones, strictly in order */
	POOL_FLUSH,
	POOL_COMPUTE,
	POOL_READ, /* several threads, for what io_uring cannot read */
	POOL_HELP, /* short jobs, and the reads that they follow; a thread for each other core */
	POOLS,
};

struct io_list {
	struct fw_io *first, *last;
};

struct thread_pool {
	struct workers *workers;
	pthread_mutex_t lock;
	pthread_cond_t arrival;
	struct io_list queue;
	unsigned int queued, sleepers, thread_count, threads_max;
	bool stopping;
	pthread_t threads[HELPERS_MAX];
};

struct workers {
	const struct media *media;
	int event_fd; /* signalled when finished stops being empty */
	struct thread_pool pools[POOLS];
	struct fw_io *finished; /* newest first; atomic */
};

static inline void io_list_add(struct io_list *list, struct fw_io *io)
{
	io->port_next = NULL;
	*(list->first ? &list->last->port_next : &list->first) = io;
	list->last = io;
}

static inline struct fw_io *io_list_pop(struct io_list *list)
{
	struct fw_io *io = list->first;

	list->first = io->port_next;
	return io;
}

static inline bool workers_have_finished(const struct workers *workers)
{
	return __atomic_load_n(&workers->finished, __ATOMIC_RELAXED);
}

void workers_init(struct workers *workers, const struct media *media, int event_fd);
/* Lets the threads end what they were given. */
void workers_stop(struct workers *workers);
/*
 * If no thread can be had, it does the I/O itself; it finishes the same way. A helper's read with
 * port_data set is only from the page cache, and if it misses, finishes as FW_IO_PENDING.
 */
void workers_give(struct workers *workers, enum pool_id id, struct fw_io *io);
/* Adds I/O that was done elsewhere to what has finished. Any thread may call it. */
void workers_finish(struct workers *workers, struct fw_io *io, int status);
/* What has finished, oldest first, each with its port_status. */
struct fw_io *workers_take(struct workers *workers);

/* Starts a thread that takes no signal meant for the application. */
int start_thread_without_signals(pthread_t *thread, const char *name, void *(*main)(void *),
				 void *arg);

#endif
