// SPDX-License-Identifier: MIT
/* What the admin queue adds to the core's commands: discovery, and the delivery of events. */
#include <string.h>

#include "queue.h"

#define ADMIN_GET_LOG 0x02
#define ADMIN_QUEUE_SIZE 32

static void pad_text(char *field, size_t size, const char *text)
{
	memset(field, ' ', size);
	memcpy(field, text, MIN(strlen(text), size));
}

static uint16_t read_discovery_log(struct request *request)
{
	union nvmf_command command = request_command(request);
	uint32_t len = fw_admin_transfer_len(&command.plain), offset = command.dwords[12];
	const struct queue *queue = request->queue;
	struct nvmf_discovery_log log = {
		.generation = 1,
		.entries = 1,
		.transport = NVMF_TRANSPORT_TCP,
		.address_family = queue->peer.local_is_ipv6 ? 2 : 1,
		.subsystem_type = NVMF_SUBSYSTEM_NVM,
		.port_id = 1,
		.controller_id = NVMF_ANY_CONTROLLER,
		.admin_queue_size = ADMIN_QUEUE_SIZE,
	};

	if (len > request->fw.data_len || offset > sizeof(log) || offset % 4 || command.dwords[13])
		return KVSSD_SC_INVALID;
	pad_text(log.service, sizeof(log.service), queue->peer.local_port);
	pad_text(log.address, sizeof(log.address), queue->peer.local_address);
	memcpy(log.subsystem_nqn, queue->target->nqn, sizeof(queue->target->nqn));
	memset(request->fw.data, 0, len);
	memcpy(request->fw.data, (uint8_t *)&log + offset, MIN(len, sizeof(log) - offset));
	request->fw.returned = len;
	return KVSSD_SC_OK;
}

void admin_execute(struct request *request)
{
	struct fw_admin *admin = &request->queue->controller->admin;
	union nvmf_command command = request_command(request);

	if (admin->profile->kind == FW_ADMIN_DISCOVERY && command.opcode == ADMIN_GET_LOG &&
	    (command.dwords[10] & 0xff) == NVMF_LOG_DISCOVERY)
		request_complete(request, read_discovery_log(request));
	else if (fw_admin_execute(admin, &request->fw))
		request_complete(request, request->fw.status);
	else
		request_free(request);
}

void admin_send_events(struct queue *queue)
{
	struct fw_admin *admin = &queue->controller->admin;
	struct request *request = request_new(queue);

	if (!request)
		return;
	if (fw_admin_next_event(admin, queue->target->now_ms, &request->fw.command.command_id,
				&request->fw.result))
		request_complete(request, KVSSD_SC_OK);
	else
		request_free(request);
}
