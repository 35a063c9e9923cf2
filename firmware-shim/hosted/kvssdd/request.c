// SPDX-License-Identifier: MIT
/* A command from its capsule to its completion: slot, buffer, data and dispatch. */
#include "queue.h"

enum direction {
	TO_DEVICE = 1,
	TO_HOST = 2,
};

struct request *request_new(struct queue *queue)
{
	struct request *request = list_entry(queue->free.last, struct request, link);

	if (request)
		list_remove(&queue->free, &request->link);
	else if (queue->slots_touched < (queue->admitted ? QUEUE_DEPTH : NEWCOMER_DEPTH))
		request = &queue->slots[queue->slots_touched++];
	else
		return NULL;
	*request = (struct request){ .queue = queue, .state = REQUEST_PARKED };
	return request;
}

static void trim_buffer(struct request *request, uint32_t keep)
{
	if (request->fw.data)
		share_trim(&request->queue->shares[request->pool], request->fw.data,
			   request->buffer_len, keep);
	if (!keep)
		request->fw.data = NULL;
	request->buffer_len = keep;
}

void request_free(struct request *request)
{
	trim_buffer(request, 0);
	request->state = REQUEST_FREE;
	list_append(&request->queue->free, &request->link);
}

static enum direction direction_of(const struct request *request)
{
	union nvmf_command command = request_command(request);

	return (command.opcode == NVMF_OPCODE ? command.type : command.opcode) & 3;
}

static void add_to_output(struct request *request, enum request_state state)
{
	struct queue *queue = request->queue;

	request->state = state;
	request->since_ms = (uint32_t)queue->target->now_ms;
	list_append(&queue->output, &request->link);
	queue_wake(queue);
}

/* From here on, the buffer holds only what goes to the host. */
void request_complete(struct request *request, uint16_t status)
{
	bool sends = !status && request->fw.data && direction_of(request) == TO_HOST;

	request->fw.status = status;
	trim_buffer(request, sends ? MIN(request->fw.returned, request->buffer_len) : 0);
	add_to_output(request, REQUEST_ANSWERING);
}

static void core_done(struct fw_request *done)
{
	struct request *request = container_of(done, struct request, fw);

	request->queue->executing--;
	if (!request->queue->id && !done->status)
		controller_flushed(request->queue->controller);
	request_complete(request, done->status);
}

void request_submit(struct request *request)
{
	struct queue *queue = request->queue;

	request->state = REQUEST_EXECUTING;
	request->fw.host = &queue->controller->fw_host;
	request->fw.done = core_done;
	queue->executing++;
	queue->gets += request->fw.command.opcode == KVSSD_CMD_GET ||
		       request->fw.command.opcode == KVSSD_CMD_KV_RETRIEVE;
	fw_submit(queue->target->fw, &request->fw);
}

static void execute_fabrics(struct request *request)
{
	switch (request_command(request).type) {
	case NVMF_CONNECT:
		request_complete(request, controller_connect(request));
		break;
	case NVMF_AUTH_SEND:
		request_complete(request, auth_send(request));
		break;
	case NVMF_AUTH_RECEIVE:
		request_complete(request, auth_receive(request));
		break;
	case NVMF_PROPERTY_GET:
		controller_get_property(request);
		break;
	case NVMF_PROPERTY_SET:
		controller_set_property(request);
		break;
	default:
		request_complete(request, KVSSD_SC_OPCODE);
	}
}

/* The one place that decides what a queue may do in its present state. */
static uint16_t check_allowed(const struct request *request)
{
	union nvmf_command command = request_command(request);
	const struct queue *queue = request->queue;
	bool fabrics = command.opcode == NVMF_OPCODE;

	if (fabrics && command.type == NVMF_CONNECT)
		return queue->controller ? NVMF_SC_SEQUENCE : KVSSD_SC_OK;
	if (!queue->controller)
		return NVMF_SC_SEQUENCE;
	if (fabrics && (command.type == NVMF_AUTH_SEND || command.type == NVMF_AUTH_RECEIVE))
		return queue->controller->host && !queue->visits ? KVSSD_SC_OK : KVSSD_SC_OPCODE;
	if (!queue->admitted && !queue->visits)
		return NVMF_SC_AUTH_REQUIRED;
	if (fabrics)
		return queue->id ? KVSSD_SC_OPCODE : KVSSD_SC_OK;
	return queue->controller->status == NVMF_CSTS_READY ? KVSSD_SC_OK : NVMF_SC_SEQUENCE;
}

