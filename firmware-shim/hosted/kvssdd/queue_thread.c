// SPDX-License-Identifier: MIT
#include <errno.h>
#include <poll.h>
#include <sched.h>
#include <stdlib.h>
#include <sys/eventfd.h>
#include <sys/socket.h>
#include <unistd.h>

#include "queue.h"
#include "queue_thread.h"
#include "reader.h"
#include "server.h"
#include "tenure.h"
#include "workers.h"

#define GETS_FOR_THREAD 256U
#define GETS_FOR_EARLY_SEND 8U
#define FRUITLESS_TURNS_MAX 256U

struct queue_thread {
	pthread_t id;
	struct owner *owner;
	struct queue *queue;
	struct reader *reader;
	int socket, event_fd;
	bool has_ended;

	/* The thread's own. */
	bool congested; /* the socket takes no more until it polls writable */
	bool broken;
	uint32_t fruitless_turns; /* as the owner, since the reader last answered */
	uint32_t output_sent;
	struct shortcut shortcut;
};

/* Whatever a turn leaves for later is the event loop's, which may be asleep. */
static void let_go(struct queue_thread *thread, bool busy)
{
	const struct target *target = thread->queue->target;
	struct owner *owner = thread->owner;
	int ms = drive_timeout_ms(owner->drive);
	bool is_due =
		ms >= 0 && server_clock_ns() / NS_PER_MS + (uint64_t)ms < owner->loop_wakes_ms;

	if (owner->loop_wakes_ms && (busy || is_due || target->awake.first || target->blocked)) {
		owner->loop_wakes_ms = 0;
		drive_wake(owner->drive);
	}
	owner_unlock(owner);
}

/* Sends the shortcut's answers, and then the vectors. Returns how many bytes of those left. */
static size_t transmit(struct queue_thread *thread, const struct iovec *vectors, size_t count)
{
	struct shortcut *shortcut = &thread->shortcut;
	size_t own = shortcut->output_len - thread->output_sent;
	struct iovec all[1 + ARRAY_SIZE(thread->queue->batch.vectors)];
	struct msghdr message = { .msg_iov = all, .msg_iovlen = 1 + count };
	ssize_t sent;

	all[0] = (struct iovec){ shortcut->output + thread->output_sent, own };
	for (size_t i = 0; i < count; i++)
		all[1 + i] = vectors[i];
	tenure_check();
	sent = sendmsg(thread->socket, &message, MSG_NOSIGNAL);
	if (sent <= 0) {
		thread->congested = errno == EAGAIN;
		thread->broken = errno != EAGAIN && errno != EINTR;
		return 0;
	}
	if ((size_t)sent < own) {
		thread->output_sent += (uint32_t)sent;
		return 0;
	}
	shortcut->output_len = thread->output_sent = 0;
	return (size_t)sent - own;
}

/* Waits for bytes. 0 if something else has happened. */
static size_t receive(struct queue_thread *thread, struct iovec room)
{
	struct pollfd fds[] = {
		{ thread->socket, (room.iov_len ? POLLIN : 0) | (thread->congested ? POLLOUT : 0),
		  0 },
		{ thread->event_fd, POLLIN, 0 },
	};
	eventfd_t count;
	ssize_t got;

	if (poll(fds, ARRAY_SIZE(fds), -1) < 0)
		return 0;
	if (fds[1].revents)
		eventfd_read(thread->event_fd, &count);
	if (fds[0].revents & POLLOUT)
		thread->congested = false;
	if (!(fds[0].revents & POLLIN)) {
		thread->broken = fds[0].revents & (POLLHUP | POLLERR);
		return 0;
	}
	got = recv(thread->socket, room.iov_base, room.iov_len, 0);
	thread->broken = !got || (got < 0 && errno != EAGAIN && errno != EINTR);
	return got < 0 ? 0 : (size_t)got;
}

/* A host on loopback may share our CPU, and then cannot work while we do. */
static bool host_runs_beside(const struct queue_thread *thread)
{
	socklen_t len = sizeof(int);
	int cpu;

	return getsockopt(thread->socket, SOL_SOCKET, SO_INCOMING_CPU, &cpu, &len) ||
	       cpu != sched_getcpu();
}

/* Returns the bytes that are left in the room, for the owner. */
static size_t answer_gets(struct queue_thread *thread, struct iovec room, size_t len)
{
	struct shortcut *shortcut = &thread->shortcut;

	shortcut->input = room.iov_base;
	shortcut->input_len = len;
	shortcut->passed = shortcut->kept = 0;
	shortcut->sends_early =
		len >= GETS_FOR_EARLY_SEND * sizeof(struct pdu_command) && host_runs_beside(thread);
	while (queue_take_shortcut(thread->queue, shortcut)) {
		transmit(thread, NULL, 0);
		if (shortcut->output_len)
			break;
	}
	return shortcut_leftovers(shortcut);
}

