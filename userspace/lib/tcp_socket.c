// SPDX-License-Identifier: MIT
#include <errno.h>
#include <netinet/tcp.h>
#include <unistd.h>

#include "descriptor.h"
#include "error.h"
#include "tcp_socket.h"

int tcp_poll(struct pollfd *fds, nfds_t count, uint64_t deadline_ms)
{
	int ready;

	/* It looks once even when late, since this process may have been stopped. */
	do {
		uint64_t now = tcp_clock_ms();

		ready = poll(fds, count, now < deadline_ms ? (int)(deadline_ms - now) : 0);
	} while (ready < 0 && errno == EINTR);
	if (!ready)
		return fail(-ETIMEDOUT, "the device did not answer in time (see KVSSD_TIMEOUT)");
	return ready < 0 ? fail_errno("poll") : 0;
}

static int finish_connecting(int fd, uint64_t deadline_ms)
{
	struct pollfd writable = { .fd = fd, .events = POLLOUT };
	int err = tcp_poll(&writable, 1, deadline_ms);
	socklen_t len = sizeof(err);

	if (err)
		return err;
	if (!getsockopt(fd, SOL_SOCKET, SO_ERROR, &err, &len))
		errno = err;
	if (errno == ECONNREFUSED)
		return fail(-ECONNREFUSED, "connection refused; is kvssdd running there?");
	return errno ? fail_errno("cannot connect") : 0;
}

int tcp_connect(const struct addrinfo *address, uint64_t deadline_ms)
{
	int fd = ABOVE_STDIO(
		socket(address->ai_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0));
	int on = 1, err = 0;

	if (fd < 0)
		return fail_errno("socket");
	setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &on, sizeof(on));
	if (connect(fd, address->ai_addr, address->ai_addrlen))
		err = errno == EINPROGRESS ? finish_connecting(fd, deadline_ms) :
					     fail_errno("cannot connect");
	if (!err)
		return fd;
	close(fd);
	return err;
}

static ssize_t outcome(ssize_t len)
{
	if (len > 0)
		return len;
	if (len < 0 && (errno == EAGAIN || errno == EINTR))
		return 0;
	/* Not -EPIPE, which programs take for their own closed output. */
	if (!len || errno == EPIPE || errno == ECONNRESET)
		return fail(-ECONNRESET, "the device closed the connection");
	return fail_errno("the connection to the device failed");
}

ssize_t tcp_send(int fd, struct iovec *vectors, size_t count)
{
	struct msghdr message = { .msg_iov = vectors, .msg_iovlen = count };

	return outcome(sendmsg(fd, &message, MSG_NOSIGNAL));
}

ssize_t tcp_receive(int fd, void *buf, size_t len)
{
	return outcome(recv(fd, buf, len, 0));
}