void request_execute(struct request *request)
{
	uint16_t status = check_allowed(request);

	if (request->corrupt) {
		request->may_retry = true;
		status = NVMF_SC_TRANSPORT;
	}
	if (status)
		request_complete(request, status);
	else if (request->fw.command.opcode == NVMF_OPCODE)
		execute_fabrics(request);
	else if (request->queue->id)
		request_submit(request);
	else
		admin_execute(request);
}

/* Sets fw.data_len and buffer_len. An I/O command may use less than its SGL offers. */
static uint16_t plan_transfer(struct request *request, uint32_t in_capsule)
{
	union nvmf_command command = request_command(request);
	enum direction direction = direction_of(request);
	bool io = command.opcode != NVMF_OPCODE && request->queue->id;
	uint32_t offered = command.sgl.len;

	if (in_capsule && (command.sgl.type != NVMF_SGL_IN_CAPSULE || direction == TO_HOST))
		return NVMF_SC_SGL_TYPE;
	if (!in_capsule && offered && command.sgl.type != NVMF_SGL_TRANSPORT)
		return NVMF_SC_SGL_TYPE;
	if (in_capsule && command.sgl.offset)
		return NVMF_SC_SGL_OFFSET;
	if (in_capsule && offered != in_capsule)
		return NVMF_SC_SGL_LENGTH;
	if (direction != TO_DEVICE && direction != TO_HOST)
		return KVSSD_SC_OK;
	if (offered > (io ? KVSSD_CHUNK_MAX : NVMF_ADMIN_CAPSULE_DATA))
		return KVSSD_SC_INVALID;
	request->fw.data_len = io ? fw_transfer_len(&command.plain) : offered;
	if (request->fw.data_len > offered)
		return NVMF_SC_SGL_LENGTH;
	request->buffer_len = direction == TO_DEVICE ? offered : request->fw.data_len;
	return KVSSD_SC_OK;
}

static bool take_buffer(struct request *request)
{
	struct queue *queue = request->queue;

	request->fw.data = share_take(&queue->shares[request->pool], request->buffer_len);
	if (request->fw.data)
		queue->started++;
	else
		queue_block(queue);
	return request->fw.data;
}

static void start_parked(struct queue *queue, struct list *parked)
{
	while (parked->first && queue->state == QUEUE_OPEN) {
		struct request *request = list_entry(parked->first, struct request, link);

		if (!take_buffer(request))
			return;
		list_remove(parked, &request->link);
		if (direction_of(request) == TO_DEVICE)
			add_to_output(request, REQUEST_ASKING);
		else
			request_execute(request);
	}
}

void queue_start_parked(struct queue *queue)
{
	start_parked(queue, &queue->parked[POOL_SMALL]);
	start_parked(queue, &queue->parked[POOL_LARGE]);
}

/*
 * Only data in a capsule can hold up the stream, and its buffers come back
 * without the peer's help. Other commands wait aside, so that the data which
 * R2Ts asked for can always pass them.
 */
bool request_start(struct request *request, const uint8_t *data, uint32_t len)
{
	struct queue *queue = request->queue;
	uint16_t status = check_allowed(request);

	if (!status)
		status = plan_transfer(request, len);
	if (status || !request->buffer_len || len)
		request->pool = POOL_CAPSULE;
	else
		request->pool = request->buffer_len > CAPSULE_DATA_MAX ? POOL_LARGE : POOL_SMALL;

	if (!status && request->buffer_len && len) {
		if (!take_buffer(request)) {
			request_free(request);
			return false;
		}
		memcpy(request->fw.data, data, len);
	} else {
		/* If this capsule stood in line before, it has no need to now. */
		share_leave_line(&queue->shares[POOL_CAPSULE]);
		queue->started++;
	}
	if (status) {
		request_complete(request, status);
	} else if (request->pool == POOL_CAPSULE) {
		request_execute(request);
	} else {
		list_append(&queue->parked[request->pool], &request->link);
		start_parked(queue, &queue->parked[request->pool]);
	}
	return true;
}
