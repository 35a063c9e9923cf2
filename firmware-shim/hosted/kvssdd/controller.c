// SPDX-License-Identifier: MIT
/* Controllers: Connect, admission, and the properties that enable, reset and shut down. */
#include <stdlib.h>
#include <string.h>

#include "queue.h"

#define CONTROLLER_ID_MAX 0xffef
/* Contiguous queues, ready within 30 s, the NVM command set and further ones. */
#define CAP_LOW ((QUEUE_DEPTH - 1) | 1U << 16 | 60U << 24)
#define CAP_HIGH_NVM (1U << 5)
#define CAP_HIGH_COMMAND_SETS (1U << 11)

/* A result that names the wrong field of a Connect. */
#define IN_COMMAND(member) ((uint32_t)offsetof(union nvmf_command, connect.member))
#define IN_DATA(member) (1U << 16 | (uint32_t)offsetof(struct nvmf_connect_data, member))

static const struct fw_admin_profile io_profile = {
	.kind = FW_ADMIN_FABRICS,
	.version = NVME_VERSION_2_0,
	.key_value = true,
	.mdts = __builtin_ctz(KVSSD_CHUNK_MAX / 4096),
	.io_queues = IO_QUEUES_MAX,
	.queue_depth = QUEUE_DEPTH,
	.in_capsule_bytes = CAPSULE_DATA_MAX,
};

static const struct fw_admin_profile discovery_profile = {
	.kind = FW_ADMIN_DISCOVERY,
	.version = NVME_VERSION_2_0,
	.mdts = 1,
	.queue_depth = QUEUE_DEPTH,
};

static bool is_granted(const struct fw_host *fw_host, const struct kvssd_tenant *tenant)
{
	return host_is_granted(container_of(fw_host, const struct controller, fw_host)->host,
			       tenant);
}

static struct controller *find_controller(struct target *target, uint16_t id)
{
	list_for_each(struct queue, queue, &target->queues, link) {
		if (queue->controller && queue->controller->admin.controller_id == id)
			return queue->controller;
	}
	return NULL;
}

static uint16_t wrong_field(struct request *request, uint32_t field)
{
	request->fw.result = field;
	return NVMF_SC_PARAMETER;
}

static uint16_t create_controller(struct request *request, const struct nvmf_connect_data *data,
				  const struct host *host)
{
	bool discovery = !strcmp(data->subsystem_nqn, NVMF_DISCOVERY_NQN);
	struct target *target = request->queue->target;
	struct controller *controller;

	if (data->controller_id != NVMF_ANY_CONTROLLER)
		return wrong_field(request, IN_DATA(controller_id));
	controller = calloc(1, sizeof(*controller));
	if (!controller)
		return NVMF_SC_BUSY;
	do
		target->last_controller_id = target->last_controller_id % CONTROLLER_ID_MAX + 1;
	while (find_controller(target, target->last_controller_id));

	controller->host = host;
	controller->fw_host.manages = !host || host->manages;
	controller->fw_host.granted = host ? is_granted : NULL;
	fw_admin_init(&controller->admin, target->fw, &controller->fw_host,
		      discovery ? &discovery_profile : &io_profile, target->last_controller_id);
	controller->admin.keep_alive_ms = request_command(request).connect.keep_alive_ms;
	controller->admin_queue = request->queue;
	controller->subsystem_nqn = discovery ? NVMF_DISCOVERY_NQN : target->nqn;
	memcpy(controller->host_id, data->host_id, sizeof(data->host_id));
	memcpy(controller->host_nqn, data->host_nqn, NVMF_NQN_MAX);
	request->queue->controller = controller;
	return KVSSD_SC_OK;
}

