// SPDX-License-Identifier: MIT
/* The life of queues: creation, deadlines and closing. */
#include <stdarg.h>
#include <stdlib.h>

#include "message.h"
#include "queue.h"

#define HANDSHAKE_MS 20000
#define CROWDED_HANDSHAKE_MS 1000 /* while others wait to be accepted */
#define KEEP_ALIVE_GRACE_MS 30000 /* a paused or overloaded host need not start over */
#define HOARDING_MS 2000 /* on a buffer that others wait for */
#define ENDING_MS 2000

bool target_init(struct target *target)
{
	static const uint32_t units[POOL_KINDS] = {
		[POOL_CAPSULE] = 1024,
		[POOL_SMALL] = 1024,
		[POOL_LARGE] = 4096,
	};
	bool ok = true;

	fw_subsystem_nqn(target->fw, target->nqn);
	for (int kind = 0; kind < POOL_KINDS; kind++)
		ok &= pool_init(&target->pools[kind], units[kind]);
	return ok;
}

void target_free(struct target *target)
{
	for (int kind = 0; kind < POOL_KINDS; kind++)
		pool_free(&target->pools[kind]);
}

void queue_say(const struct queue *queue, const char *format, ...)
{
	char text[512];
	va_list args;

	va_start(args, format);
	vsnprintf(text, sizeof(text), format, args);
	va_end(args);
	if (!queue->target->quiet)
		say_of_peer(queue->target->now_ms, queue->peer.name, text);
}

struct queue *queue_create(struct target *target, const struct peer *peer, void *owner)
{
	struct queue *queue = malloc(sizeof(*queue));

	if (!queue)
		return NULL;
	memset(queue, 0, offsetof(struct queue, slots));
	queue->target = target;
	queue->owner = owner;
	queue->peer = *peer;
	queue->since_ms = target->now_ms;
	queue->size = 1;
	for (int kind = 0; kind < POOL_KINDS; kind++)
		queue->shares[kind].pool = &target->pools[kind];
	list_append(&target->queues, &queue->link);
	target->newcomers++;
	queue_wake(queue);
	return queue;
}

void queue_wake(struct queue *queue)
{
	if (!queue->awake)
		list_append(&queue->target->awake, &queue->awake_link);
	queue->awake = true;
	__atomic_store_n(&queue->disturbed, true, __ATOMIC_RELEASE);
}

void queue_attended(struct queue *queue)
{
	if (queue->awake)
		list_remove(&queue->target->awake, &queue->awake_link);
	queue->awake = false;
	__atomic_store_n(&queue->disturbed, false, __ATOMIC_RELAXED);
}

void *target_next_awake(struct target *target)
{
	struct queue *queue = list_entry(target->awake.first, struct queue, awake_link);

	if (!queue)
		return NULL;
	list_remove(&target->awake, &queue->awake_link);
	queue->awake = false;
	return queue->owner;
}

void queue_block(struct queue *queue)
{
	queue->blocked = queue->target->blocked = true;
}

bool target_resume(struct target *target)
{
	bool any = false;

	if (!target->blocked)
		return false;
	target->blocked = false;
	list_for_each(struct queue, queue, &target->queues, link) {
		uint64_t before = queue->started;

		if (!queue->blocked || queue->state != QUEUE_OPEN)
			continue;
		queue->blocked = false;
		queue_start_parked(queue);
		queue_parse(queue);
		if (queue->started != before || !queue->blocked)
			queue_wake(queue);
		any |= queue->started != before;
	}
	return any;
}

static void stop_commands(struct queue *queue, enum queue_state state)
{
	queue->state = state;
	for (int kind = 0; kind < POOL_KINDS; kind++)
		share_leave_line(&queue->shares[kind]);
	queue_wake(queue);
}

void queue_end(struct queue *queue)
{
	if (queue->state >= QUEUE_ENDING)
		return;
	queue->since_ms = queue->target->now_ms;
	stop_commands(queue, QUEUE_ENDING);
}

void queue_close(struct queue *queue)
{
	struct controller *controller = queue->controller;

	if (queue->state == QUEUE_CLOSED)
		return;
	stop_commands(queue, QUEUE_CLOSED);
	if (queue->admitted)
		queue->target->admitted--;
	else
		queue->target->newcomers--;
	if (controller && controller->admin_queue == queue) {
		controller->admin_queue = NULL;
		controller_close_io_queues(controller, queue->target);
	}
}

bool queue_is_closed(const struct queue *queue)
{
	return queue->state == QUEUE_CLOSED;
}

bool queue_destroy(struct queue *queue)
{
	struct target *target = queue->target;

	for (uint32_t i = 0; i < queue->slots_touched; i++) {
		struct request *request = &queue->slots[i];

		if (request->state != REQUEST_FREE && request->state != REQUEST_EXECUTING)
			request_free(request);
	}
	if (queue->executing)
		return false;
	if (queue->awake)
		list_remove(&target->awake, &queue->awake_link);
	list_remove(&target->queues, &queue->link);
	dhchap_end(&queue->auth.chap);
	if (queue->controller)
		controller_release(queue->controller, target);
	free(queue);
	return true;
}

