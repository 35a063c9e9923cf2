// SPDX-License-Identifier: MIT
/* From a host's command to its handler: a fiber, the tenant, and the payload. */
#include "cmd/command.h"

#define QUEUED_US_MAX 2000000U

enum {
	ON_TENANT = 1 << 0,
	ON_ANCHOR = 1 << 1,
	MANAGES = 1 << 2,
	KEYED = 1 << 3,
	STANDARD = 1 << 4, /* dwords 12 and 13, and unknown flags, mean nothing */
	NEEDS_HANDLE = 1 << 5,
	SEES_NO_RECORD = 1 << 6, /* so it works on a tenant that cannot be read */
	ON_ANY = ON_TENANT | ON_ANCHOR,
	CARRIES = KVSSD_CMD_HANDLE | KVSSD_CMD_STAGED,
	CONDITIONS = KVSSD_IF_PRESENT | KVSSD_IF_ABSENT,
};

struct command_type {
	command_handler *handler;
	uint8_t traits;
	uint16_t flags;
};

static int cmd_echo(struct command *command)
{
	command->request->result = ~command->request->command.total_len;
	return -KVSSD_SC_ECHO;
}

static const struct command_type types[256] = {
	[KVSSD_CMD_FLUSH] = { cmd_sync, ON_ANY | STANDARD, 0 },
	[KVSSD_CMD_KV_STORE] = { cmd_kv_store, ON_TENANT | STANDARD | KEYED, CONDITIONS },
	[KVSSD_CMD_KV_RETRIEVE] = { cmd_get, ON_TENANT | STANDARD | KEYED, 0 },
	[KVSSD_CMD_KV_LIST] = { cmd_kv_list, ON_TENANT | STANDARD | KEYED, 0 },
	[KVSSD_CMD_KV_DELETE] = { cmd_kv_delete, ON_TENANT | STANDARD | KEYED, 0 },
	[KVSSD_CMD_KV_EXIST] = { cmd_exists, ON_TENANT | STANDARD | KEYED, 0 },
	[KVSSD_CMD_ECHO] = { cmd_echo, ON_ANY, 0 },
	[KVSSD_CMD_STAGE] = { cmd_stage, ON_ANY | NEEDS_HANDLE,
			      KVSSD_CMD_HANDLE | KVSSD_CMD_FIRST },
	[KVSSD_CMD_READ] = { cmd_read, ON_ANY | NEEDS_HANDLE, KVSSD_CMD_HANDLE },
	[KVSSD_CMD_CLOSE] = { cmd_close, ON_ANY | NEEDS_HANDLE, KVSSD_CMD_HANDLE },
	[KVSSD_CMD_SYNC] = { cmd_sync, ON_ANY, 0 },
	[KVSSD_CMD_PUT] = { cmd_put, ON_TENANT | KEYED, CARRIES | CONDITIONS | KVSSD_SYNC },
	[KVSSD_CMD_GET] = { cmd_get, ON_TENANT | KEYED, CARRIES | KVSSD_CMD_KEEP | KVSSD_AT },
	[KVSSD_CMD_DELETE] = { cmd_delete, ON_TENANT | KEYED,
			       CARRIES | KVSSD_IF_PRESENT | KVSSD_SYNC },
	[KVSSD_CMD_EXISTS] = { cmd_exists, ON_TENANT | KEYED, CARRIES | KVSSD_AT },
	[KVSSD_CMD_BATCH] = { cmd_batch, ON_TENANT, CARRIES | KVSSD_SYNC | KVSSD_BULK },
	[KVSSD_CMD_QUERY] = { cmd_query, ON_TENANT | NEEDS_HANDLE,
			      CARRIES | KVSSD_EXPIRY | KVSSD_AT },
	[KVSSD_CMD_DELETE_MATCHES] = { cmd_delete_matches, ON_TENANT | NEEDS_HANDLE, CARRIES },
	[KVSSD_CMD_MULTI_GET] = { cmd_multi_get, ON_TENANT | NEEDS_HANDLE, CARRIES | KVSSD_AT },
	[KVSSD_CMD_BACKUP] = { cmd_backup, ON_TENANT | NEEDS_HANDLE, KVSSD_CMD_HANDLE },
	[KVSSD_CMD_BACKUP_STEP] = { cmd_backup_step, ON_TENANT | SEES_NO_RECORD | NEEDS_HANDLE,
				    KVSSD_CMD_HANDLE },
	[KVSSD_CMD_STAT] = { cmd_stat, ON_TENANT | SEES_NO_RECORD, 0 },
	[KVSSD_CMD_INDEX_CREATE] = { cmd_index_create, ON_TENANT | SEES_NO_RECORD, 0 },
	[KVSSD_CMD_INDEX_DROP] = { cmd_index_drop, ON_TENANT | SEES_NO_RECORD, 0 },
	[KVSSD_CMD_INDEX_LIST] = { cmd_index_list, ON_TENANT | SEES_NO_RECORD, 0 },
	[KVSSD_CMD_INDEX_TEXT] = { cmd_index_text, ON_TENANT | SEES_NO_RECORD | KEYED, CARRIES },
	[KVSSD_CMD_COMPACT] = { cmd_compact, ON_TENANT | SEES_NO_RECORD, 0 },
	[KVSSD_CMD_SETTLE] = { cmd_settle, ON_TENANT | SEES_NO_RECORD, 0 },
	[KVSSD_CMD_GET_PART] = { cmd_get_part, ON_TENANT | KEYED | NEEDS_HANDLE,
				 CARRIES | KVSSD_CMD_KEEP },
	[KVSSD_CMD_UPDATE] = { cmd_update, ON_TENANT | NEEDS_HANDLE, CARRIES | KVSSD_SYNC },
	[KVSSD_CMD_GET_TTL] = { cmd_get_ttl, ON_TENANT | KEYED, CARRIES | KVSSD_AT },
	[KVSSD_CMD_SNAPSHOT_CREATE] = { cmd_snapshot_create, ON_TENANT, 0 },
	[KVSSD_CMD_SNAPSHOT_DROP] = { cmd_snapshot_drop, ON_TENANT | SEES_NO_RECORD, 0 },
	[KVSSD_CMD_SNAPSHOT_ROLLBACK] = { cmd_snapshot_rollback, ON_TENANT, 0 },
	[KVSSD_CMD_SNAPSHOT_LIST] = { cmd_snapshot_list, ON_TENANT | SEES_NO_RECORD | NEEDS_HANDLE,
				      KVSSD_CMD_HANDLE },
	[KVSSD_CMD_SNAPSHOT_OPEN] = { cmd_snapshot_open, ON_TENANT | NEEDS_HANDLE,
				      KVSSD_CMD_HANDLE },
	[KVSSD_CMD_SET_TIME] = { cmd_set_time, ON_ANCHOR | MANAGES, 0 },
	[KVSSD_CMD_TENANT_CREATE] = { cmd_tenant_create, ON_ANCHOR | MANAGES, 0 },
	[KVSSD_CMD_TENANT_DESTROY] = { cmd_tenant_destroy, ON_ANCHOR | MANAGES, 0 },
	[KVSSD_CMD_TENANT_SET] = { cmd_tenant_set, ON_ANCHOR | MANAGES, 0 },
	[KVSSD_CMD_TENANT_LIST] = { cmd_tenant_list, ON_ANCHOR, 0 },
	[KVSSD_CMD_DEVICE_STAT] = { cmd_device_stat, ON_ANCHOR, 0 },
	[KVSSD_CMD_FSCK] = { cmd_fsck, ON_ANCHOR | MANAGES | NEEDS_HANDLE,
			     KVSSD_CMD_HANDLE | KVSSD_REPAIR },
	[KVSSD_CMD_GROW] = { cmd_grow, ON_ANCHOR | MANAGES | NEEDS_HANDLE, KVSSD_CMD_HANDLE },
};

