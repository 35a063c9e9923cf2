/* SPDX-License-Identifier: MIT */
/* Non-blocking sockets with deadlines. Failures are described by fail(). */
#ifndef KVSSD_LIB_TCP_SOCKET_H
#define KVSSD_LIB_TCP_SOCKET_H

#include <netdb.h>
#include <poll.h>

#include "units.h"

#define tcp_clock_ms() ((uint64_t)(monotonic_seconds() * 1000))

/* Returns a socket. */
int tcp_connect(const struct addrinfo *address, uint64_t deadline_ms);
/* 0 when one is ready, or -ETIMEDOUT. */
int tcp_poll(struct pollfd *fds, nfds_t count, uint64_t deadline_ms);
/* The bytes moved, which are 0 if the call would have to wait. */
ssize_t tcp_send(int fd, struct iovec *vectors, size_t count);
ssize_t tcp_receive(int fd, void *buf, size_t len);

#endif
