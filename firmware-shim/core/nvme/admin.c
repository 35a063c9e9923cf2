// SPDX-License-Identifier: MIT
/* The dispatch of admin commands, features and asynchronous events. */
#include "nvme/page.h"

#define FEATURE_SAVE (1U << 31)
#define FEATURE_SELECT (7U << 8)
/* A notice, that namespace attributes changed, with details in log page 04h. */
#define EVENT_NAMESPACES_CHANGED 0x040002
/*
 * Linux answers a notice by scanning every namespace again. This pause keeps
 * that to a small part of its time while tenants are made one after another.
 */
#define NOTICE_PAUSE_MS_PER_TENANT 50
#define NOTICE_PAUSE_MS_MAX 30000

enum feature {
	FEATURE_WRITE_CACHE = 0x06,
	FEATURE_QUEUES = 0x07,
	FEATURE_EVENTS = 0x0b,
	FEATURE_KEEP_ALIVE = 0x0f,
	FEATURE_COMMAND_SETS = 0x19,
	FEATURE_KEY_VALUE = 0x20,
};

/*
 * Mandatory features that have no effect here, and keep what the host sets:
 * arbitration, power, temperature threshold, error recovery, interrupt
 * coalescing, interrupt vector and write atomicity.
 */
static const uint8_t plain_features[] = { 0x01, 0x02, 0x04, 0x05, 0x08, 0x09, 0x0a };

_Static_assert(sizeof(plain_features) == ARRAY_SIZE(((struct fw_admin *)0)->plain_features),
	       "each plain feature needs a place");

void fw_admin_init(struct fw_admin *admin, struct fw *fw, struct fw_host *host,
		   const struct fw_admin_profile *profile, uint16_t controller_id)
{
	memset(admin, 0, sizeof(*admin));
	admin->fw = fw;
	admin->host = host;
	admin->profile = profile;
	admin->controller_id = controller_id;
	admin->io_queues = profile->io_queues;
	host->absent_delete_fails = false;
}

/*
 * Since nsids only grow, those above last_nsid are new. Among the others, a destroy or a rename
 * changes which the host may use. That shows only in a hash of them, so the log then says that any
 * namespace may have changed. So it does after a grow, since a tenant without a quota is as large
 * as the device.
 */
void admin_collect_changes(struct fw_admin *admin)
{
	struct kvssd_device_stat device;
	struct kvssd_tenant_stat stat;
	uint64_t old_hash = 0, hash = 0;
	uint32_t nsid = 0, all = 0;

	fw_device_stat(admin->fw, &device);
	if (admin->last_nsid && device.tenant_generation == admin->tenant_generation &&
	    device.zones == admin->zones)
		return;
	for (; admin_tenant_after(admin, nsid, &stat); all++) {
		nsid = stat.tenant.nsid;
		hash = mix64(hash + nsid);
		if (nsid <= admin->last_nsid)
			old_hash = hash;
		else if (admin->change_count < FW_ADMIN_CHANGES_MAX)
			admin->changes[admin->change_count++] = nsid;
		else
			admin->change_count = FW_ADMIN_CHANGES_MAX + 1;
	}
	if (old_hash != admin->known_hash || device.zones != admin->zones)
		admin->change_count = FW_ADMIN_CHANGES_MAX + 1;
	if (!admin->last_nsid) /* the first look sets the baseline */
		admin->change_count = 0;
	admin->last_nsid = MAX(MAX(nsid, admin->last_nsid), KVSSD_ANCHOR_NSID);
	admin->known_tenants = all;
	admin->known_hash = hash;
	admin->tenant_generation = device.tenant_generation;
	admin->zones = device.zones;
}

bool fw_admin_next_event(struct fw_admin *admin, uint64_t now_ms, uint16_t *command_id,
			 uint32_t *result)
{
	if (!admin->profile->key_value || !admin->event_request_count ||
	    now_ms < admin->next_notice_ms || admin->notice_sent ||
	    !(admin->event_config & EVENT_NAMESPACE_NOTICE))
		return false;
	admin_collect_changes(admin);
	if (!admin->change_count)
		return false;
	admin->notice_sent = true;
	admin->next_notice_ms = now_ms + MIN(admin->known_tenants * NOTICE_PAUSE_MS_PER_TENANT,
					     NOTICE_PAUSE_MS_MAX);
	*command_id = admin->event_requests[--admin->event_request_count];
	*result = EVENT_NAMESPACES_CHANGED;
	return true;
}

/* Where a feature that is one stored dword lives, or NULL. */
static uint32_t *stored_feature(struct fw_admin *admin, uint8_t id)
{
	if (id == FEATURE_EVENTS)
		return &admin->event_config;
	if (id == FEATURE_KEEP_ALIVE && admin->profile->kind != FW_ADMIN_PCIE)
		return &admin->keep_alive_ms;
	for (size_t i = 0; i < sizeof(plain_features); i++)
		if (plain_features[i] == id && admin->profile->kind != FW_ADMIN_DISCOVERY)
			return &admin->plain_features[i];
	return NULL;
}