static uint16_t join_controller(struct request *request, const struct nvmf_connect_data *data)
{
	struct queue *queue = request->queue;
	struct controller *controller = find_controller(queue->target, data->controller_id);

	if (!controller || !controller->admin_queue || controller->status != NVMF_CSTS_READY ||
	    strcmp(controller->host_nqn, data->host_nqn) != 0 ||
	    strcmp(controller->subsystem_nqn, data->subsystem_nqn) != 0 ||
	    memcmp(controller->host_id, data->host_id, sizeof(data->host_id)) != 0)
		return wrong_field(request, IN_DATA(controller_id));
	if (request_command(request).connect.queue_id > controller->admin.io_queues)
		return wrong_field(request, IN_COMMAND(queue_id));
	queue->controller = controller;
	return KVSSD_SC_OK;
}

static uint16_t refuse_admission(const struct queue *queue)
{
	const struct host *host = queue->controller->host;
	const struct target *target = queue->target;
	uint32_t of_host = 0;

	list_for_each(struct queue, other, &target->queues, link) {
		if (!other->admitted || other->state == QUEUE_CLOSED)
			continue;
		if (other->controller == queue->controller && other->id == queue->id)
			return NVMF_SC_SEQUENCE;
		of_host += other->controller->host == host;
	}
	if (target->admitted >= target->max_connections) {
		queue_say(queue, "refused: all %u connections are in use (see --max-connections)",
			  target->max_connections);
		return NVMF_SC_BUSY;
	}
	if (host && of_host >= host->connections) {
		queue_say(queue, "refused: %s has all its %u connections", host->nqn, of_host);
		return NVMF_SC_BUSY;
	}
	return KVSSD_SC_OK;
}

/* The peer has proved who it is. */
uint16_t queue_admit(struct queue *queue)
{
	struct target *target = queue->target;
	uint16_t status = refuse_admission(queue);

	if (status)
		return status;
	queue->admitted = true;
	queue->controller->active_ms = target->now_ms;
	target->newcomers--;
	target->admitted++;
	return KVSSD_SC_OK;
}

static uint16_t check_host(const struct queue *queue, const char *nqn, const struct host **host)
{
	const struct hosts *hosts = queue->target->hosts;

	*host = hosts ? hosts_find(hosts, nqn) : NULL;
	if (hosts ? !!*host : queue->peer.trusted)
		return KVSSD_SC_OK;
	if (hosts)
		queue_say(queue, "refused: %s is not in the hosts file", nqn);
	else
		queue_say(queue,
			  "refused: without --hosts, only root and the server's user may connect");
	return NVMF_SC_HOST;
}

static uint16_t connect_queue(struct request *request)
{
	union nvmf_command command = request_command(request);
	struct queue *queue = request->queue;
	struct nvmf_connect_data data;
	const struct host *host;
	uint16_t status;

	if (request->fw.data_len != sizeof(data))
		return NVMF_SC_SGL_LENGTH;
	memcpy(&data, request->fw.data, sizeof(data));
	if (command.connect.format)
		return NVMF_SC_FORMAT;
	if (!nqn_is_valid(data.host_nqn, sizeof(data.host_nqn)))
		return wrong_field(request, IN_DATA(host_nqn));
	status = check_host(queue, data.host_nqn, &host);
	if (status)
		return status;
	if (!nqn_is_valid(data.subsystem_nqn, sizeof(data.subsystem_nqn)) ||
	    (strcmp(data.subsystem_nqn, queue->target->nqn) != 0 &&
	     strcmp(data.subsystem_nqn, NVMF_DISCOVERY_NQN) != 0))
		return wrong_field(request, IN_DATA(subsystem_nqn));
	if (!command.connect.queue_size || command.connect.queue_size >= QUEUE_DEPTH)
		return wrong_field(request, IN_COMMAND(queue_size));

	status = command.connect.queue_id ? join_controller(request, &data) :
					    create_controller(request, &data, host);
	if (status)
		return status;
	queue->controller->references++;
	queue->id = command.connect.queue_id;
	queue->size = command.connect.queue_size + 1;
	request->fw.result = queue->controller->admin.controller_id;
	if (!host)
		return queue_admit(queue);
	/* Debian's nvme-cli cannot authenticate to a discovery controller. */
	queue->visits = queue->controller->admin.profile == &discovery_profile;
	if (!queue->visits)
		request->fw.result |= NVMF_CONNECT_AUTHENTICATE;
	return KVSSD_SC_OK;
}