/* Goes on without the lock for as long as all that arrives is answered and sent. */
static size_t serve_alone(struct queue_thread *thread, struct iovec room)
{
	struct shortcut *shortcut = &thread->shortcut;

	for (;;) {
		size_t len = receive(thread, room);

		if (!len || queue_is_disturbed(thread->queue))
			return len;
		len = answer_gets(thread, room, len);
		if (len)
			return len;
		transmit(thread, NULL, 0);
		if (shortcut->output_len)
			return 0;
		if (fw_reader_has_news(shortcut->reader) && owner_try_lock(thread->owner)) {
			fw_reader_report(shortcut->reader, 0);
			owner_unlock(thread->owner);
		}
	}
}

/* True if the core has more to do at once. */
static bool execute(struct queue_thread *thread, size_t received)
{
	struct shortcut *shortcut = &thread->shortcut;
	struct drive *drive = thread->owner->drive;
	bool busy;

	/* A closed queue's host may have lost its rights, so it gets no permit. */
	fw_reader_report(shortcut->reader,
			 queue_is_closed(thread->queue) ? 0 : shortcut->missed_nsid);
	thread->fruitless_turns = shortcut->answers ? 0 : thread->fruitless_turns + 1;
	shortcut->missed_nsid = shortcut->answers = 0;
	queue_received(thread->queue, received);
	drive_reap(drive);
	busy = fw_run(drive->fw);
	drive_flush(drive);
	return busy;
}

/* One send or one wait for input. It is entered and left with the lock. False at the end. */
static bool take_turn(struct queue_thread *thread, bool *busy)
{
	struct queue *queue = thread->queue;
	bool has_output = thread->shortcut.output_len, at_rest;
	struct iovec *vectors = NULL, room;
	size_t count, len;

	if (thread->broken)
		queue_close(queue);
	count = queue_output_after(queue, has_output, &vectors);
	if (queue_is_closed(queue) ||
	    (thread->fruitless_turns > FRUITLESS_TURNS_MAX && !has_output))
		return false;
	room = queue_input(queue);
	at_rest = !has_output && queue_is_at_rest(queue);
	queue_attended(queue);
	let_go(thread, *busy);
	*busy = false;
	if ((count || has_output) && !thread->congested) {
		len = transmit(thread, vectors, count);
		owner_lock(thread->owner);
		if (len)
			queue_sent(queue, len);
		return true;
	}
	len = at_rest ? serve_alone(thread, room) : receive(thread, room);
	owner_lock(thread->owner);
	if (len)
		*busy = execute(thread, len);
	return true;
}

static void *thread_main(void *arg)
{
	struct queue_thread *thread = arg;
	bool busy = false;

	owner_lock(thread->owner);
	while (take_turn(thread, &busy))
		;
	thread->has_ended = true;
	queue_wake(thread->queue);
	let_go(thread, true);
	return NULL;
}

static void dispose(struct queue_thread *thread)
{
	if (thread->reader)
		reader_close(thread->reader);
	if (thread->event_fd >= 0)
		close(thread->event_fd);
	thread->queue->gets = 0;
	free(thread);
}

struct queue_thread *queue_thread_start(struct owner *owner, struct queue *queue, int socket)
{
	struct queue_thread *thread;

	if (queue->gets < GETS_FOR_THREAD || queue->state != QUEUE_OPEN)
		return NULL;
	thread = malloc(sizeof(*thread));
	if (!thread)
		return NULL;
	memset(thread, 0, offsetof(struct queue_thread, shortcut.output));
	thread->owner = owner;
	thread->queue = queue;
	thread->socket = socket;
	thread->event_fd = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
	thread->reader = reader_open(owner->drive, &queue->controller->fw_host);
	thread->shortcut.reader = thread->reader ? thread->reader->core : NULL;
	if (thread->reader && thread->event_fd >= 0 &&
	    !start_thread_without_signals(&thread->id, "kvssdd-queue", thread_main, thread))
		return thread;
	dispose(thread);
	return NULL;
}

bool queue_thread_attend(struct queue_thread *thread)
{
	if (!thread->has_ended) {
		eventfd_write(thread->event_fd, 1);
		return true;
	}
	pthread_join(thread->id, NULL);
	dispose(thread);
	return false;
}

void queue_thread_end(struct queue_thread *thread)
{
	queue_close(thread->queue);
	eventfd_write(thread->event_fd, 1);
	owner_unlock(thread->owner);
	pthread_join(thread->id, NULL);
	owner_lock(thread->owner);
	dispose(thread);
}
