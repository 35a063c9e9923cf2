// SPDX-License-Identifier: MIT
#include <stdlib.h>

#include "queue.h"
#include "request.h"

/*
 * Long keys and large values wait in the device's memory between their commands.
 * A deep queue of them would overrun it, so only this much starts at once.
 */
#define STAGED_MAX KVSSD_REQUEST_MAX /* or the largest request could never start */
#define STAGED_FOR_LONG_KEY (32U << 10)
#define NODE_TRANSFER (128U << 10)

static struct queue_slot *pop_slot(struct transport_inbox *list)
{
	return (struct queue_slot *)transport_pop(list);
}

static size_t staged_bytes(const struct channel *channel, const struct kvssd_io *io)
{
	if (io->data_len > (channel->transport ? channel->transport->max_transfer : NODE_TRANSFER))
		return io->data_len;
	return io->key_len > KVSSD_INLINE_KEY_MAX ? STAGED_FOR_LONG_KEY : 0;
}

static void start(struct kvssd_queue *queue, struct queue_slot *slot)
{
	int err;

	queue->staged += slot->staged;
	err = queue->ops->start(queue, slot);
	if (err)
		queue_complete(queue, slot, err, 0);
}

/* True if it has started some. */
static bool start_held(struct kvssd_queue *queue)
{
	bool started = false;

	for (; queue->held.first &&
	       queue->staged + ((struct queue_slot *)queue->held.first)->staged <= STAGED_MAX;
	     started = true)
		start(queue, pop_slot(&queue->held));
	return started;
}

static int progress(struct kvssd_queue *queue, bool wait)
{
	int err = queue->ops->progress(queue, wait);

	while (!err && start_held(queue))
		err = queue->ops->progress(queue, false);
	return err;
}

void queue_complete(struct kvssd_queue *queue, struct queue_slot *slot, int result, uint32_t epoch)
{
	slot->result = request_end(queue->channel, &slot->request, result, epoch);
	transport_push(&queue->finished, &slot->call.command);
	queue->staged -= slot->staged;
	queue->ended++;
	queue->in_flight--;
}

static int transport_start(struct kvssd_queue *queue, struct queue_slot *slot)
{
	struct transport *transport = queue->channel->transport;
	const struct kvssd_io *io = &slot->request.io;
	int len = -1, err;

	if (slot->request.ioctl == KVSSD_IOC_GET)
		len = channel_try_get(queue->channel, (const void *)(uintptr_t)io->key, io->key_len,
				      (void *)(uintptr_t)io->data, io->data_len, false);
	if (len >= 0) {
		queue_complete(queue, slot, len, 0);
		return 0;
	}
	err = call_start(&slot->call, queue->channel, &slot->request);
	if (err)
		return err;
	slot->call.command.inbox = &queue->inbox;
	transport->ops->submit(transport, &slot->call.command);
	return 0;
}

/* 1 if a call has gone on to a further command, which has yet to be sent; or 0, or an error. */
static int take_answers(struct kvssd_queue *queue, bool wait)
{
	struct transport *transport = queue->channel->transport;
	struct transport_command *command = transport->ops->collect(transport, &queue->inbox, wait);
	bool continued = false;

	if (wait && !command)
		return FAIL_INHERITED();
	while (command) {
		struct queue_slot *slot = (struct queue_slot *)command;
		const struct kvssd_call *state = &slot->call.state;

		command = command->next;
		if (call_advance(&slot->call)) {
			transport->ops->submit(transport, &slot->call.command);
			continued = true;
			continue;
		}
		queue_complete(queue, slot, state->result, state->epoch);
	}
	return continued;
}

static int transport_progress(struct kvssd_queue *queue, bool wait)
{
	int result;

	while ((result = take_answers(queue, wait)) > 0)
		wait = false;
	return result;
}

static const struct queue_ops transport_queue_ops = {
	.start = transport_start,
	.progress = transport_progress,
};

