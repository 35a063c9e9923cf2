/* SPDX-License-Identifier: MIT */
/*
 * A thread for one queue. It does all I/O of the queue's socket, outside the owner's lock. It
 * answers gets through a reader of its own, and becomes the owner for all other commands.
 *
 * The event loop starts it once the queue has made some gets. It ends when the queue closes, or
 * when its reader has long answered nothing: the loop then serves that queue at less cost.
 *
 * The caller of each function here holds the owner's lock.
 */
#ifndef KVSSDD_QUEUE_THREAD_H
#define KVSSDD_QUEUE_THREAD_H

#include "owner.h"
#include "target.h"

struct queue_thread;

/* NULL if the queue needs none, or none can be had. From now on, leave the socket alone. */
struct queue_thread *queue_thread_start(struct owner *owner, struct queue *queue, int socket);
/* The queue is awake. False if the thread has ended, and is now freed. */
bool queue_thread_attend(struct queue_thread *thread);
/* Closes the queue, and frees the thread. It lets go of the lock meanwhile. */
void queue_thread_end(struct queue_thread *thread);

#endif