uint16_t controller_connect(struct request *request)
{
	uint16_t status = connect_queue(request);

	/*
	 * From 6.12, Linux removes its controller if a reconnect fails with Do Not Retry. But the
	 * hosts file may be mended, and the right device may come back to this address.
	 */
	request->may_retry = true;
	if (status)
		queue_end(request->queue);
	return status;
}

void controller_close_io_queues(struct controller *controller, struct target *target)
{
	list_for_each(struct queue, queue, &target->queues, link) {
		if (queue->controller == controller && queue->id)
			queue_close(queue);
	}
}

void controller_release(struct controller *controller, struct target *target)
{
	if (--controller->references)
		return;
	fw_host_gone(target->fw, &controller->fw_host);
	free(controller);
}

void controller_get_property(struct request *request)
{
	const struct controller *controller = request->queue->controller;
	union nvmf_command command = request_command(request);
	uint16_t status = KVSSD_SC_OK;

	switch (command.property.offset) {
	case NVMF_CAP:
		request->fw.result = CAP_LOW;
		request->result_high = CAP_HIGH_NVM;
		if (controller->admin.profile == &io_profile)
			request->result_high |= CAP_HIGH_COMMAND_SETS;
		break;
	case NVMF_VS:
		request->fw.result = NVME_VERSION_2_0;
		break;
	case NVMF_CC:
		request->fw.result = controller->config;
		break;
	case NVMF_CSTS:
		request->fw.result = controller->status;
		break;
	default:
		status = KVSSD_SC_INVALID;
	}
	if ((command.property.wide & 7) != (command.property.offset == NVMF_CAP))
		status = KVSSD_SC_INVALID;
	request_complete(request, status);
}

static void reset(struct controller *controller, struct target *target)
{
	struct fw_admin *admin = &controller->admin;
	uint32_t keep_alive_ms = admin->keep_alive_ms;

	controller_close_io_queues(controller, target);
	fw_host_gone(target->fw, &controller->fw_host);
	fw_admin_init(admin, target->fw, &controller->fw_host, admin->profile,
		      admin->controller_id);
	admin->keep_alive_ms = keep_alive_ms;
	controller->status = 0;
}

void controller_flushed(struct controller *controller)
{
	if (controller->status & NVMF_CSTS_SHUTTING_DOWN)
		controller->status ^= NVMF_CSTS_SHUTTING_DOWN | NVMF_CSTS_SHUT_DOWN;
}

/* The command that asks for a shutdown turns into a flush, and is answered after it. */
static void shut_down(struct request *request)
{
	struct controller *controller = request->queue->controller;

	controller->status = (controller->status & NVMF_CSTS_READY) | NVMF_CSTS_SHUTTING_DOWN;
	/* A queue that has a thread must learn that it takes no more gets. */
	target_wake_all(request->queue->target);
	if (controller->admin.profile != &io_profile) {
		controller_flushed(controller);
		request_complete(request, KVSSD_SC_OK);
		return;
	}
	request->fw.command = (struct kvssd_command){
		.opcode = KVSSD_CMD_FLUSH,
		.command_id = request->fw.command.command_id,
		.nsid = KVSSD_ANCHOR_NSID,
	};
	request_submit(request);
}

void controller_set_property(struct request *request)
{
	struct controller *controller = request->queue->controller;
	union nvmf_command command = request_command(request);
	uint32_t config = (uint32_t)command.property.value;
	uint32_t changed = config ^ controller->config;

	if (command.property.offset != NVMF_CC || command.property.wide & 7) {
		request_complete(request, KVSSD_SC_INVALID);
		return;
	}
	controller->config = config;
	if (changed & config & NVMF_CC_ENABLE)
		controller->status = NVMF_CSTS_READY;
	else if (changed & NVMF_CC_ENABLE)
		reset(controller, request->queue->target);

	if (changed & config & NVMF_CC_SHUTDOWN)
		shut_down(request);
	else
		request_complete(request, KVSSD_SC_OK);
}
