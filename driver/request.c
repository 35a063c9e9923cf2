// SPDX-License-Identifier: GPL-2.0
/*
 * A request carries out one call as a series of NVMe commands, or steps.
 *
 * Its owner calls kvssd_request_new(), _connect() and _start(), is called back through
 * done(), and then calls _end(). The first step is sent by the calling task if a tag is free;
 * all others are sent from the link's workqueue. No step needs the task's address space,
 * so the task may be killed at any time.
 */
#include <linux/mm.h>
#include <linux/sched/signal.h>
#include <linux/sched/task.h>
#include <linux/slab.h>

#include "driver.h"

#define CREATE_TRACE_POINTS
#include "trace.h"

/* Nobody can kill the driver's own requests, so they give up by themselves. */
#define KVSSD_OWN_REQUEST_TIMEOUT (10 * HZ)

/* For work that must not wait behind the steps of a link: polls, and the ends of requests. */
struct workqueue_struct *kvssd_wq;

enum kvssd_request_state {
	KVSSD_REQUEST_AWAITED,
	KVSSD_REQUEST_ABANDONED,
	KVSSD_REQUEST_DONE,
};

static void kvssd_request_count(const struct kvssd_request *req)
{
	int result = req->call.result;
	struct kvssd_node *node = req->node;

	/* An absent key and an unmet condition are answers. */
	if (result < 0 && result != -ENOENT && result != -EEXIST && result != -ECANCELED) {
		kvssd_count(node, KVSSD_COUNT_ERRORS, 1);
		return;
	}
	switch (req->call.type->opcode) {
	case KVSSD_CMD_GET:
	case KVSSD_CMD_GET_PART:
	case KVSSD_CMD_EXISTS:
		kvssd_count(node, KVSSD_COUNT_GETS, 1);
		break;
	case KVSSD_CMD_PUT:
		kvssd_count(node, KVSSD_COUNT_PUTS, 1);
		break;
	case KVSSD_CMD_DELETE:
		kvssd_count(node, KVSSD_COUNT_DELETES, 1);
		break;
	case KVSSD_CMD_BATCH:
	case KVSSD_CMD_UPDATE:
		kvssd_count(node, KVSSD_COUNT_BATCHES, 1);
		break;
	case KVSSD_CMD_QUERY:
	case KVSSD_CMD_DELETE_MATCHES:
	case KVSSD_CMD_MULTI_GET:
		kvssd_count(node, KVSSD_COUNT_QUERIES, 1);
		break;
	case KVSSD_CMD_SYNC:
		kvssd_count(node, KVSSD_COUNT_SYNCS, 1);
		break;
	}
}

/* A node may take half the tags of a queue, so that a busy one leaves some for the rest. */
static bool kvssd_request_admit(struct kvssd_request *req)
{
	unsigned int share = DIV_ROUND_UP(req->link->disk->queue->nr_requests, 2);
	struct kvssd_node *node = req->node;
	unsigned long flags;
	bool admitted;

	spin_lock_irqsave(&node->lock, flags);
	admitted = node->active < share;
	if (admitted)
		node->active++;
	else
		list_add_tail(&req->entry, &node->backlog);
	spin_unlock_irqrestore(&node->lock, flags);
	return admitted;
}

static void kvssd_request_admit_next(struct kvssd_node *node)
{
	struct kvssd_request *next;
	unsigned long flags;

	spin_lock_irqsave(&node->lock, flags);
	next = list_first_entry_or_null(&node->backlog, struct kvssd_request, entry);
	if (next)
		list_del(&next->entry);
	else
		node->active--;
	spin_unlock_irqrestore(&node->lock, flags);
	if (next)
		queue_work(next->link->wq, &next->step_work);
}

static void kvssd_request_success_work(struct work_struct *work)
{
	struct kvssd_request *req = container_of(work, struct kvssd_request, end_work);

	req->on_success(req);
	req->done(req);
}

