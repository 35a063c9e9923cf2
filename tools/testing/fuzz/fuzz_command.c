// SPDX-License-Identifier: MIT
/*
 * NVMe I/O commands, several at a time, from a host that may do anything and one
 * that has been granted one tenant. Each must be answered in time, the grant must
 * hold, and what they leave must pass fsck.
 */
#include <stdlib.h>

#include "specimen.h"

#define DEPTH 4
#define COMMANDS_MAX 64
#define ANSWER_NS_MAX (5 * NS_PER_SECOND)

enum {
	BY_GUEST = 1 << 0,
	OVERLAPS = 1 << 1, /* the next command does not wait for it */
	MANGLED = 3 << 2, /* with both bits, raw bytes go over the command */
	MANGLED_DATA = 3 << 4,
	HOST_LEAVES = 3 << 6,
};

struct slot {
	struct fw_request request;
	uint64_t sent_ns;
	bool busy;
};

static const uint8_t opcodes[] = {
	KVSSD_CMD_FLUSH,
	KVSSD_CMD_KV_STORE,
	KVSSD_CMD_KV_RETRIEVE,
	KVSSD_CMD_KV_LIST,
	KVSSD_CMD_KV_DELETE,
	KVSSD_CMD_KV_EXIST,
	KVSSD_CMD_ECHO,
	KVSSD_CMD_STAGE,
	KVSSD_CMD_READ,
	KVSSD_CMD_CLOSE,
	KVSSD_CMD_SYNC,
	KVSSD_CMD_PUT,
	KVSSD_CMD_GET,
	KVSSD_CMD_DELETE,
	KVSSD_CMD_EXISTS,
	KVSSD_CMD_BATCH,
	KVSSD_CMD_QUERY,
	KVSSD_CMD_MULTI_GET,
	KVSSD_CMD_STAT,
	KVSSD_CMD_INDEX_CREATE,
	KVSSD_CMD_INDEX_DROP,
	KVSSD_CMD_INDEX_LIST,
	KVSSD_CMD_COMPACT,
	KVSSD_CMD_SETTLE,
	KVSSD_CMD_TENANT_CREATE,
	KVSSD_CMD_TENANT_DESTROY,
	KVSSD_CMD_TENANT_SET,
	KVSSD_CMD_TENANT_LIST,
	KVSSD_CMD_DEVICE_STAT,
	KVSSD_CMD_FSCK,
	KVSSD_CMD_DELETE_MATCHES,
	KVSSD_CMD_GET_PART,
	KVSSD_CMD_UPDATE,
	KVSSD_CMD_INDEX_TEXT,
	KVSSD_CMD_GET_TTL,
	KVSSD_CMD_SET_TIME,
	KVSSD_CMD_SNAPSHOT_CREATE,
	KVSSD_CMD_SNAPSHOT_DROP,
	KVSSD_CMD_SNAPSHOT_ROLLBACK,
	KVSSD_CMD_SNAPSHOT_LIST,
	KVSSD_CMD_SNAPSHOT_OPEN,
	KVSSD_CMD_BACKUP,
	KVSSD_CMD_BACKUP_STEP,
	KVSSD_CMD_GROW,
};

static const uint16_t flag_sets[] = {
	0,
	KVSSD_SYNC,
	KVSSD_BULK,
	KVSSD_IF_PRESENT,
	KVSSD_IF_ABSENT,
	KVSSD_CMD_HANDLE,
	KVSSD_CMD_HANDLE | KVSSD_CMD_FIRST,
	KVSSD_CMD_HANDLE | KVSSD_CMD_STAGED,
	KVSSD_CMD_HANDLE | KVSSD_CMD_KEEP,
	KVSSD_CMD_HANDLE | KVSSD_REPAIR,
	KVSSD_CMD_HANDLE | KVSSD_AT_SNAPSHOT,
	KVSSD_CMD_HANDLE | KVSSD_AT_CURSOR,
};

static const uint32_t sizes[] = { 0, 1, 7, 40, 300, 1000, 4096, 5000, 70000, 300000 };

static bool is_granted(const struct fw_host *host, const struct kvssd_tenant *tenant)
{
	(void)host;
	return tenant->nsid == SPECIMEN_INDEXED;
}

static struct fw_host guest = { .granted = is_granted }, manager = { .manages = true };

static void check_grant(const struct fw_request *request)
{
	const struct kvssd_command *command = &request->command;
	const struct kvssd_tenant *listed = request->data;
	uint8_t opcode = command->opcode;

	require(command->nsid <= SPECIMEN_INDEXED || command->nsid == UINT32_MAX,
		"the guest has used namespace %u", command->nsid);
	require(opcode != KVSSD_CMD_TENANT_CREATE && opcode != KVSSD_CMD_TENANT_DESTROY &&
			opcode != KVSSD_CMD_TENANT_SET && opcode != KVSSD_CMD_FSCK &&
			opcode != KVSSD_CMD_GROW,
		"the guest has managed the device");
	if (opcode == KVSSD_CMD_TENANT_LIST && request->returned)
		require(request->returned == sizeof(*listed) && listed->nsid == SPECIMEN_INDEXED,
			"the guest has listed another's tenant");
}