static bool is_block_io(const struct kvssd_command *command)
{
	return command->nsid == KVSSD_ANCHOR_NSID &&
	       (command->opcode == KVSSD_CMD_KV_STORE || command->opcode == KVSSD_CMD_KV_RETRIEVE);
}

uint32_t fw_transfer_len(const struct kvssd_command *command)
{
	if (is_block_io(command))
		return ((command->total_len & 0xffff) + 1) * KVSSD_ANCHOR_BLOCK_SIZE;
	return command->opcode & 3 ? command->data_len : 0;
}

void command_return(struct command *command, const void *data, uint32_t len)
{
	struct fw_request *request = command->request;

	request->returned = MIN(len, request->command.data_len);
	request->result = request->returned;
	if (request->returned)
		memcpy(request->data, data, request->returned);
}

/* The handle leaves its list, so that nothing drops it under the command. */
static int take_staged(struct command *command)
{
	const struct fw_request *request = command->request;
	struct handle *handle =
		handle_find(command->fw, command->tenant, request->host, request->command.handle);

	if (!handle)
		return -KVSSD_SC_STALE;
	if (handle->reply || handle->outgoing)
		return -KVSSD_SC_INVALID;
	handle_detach(command->fw, handle);
	command->staged = handle;
	if (command->data_len != handle->end - handle->position)
		return -KVSSD_SC_INVALID;
	if (command->data_len)
		memcpy(handle->data + handle->position, command->data, command->data_len);
	command->data = handle->data;
	command->data_len = handle->end;
	return 0;
}