static void kvssd_request_finish(struct kvssd_request *req)
{
	struct kvssd_call *call = &req->call;

	if (req->file && !call->result && call->type->traits & KVSSD_GIVES_EPOCH)
		call->result = kvssd_epoch_end(&req->file->epoch, &req->sample, call);
	if (req->file)
		kvssd_request_count(req);
	kvssd_count(req->node, KVSSD_COUNT_IN_FLIGHT, -1);
	trace_kvssd_call_end(req);
	kvssd_request_admit_next(req->node);

	if (call->result >= 0 && req->on_success) {
		INIT_WORK(&req->end_work, kvssd_request_success_work);
		queue_work(kvssd_wq, &req->end_work);
	} else {
		req->done(req);
	}
}

static void kvssd_request_abort(struct kvssd_request *req, int err)
{
	req->call.result = err;
	req->aborted = true;
	kvssd_request_finish(req);
}

static void kvssd_request_answered(struct kvssd_transfer *transfer, int status, u32 result)
{
	struct kvssd_request *req = container_of(transfer, struct kvssd_request, transfer);
	const struct kvssd_command *cmd = &transfer->step.command;
	u32 received = 0;

	trace_kvssd_answer(req, status, result);
	kvssd_count(req->node, KVSSD_COUNT_COMMANDS, 1);
	if (transfer->bounced)
		kvssd_count(req->node, KVSSD_COUNT_BOUNCES, 1);
	if (!status && cmd->opcode & 1) {
		kvssd_count(req->node, KVSSD_COUNT_BYTES_IN, cmd->data_len);
	} else if (!status && cmd->opcode & 2) {
		received = kvssd_bytes_returned(cmd, result);
		kvssd_count(req->node, KVSSD_COUNT_BYTES_OUT, received);
	}
	kvssd_transfer_unmap(req, received);

	if (status < 0) {
		kvssd_request_abort(req, status);
	} else if (kvssd_call_complete(&req->call, status, result) ||
		   kvssd_call_restart(&req->call)) {
		queue_work(req->link->wq, &req->step_work);
	} else {
		/* The device frees the handle only if it was the final command that failed. */
		req->aborted = req->call.result == -EPROTO ||
			       (req->call.result < 0 && cmd->opcode != req->call.type->opcode);
		kvssd_request_finish(req);
	}
}

/* Why the request should send no further command, or 0. */
static int kvssd_request_stop_reason(const struct kvssd_request *req)
{
	if (READ_ONCE(req->link->dead) || READ_ONCE(req->node->destroyed))
		return -ENODEV;
	if (!req->file)
		return jiffies - req->started > KVSSD_OWN_REQUEST_TIMEOUT ? -ETIMEDOUT : 0;
	if (atomic_read(&req->state) == KVSSD_REQUEST_ABANDONED)
		return -EINTR;
	/* An exiting process waits for its io_uring commands, and a compaction can be long. */
	if (req->submitter && READ_ONCE(req->submitter->signal->flags) & SIGNAL_GROUP_EXIT)
		return -EINTR;
	return 0;
}

static void kvssd_request_step(struct kvssd_request *req, bool may_block)
{
	int err = kvssd_request_stop_reason(req);

	if (err) {
		kvssd_request_abort(req, err);
		return;
	}
	kvssd_call_next(&req->call, &req->transfer.step);
	err = kvssd_transfer_map(req) ?: kvssd_link_submit(req->link, &req->transfer, may_block);
	if (!err)
		return;

	kvssd_transfer_unmap(req, 0);
	if (err == -EAGAIN && !may_block)
		queue_work(req->link->wq, &req->step_work);
	else
		kvssd_request_abort(req, err == -EAGAIN ? -EIO : err);
}

static void kvssd_request_step_work(struct work_struct *work)
{
	kvssd_request_step(container_of(work, struct kvssd_request, step_work), true);
}

/* Checks the arguments. The request goes on to kvssd_request_fail() or is started. */
struct kvssd_request *kvssd_request_new(struct kvssd_node *node, u32 ioctl,
					const struct kvssd_io *io)
{
	struct kvssd_request *req = kzalloc(sizeof(*req), GFP_KERNEL_ACCOUNT);
	int err;

	if (!req)
		return ERR_PTR(-ENOMEM);
	err = kvssd_call_init(&req->call, ioctl, io);
	if (err) {
		kfree(req);
		return ERR_PTR(err);
	}
	kref_get(&node->ref);
	req->node = node;
	/* The namespace comes from the node, and from nothing that a program passes. */
	req->call.nsid = node->nsid;
	req->transfer.done = kvssd_request_answered;
	INIT_WORK(&req->step_work, kvssd_request_step_work);
	init_completion(&req->completion);
	return req;
}

