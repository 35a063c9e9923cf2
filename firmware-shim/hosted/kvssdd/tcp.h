/* SPDX-License-Identifier: MIT */
/* The sockets of the NVMe/TCP target: it accepts connections, and moves their bytes. */
#ifndef KVSSDD_TCP_H
#define KVSSDD_TCP_H

#include "owner.h"
#include "target.h"
#include "watch.h"

struct tcp {
	struct target target;
	struct watch listener;
	struct owner *owner; /* NULL gives no queue a thread */
	struct list threaded; /* connections */
	bool stopping;
	uint64_t next_accept_ms;
};

/* The target is ready, and the socket listens. */
int tcp_start(struct tcp *tcp, int epoll, int listener, struct cause *cause);
/* Sends what the core has answered. True if there is more to do without waiting. */
bool tcp_serve(struct tcp *tcp);
/* Whether target_tick() has any deadline to watch. */
bool tcp_needs_ticks(const struct tcp *tcp);
/* Accepts no more, and ends each connection when it has answered. */
void tcp_stop(struct tcp *tcp);
/* Closes the connections that still have a thread. */
void tcp_end_threads(struct tcp *tcp);

#endif