static uint16_t get_feature(struct fw_admin *admin, uint8_t id, uint32_t *value)
{
	const uint32_t *stored = stored_feature(admin, id);
	enum fw_admin_kind kind = admin->profile->kind;

	if (stored)
		*value = *stored;
	else if (id == FEATURE_WRITE_CACHE && kind != FW_ADMIN_DISCOVERY)
		*value = 1;
	else if (id == FEATURE_QUEUES && kind != FW_ADMIN_DISCOVERY)
		*value = (admin->io_queues - 1U) * 0x10001;
	else if (id == FEATURE_KEY_VALUE && admin->profile->key_value)
		*value = admin->host->absent_delete_fails;
	else if (id == FEATURE_COMMAND_SETS && admin->profile->key_value)
		*value = 0; /* the one combination that Identify lists */
	else
		return KVSSD_SC_INVALID;
	return KVSSD_SC_OK;
}

static uint16_t set_feature(struct fw_admin *admin, uint32_t dword10, uint32_t value,
			    uint32_t *result)
{
	uint32_t submission = value & 0xffff, completion = value >> 16, old;
	uint8_t id = (uint8_t)dword10;

	if (get_feature(admin, id, &old))
		return KVSSD_SC_INVALID;
	if (dword10 & FEATURE_SAVE)
		return ADMIN_SC_NOT_SAVEABLE;

	switch (id) {
	case FEATURE_WRITE_CACHE:
		return value & 1 ? KVSSD_SC_OK : ADMIN_SC_NOT_CHANGEABLE;
	case FEATURE_QUEUES:
		if (submission == 0xffff || completion == 0xffff)
			return KVSSD_SC_INVALID;
		admin->io_queues =
			(uint16_t)MIN(MAX(submission, completion) + 1, admin->profile->io_queues);
		return get_feature(admin, id, result);
	case FEATURE_COMMAND_SETS:
		return value ? ADMIN_SC_COMBINATION : KVSSD_SC_OK;
	case FEATURE_KEY_VALUE:
		admin->host->absent_delete_fails = value & 1;
		return KVSSD_SC_OK;
	default:
		*stored_feature(admin, id) = value;
		if (id == FEATURE_EVENTS)
			admin_collect_changes(admin);
		return KVSSD_SC_OK;
	}
}

uint32_t fw_admin_transfer_len(const struct kvssd_command *command)
{
	uint32_t dwords = command_dword(command, 10) >> 16 | command_dword(command, 11) << 16;

	if (command->opcode == ADMIN_IDENTIFY)
		return FW_ADMIN_DATA_MAX;
	if (command->opcode != ADMIN_GET_LOG)
		return 0;
	return dwords < UINT32_MAX / 4 ? (dwords + 1) * 4 : UINT32_MAX;
}

static uint16_t read_page(struct fw_admin *admin, struct fw_request *request)
{
	const struct kvssd_command *command = &request->command;
	struct page page = { .data = request->data, .len = fw_admin_transfer_len(command) };
	uint16_t status;

	if (page.len > FW_ADMIN_DATA_MAX || page.len > request->data_len)
		return KVSSD_SC_INVALID;
	memset(page.data, 0, page.len);
	if (command->opcode == ADMIN_IDENTIFY)
		status = admin_identify(admin, command, &page);
	else
		status = admin_get_log(admin, command, &page);
	request->returned = status ? 0 : page.len;
	return status;
}

bool fw_admin_execute(struct fw_admin *admin, struct fw_request *request)
{
	const struct kvssd_command *command = &request->command;
	uint32_t dword10 = command_dword(command, 10);

	request->status = KVSSD_SC_OK;
	request->result = 0;
	request->returned = 0;

	switch (command->opcode) {
	case ADMIN_IDENTIFY:
	case ADMIN_GET_LOG:
		request->status = read_page(admin, request);
		break;
	case ADMIN_SET_FEATURES:
		request->status =
			set_feature(admin, dword10, command_dword(command, 11), &request->result);
		break;
	case ADMIN_GET_FEATURES:
		request->status = dword10 & FEATURE_SELECT ?
					  KVSSD_SC_INVALID :
					  get_feature(admin, (uint8_t)dword10, &request->result);
		break;
	case ADMIN_ABORT:
		request->result = 1; /* not aborted: every command ends within seconds */
		break;
	case ADMIN_EVENT:
		if (admin->event_request_count == FW_ADMIN_EVENTS_MAX) {
			request->status = ADMIN_SC_EVENT_LIMIT;
			break;
		}
		admin->event_requests[admin->event_request_count++] = command->command_id;
		return false;
	case ADMIN_KEEP_ALIVE:
		if (admin->profile->kind == FW_ADMIN_PCIE)
			request->status = KVSSD_SC_OPCODE;
		break;
	default:
		request->status = KVSSD_SC_OPCODE;
	}
	return true;
}