static int find_key(struct command *command, const struct command_type *type, uint32_t flags)
{
	const struct kvssd_command *sqe = &command->request->command;
	bool short_only = type->traits & STANDARD || flags & KVSSD_CMD_HANDLE;

	command->key_len = sqe->key_len;
	if (!command->key_len && sqe->opcode != KVSSD_CMD_KV_LIST)
		return -KVSSD_SC_KEY_SIZE;
	if (command->key_len <=
	    (short_only ? KVSSD_INLINE_KEY_MAX_WITH_HANDLE : KVSSD_INLINE_KEY_MAX)) {
		memcpy(command->inline_key, sqe->key0, 8);
		memcpy(command->inline_key + 8, sqe->key8, 8);
		memcpy(command->inline_key + 16, sqe->key16, 8);
		command->key = command->inline_key;
		return 0;
	}
	if (type->traits & STANDARD || command->data_len < command->key_len)
		return -KVSSD_SC_KEY_SIZE;
	command->key = command->data;
	command->data += command->key_len;
	command->data_len -= command->key_len;
	return 0;
}

/* What has expired by the command's arrival is gone before it runs. A cursor keeps what it saw. */
static int expire_first(struct command *command, const struct command_type *type)
{
	if (type->traits & ON_ANCHOR)
		return 0;
	return (type->traits & SEES_NO_RECORD ? tenant_try_expire :
						tenant_expire)(command->tenant, &command->deadline);
}

static int approach_target(struct command *command, const struct command_type *type)
{
	const struct fw_request *request = command->request;
	uint32_t nsid = request->command.nsid;

	if (command->tenant) {
		if (!host_may_use(request->host, command->tenant))
			return -KVSSD_SC_DENIED;
		if (!(type->traits & ON_TENANT))
			return -KVSSD_SC_OPCODE;
		return unlikely(command->tenant->expiry.next) ? expire_first(command, type) : 0;
	}
	if (nsid != KVSSD_ANCHOR_NSID && !(nsid == UINT32_MAX && type->handler == cmd_sync))
		return -KVSSD_SC_NO_TENANT;
	if (!(type->traits & ON_ANCHOR))
		return -KVSSD_SC_OPCODE;
	return type->traits & MANAGES && !request->host->manages ? -KVSSD_SC_DENIED : 0;
}