bool target_has_room(struct target *target)
{
	if (target->newcomers < TARGET_NEWCOMERS_MAX)
		return true;
	list_for_each(struct queue, queue, &target->queues, link) {
		bool hopeless =
			queue->state == QUEUE_ENDING || (!target->hosts && !queue->peer.trusted);

		if (queue->admitted || queue->state == QUEUE_CLOSED)
			continue;
		if (hopeless || target->now_ms - queue->since_ms > CROWDED_HANDSHAKE_MS) {
			queue_say(queue, "closed to make room, since it had not signed in");
			queue_close(queue);
			return true;
		}
	}
	return false;
}

/* A host on a slow link may fill a pool with its own queues, and then harms nobody. */
static bool keeps_others_waiting(const struct queue *queue, enum pool_kind kind)
{
	const struct target *target = queue->target;

	if (!target->pools[kind].waiting.first)
		return false;
	list_for_each(struct queue, other, &target->queues, link) {
		if (other->shares[kind].waits && other->controller != queue->controller)
			return true;
	}
	return false;
}

/* Whether it has long kept a buffer that another host needs, by not reading or sending. */
static bool is_hoarding(const struct queue *queue)
{
	const struct target *target = queue->target;

	for (uint32_t i = 0; target->blocked && i < queue->slots_touched; i++) {
		const struct request *request = &queue->slots[i];

		if (request->fw.data && request->state != REQUEST_EXECUTING &&
		    (uint32_t)target->now_ms - request->since_ms > HOARDING_MS &&
		    keeps_others_waiting(queue, request->pool))
			return true;
	}
	return false;
}

/* Why a queue must close now, or NULL. */
static const char *missed_deadline(const struct queue *queue)
{
	const struct controller *controller = queue->controller;
	const struct target *target = queue->target;
	uint64_t quiet_ms;

	if (!controller || !queue->admitted)
		return target->now_ms - queue->since_ms > MIN(HANDSHAKE_MS, target->idle_ms) ?
			       "it did not sign in in time" :
			       NULL;
	if (is_hoarding(queue))
		return "it was too slow with buffers that others needed";
	if (queue->id)
		return NULL;
	quiet_ms = target->now_ms - controller->active_ms;
	if (controller->admin.keep_alive_ms &&
	    quiet_ms > (uint64_t)controller->admin.keep_alive_ms + KEEP_ALIVE_GRACE_MS)
		return "its keep-alive did not come";
	return quiet_ms > target->idle_ms ? "it was idle" : NULL;
}

void target_tick(struct target *target)
{
	list_for_each(struct queue, queue, &target->queues, link) {
		bool has_answered =
			__atomic_exchange_n(&queue->has_answered, false, __ATOMIC_RELAXED);

		if ((queue->executing || has_answered) && queue->controller)
			queue->controller->active_ms = target->now_ms;
	}
	list_for_each(struct queue, queue, &target->queues, link) {
		const char *why = queue->state < QUEUE_ENDING ? missed_deadline(queue) : NULL;

		if (why)
			queue_say(queue, "closed: %s", why);
		if (why ||
		    (queue->state == QUEUE_ENDING && target->now_ms - queue->since_ms > ENDING_MS))
			queue_close(queue);
		else if (queue->state == QUEUE_OPEN && queue->admitted && !queue->id)
			admin_send_events(queue);
	}
}

/* Commands that are still in the core lose their tenants along with the line. */
void target_set_hosts(struct target *target, const struct hosts *hosts)
{
	static const struct host nobody;

	list_for_each(struct queue, queue, &target->queues, link) {
		struct controller *controller = queue->controller;
		const struct host *host;

		if (!controller || controller->host == &nobody)
			continue;
		host = hosts_find(hosts, controller->host_nqn);
		if (host && host_equals(host, controller->host)) {
			controller->host = host;
			continue;
		}
		controller->host = &nobody;
		if (controller->admin_queue) {
			queue_say(queue, "closed: the line of %s changed", controller->host_nqn);
			queue_close(controller->admin_queue);
		}
	}
	target->hosts = hosts;
}

void target_wake_all(struct target *target)
{
	list_for_each(struct queue, queue, &target->queues, link)
		queue_wake(queue);
}

void target_stop(struct target *target)
{
	list_for_each(struct queue, queue, &target->queues, link) {
		/* Each queue now ends by itself, so that none cuts off another's answers. */
		if (queue->controller)
			queue->controller->admin_queue = NULL;
		queue->closes_when_quiet = true;
		queue_end(queue);
		queue_wake(queue);
	}
}
