/* SPDX-License-Identifier: MIT */
/* A descriptor in the server's epoll set, and what to call when it is ready. */
#ifndef KVSSDD_WATCH_H
#define KVSSDD_WATCH_H

#include <stdbool.h>
#include <stdint.h>
#include <sys/epoll.h>

struct watch {
	int epoll, fd;
	uint32_t wanted;
	/* It must not free a watch: other events of the same wait may still point at it. */
	void (*ready)(struct watch *watch, uint32_t events);
};

/* False, with errno, if the kernel refuses. */
static inline bool watch_start(struct watch *watch, int epoll, int fd, uint32_t wanted,
			       void (*ready)(struct watch *watch, uint32_t events))
{
	struct epoll_event event = { .events = wanted, .data.ptr = watch };

	*watch = (struct watch){ epoll, fd, wanted, ready };
	return !epoll_ctl(epoll, EPOLL_CTL_ADD, fd, &event);
}

/* Hang-ups and errors are reported whatever is wanted. */
static inline void watch_change(struct watch *watch, uint32_t wanted)
{
	struct epoll_event event = { .events = wanted, .data.ptr = watch };

	if (wanted != watch->wanted)
		epoll_ctl(watch->epoll, EPOLL_CTL_MOD, watch->fd, &event);
	watch->wanted = wanted;
}

static inline void watch_stop(struct watch *watch)
{
	epoll_ctl(watch->epoll, EPOLL_CTL_DEL, watch->fd, NULL);
}

#endif
