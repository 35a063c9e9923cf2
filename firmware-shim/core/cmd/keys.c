// SPDX-License-Identifier: MIT
/* Put, get, delete, exists and sync. */
#include "cmd/command.h"
#include "log/read.h"
#include "tenant/write.h"

int command_write(struct command *command, struct change *changes, struct edit *edits,
		  uint32_t count)
{
	struct tenant *tenant = command->tenant;
	int err = tenant_write(tenant, changes, edits, count,
			       command->flags & (KVSSD_SYNC | KVSSD_BULK));

	for (uint32_t i = 0; !err && i < count; i++) {
		tenant->counters.puts += changes[i].type == KVSSD_OP_PUT;
		tenant->counters.deletes += changes[i].type == KVSSD_OP_DELETE;
	}
	command->request->result = command->fw->dev.epoch;
	return err;
}

static int write_one(struct command *command, enum kvssd_op_type type)
{
	struct change change = { .key = command->key,
				 .key_len = (uint8_t)command->key_len,
				 .value = command->data,
				 .value_len = command->data_len,
				 .type = (uint8_t)type,
				 .flags = command->flags & (KVSSD_IF_PRESENT | KVSSD_IF_ABSENT) };

	return command_write(command, &change, NULL, 1);
}

int cmd_put(struct command *command)
{
	if (command->data_len > KVSSD_VALUE_MAX)
		return -KVSSD_SC_VALUE_SIZE;
	return write_one(command, KVSSD_OP_PUT);
}

int cmd_delete(struct command *command)
{
	return command->data_len ? -KVSSD_SC_INVALID : write_one(command, KVSSD_OP_DELETE);
}

/* An answer found while a batch was going in might show a part of it. */
static int look_up_live(struct command *command, bool for_get, struct record_ref *ref)
{
	struct tenant *tenant = command->tenant;
	int found;

	do {
		found = tenant_readable(tenant, &command->deadline);
		if (found < 0)
			return found;
		found = (for_get ? primary_get : primary_lookup)(&tenant->primary, command->key,
								 command->key_len, ref);
	} while (unlikely(tenant->applying || tenant->log.unsorted_from));
	return found;
}

static int look_up(struct command *command, bool for_get, struct record_ref *ref)
{
	int found = unlikely(command->flags & KVSSD_AT) ? command_look_up_at(command, ref) :
							  look_up_live(command, for_get, ref);

	if (found <= 0)
		return found ? found : -KVSSD_SC_NO_KEY;
	if (ref->size > RECORD_SIZE_MAX || ref->size < ref->overhead + command->key_len)
		return -KVSSD_SC_DAMAGED;
	return 0;
}

int command_look_up(struct command *command, struct record_ref *ref)
{
	return look_up(command, false, ref);
}

int cmd_exists(struct command *command)
{
	struct record_ref ref;
	int err = look_up(command, false, &ref);

	if (!err && command->request->command.opcode == KVSSD_CMD_EXISTS)
		command->request->result = ref.size - ref.overhead - command->key_len;
	return err;
}

static int return_value(struct command *command, const struct record *record)
{
	command_return(command, record->value, record->value_len);
	command->request->result = record->value_len;
	return 0;
}

static int read_record(struct command *command, const struct record_ref *ref, uint8_t *buf,
		       struct record *record)
{
	int err = log_read(&command->tenant->log, ref, false, buf, record);

	if (err)
		return err;
	if (bytes_compare(record->key, record->key_len, command->key, command->key_len))
		return -KVSSD_SC_DAMAGED;
	return 0;
}

/* As primary_guess(). A batch may start to go in during the read. */
static int guess(struct command *command, uint8_t *buf, uint32_t size, struct record *record)
{
	struct tenant *tenant = command->tenant;
	int needed;

	if (!tenant_is_readable(tenant) || unlikely(command->flags & KVSSD_AT))
		return -1;
	needed = primary_guess(&tenant->primary, command->key, command->key_len, buf, size, record);
	return tenant_is_readable(tenant) ? needed : -1;
}

/* The key may have changed during a wait for memory. */
static int read_by_tree(struct command *command, uint8_t *buf, uint32_t size, struct record *record)
{
	struct record_ref ref;
	int err = look_up(command, true, &ref);

	if (err)
		return err;
	return log_buffer_size(&ref) > size ? -KVSSD_SC_IN_PROGRESS :
					      read_record(command, &ref, buf, record);
}

static int read_by_address(struct command *command, uint8_t *buf, uint32_t size,
			   struct record *record)
{
	return guess(command, buf, size, record) ? -KVSSD_SC_NO_KEY : 0;
}

/* The handle owns the buffer, so that it can keep what the transfer did not take. */
static int get_large(struct command *command, uint32_t size, uint32_t offset,
		     int (*read)(struct command *, uint8_t *, uint32_t, struct record *))
{
	struct fw_request *request = command->request;
	struct fw *fw = command->fw;
	struct handle *handle =
		handle_create(fw, command->tenant, request->host, request->command.handle);
	struct record record = { 0 };
	int err = -KVSSD_SC_NO_MEMORY;

	if (handle)
		handle->data = mem_borrow_firmly(&fw->sched, size);
	if (handle && handle->data)
		err = read(command, handle->data, size, &record);
	if (!err) {
		offset = MIN(offset, record.value_len);
		command_return(command, record.value + offset, record.value_len - offset);
		request->result = record.value_len;
		offset += request->returned;
	}
	if (err || !(command->flags & KVSSD_CMD_KEEP) || offset == record.value_len) {
		handle_free(fw, handle);
		return err;
	}
	handle->outgoing = true;
	handle->position = (uint32_t)(record.value - handle->data) + offset;
	handle->end = handle->position + record.value_len - offset;
	handle_attach(fw, handle);
	return 0;
}

static int get(struct command *command)
{
	uint32_t room =
		command->flags & KVSSD_CMD_KEEP ? command->request->command.data_len : UINT32_MAX;
	uint8_t buf[ADDRESS_BUFFER];
	struct record_ref ref;
	struct record record;
	int needed = guess(command, buf, sizeof(buf), &record), err;

	if (!needed && record.value_len <= room)
		return return_value(command, &record);
	if (needed > 0 && !get_large(command, (uint32_t)needed, 0, read_by_address))
		return 0;
	err = look_up(command, true, &ref);
	if (err)
		return err;
	if (ref.size > MIN(room, ADDRESS_RECORD_MAX))
		return get_large(command, log_buffer_size(&ref), 0, read_by_tree);
	return read_record(command, &ref, buf, &record) ?: return_value(command, &record);
}

int cmd_get(struct command *command)
{
	int err = get(command);

	command->tenant->counters.gets += err != -KVSSD_SC_IN_PROGRESS;
	return err;
}

/* A value has one checksum, so all of it is read. Only the part crosses to the host. */
int cmd_get_part(struct command *command)
{
	struct record_ref ref;
	int err = look_up(command, true, &ref);

	if (!err)
		err = get_large(command, log_buffer_size(&ref), command->request->command.total_len,
				read_by_tree);
	command->tenant->counters.gets += err != -KVSSD_SC_IN_PROGRESS;
	return err;
}

int cmd_sync(struct command *command)
{
	int err = log_sync(&command->fw->logs);

	sync_point_request(&command->fw->dev);
	if (command->request->command.opcode == KVSSD_CMD_SYNC)
		command->request->result = command->fw->dev.epoch;
	return err;
}
