// SPDX-License-Identifier: MIT
/* Moving more than one transfer holds: into a handle, and out of one. */
#include "cmd/command.h"
#include "cmd/cursor.h"

static struct handle *find(struct command *command)
{
	const struct fw_request *request = command->request;

	return handle_find(command->fw, command->tenant, request->host, request->command.handle);
}

static int start_staging(struct command *command)
{
	const struct kvssd_command *sqe = &command->request->command;
	struct fw *fw = command->fw;
	struct handle *handle;

	if (sqe->total_len > KVSSD_REQUEST_MAX)
		return -KVSSD_SC_TOO_BIG;
	handle_drop(fw, find(command));
	handle = handle_create(fw, command->tenant, command->request->host, sqe->handle);
	if (handle)
		handle->data = mem_borrow_firmly(&fw->sched, sqe->total_len);
	if (!handle || !handle->data) {
		handle_free(fw, handle);
		return -KVSSD_SC_NO_MEMORY;
	}
	handle->end = sqe->total_len;
	handle_attach(fw, handle);
	return 0;
}

int cmd_stage(struct command *command)
{
	int err = command->flags & KVSSD_CMD_FIRST ? start_staging(command) : 0;
	struct handle *handle = find(command);

	if (err || !handle)
		return err ? err : -KVSSD_SC_STALE;
	if (handle->reply || handle->outgoing || command->data_len > handle->end - handle->position)
		return -KVSSD_SC_INVALID;
	if (command->data_len)
		memcpy(handle->data + handle->position, command->data, command->data_len);
	handle->position += command->data_len;
	return 0;
}

int cmd_read(struct command *command)
{
	struct handle *handle = find(command);
	struct fw_request *request = command->request;

	if (!handle)
		return -KVSSD_SC_STALE;
	if (handle->reply)
		return cursor_read(handle->reply, request);
	if (!handle->outgoing)
		return -KVSSD_SC_INVALID;
	command_return(command, handle->data + handle->position, handle->end - handle->position);
	handle->position += request->returned;
	if (handle->position < handle->end)
		request->result |= KVSSD_READ_MORE;
	else
		handle_drop(command->fw, handle);
	return 0;
}

int cmd_close(struct command *command)
{
	handle_drop(command->fw, find(command));
	return 0;
}
