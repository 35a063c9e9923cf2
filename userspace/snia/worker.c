// SPDX-License-Identifier: MIT
/*
 * The thread that serves a key space's asynchronous calls. It keeps a queue of libkvssd full, and
 * runs the callbacks. A submit never waits for room, so a callback may submit more.
 */
#include <errno.h>
#include <signal.h>

#include "snia.h"

#define DEPTH 256

struct worker {
	pthread_t thread;
	struct kvssd_queue *queue;
	unsigned int in_flight;

	/* The key space's worker_lock guards the rest. */
	pthread_cond_t has_work;
	struct command *first, **end;
	bool stopping;
};

static __thread bool is_worker;

kvs_result worker_check_may_close(void)
{
	if (!is_worker)
		return KVS_SUCCESS;
	return refuse_because(KVS_ERR_SYS_IO,
			      "a callback cannot close or delete a key space or a device");
}

static void complete(struct space *space, struct command *command, kvs_result result)
{
	command->call.result = result;
	command->call.option = &command->option;
	command->callback(&command->call);
	free(command);
	handle_release(&space->handle);
}

/* With commands in flight this does not wait. Without, NULL means that it is time to stop. */
static struct command *next_command(struct space *space, struct worker *worker)
{
	struct command *command;

	pthread_mutex_lock(&space->worker_lock);
	while (!worker->first && !worker->in_flight && !worker->stopping)
		pthread_cond_wait(&worker->has_work, &space->worker_lock);
	command = worker->first;
	if (command)
		worker->first = command->next;
	if (!worker->first)
		worker->end = &worker->first;
	pthread_mutex_unlock(&space->worker_lock);
	return command;
}

static void reap(struct space *space, struct worker *worker)
{
	struct kvssd_completion done[DEPTH];
	int count = kvssd_queue_wait(worker->queue, done, 1, DEPTH);

	for (int i = 0; i < count; i++) {
		worker->in_flight--;
		complete(space, done[i].tag, command_finish(done[i].tag, done[i].result));
	}
}

static void *work(void *argument)
{
	struct space *space = argument;
	struct worker *worker = space->worker;

	is_worker = true;
	for (;;) {
		struct command *command = NULL;

		if (worker->in_flight < DEPTH)
			command = next_command(space, worker);
		if (!command && !worker->in_flight)
			return NULL;
		if (!command) {
			reap(space, worker);
		} else if (command_queue(worker->queue, command)) {
			worker->in_flight++;
		} else {
			/* Otherwise a stream of such commands would starve the queued ones. */
			while (worker->in_flight)
				reap(space, worker);
			complete(space, command, command_run(space, command));
		}
	}
}

/* The thread blocks all signals, which are the program's to take. */
static int start_thread(struct space *space)
{
	sigset_t all, before;
	int err;

	sigfillset(&all);
	pthread_sigmask(SIG_SETMASK, &all, &before);
	err = pthread_create(&space->worker->thread, NULL, work, space);
	pthread_sigmask(SIG_SETMASK, &before, NULL);
	return -err;
}

static void free_worker(struct space *space)
{
	kvssd_queue_free(space->worker->queue);
	free(space->worker);
	space->worker = NULL;
}

static int start(struct space *space)
{
	struct worker *worker = malloc(sizeof(*worker));
	int err;

	if (!worker)
		return -ENOMEM;
	*worker = (struct worker){ .has_work = PTHREAD_COND_INITIALIZER, .end = &worker->first };
	space->worker = worker;
	err = kvssd_queue_new(space->kv, DEPTH, &worker->queue) ?: start_thread(space);
	if (err)
		free_worker(space);
	return err;
}

kvs_result worker_submit(struct space *space, const struct command *command)
{
	struct command *copy = malloc(sizeof(*copy));
	int err;

	if (!copy)
		return result_of(-ENOMEM);
	*copy = *command;
	pthread_mutex_lock(&space->worker_lock);
	err = space->worker ? 0 : start(space);
	if (space->worker) {
		*space->worker->end = copy;
		space->worker->end = &copy->next;
		pthread_cond_signal(&space->worker->has_work);
	} else {
		free(copy);
	}
	pthread_mutex_unlock(&space->worker_lock);
	return result_of(err);
}

void worker_stop(struct space *space)
{
	struct worker *worker = space->worker;

	if (!worker)
		return;
	pthread_mutex_lock(&space->worker_lock);
	worker->stopping = true;
	pthread_cond_signal(&worker->has_work);
	pthread_mutex_unlock(&space->worker_lock);
	pthread_join(worker->thread, NULL);
	free_worker(space);
}
