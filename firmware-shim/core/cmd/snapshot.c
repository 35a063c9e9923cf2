// SPDX-License-Identifier: MIT
/* The commands for named snapshots, and the choice of the snapshot that a read sees. */
#include "cmd/command.h"
#include "cmd/cursor.h"
#include "tenant/snapshots.h"

static int take_name(const struct command *command, uint32_t flags, struct kvssd_snapshot *argument)
{
	const size_t rest =
		offsetof(struct kvssd_snapshot, name) - offsetof(struct kvssd_snapshot, time);

	if (command->data_len != sizeof(*argument))
		return -KVSSD_SC_INVALID;
	memcpy(argument, command->data, sizeof(*argument));
	if (argument->id || argument->flags & ~flags ||
	    !bytes_are_zero((uint8_t *)argument + offsetof(struct kvssd_snapshot, time), rest) ||
	    !name_is_valid(argument->name))
		return -KVSSD_SC_INVALID;
	return device_begin_writing(&command->fw->dev);
}

int cmd_snapshot_create(struct command *command)
{
	struct kvssd_snapshot argument;
	int id = take_name(command, 0, &argument) ?:
			 tenant_create_snapshot(command->tenant, argument.name, &command->deadline);

	command->request->result = (uint32_t)id;
	return MIN(id, 0);
}

int cmd_snapshot_drop(struct command *command)
{
	struct kvssd_snapshot argument;

	return take_name(command, 0, &argument) ?:
		       tenant_drop_snapshot(command->tenant, argument.name, &command->deadline);
}

int cmd_snapshot_rollback(struct command *command)
{
	struct kvssd_snapshot argument;

	return take_name(command, KVSSD_SNAPSHOT_INCOMPLETE, &argument) ?:
		       tenant_roll_back(command->tenant, argument.name, argument.flags,
					&command->deadline);
}

int cmd_snapshot_list(struct command *command)
{
	struct fw_request *request = command->request;
	struct kvssd_snapshot entry = { .id = request->command.total_len };
	const struct savepoint *savepoint;

	while (request->command.data_len - request->returned >= sizeof(entry) &&
	       (savepoint = tenant_snapshot_after(command->tenant, entry.id))) {
		entry = (struct kvssd_snapshot){ .id = savepoint->id,
						 .time = savepoint->time,
						 .keys = savepoint->counts.keys,
						 .bytes = savepoint->counts.bytes,
						 .own_bytes = savepoint->own_bytes };
		entry.flags = savepoint->incomplete ? KVSSD_SNAPSHOT_INCOMPLETE : 0;
		memcpy(entry.name, savepoint->name, sizeof(entry.name));
		memcpy((uint8_t *)request->data + request->returned, &entry, sizeof(entry));
		request->returned += sizeof(entry);
	}
	request->result = request->returned;
	return 0;
}

static int open_at_named(struct tenant *tenant, uint32_t id, struct snapshot *snapshot)
{
	struct savepoint *savepoint = tenant_snapshot_after(tenant, id - 1);

	if (!savepoint || savepoint->id != id)
		return -KVSSD_SC_NO_SNAPSHOT;
	snapshot_open_at(snapshot, &tenant->log, savepoint);
	return 0;
}

static int open_at_cursor(struct command *command, uint32_t id, struct snapshot *snapshot)
{
	struct handle *handle =
		handle_find(command->fw, command->tenant, command->request->host, id);

	if (!handle)
		return -KVSSD_SC_STALE;
	if (!handle->reply || handle->reply->produce != cursor_hold)
		return -KVSSD_SC_INVALID;
	if (handle->reply->snapshot.stale)
		return -KVSSD_SC_STALE;
	snapshot_open_within(snapshot, &handle->reply->snapshot);
	return 0;
}

int command_open_snapshot(struct command *command, struct snapshot *snapshot)
{
	uint32_t id = command->request->command.total_len;

	if (command->flags & KVSSD_AT_SNAPSHOT)
		return open_at_named(command->tenant, id, snapshot);
	if (command->flags & KVSSD_AT_CURSOR)
		return open_at_cursor(command, id, snapshot);
	snapshot_open(snapshot, &command->tenant->log);
	return 0;
}

int command_look_up_at(struct command *command, struct record_ref *ref)
{
	struct tenant *tenant = command->tenant;
	struct snapshot snapshot;
	int found = tenant_readable(tenant, &command->deadline) ?:
			    command_open_snapshot(command, &snapshot);

	if (found)
		return found;
	found = primary_lookup_at(&tenant->primary, &snapshot, command->key, command->key_len, ref);
	snapshot_drop(&snapshot);
	return found;
}