static void answered(struct fw_request *request)
{
	struct slot *slot = container_of(request, struct slot, request);

	require(slot->busy, "a command was answered twice");
	require(request->status != KVSSD_SC_INTERNAL && request->status != KVSSD_SC_DAMAGED &&
			request->status != KVSSD_SC_MEDIA,
		"command %#x gets status %#x", request->command.opcode, request->status);
	require(request->returned <= request->data_len, "a command returns more than it has");
	if (request->host == &guest && !request->status)
		check_grant(request);
	free(request->data);
	slot->busy = false;
}

static void take_ops(struct source *source, bool gets, struct buffer *data)
{
	for (uint32_t count = take_number(source, 1) % 8; count; count--) {
		uint32_t how = take_number(source, 1), type = gets ? KVSSD_OP_GET : 1 + how % 3;
		uint32_t len = gets || type == KVSSD_OP_DELETE ? 0 : take_one_of(source, sizes);
		char key[SPECIMEN_KEY_MAX];
		uint32_t key_len = specimen_key(take_number(source, 1), key);

		memset(buffer_add_op(data, type, how >= 192 ? how / 4 % 4 : 0, key, key_len, len),
		       'v', len);
	}
}

static void take_tenant(struct source *source, uint8_t opcode, struct buffer *data)
{
	uint32_t how = take_number(source, 1);
	struct kvssd_tenant tenant = { .nsid = how % 8, .mode = how / 8 % 2 };

	tenant.set = opcode == KVSSD_CMD_TENANT_SET ? how / 16 % 4 : 0;
	tenant.name[0] = (char)('a' + how / 64);
	tenant.weight = take_number(source, 1);
	tenant.quota = take_one_of(source, sizes);
	buffer_append(data, &tenant, sizeof(tenant));
}

static void take_index(struct source *source, struct buffer *data)
{
	struct kvssd_index index = { .kind = take_number(source, 1) % 4 };
	const char *attr = take_attr(source);

	memcpy(index.attr, attr, strlen(attr) + 1);
	buffer_append(data, &index, sizeof(index));
}

static void take_snapshot(struct source *source, struct buffer *data)
{
	struct kvssd_snapshot snapshot = { .name = { (char)('a' + take_number(source, 1) % 3) } };

	buffer_append(data, &snapshot, sizeof(snapshot));
}

static void take_backup_step(struct source *source, struct buffer *data)
{
	uint32_t how = take_number(source, 1);
	struct kvssd_backup_step step = { .type = (uint8_t)(1 + how % 5),
					  .id_len = (uint8_t)(1 + how / 32),
					  .probes = (uint8_t)(how % 7),
					  .parts = (uint16_t)(1 + how % 3) };

	step.size = take_one_of(source, sizes);
	buffer_append(data, &step, sizeof(step));
	if (step.type == KVSSD_BACKUP_FILTER)
		memset(buffer_extend(data, how), 'v', how);
}

static void take_data(struct source *source, uint8_t opcode, struct buffer *data)
{
	if (opcode == KVSSD_CMD_BATCH || opcode == KVSSD_CMD_MULTI_GET) {
		take_ops(source, opcode == KVSSD_CMD_MULTI_GET, data);
	} else if (opcode == KVSSD_CMD_QUERY) {
		take_query(source, data);
	} else if (opcode == KVSSD_CMD_INDEX_CREATE || opcode == KVSSD_CMD_INDEX_DROP) {
		take_index(source, data);
	} else if (opcode == KVSSD_CMD_SNAPSHOT_CREATE || opcode == KVSSD_CMD_SNAPSHOT_DROP ||
		   opcode == KVSSD_CMD_SNAPSHOT_ROLLBACK) {
		take_snapshot(source, data);
	} else if (opcode == KVSSD_CMD_BACKUP) {
		buffer_append(data, &(struct kvssd_backup){ 0 }, sizeof(struct kvssd_backup));
	} else if (opcode == KVSSD_CMD_BACKUP_STEP) {
		take_backup_step(source, data);
	} else if (opcode > KVSSD_CMD_FSCK && opcode & 1) {
		take_tenant(source, opcode, data);
	} else if (opcode & 3) {
		uint32_t len = take_one_of(source, sizes);

		memset(buffer_extend(data, len), 'v', len);
	}
}

