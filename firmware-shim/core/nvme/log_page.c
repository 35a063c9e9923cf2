// SPDX-License-Identifier: MIT
/* Get Log Page. */
#include "nvme/page.h"

#define LOG_RETAIN_EVENT (1U << 15)
#define EFFECT_SUPPORTED 1
#define EFFECT_CHANGES_DATA 2
#define SMART_DATA_UNIT 512000

enum log_id {
	LOG_ERRORS = 0x01,
	LOG_SMART = 0x02,
	LOG_FIRMWARE_SLOTS = 0x03,
	LOG_CHANGED_NAMESPACES = 0x04,
	LOG_EFFECTS = 0x05,
};

static uint32_t log_size(const struct fw_admin *admin, enum log_id id)
{
	if (admin->profile->kind == FW_ADMIN_DISCOVERY)
		return 0;
	switch (id) {
	case LOG_ERRORS:
		return 64;
	case LOG_SMART:
	case LOG_FIRMWARE_SLOTS:
		return 512;
	case LOG_CHANGED_NAMESPACES:
	case LOG_EFFECTS:
		return admin->profile->key_value ? 4096 : 0;
	}
	return 0;
}

/* Traffic is that of the host's own tenants, since the device started. */
static void log_smart(const struct fw_admin *admin, struct page *page)
{
	uint64_t bytes_out = 0, bytes_in = 0, reads = 0, writes = 0;
	struct kvssd_device_stat device;
	struct kvssd_tenant_stat stat;
	uint8_t warnings = 0;

	for (uint32_t nsid = 0; fw_tenant_after(admin->fw, admin->host, nsid, &stat);) {
		nsid = stat.tenant.nsid;
		bytes_out += stat.bytes_out;
		bytes_in += stat.bytes_in;
		reads += stat.gets + stat.queries;
		writes += stat.puts + stat.deletes;
	}
	fw_device_stat(admin->fw, &device);
	if (device.state & (KVSSD_DEVICE_FAILED | KVSSD_DEVICE_DAMAGED))
		warnings |= 1 << 2; /* reliability is degraded */
	if (device.state & (KVSSD_DEVICE_FAILED | KVSSD_DEVICE_READ_ONLY))
		warnings |= 1 << 3; /* the media is read-only */
	page_number(page, 0, 1, warnings);
	page_number(page, 3, 1, 100); /* available spare: zones have none to use up */
	page_number(page, 32, 8, DIV_ROUND_UP(bytes_out, SMART_DATA_UNIT));
	page_number(page, 48, 8, DIV_ROUND_UP(bytes_in, SMART_DATA_UNIT));
	page_number(page, 64, 8, reads);
	page_number(page, 80, 8, writes);
	page_number(page, 160, 8, device.media_errors);
}

static void log_changes(struct fw_admin *admin, bool retain, struct page *page)
{
	admin_collect_changes(admin);
	if (admin->change_count > FW_ADMIN_CHANGES_MAX)
		page_number(page, 0, 4, NSID_ALL);
	else
		page_bytes(page, 0, admin->changes, 4 * admin->change_count);
	if (!retain) {
		admin->change_count = 0;
		admin->notice_sent = false;
	}
}

static void put_effects(struct page *page, uint32_t table, const uint8_t *opcodes, size_t count,
			uint32_t effects)
{
	for (size_t i = 0; i < count; i++)
		page_number(page, table + 4 * opcodes[i], 4, effects);
}

