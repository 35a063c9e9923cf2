// SPDX-License-Identifier: MIT
/* What the NVMe standards define: the anchor's blocks and the key-value commands. */
#include "cmd/command.h"
#include "log/read.h"
#include "log/snapshot.h"

#define STANDARD_KEY_MAX 16U

int cmd_anchor_read(struct command *command)
{
	struct fw_request *request = command->request;
	const struct kvssd_command *sqe = &request->command;
	uint64_t block = load64((const uint8_t *)sqe + offsetof(struct kvssd_command, data_len));
	uint32_t len = fw_transfer_len(sqe);
	struct kvssd_anchor anchor = { KVSSD_ANCHOR_MAGIC, KVSSD_PROTOCOL_VERSION, 0, { 0 } };

	if (block >= KVSSD_ANCHOR_BLOCKS ||
	    len / KVSSD_ANCHOR_BLOCK_SIZE > KVSSD_ANCHOR_BLOCKS - block)
		return -KVSSD_SC_LBA_RANGE;
	memset(request->data, 0, len);
	memcpy(anchor.uuid, command->fw->dev.super.uuid, sizeof(anchor.uuid));
	if (!block)
		memcpy(request->data, &anchor, sizeof(anchor));
	request->returned = len;
	return 0;
}

int cmd_kv_store(struct command *command)
{
	int err = cmd_put(command);

	command->request->result = 0;
	return err;
}

int cmd_kv_delete(struct command *command)
{
	int err;

	if (command->request->host->absent_delete_fails)
		command->flags |= KVSSD_IF_PRESENT;
	err = cmd_delete(command);
	command->request->result = 0;
	return err;
}

/* A key that these commands can name is its length, itself and padding. False if full. */
static bool add_key(struct fw_request *request, const uint8_t *key, uint32_t len)
{
	uint8_t *list = request->data, *entry = list + request->returned;
	uint32_t size = ROUND_UP(2 + len, 4);

	if (len > STANDARD_KEY_MAX)
		return true;
	if (size > request->command.data_len - request->returned)
		return false;
	memset(entry, 0, size);
	store16(entry, (uint16_t)len);
	memcpy(entry + 2, key, len);
	store32(list, load32(list) + 1);
	request->returned += size;
	return true;
}

/* The tree holds no keys, so the record must give it. 0 if the list is full. */
static int add_from_log(struct command *command, const struct record_ref *ref)
{
	uint8_t *buf = mem_borrow(&command->fw->sched, log_buffer_size(ref));
	struct record record;
	int err = buf ? log_read(&command->tenant->log, ref, false, buf, &record) :
			-KVSSD_SC_NO_MEMORY;

	if (!err)
		err = add_key(command->request, record.key, record.key_len);
	mem_return(&command->fw->sched, buf);
	return err;
}

static int list_keys(struct command *command, struct snapshot *snapshot, struct tree_iter *iter)
{
	struct tenant *tenant = command->tenant;
	uint8_t buf[SIPHASH_SIZE];
	uint32_t len = command->key_len;
	const uint8_t *start = primary_key(&tenant->primary, command->key, &len, buf);
	struct tree_entry entry;
	int result;

	if (command->key_len)
		tree_iter_seek(iter, start, len);
	while ((result = tree_iter_next(iter, &entry)) > 0) {
		result = snapshot_sees(snapshot, entry.ref.number);
		if (!result && snapshot_proves_dead(snapshot, entry.ref.number))
			tree_iter_pass_dead(iter, snapshot->id);
		if (result > 0) {
			result = primary_is_ordered(&tenant->primary) ?
					 add_key(command->request, entry.key, entry.key_len) :
					 add_from_log(command, &entry.ref);
			if (!result)
				break;
		}
		if (result < 0)
			break;
		fiber_tick(&command->fw->sched, 100);
	}
	return result;
}

/* From the given key on, in the tree's order, which is stable. */
int cmd_kv_list(struct command *command)
{
	struct tenant *tenant = command->tenant;
	struct fw_request *request = command->request;
	struct snapshot snapshot;
	struct tree_iter *iter;
	int err;

	if (request->command.data_len < sizeof(uint32_t))
		return -KVSSD_SC_INVALID;
	err = tenant_lock_readable(tenant, &command->deadline);
	if (err)
		return err;
	snapshot_open(&snapshot, &tenant->log);
	lock_give(&tenant->lock);
	store32(request->data, 0);
	request->returned = sizeof(uint32_t);
	err = tree_iter_open(tenant->primary.tree, false, &iter);
	if (!err)
		err = list_keys(command, &snapshot, iter);
	tree_iter_close(iter);
	snapshot_drop(&snapshot);
	return err;
}