static bool takes_key(uint8_t opcode)
{
	return opcode <= KVSSD_CMD_KV_EXIST || opcode == KVSSD_CMD_PUT || opcode == KVSSD_CMD_GET ||
	       opcode == KVSSD_CMD_DELETE || opcode == KVSSD_CMD_EXISTS;
}

static struct kvssd_command take_command(struct source *source)
{
	struct kvssd_command command = { .opcode = take_one_of(source, opcodes) };
	uint32_t where = take_number(source, 1);
	char key[SPECIMEN_KEY_MAX] = "";

	command.nsid = KVSSD_ANCHOR_NSID + (command.opcode >= KVSSD_CMD_FSCK ? 0 : (where + 1) % 6);
	command.handle = where / 64;
	command.flags = take_one_of(source, flag_sets);
	if (command.flags & KVSSD_CMD_FIRST)
		command.total_len = take_one_of(source, sizes);
	if (command.flags & KVSSD_AT)
		command.total_len = take_number(source, 1) % 4;
	if (takes_key(command.opcode)) {
		command.key_len = (uint8_t)specimen_key(take_number(source, 1), key);
		memcpy(command.key0, key, sizeof(command.key0));
	}
	return command;
}

static void mangle(struct source *source, void *bytes, uint32_t size)
{
	uint32_t at = take_number(source, 2) % size, len = 1 + take_number(source, 1) % 64;

	take(source, (uint8_t *)bytes + at, MIN(len, size - at));
}

/* The buffer has the transfer's exact size, so that ASan sees a stray access. */
static void send(struct rig *rig, struct slot *slot, uint32_t how, struct source *source)
{
	struct fw_request *request = &slot->request;
	struct buffer data = { 0 };

	*request = (struct fw_request){ .command = take_command(source),
					.host = how & BY_GUEST ? &guest : &manager,
					.done = answered };
	take_data(source, request->command.opcode, &data);
	request->command.data_len = data.len;
	if ((how & MANGLED) == MANGLED)
		mangle(source, &request->command, sizeof(request->command));
	if ((how & MANGLED_DATA) == MANGLED_DATA && data.len)
		mangle(source, data.data, data.len);
	request->data_len = MIN(fw_transfer_len(&request->command), KVSSD_CHUNK_MAX);
	request->data = request->data_len ? zalloc(request->data_len) : NULL;
	if (request->data && data.len)
		memcpy(request->data, data.data, MIN(data.len, request->data_len));
	buffer_release(&data);
	slot->busy = true;
	slot->sent_ns = rig_now(rig);
	fw_submit(rig->fw, request);
}

static void wait_for(struct rig *rig, const struct slot *slot)
{
	while (slot->busy) {
		require(rig_now(rig) - slot->sent_ns <= ANSWER_NS_MAX,
			"command %#x has no answer after 5 s", slot->request.command.opcode);
		rig_step(rig, rig_now(rig) + 100 * NS_PER_MS);
	}
}

static void wait_for_all(struct rig *rig, const struct slot *slots)
{
	for (int i = 0; i < DEPTH; i++)
		wait_for(rig, &slots[i]);
}

static void play(struct rig *rig, struct source *source)
{
	struct slot slots[DEPTH] = { 0 };

	for (int count = 0; source->len && count < COMMANDS_MAX; count++) {
		struct slot *slot = &slots[count % DEPTH];
		uint32_t how = take_number(source, 1);

		wait_for(rig, slot);
		send(rig, slot, how, source);
		if (how & OVERLAPS)
			continue;
		wait_for_all(rig, slots);
		if ((how & HOST_LEAVES) == HOST_LEAVES)
			fw_host_gone(rig->fw, slot->request.host);
	}
	wait_for_all(rig, slots);
}

int LLVMFuzzerTestOneInput(const uint8_t *bytes, size_t len)
{
	static struct specimen specimen;
	struct source source = { bytes, len };
	struct rig *rig = &specimen.rig;
	uint32_t ending = take_number(&source, 1) % 4;
	int err;

	if (!specimen.original) {
		specimen_create(&specimen, SIM_OVERWRITABLE);
		rig_unmount(rig);
	}
	specimen_renew(&specimen);
	rig_mount(rig);
	play(rig, &source);
	if (ending == 1)
		rig_unmount(rig);
	if (ending == 1 || ending == 2) {
		rig_power_cycle(rig);
		rig_mount(rig);
	}
	fw_host_gone(rig->fw, &guest);
	fw_host_gone(rig->fw, &manager);
	err = rig_read_rows(rig, (struct call_args){ KVSSD_ANCHOR_NSID, .ioctl = KVSSD_IOC_FSCK });
	require(!err && !rig->rows.len, "fsck answers %d, with %u bytes", err, rig->rows.len);
	return 0;
}