static uint16_t log_effects(bool fabrics, uint8_t csi, struct page *page)
{
	static const uint8_t admin[] = { ADMIN_GET_LOG,	     ADMIN_IDENTIFY,	 ADMIN_ABORT,
					 ADMIN_SET_FEATURES, ADMIN_GET_FEATURES, ADMIN_EVENT };
	static const uint8_t of_fabrics[] = { ADMIN_KEEP_ALIVE };
	static const uint8_t of_pcie[] = { ADMIN_DELETE_SQ, ADMIN_CREATE_SQ, ADMIN_DELETE_CQ,
					   ADMIN_CREATE_CQ };
	static const uint8_t both[] = { KVSSD_CMD_FLUSH, KVSSD_CMD_KV_RETRIEVE, KVSSD_CMD_ECHO,
					KVSSD_CMD_STAGE, KVSSD_CMD_READ,	KVSSD_CMD_CLOSE,
					KVSSD_CMD_SYNC };
	static const uint8_t anchor[] = { KVSSD_CMD_TENANT_CREATE, KVSSD_CMD_TENANT_DESTROY,
					  KVSSD_CMD_TENANT_SET,	   KVSSD_CMD_TENANT_LIST,
					  KVSSD_CMD_DEVICE_STAT,   KVSSD_CMD_FSCK,
					  KVSSD_CMD_SET_TIME,	   KVSSD_CMD_GROW };
	static const uint8_t readers[] = { KVSSD_CMD_KV_LIST,	    KVSSD_CMD_KV_EXIST,
					   KVSSD_CMD_BACKUP,	    KVSSD_CMD_BACKUP_STEP,
					   KVSSD_CMD_GET,	    KVSSD_CMD_EXISTS,
					   KVSSD_CMD_QUERY,	    KVSSD_CMD_MULTI_GET,
					   KVSSD_CMD_STAT,	    KVSSD_CMD_INDEX_LIST,
					   KVSSD_CMD_SETTLE,	    KVSSD_CMD_GET_PART,
					   KVSSD_CMD_INDEX_TEXT,    KVSSD_CMD_GET_TTL,
					   KVSSD_CMD_SNAPSHOT_LIST, KVSSD_CMD_SNAPSHOT_OPEN };
	static const uint8_t writers[] = { KVSSD_CMD_KV_STORE,	    KVSSD_CMD_KV_DELETE,
					   KVSSD_CMD_PUT,	    KVSSD_CMD_SNAPSHOT_CREATE,
					   KVSSD_CMD_SNAPSHOT_DROP, KVSSD_CMD_SNAPSHOT_ROLLBACK,
					   KVSSD_CMD_DELETE,	    KVSSD_CMD_BATCH,
					   KVSSD_CMD_INDEX_CREATE,  KVSSD_CMD_INDEX_DROP,
					   KVSSD_CMD_COMPACT,	    KVSSD_CMD_DELETE_MATCHES,
					   KVSSD_CMD_UPDATE };
	const uint32_t io_table = 1024;

	if (csi > CSI_KEY_VALUE)
		return KVSSD_SC_INVALID;
	put_effects(page, 0, admin, sizeof(admin), EFFECT_SUPPORTED);
	if (fabrics)
		put_effects(page, 0, of_fabrics, sizeof(of_fabrics), EFFECT_SUPPORTED);
	else
		put_effects(page, 0, of_pcie, sizeof(of_pcie), EFFECT_SUPPORTED);
	put_effects(page, io_table, both, sizeof(both), EFFECT_SUPPORTED);
	if (csi == CSI_NVM) {
		put_effects(page, io_table, anchor, sizeof(anchor), EFFECT_SUPPORTED);
	} else {
		put_effects(page, io_table, readers, sizeof(readers), EFFECT_SUPPORTED);
		put_effects(page, io_table, writers, sizeof(writers),
			    EFFECT_SUPPORTED | EFFECT_CHANGES_DATA);
	}
	return KVSSD_SC_OK;
}

uint16_t admin_get_log(struct fw_admin *admin, const struct kvssd_command *command,
		       struct page *page)
{
	enum log_id id = command_dword(command, 10) & 0xff;
	uint32_t size = log_size(admin, id);

	if (!size)
		return ADMIN_SC_LOG_PAGE;
	page->start = command_dword(command, 12);
	if (page->start >= size || page->start % 4 || command_dword(command, 13))
		return KVSSD_SC_INVALID;

	switch (id) {
	case LOG_ERRORS:
		break; /* no status sets the More bit, so it has no entries */
	case LOG_SMART:
		log_smart(admin, page);
		break;
	case LOG_FIRMWARE_SLOTS:
		page_number(page, 0, 1, 1);
		page_text(page, 8, 8, FIRMWARE_REVISION);
		break;
	case LOG_CHANGED_NAMESPACES:
		log_changes(admin, command_dword(command, 10) & LOG_RETAIN_EVENT, page);
		break;
	case LOG_EFFECTS:
		return log_effects(admin->profile->kind == FW_ADMIN_FABRICS,
				   (uint8_t)(command_dword(command, 14) >> 24), page);
	}
	return KVSSD_SC_OK;
}
