/* SPDX-License-Identifier: MIT */
/*
 * Identify structures and log pages are written field by field, straight into
 * the part that the host asked for, so that none needs room on the stack.
 */
#ifndef KVSSD_NVME_PAGE_H
#define KVSSD_NVME_PAGE_H

#include "base/util.h"
#include "nvme/admin.h"

#define NSID_ALL 0xffffffffU
#define CSI_NVM 0
#define CSI_KEY_VALUE 1
#define EVENT_NAMESPACE_NOTICE (1U << 8) /* in OAES and in feature 0Bh */
#define STRINGIFY_(x) #x
#define STRINGIFY(x) STRINGIFY_(x)
#define FIRMWARE_REVISION STRINGIFY(KVSSD_PROTOCOL_VERSION) "." STRINGIFY(FW_FORMAT_VERSION)

enum admin_opcode {
	ADMIN_DELETE_SQ = 0x00,
	ADMIN_CREATE_SQ = 0x01,
	ADMIN_GET_LOG = 0x02,
	ADMIN_DELETE_CQ = 0x04,
	ADMIN_CREATE_CQ = 0x05,
	ADMIN_IDENTIFY = 0x06,
	ADMIN_ABORT = 0x08,
	ADMIN_SET_FEATURES = 0x09,
	ADMIN_GET_FEATURES = 0x0a,
	ADMIN_EVENT = 0x0c,
	ADMIN_KEEP_ALIVE = 0x18,
};

enum admin_status {
	ADMIN_SC_EVENT_LIMIT = 0x105,
	ADMIN_SC_LOG_PAGE = 0x109,
	ADMIN_SC_NOT_SAVEABLE = 0x10d,
	ADMIN_SC_NOT_CHANGEABLE = 0x10e,
	ADMIN_SC_COMBINATION = 0x12b,
};

/* Bytes start to start + len of a structure, zeroed beforehand. */
struct page {
	uint8_t *data;
	uint32_t start;
	uint32_t len;
};

static inline uint32_t command_dword(const struct kvssd_command *command, unsigned int n)
{
	return load32((const uint8_t *)command + sizeof(uint32_t) * n);
}

static inline void page_bytes(struct page *page, uint32_t at, const void *bytes, uint32_t len)
{
	uint32_t from = MAX(at, page->start), to = MIN(at + len, page->start + page->len);

	if (from < to)
		memcpy(page->data + (from - page->start), (const uint8_t *)bytes + (from - at),
		       to - from);
}

static inline void page_number(struct page *page, uint32_t at, uint32_t size, uint64_t value)
{
	page_bytes(page, at, &value, size);
}

/* NVMe pads ASCII fields with spaces. */
static inline void page_text(struct page *page, uint32_t at, uint32_t size, const char *text)
{
	uint32_t len = text_length(text, size);

	page_bytes(page, at, text, len);
	for (; len < size; len++)
		page_number(page, at + len, 1, ' ');
}

/* The next tenant that the host sees as a namespace. */
static inline bool admin_tenant_after(const struct fw_admin *admin, uint32_t nsid,
				      struct kvssd_tenant_stat *stat)
{
	return admin->profile->key_value && fw_tenant_after(admin->fw, admin->host, nsid, stat);
}

uint16_t admin_identify(struct fw_admin *admin, const struct kvssd_command *command,
			struct page *page);
uint16_t admin_get_log(struct fw_admin *admin, const struct kvssd_command *command,
		       struct page *page);
/* Brings admin->changes up to date with the tenants. */
void admin_collect_changes(struct fw_admin *admin);

#endif