/* Binds the request to the device's present link, and to that link's limits. */
int kvssd_request_connect(struct kvssd_request *req)
{
	struct kvssd_device *dev = req->node->dev;
	struct kvssd_call *call = &req->call;

	if (READ_ONCE(req->node->destroyed))
		return -ENODEV;
	spin_lock(&dev->link_lock);
	req->link = dev->link;
	if (req->link)
		kref_get(&req->link->ref);
	spin_unlock(&dev->link_lock);
	if (!req->link)
		return -ENODEV;
	call->max_transfer = req->link->max_transfer;

	/* Pin no more of the buffer than an answer can fill. */
	if (call->type->traits & KVSSD_GIVES_VALUE)
		call->io.data_len = min(call->io.data_len, KVSSD_VALUE_MAX);
	else if (kvssd_call_fills_buffer(call) && call->type->opcode != KVSSD_CMD_UPDATE)
		call->io.data_len = min(call->io.data_len, call->max_transfer);
	return 0;
}

/* req->done() follows, perhaps before this returns. */
void kvssd_request_start(struct kvssd_request *req)
{
	req->started = jiffies;
	kvssd_count(req->node, KVSSD_COUNT_IN_FLIGHT, 1);
	trace_kvssd_call_start(req);
	if (!kvssd_request_admit(req))
		return;
	/* Under io_uring's plug it would be sent later, when SIGPIPE is no longer blocked. */
	if (current->plug)
		queue_work(req->link->wq, &req->step_work);
	else
		kvssd_request_step(req, false);
}

static int kvssd_request_free(struct kvssd_request *req, bool delivered)
{
	int result = req->call.result;

	if (req->release)
		req->release(req, delivered);
	kvssd_buffer_release(&req->buffer);
	if (req->submitter)
		put_task_struct(req->submitter);
	if (req->link)
		kvssd_link_put(req->link);
	kvssd_node_put(req->node);
	kfree(req);
	return result;
}

/* Frees a request that is done, and returns its result. May sleep. */
int kvssd_request_end(struct kvssd_request *req)
{
	return kvssd_request_free(req, true);
}

/* Frees a request that was never started, and returns err. */
int kvssd_request_fail(struct kvssd_request *req, int err)
{
	req->call.result = err;
	return kvssd_request_end(req);
}

static void kvssd_request_reap_work(struct work_struct *work)
{
	kvssd_request_free(container_of(work, struct kvssd_request, end_work), false);
}

static void kvssd_request_wake(struct kvssd_request *req)
{
	if (atomic_xchg(&req->state, KVSSD_REQUEST_DONE) == KVSSD_REQUEST_ABANDONED) {
		INIT_WORK(&req->end_work, kvssd_request_reap_work);
		queue_work(kvssd_wq, &req->end_work);
	} else {
		complete(&req->completion);
	}
}

/* Starts one of the driver's own requests, which then frees itself. */
void kvssd_request_start_async(struct kvssd_request *req)
{
	atomic_set(&req->state, KVSSD_REQUEST_ABANDONED);
	req->done = kvssd_request_wake;
	kvssd_request_start(req);
}

/*
 * Starts a request, waits, and ends it. A task that is killed leaves the request
 * behind, with its pages pinned until the device has let go of them.
 */
int kvssd_request_run(struct kvssd_request *req)
{
	req->done = kvssd_request_wake;
	kvssd_request_start(req);
	if (!req->file) {
		wait_for_completion(&req->completion);
	} else if (wait_for_completion_killable(&req->completion)) {
		if (atomic_xchg(&req->state, KVSSD_REQUEST_ABANDONED) != KVSSD_REQUEST_DONE)
			return -EINTR;
		wait_for_completion(&req->completion);
	}
	return kvssd_request_end(req);
}
