// SPDX-License-Identifier: MIT
/* A connection gets one receive in each turn of the loop, so that none can starve the others. */
#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#include "message.h"
#include "queue_thread.h"
#include "socket.h"
#include "tcp.h"
#include "tenure.h"

#define ACCEPT_PAUSE_MS 1000 /* after a failure, such as too many open files */

struct connection {
	struct watch watch;
	struct queue *queue;
	struct queue_thread *thread; /* while there is one, the socket is not watched */
	struct link link;
	bool congested; /* the socket takes no more until it polls writable */
	bool shut_down;
};

static void receive(struct connection *connection, struct iovec room)
{
	ssize_t got = recv(connection->watch.fd, room.iov_base, room.iov_len, 0);

	if (got > 0)
		queue_received(connection->queue, (size_t)got);
	else if (!got || errno != EAGAIN)
		queue_close(connection->queue);
}

static void connection_ready(struct watch *watch, uint32_t events)
{
	struct connection *connection = container_of(watch, struct connection, watch);
	struct iovec room = queue_input(connection->queue);

	queue_wake(connection->queue);
	if (events & EPOLLOUT)
		connection->congested = false;
	if (events & EPOLLIN && room.iov_len)
		receive(connection, room);
	else if (events & (EPOLLHUP | EPOLLERR))
		queue_close(connection->queue);
}

static void add_connection(struct tcp *tcp, int fd)
{
	struct connection *connection = calloc(1, sizeof(*connection));
	struct peer peer = {};

	if (connection && socket_meet_peer(fd, !tcp->target.hosts, &peer) &&
	    watch_start(&connection->watch, tcp->listener.epoll, fd, EPOLLIN, connection_ready)) {
		connection->queue = queue_create(&tcp->target, &peer, connection);
		if (connection->queue)
			return;
		watch_stop(&connection->watch);
	}
	close(fd);
	free(connection);
}

static void listener_ready(struct watch *watch, uint32_t events)
{
	struct tcp *tcp = container_of(watch, struct tcp, listener);
	int fd = tcp->stopping ? -1 : accept4(watch->fd, NULL, NULL, SOCK_CLOEXEC | SOCK_NONBLOCK);

	(void)events;
	if (fd >= 0) {
		add_connection(tcp, fd);
	} else if (!tcp->stopping && errno != ECONNABORTED && errno != EAGAIN) {
		say("cannot accept a connection: %s", strerror(errno));
		tcp->next_accept_ms = tcp->target.now_ms + ACCEPT_PAUSE_MS;
	}
	/* tcp_serve() decides whether there is room for the next. */
	watch_change(watch, 0);
}

int tcp_start(struct tcp *tcp, int epoll, int listener, struct cause *cause)
{
	if (!watch_start(&tcp->listener, epoll, listener, EPOLLIN, listener_ready))
		return cause_errno(cause, "epoll");
	return 0;
}

/* Its queue stays while commands are in the core. True once the connection is gone. */
static bool retire(struct connection *connection)
{
	if (!connection->shut_down) {
		watch_stop(&connection->watch);
		shutdown(connection->watch.fd, SHUT_RDWR);
	}
	connection->shut_down = true;
	if (!queue_destroy(connection->queue))
		return false;
	close(connection->watch.fd);
	free(connection);
	return true;
}

/* True if any bytes left. The queue is then awake again. */
static bool transmit(struct connection *connection)
{
	struct msghdr message = {};
	ssize_t sent;

	message.msg_iovlen = queue_output(connection->queue, &message.msg_iov);
	if (!message.msg_iovlen || connection->congested)
		return false;
	tenure_check();
	sent = sendmsg(connection->watch.fd, &message, MSG_NOSIGNAL);
	if (sent > 0)
		queue_sent(connection->queue, (size_t)sent);
	else if (errno == EAGAIN)
		connection->congested = true;
	else
		queue_close(connection->queue);
	return sent > 0;
}

static void await_events(struct tcp *tcp, struct connection *connection)
{
	if (tcp->owner)
		connection->thread =
			queue_thread_start(tcp->owner, connection->queue, connection->watch.fd);
	if (connection->thread) {
		watch_stop(&connection->watch);
		list_append(&tcp->threaded, &connection->link);
		return;
	}
	watch_change(&connection->watch, (queue_input(connection->queue).iov_len ? EPOLLIN : 0) |
						 (connection->congested ? EPOLLOUT : 0));
}

static void take_back(struct tcp *tcp, struct connection *connection)
{
	struct watch *watch = &connection->watch;

	list_remove(&tcp->threaded, &connection->link);
	connection->thread = NULL;
	connection->congested = false;
	if (!watch_start(watch, watch->epoll, watch->fd, 0, connection_ready))
		queue_close(connection->queue);
}

bool tcp_serve(struct tcp *tcp)
{
	struct target *target = &tcp->target;
	struct connection *connection;
	bool busy = target_resume(target);

	if (!tcp->listener.wanted && !tcp->stopping && target->now_ms >= tcp->next_accept_ms &&
	    target_has_room(target))
		watch_change(&tcp->listener, EPOLLIN);
	/* A send frees buffers, and so does a connection that goes. Others may wait for them. */
	while ((connection = target_next_awake(target))) {
		if (connection->thread && queue_thread_attend(connection->thread))
			continue;
		if (connection->thread)
			take_back(tcp, connection);
		if (queue_is_closed(connection->queue))
			busy |= retire(connection);
		else if (transmit(connection))
			busy |= target->blocked;
		else
			await_events(tcp, connection);
	}
	return busy;
}

bool tcp_needs_ticks(const struct tcp *tcp)
{
	return tcp->target.queues.first || !tcp->listener.wanted;
}

void tcp_end_threads(struct tcp *tcp)
{
	list_for_each(struct connection, connection, &tcp->threaded, link) {
		queue_thread_end(connection->thread);
		take_back(tcp, connection);
	}
}

void tcp_stop(struct tcp *tcp)
{
	tcp->stopping = true;
	watch_stop(&tcp->listener);
	shutdown(tcp->listener.fd, SHUT_RDWR);
	target_stop(&tcp->target);
}
