// SPDX-License-Identifier: MIT
/* The commands that open cursors: query, delete matches, multi-get, snapshot open and fsck. */
#include "cmd/command.h"
#include "cmd/cursor.h"
#include "log/read.h"
#include "query/query.h"
#include "upkeep/fsck.h"
#include "upkeep/reorder.h"
#include "upkeep/upkeep.h"

/* The reply outlives the command, so it takes the payload or a copy. */
int command_open_reply(struct command *command, struct reply **opened)
{
	struct reply *reply = cursor_create(command->fw, command->tenant);

	if (!reply)
		return -KVSSD_SC_NO_MEMORY;
	if (command->staged) {
		reply->payload = command->staged->data;
		command->staged->data = NULL;
	} else {
		reply->payload = mem_borrow_firmly(&command->fw->sched, command->data_len);
		if (reply->payload && command->data_len)
			memcpy(reply->payload, command->data, command->data_len);
	}
	*opened = reply;
	if (reply->payload)
		return 0;
	cursor_discard(reply);
	return -KVSSD_SC_NO_MEMORY;
}

int command_launch(struct command *command, struct reply *reply, int err)
{
	const struct fw_request *request = command->request;
	struct fw *fw = command->fw;
	struct handle *handle =
		err ? NULL :
		      handle_create(fw, command->tenant, request->host, request->command.handle);

	if (!handle) {
		if (command->staged) {
			command->staged->data = reply->payload;
			reply->payload = NULL;
		}
		cursor_discard(reply);
		return err ? err : -KVSSD_SC_NO_MEMORY;
	}
	err = cursor_start(reply);
	if (err) {
		handle_free(fw, handle);
		return err;
	}
	handle->reply = reply;
	handle_attach(fw, handle);
	return 0;
}

static int take_snapshot(struct command *command, struct reply *reply)
{
	struct tenant *tenant = reply->tenant;
	int err = tenant_lock_readable(tenant, &command->deadline);

	if (err)
		return err;
	err = command_open_snapshot(command, &reply->snapshot);
	lock_give(&tenant->lock);
	return err;
}

static int run_query(struct reply *reply)
{
	return query_run(reply->context, reply->tenant, &reply->snapshot, &reply->sink);
}

/* For a host that may write: what its scans have wasted may call for another order of the values. */
static int run_query_and_weigh(struct reply *reply)
{
	int err = run_query(reply);

	if (reorder_note_scan(reply->tenant, query_scattered_reads(reply->context)))
		compact_if_due(reply->tenant);
	return err;
}

static void free_query(struct reply *reply)
{
	query_free(reply->context);
}

static int start_query(struct command *command, bool deletes)
{
	struct tenant *tenant = command->tenant;
	struct query *query;
	struct reply *reply;
	int err = command_open_reply(command, &reply);

	if (err)
		return err;
	err = query_compile(&command->fw->sched, reply->payload, command->data_len, &query);
	if (!err) {
		reply->context = query;
		reply->produce = deletes || command->request->host->only_reads ?
					 run_query :
					 run_query_and_weigh;
		if (command->flags & KVSSD_EXPIRY)
			reply->produce = run_query_with_expiry;
		reply->release = free_query;
		err = deletes ? query_make_deleting(query) : 0;
		err = err ?: take_snapshot(command, reply);
	}
	tenant->counters.queries += !err;
	return command_launch(command, reply, err);
}

int cmd_query(struct command *command)
{
	return start_query(command, false);
}

int cmd_delete_matches(struct command *command)
{
	return tenant_check_writable(command->tenant)	       ?:
		       device_begin_writing(&command->fw->dev) ?:
								 start_query(command, true);
}

int cmd_snapshot_open(struct command *command)
{
	struct reply *reply;
	int err = command_open_reply(command, &reply);

	if (err)
		return err;
	reply->produce = cursor_hold;
	return command_launch(command, reply, take_snapshot(command, reply));
}

struct multi_get {
	const uint8_t *next, *end; /* the operations that have no row yet */
	uint32_t answered, count, found;
	uint8_t *present;
	struct record_ref refs[];
};

