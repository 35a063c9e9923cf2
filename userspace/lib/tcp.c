// SPDX-License-Identifier: MIT
/*
 * The NVMe/TCP transport. Threads share one I/O queue under a lock, and one of
 * them at a time polls the socket for all. A broken connection fails the
 * commands that it held, and the next command opens a new one.
 */
#include <errno.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "descriptor.h"
#include "error.h"
#include "kvssd.h"
#include "tcp_session.h"
#include "tcp_socket.h"

/* After a pause this long, the device may have restarted or dropped us as idle. */
#define SUSPECT_AFTER_MS 2

struct tcp {
	struct transport transport;
	unsigned int forks; /* as they stood when it was opened */
	pthread_mutex_t lock;
	pthread_cond_t changed;
	struct tcp_session session;
	struct transport_inbox held; /* submitted, and not given to a connection yet */
	int alarm; /* an eventfd that wakes the thread that polls */
	bool has_poller;
	bool broken;
	uint64_t heard_ms;
	int error;
	char cause[400];
};

static unsigned int forks; /* that have led to this process */

static void count_fork(void)
{
	forks++;
}

static void watch_forks(void)
{
	pthread_atfork(NULL, NULL, count_fork);
}

/* Parent and child would take each other's answers from the socket. */
static bool is_inherited(const struct tcp *tcp)
{
	return tcp->forks != forks;
}

static void tcp_submit(struct transport *transport, struct transport_command *command)
{
	struct tcp *tcp = (struct tcp *)transport;

	if (is_inherited(tcp)) {
		command->error = FAIL_INHERITED();
		transport_deliver(command);
		return;
	}
	pthread_mutex_lock(&tcp->lock);
	transport_push(&tcp->held, command);
	pthread_mutex_unlock(&tcp->lock);
}

static void break_connection(struct tcp *tcp, int err)
{
	tcp->error = err;
	snprintf(tcp->cause, sizeof(tcp->cause), "%s", kvssd_strerror(err));
	tcp_queue_fail(&tcp->session.io, err);
	tcp->broken = true;
	if (tcp->has_poller)
		eventfd_write(tcp->alarm, 1);
	pthread_cond_broadcast(&tcp->changed);
}

/* Finding this out before sending spares a command an unknown outcome. */
static bool was_closed_while_idle(struct tcp *tcp)
{
	const struct tcp_queue *queue = &tcp->session.io;
	struct pollfd readable = { .fd = queue->fd, .events = POLLIN };

	return !queue->in_flight && !queue->backlog.first &&
	       tcp_clock_ms() - tcp->heard_ms >= SUSPECT_AFTER_MS && poll(&readable, 1, 0) > 0;
}

static int reconnect(struct tcp *tcp)
{
	tcp_session_disconnect(&tcp->session);
	tcp->broken = false;
	return tcp_session_connect(&tcp->session);
}

static void send_held(struct tcp *tcp)
{
	struct tcp_queue *queue = &tcp->session.io;
	struct transport_command *command, *next;
	int err = 0;

	if (tcp->broken && (tcp->has_poller || !tcp->held.first))
		return;
	if (tcp->held.first && !tcp->has_poller && (tcp->broken || was_closed_while_idle(tcp)))
		err = reconnect(tcp);
	for (command = transport_take(&tcp->held); command; command = next) {
		next = command->next;
		tcp_queue_add(queue, command);
	}
	if (!err)
		err = tcp_queue_send(queue);
	if (err)
		break_connection(tcp, err);
	else if (queue->output.first && tcp->has_poller)
		eventfd_write(tcp->alarm, 1); /* it must watch for room too */
}

static void receive(struct tcp *tcp)
{
	int err = tcp_queue_receive(&tcp->session.io);

	tcp->heard_ms = tcp_clock_ms();
	if (!err)
		err = tcp_queue_send(&tcp->session.io);
	if (err)
		break_connection(tcp, err);
}

