// SPDX-License-Identifier: MIT
/*
 * Ioctls become commands through the encoder that driver and library use. Each
 * command gets a buffer of its exact size, so that ASan sees a stray access.
 */
#include <stdlib.h>

#include "beside.h"

#define READ_SIZE (256U << 10)

#define HASTY_ANSWERS_MAX 1000

bool rig_is_nearly_full(struct rig *rig)
{
	struct kvssd_device_stat stat;

	fw_device_stat(rig->fw, &stat);
	return stat.available_bytes < stat.used_bytes / 2;
}

static void note_answer(struct fw_request *request)
{
	struct call *call = container_of(request, struct call, request);

	require(!call->answered, "command %#x was answered twice", request->command.opcode);
	call->answered = true;
	call->met_full_device =
		request->status == KVSSD_SC_NO_SPACE && rig_is_nearly_full(call->rig);
}

static void send_next(struct call *call)
{
	struct fw_request *request = &call->request;
	struct kvssd_step step;
	uint32_t len;

	kvssd_call_next(&call->encoder, &step);
	len = fw_transfer_len(&step.command);
	*request = (struct fw_request){
		.command = step.command,
		.host = &call->rig->host,
		.data = len ? malloc(len) : NULL,
		.data_len = len,
		.done = note_answer,
	};
	require(request->data || !len, "out of memory");
	if (len && step.command.opcode & 1)
		memcpy(request->data, step.from_key ? call->encoder.key : call->data + step.offset,
		       len);
	call->offset = step.offset;
	call->answered = false;
	call->sent_ns = rig_now(call->rig);
	if (!beside_try_request(call->rig, request))
		fw_submit(call->rig->fw, request);
}

void call_start(struct rig *rig, struct call *call, struct call_args args)
{
	struct kvssd_io io = {
		.key_len = args.key_len,
		.data_len = args.len,
		.flags = args.flags,
		.id = args.cursor,
	};
	int err = kvssd_call_init(&call->encoder, args.ioctl, &io);

	require(!err, "the encoder refuses ioctl %#x: %s", args.ioctl, strerror(-err));
	if (args.key_len)
		memcpy(call->encoder.key, args.key, args.key_len);
	call->encoder.nsid = args.nsid;
	call->encoder.max_transfer = rig->max_transfer;
	call->encoder.handle =
		call->encoder.type->traits & KVSSD_TAKES_CURSOR ? args.cursor : ++rig->last_handle;
	call->rig = rig;
	call->data = args.data;
	call->began_ns = rig_now(rig);
	list_append(&rig->calls, &call->link);
	beside_call_began(call);
	send_next(call);
}

void call_forget(struct call *call)
{
	free(call->request.data);
	call->request.data = NULL;
	list_remove(&call->rig->calls, &call->link);
}

bool call_poll(struct call *call)
{
	struct fw_request *request = &call->request;
	uint32_t hasty = 0;

	while (call->answered) {
		if (call->rig->media->is_off(call->rig->media))
			rig_power_lost(call->rig);
		require(request->status != KVSSD_SC_INTERNAL, "command %#x met an internal error",
			request->command.opcode);
		/* Time stands still while this loop runs, so such a command would never end. */
		hasty += request->status == KVSSD_SC_IN_PROGRESS;
		require(hasty < HASTY_ANSWERS_MAX, "command %#x is put off without a wait",
			request->command.opcode);
		require(request->returned <= request->data_len,
			"command %#x returns %u bytes of %u", request->command.opcode,
			request->returned, request->data_len);
		if (request->returned && request->command.opcode & 2)
			memcpy(call->data + call->offset, request->data, request->returned);
		if (!kvssd_call_complete(&call->encoder, request->status, request->result)) {
			call->result = call->encoder.result;
			call_forget(call);
			beside_call_ended(call);
			return true;
		}
		free(request->data);
		send_next(call);
	}
	return false;
}

static int wait_for_own(struct rig *rig)
{
	while (!call_poll(&rig->own))
		rig_step(rig, FW_NEVER);
	return rig->own.result;
}

int rig_call(struct rig *rig, struct call_args args)
{
	call_start(rig, &rig->own, args);
	return wait_for_own(rig);
}

int rig_call_unlimited(struct rig *rig, struct call_args args)
{
	uint32_t max_transfer = rig->max_transfer;

	rig->max_transfer = KVSSD_CHUNK_MAX;
	call_start(rig, &rig->own, args);
	rig->max_transfer = max_transfer;
	return wait_for_own(rig);
}

int rig_read_rows(struct rig *rig, struct call_args args)
{
	int cursor = rig_call(rig, args), got;

	rig->rows.len = 0;
	if (cursor < 0)
		return cursor;
	args = (struct call_args){ args.nsid, KVSSD_IOC_READ, .len = READ_SIZE, .cursor = cursor };
	do {
		args.data = buffer_extend(&rig->rows, READ_SIZE);
		got = rig_call(rig, args);
		rig->rows.len -= READ_SIZE - (got < 0 ? 0 : got & ~KVSSD_READ_MORE);
	} while (got > 0 && got & KVSSD_READ_MORE);
	rig_call(rig, (struct call_args){ args.nsid, KVSSD_IOC_CLOSE, .cursor = cursor });
	return MIN(got, 0);
}
