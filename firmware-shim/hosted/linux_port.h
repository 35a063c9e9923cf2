/* SPDX-License-Identifier: MIT */
/* The core's port: it decides whether each I/O runs inline, on a worker or in io_uring. */
#ifndef KVSSD_HOSTED_LINUX_PORT_H
#define KVSSD_HOSTED_LINUX_PORT_H

#include "allocated.h"
#include "pipeline.h"
#include "prewrite.h"
#include "ring.h"

/* When a read runs on the calling thread. Any other goes to io_uring. */
enum read_policy {
	READ_INLINE_IF_CACHED, /* if the page cache holds it */
	READ_INLINE_ALWAYS,
	READ_INLINE_NEVER,
};

struct linux_port {
	struct fw_port port;
	struct media media;
	struct workers workers;
	struct ring ring;
	struct pipeline *pipeline; /* only for asynchronous media, whose I/O all goes there */
	int event_fd;

	bool never_block;
	bool inline_writes, inline_reads; /* see drive_set_inline_writes() */
	enum read_policy read_policy;
	uint64_t hits; /* reads since the page cache was last seen to miss */
	unsigned int in_flight;
	unsigned int in_pool[POOLS];
	uint64_t write_cost; /* bytes written so far, and a fixed number for each flush */
	uint64_t unwritten; /* appended since writeback last started */
	struct allocated allocated;
	struct prewrite prewrite;
	struct fw_io writeback;
	bool writing_back;
};

/* The media is open and has its geometry. */
int linux_port_init(struct linux_port *port, struct cause *cause);
/* Waits for the I/O under way, without telling the core. The media stays open. */
void linux_port_stop(struct linux_port *port);

static inline bool linux_port_has_finished(const struct linux_port *port)
{
	return workers_have_finished(&port->workers) || ring_has_finished(&port->ring);
}

static inline void linux_port_flush(struct linux_port *port)
{
	if (port->ring.waiting.first || ring_is_backed_up(&port->ring))
		ring_flush(&port->ring);
	if (port->pipeline)
		pipeline_flush(port->pipeline);
}

unsigned int linux_port_reap(struct linux_port *port);
/* For poll() on event_fd: until I/O finishes or the clock reaches until_ns. */
int linux_port_timeout_ms(struct linux_port *port, uint64_t until_ns);

#endif