static void poll_socket(struct tcp *tcp, uint64_t deadline_ms)
{
	const struct tcp_queue *queue = &tcp->session.io;
	struct pollfd fds[] = {
		{ .fd = queue->fd, .events = queue->output.first ? POLLIN | POLLOUT : POLLIN },
		{ .fd = tcp->alarm, .events = POLLIN },
	};
	eventfd_t count;
	int err;

	tcp->has_poller = true;
	pthread_mutex_unlock(&tcp->lock);
	err = tcp_poll(fds, 2, deadline_ms);
	pthread_mutex_lock(&tcp->lock);
	tcp->has_poller = false;

	if (fds[1].revents)
		eventfd_read(tcp->alarm, &count);
	if (!tcp->broken && err)
		break_connection(tcp, err);
	else if (!tcp->broken)
		receive(tcp);
	pthread_cond_broadcast(&tcp->changed);
}

static void wait_for(struct tcp *tcp, const struct transport_inbox *inbox)
{
	uint64_t deadline_ms = tcp_clock_ms() + (uint64_t)tcp->session.identity.timeout_ms;

	/* The polling thread wakes the others by its own deadline, and one of them takes over. */
	while (!inbox->first) {
		if (tcp->has_poller)
			pthread_cond_wait(&tcp->changed, &tcp->lock);
		else
			poll_socket(tcp, deadline_ms);
		if (tcp->held.first)
			send_held(tcp);
	}
}

static struct transport_command *tcp_collect(struct transport *transport,
					     struct transport_inbox *inbox, bool wait)
{
	struct tcp *tcp = (struct tcp *)transport;
	struct transport_command *first;

	if (is_inherited(tcp))
		return transport_take(inbox);
	pthread_mutex_lock(&tcp->lock);
	send_held(tcp);
	if (wait)
		wait_for(tcp, inbox);
	else if (!tcp->has_poller && !tcp->broken && tcp->session.io.in_flight)
		receive(tcp);
	first = transport_take(inbox);
	/* The failure may have been described in another thread. */
	for (struct transport_command *command = first; command; command = command->next)
		if (command->error && command->error == tcp->error)
			error_describe(tcp->error, "%s", tcp->cause);
	pthread_mutex_unlock(&tcp->lock);
	return first;
}

static int tcp_close(struct transport *transport)
{
	struct tcp *tcp = (struct tcp *)transport;

	tcp_session_free(&tcp->session);
	if (tcp->alarm >= 0)
		close(tcp->alarm);
	/* Threads that the fork left behind may be waiting on these. */
	if (!is_inherited(tcp)) {
		pthread_cond_destroy(&tcp->changed);
		pthread_mutex_destroy(&tcp->lock);
	}
	free(tcp);
	return 0;
}

int tcp_transport_open(const char *address, struct transport **transport)
{
	static const struct transport_ops ops = {
		.submit = tcp_submit,
		.collect = tcp_collect,
		.close = tcp_close,
	};
	static pthread_once_t once = PTHREAD_ONCE_INIT;
	struct tcp *tcp = calloc(1, sizeof(*tcp));
	int err;

	if (!tcp)
		return fail_plainly(-ENOMEM);
	pthread_once(&once, watch_forks);
	tcp->forks = forks;
	pthread_mutex_init(&tcp->lock, NULL);
	pthread_cond_init(&tcp->changed, NULL);
	err = tcp_session_init(&tcp->session, address);
	tcp->alarm = ABOVE_STDIO(eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK));
	if (!err)
		err = tcp->alarm < 0 ? fail_errno("eventfd") : tcp_session_connect(&tcp->session);
	if (err) {
		tcp_close(&tcp->transport);
		return err;
	}
	tcp->transport.ops = &ops;
	tcp->transport.max_transfer = tcp->session.max_transfer;
	*transport = &tcp->transport;
	return 0;
}