static int count_gets(const uint8_t *at, const uint8_t *end)
{
	struct kvssd_op op;
	int count = 0;

	for (; at < end; count++) {
		at = op_parse(at, end, &op);
		if (!at || op.type != KVSSD_OP_GET || op.flags || op.value_len)
			return -KVSSD_SC_INVALID;
	}
	return count > KVSSD_BATCH_OPS_MAX ? -KVSSD_SC_TOO_BIG : count;
}

/* Writes the rows of the absent keys that come next, and then the record's, if any. */
static int write_rows(void *context, const struct record *record)
{
	struct reply *reply = context;
	struct multi_get *get = reply->context;
	int err = 0;

	while (!err && get->answered < get->count) {
		const uint8_t *key = get->next + sizeof(struct kvssd_op);
		struct kvssd_op op;

		get->next = op_parse(get->next, get->end, &op);
		if (get->present[get->answered++] && record)
			return reply->sink.row(&reply->sink, KVSSD_ROW_RECORD, key, op.key_len,
					       record->value, record->value_len);
		err = reply->sink.row(&reply->sink, KVSSD_ROW_ABSENT, key, op.key_len, NULL, 0);
	}
	return err;
}

static int run_multi_get(struct reply *reply)
{
	struct multi_get *get = reply->context;
	int err = log_fetch(&reply->snapshot, get->refs, get->found, write_rows, reply);

	return err ? err : write_rows(reply, NULL);
}

static void free_context(struct reply *reply)
{
	mem_return(&reply->fw->sched, reply->context);
}

/* Under the lock, so that the keys are found as the snapshot sees them. */
static int look_up_all(struct command *command, struct reply *reply, struct multi_get *get)
{
	struct tenant *tenant = command->tenant;
	const uint8_t *at = get->next;
	int found = tenant_lock_readable(tenant, &command->deadline);

	if (found)
		return found;
	found = command_open_snapshot(command, &reply->snapshot);
	for (uint32_t i = 0; found >= 0 && i < get->count; i++) {
		const uint8_t *key = at + sizeof(struct kvssd_op);
		struct record_ref *ref = &get->refs[get->found];
		struct kvssd_op op;

		at = op_parse(at, get->end, &op);
		found = command->flags & KVSSD_AT ?
				primary_lookup_at(&tenant->primary, &reply->snapshot, key,
						  op.key_len, ref) :
				primary_lookup(&tenant->primary, key, op.key_len, ref);
		get->present[i] = found > 0;
		get->found += found > 0;
		fiber_tick(&command->fw->sched, 300);
	}
	lock_give(&tenant->lock);
	tenant->counters.gets += get->count;
	return MIN(found, 0);
}

int cmd_multi_get(struct command *command)
{
	struct multi_get *get = NULL;
	struct reply *reply;
	int err = command_open_reply(command, &reply), count;

	if (err)
		return err;
	count = count_gets(reply->payload, reply->payload + command->data_len);
	if (count >= 0)
		get = mem_borrow_firmly(&command->fw->sched,
					sizeof(*get) + (size_t)count * (sizeof(*get->refs) + 1));
	if (!get)
		return command_launch(command, reply, count < 0 ? count : -KVSSD_SC_NO_MEMORY);
	*get = (struct multi_get){ .next = reply->payload,
				   .end = reply->payload + command->data_len,
				   .count = (uint32_t)count,
				   .present = (uint8_t *)&get->refs[count] };
	reply->context = get;
	reply->produce = run_multi_get;
	reply->release = free_context;
	return command_launch(command, reply, look_up_all(command, reply, get));
}

static int run_check(struct reply *reply)
{
	return fsck_run(reply->fw, false, &reply->sink);
}

static int run_repair(struct reply *reply)
{
	return fsck_run(reply->fw, true, &reply->sink);
}

int cmd_fsck(struct command *command)
{
	struct reply *reply;
	int err = device_check_media(&command->fw->dev) ?: command_open_reply(command, &reply);

	if (err)
		return err;
	reply->produce = command->flags & KVSSD_REPAIR ? run_repair : run_check;
	return command_launch(command, reply, 0);
}