static int execute(struct command *command)
{
	struct fw_request *request = command->request;
	const struct kvssd_command *sqe = &request->command;
	const struct command_type *type = &types[sqe->opcode];
	uint32_t len = fw_transfer_len(sqe), flags = sqe->flags;
	int err;

	if (len > request->data_len || len > KVSSD_CHUNK_MAX)
		return -KVSSD_SC_INVALID;
	if (is_block_io(sqe))
		return sqe->opcode & 1 ? -KVSSD_SC_READ_ONLY : cmd_anchor_read(command);
	err = type->handler ? approach_target(command, type) : -KVSSD_SC_OPCODE;
	if (err)
		return err;
	if (type->traits & STANDARD)
		flags &= type->flags;
	else if (flags & ~(uint32_t)type->flags || sqe->reserved ||
		 (!(type->traits & KEYED) && sqe->key_len))
		return -KVSSD_SC_INVALID;
	if ((flags & CONDITIONS) == CONDITIONS || (flags & KVSSD_AT) == KVSSD_AT ||
	    (!(flags & KVSSD_CMD_HANDLE) &&
	     (type->traits & NEEDS_HANDLE ||
	      flags & (KVSSD_CMD_STAGED | KVSSD_CMD_KEEP | KVSSD_AT))))
		return -KVSSD_SC_INVALID;
	command->flags = flags & ~(uint32_t)CARRIES;
	command->data = request->data;
	command->data_len = sqe->opcode & 1 ? len : 0;
	if (flags & KVSSD_CMD_STAGED)
		err = take_staged(command);
	if (!err && type->traits & KEYED)
		err = find_key(command, type, flags);
	return err ? err : type->handler(command);
}

static void finish(struct fw_request *request, int err)
{
	request->status = (uint16_t)-err;
	if (err) {
		request->returned = 0;
		if (err != -KVSSD_SC_ECHO)
			request->result = 0;
	}
	request->done(request);
}

/*
 * Writes keep their memory while they wait for collection. A command that finds none left
 * waits too, as long as they get on and it could fit. A cursor's failure is final, and a standard
 * command cannot be asked for again.
 */
static bool can_wait_for_memory(const struct fw *fw, uint8_t opcode, uint64_t earlier_writes)
{
	return (fw->dev.space.collecting || fw->dev.space.host_writes != earlier_writes) &&
	       !fw->sched.current->asked_too_much && !fw->sched.write_error &&
	       opcode != KVSSD_CMD_READ && !(types[opcode].traits & (STANDARD | MANAGES));
}

/* NULL if commands of this kind are not timed. */
static struct latency *latency_of(struct tenant *tenant, uint8_t opcode)
{
	static const uint16_t offsets[256] = {
		[KVSSD_CMD_GET] = offsetof(struct tenant, get_latency),
		[KVSSD_CMD_GET_PART] = offsetof(struct tenant, get_latency),
		[KVSSD_CMD_KV_RETRIEVE] = offsetof(struct tenant, get_latency),
		[KVSSD_CMD_PUT] = offsetof(struct tenant, write_latency),
		[KVSSD_CMD_DELETE] = offsetof(struct tenant, write_latency),
		[KVSSD_CMD_BATCH] = offsetof(struct tenant, write_latency),
		[KVSSD_CMD_UPDATE] = offsetof(struct tenant, write_latency),
		[KVSSD_CMD_KV_STORE] = offsetof(struct tenant, write_latency),
		[KVSSD_CMD_KV_DELETE] = offsetof(struct tenant, write_latency),
	};

	return offsets[opcode] ? (void *)((char *)tenant + offsets[opcode]) : NULL;
}

