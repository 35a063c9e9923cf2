// SPDX-License-Identifier: MIT
/* A queue on a node: io_uring, or one ioctl at a time where that is disabled. */
#include <liburing.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>

#include "descriptor.h"
#include "error.h"
#include "queue.h"

#define SQE_SIZE 128

static int ring_start(struct kvssd_queue *queue, struct queue_slot *slot)
{
	struct io_uring_sqe *sqe = io_uring_get_sqe(queue->ring);

	if (!sqe)
		return fail_plainly(-ENOBUFS);
	memset(sqe, 0, SQE_SIZE);
	sqe->opcode = IORING_OP_URING_CMD;
	sqe->fd = queue->channel->fd;
	sqe->cmd_op = slot->request.ioctl;
	memcpy((char *)sqe + offsetof(struct io_uring_sqe, cmd), &slot->request.io,
	       sizeof(slot->request.io));
	io_uring_sqe_set_data(sqe, slot);
	return 0;
}

static int ring_progress(struct kvssd_queue *queue, bool wait)
{
	int err = io_uring_submit_and_wait(queue->ring, wait);
	struct io_uring_cqe *cqe;

	while (!io_uring_peek_cqe(queue->ring, &cqe)) {
		int result = cqe->res < 0 ? fail_plainly(cqe->res) : cqe->res;

		queue_complete(queue, io_uring_cqe_get_data(cqe), result, 0);
		io_uring_cqe_seen(queue->ring, cqe);
	}
	if (err >= 0 || err == -EINTR || err == -EAGAIN || err == -EBUSY)
		return 0;
	errno = -err;
	return fail_errno("io_uring");
}

static void ring_release(struct kvssd_queue *queue)
{
	io_uring_queue_exit(queue->ring);
	free(queue->ring);
}

static int ioctl_start(struct kvssd_queue *queue, struct queue_slot *slot)
{
	int result = ioctl(queue->channel->fd, slot->request.ioctl, &slot->request.io);

	queue_complete(queue, slot, result < 0 ? fail_plainly(-errno) : result, 0);
	return 0;
}

void queue_use_node(struct kvssd_queue *queue)
{
	static const struct queue_ops ring_ops = { ring_start, ring_progress, ring_release };
	/* Nothing is ever left in flight. */
	static const struct queue_ops ioctl_ops = { .start = ioctl_start };

	queue->ops = &ring_ops;
	queue->ring = malloc(sizeof(*queue->ring));
	if (queue->ring &&
	    !ABOVE_STDIO(io_uring_queue_init(queue->depth, queue->ring, IORING_SETUP_SQE128)))
		return;
	free(queue->ring);
	queue->ring = NULL;
	queue->ops = &ioctl_ops;
}