int kvssd_queue_new(struct kvssd *kv, unsigned int depth, struct kvssd_queue **queue)
{
	struct kvssd_queue *made;

	*queue = NULL;
	if (!depth || depth > KVSSD_QUEUE_DEPTH_MAX)
		return fail(-EINVAL, "a queue's depth is from 1 to %d", KVSSD_QUEUE_DEPTH_MAX);
	made = calloc(1, sizeof(*made) + depth * sizeof(made->slots[0]));
	if (!made)
		return fail_plainly(-ENOMEM);
	made->channel = &kv->channel;
	made->depth = depth;
	while (depth--)
		transport_push(&made->unused, &made->slots[depth].call.command);
	if (kv->channel.transport)
		made->ops = &transport_queue_ops;
	else
		queue_use_node(made);
	*queue = made;
	return 0;
}

void kvssd_queue_free(struct kvssd_queue *queue)
{
	if (!queue)
		return;
	while (queue->in_flight && !progress(queue, true))
		;
	if (queue->ops->release)
		queue->ops->release(queue);
	free(queue);
}

static int enqueue(struct kvssd_queue *queue, const struct request *request, void *tag)
{
	struct queue_slot *slot = (struct queue_slot *)queue->unused.first;
	int err;

	if (!slot)
		return fail(-EAGAIN, "the queue's %u commands are all outstanding", queue->depth);
	slot->request = *request;
	slot->tag = tag;
	err = request_begin(queue->channel, &slot->request);
	if (err)
		return err;
	transport_pop(&queue->unused);
	queue->in_flight++;
	slot->staged = staged_bytes(queue->channel, &request->io);
	if (slot->staged) {
		transport_push(&queue->held, &slot->call.command);
		start_held(queue);
	} else {
		start(queue, slot);
	}
	return 0;
}

static int enqueue_for_key(struct kvssd_queue *queue, uint32_t ioctl, const void *key,
			   size_t key_len, const void *data, size_t len, unsigned int flags,
			   void *tag)
{
	struct request request;

	return request_for_key(&request, ioctl, key, key_len, data, len, flags) ?:
		       enqueue(queue, &request, tag);
}

int kvssd_queue_put(struct kvssd_queue *queue, const void *key, size_t key_len, const void *value,
		    size_t value_len, unsigned int flags, void *tag)
{
	return enqueue_for_key(queue, KVSSD_IOC_PUT, key, key_len, value, value_len, flags, tag);
}

int kvssd_queue_get(struct kvssd_queue *queue, const void *key, size_t key_len, void *buf,
		    size_t buf_len, void *tag)
{
	return enqueue_for_key(queue, KVSSD_IOC_GET, key, key_len, buf, buf_len, 0, tag);
}

int kvssd_queue_delete(struct kvssd_queue *queue, const void *key, size_t key_len,
		       unsigned int flags, void *tag)
{
	return enqueue_for_key(queue, KVSSD_IOC_DELETE, key, key_len, NULL, 0, flags, tag);
}

int kvssd_queue_write(struct kvssd_queue *queue, const struct kvssd_batch *batch,
		      unsigned int flags, void *tag)
{
	struct request request;

	return request_for_batch(&request, queue->channel, batch, flags) ?:
		       enqueue(queue, &request, tag);
}

int kvssd_queue_sync(struct kvssd_queue *queue, void *tag)
{
	struct request request = { .ioctl = KVSSD_IOC_SYNC };

	return enqueue(queue, &request, tag);
}

int kvssd_queue_wait(struct kvssd_queue *queue, struct kvssd_completion *completions,
		     unsigned int min, unsigned int max)
{
	int err = 0, count = 0, refusal = 0;

	if (min > max)
		return fail(-EINVAL, "min is above max");
	if (queue->in_flight)
		err = progress(queue, queue->ended < min);
	while (!err && queue->in_flight && queue->ended < min)
		err = progress(queue, true);

	for (; queue->ended && (unsigned int)count < max; queue->ended--) {
		struct queue_slot *slot = pop_slot(&queue->finished);

		completions[count++] = (struct kvssd_completion){ slot->tag, slot->result };
		if (!refusal && is_refusal(slot->result))
			refusal = slot->result;
		transport_push(&queue->unused, &slot->call.command);
	}
	if (refusal)
		channel_describe_refusal(queue->channel, refusal);
	return count ? count : err;
}