/* The request's result says how many microseconds it has waited for a fiber. */
static void serve(struct fw *fw, struct fw_request *request)
{
	struct tenant *tenant = tenant_find(&fw->tenants, request->command.nsid);
	struct command command = { .fw = fw, .request = request, .tenant = tenant };
	uint32_t weight = (tenant ? &tenant->account : &fw->sched.account)->weight;
	uint64_t writes = fw->dev.space.host_writes;
	struct stopwatch watch;
	int err;

	watch.minute = NULL;
	if (tenant) {
		struct latency *latency = latency_of(tenant, request->command.opcode);

		if (latency && latency_is_due(&latency->countdown)) {
			latency_prepare(latency, &fw->sched);
			watch = latency_start(latency, fw->sched.port, &latency->countdown,
					      request->result * 1000ULL);
		}
		tenant_hold(tenant);
		tenant->requests++;
		fiber_charge(&fw->sched, &tenant->account);
	}
	request->result = 0;
	request->returned = 0;
	fw->sched.current->asked_too_much = false;
	fw->requests.weights += weight;
	err = execute(&command);
	fw->requests.weights -= weight;
	if (unlikely(err == -KVSSD_SC_NO_MEMORY) &&
	    can_wait_for_memory(fw, request->command.opcode, writes))
		err = -KVSSD_SC_IN_PROGRESS;
	if (unlikely(command.staged) && err == -KVSSD_SC_IN_PROGRESS)
		handle_attach(fw, command.staged);
	else if (unlikely(command.staged))
		handle_free(fw, command.staged);
	if (tenant) {
		if (unlikely(watch.minute))
			latency_stop(&watch, fw->sched.port);
		tenant_result(tenant, err);
		tenant_vouch(tenant);
		tenant->counters.bytes_in +=
			!err && request->command.opcode & 1 ? request->command.data_len : 0;
		tenant->counters.bytes_out += err ? 0 : request->returned;
		tenant->requests--;
		fiber_charge(&fw->sched, &fw->sched.account);
		tenant_put(tenant);
	}
	finish(request, err);
}

/*
 * A tenant may start a fiber while it holds fewer than remain free, scaled by its weight against
 * that of the average busy fiber. So one tenant whose commands stall gets at most half of the
 * fibers, and two of equal weight get a third each. A stat does not join that line, or one
 * overloaded tenant would hold up the monitoring of all.
 */
static bool has_turn(const struct fw *fw, const struct fw_request *request, uint32_t busy)
{
	const struct tenant *tenant = tenant_find(&fw->tenants, request->command.nsid);
	uint64_t left = fw->sched.limits.requests - busy;

	return left && (!tenant || !tenant->requests ||
			(request->command.opcode == KVSSD_CMD_STAT && !tenant->applying) ||
			(uint64_t)tenant->requests * fw->requests.weights <
				left * busy * tenant->account.weight);
}

static uint32_t now_us(struct fw *fw)
{
	return (uint32_t)(precise_now(fw->sched.port) / 1000);
}

/* A request that waits keeps the time of its arrival in result. */
static struct fw_request *next_waiting(struct fw *fw)
{
	struct requests *requests = &fw->requests;
	struct fw_request **at = &requests->first_waiting, *previous = NULL;
	uint32_t now = *at ? now_us(fw) : 0;

	while (*at) {
		struct fw_request *request = *at;
		bool late = now - request->result > QUEUED_US_MAX;

		if (!late && !has_turn(fw, request, requests->running - 1)) {
			previous = request;
			at = &request->next;
			continue;
		}
		*at = request->next;
		if (!*at)
			requests->last_waiting = previous;
		request->result = now - request->result;
		if (!late)
			return request;
		finish(request, -KVSSD_SC_IN_PROGRESS);
	}
	return NULL;
}

static void serve_all(void *arg)
{
	struct fw *fw = arg;

	for (struct fw_request *request = fw->requests.arrived; request; request = next_waiting(fw))
		serve(fw, request);
	fw_assert(fw->requests.running);
	fw->requests.running--;
	if (unlikely(device_is_closing(&fw->dev)))
		wake_all(&fw->dev.idle);
}

void fw_submit(struct fw *fw, struct fw_request *request)
{
	struct requests *requests = &fw->requests;

	if (likely(!requests->running) || has_turn(fw, request, requests->running)) {
		request->result = 0;
		requests->arrived = request;
		requests->running++;
		if (likely(!fiber_start(&fw->sched, serve_all, fw, &fw->sched.account)))
			return;
		if (!--requests->running) {
			finish(request, -KVSSD_SC_NO_MEMORY);
			return;
		}
	}
	request->result = now_us(fw);
	request->next = NULL;
	*(requests->first_waiting ? &requests->last_waiting->next : &requests->first_waiting) =
		request;
	requests->last_waiting = request;
}
