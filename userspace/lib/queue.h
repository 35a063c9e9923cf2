/* SPDX-License-Identifier: MIT */
/*
 * The asynchronous queue, and the ways in which it reaches a device. Each slot is in one
 * of the queue's three lists, or else started and not yet completed.
 */
#ifndef KVSSD_LIB_QUEUE_H
#define KVSSD_LIB_QUEUE_H

#include "call.h"

struct queue_slot {
	struct call call; /* first: a transport hands back call.command */
	struct request request;
	void *tag;
	int result;
	size_t staged; /* bytes that it keeps in the device's memory between its commands */
};

struct queue_ops {
	/* Once it has succeeded, queue_complete() follows for the slot. */
	int (*start)(struct kvssd_queue *queue, struct queue_slot *slot);
	/* Sends what was started and completes what has ended. With wait, something moves. */
	int (*progress)(struct kvssd_queue *queue, bool wait);
	void (*release)(struct kvssd_queue *queue);
};

struct kvssd_queue {
	struct channel *channel;
	const struct queue_ops *ops;
	struct transport_inbox inbox;
	struct io_uring *ring;

	unsigned int depth, in_flight, ended; /* in_flight includes the held slots */
	size_t staged;
	struct transport_inbox unused, held, finished; /* slots that no transport has */
	struct queue_slot slots[];
};

void queue_complete(struct kvssd_queue *queue, struct queue_slot *slot, int result, uint32_t epoch);
/* Sets the ops of a queue on a node. */
void queue_use_node(struct kvssd_queue *queue);

#endif
