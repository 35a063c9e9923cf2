// SPDX-License-Identifier: MIT
/* Identify: the controller, the anchor, and tenants as key-value namespaces. */
#include "nvme/page.h"

#define UUID_SIZE 16
#define SERIAL_SIZE 20
#define NSIDS_PER_LIST 1024
#define KEY_VALUE_KEY_MAX 16

enum cns {
	CNS_NAMESPACE = 0x00,
	CNS_CONTROLLER = 0x01,
	CNS_ACTIVE_LIST = 0x02,
	CNS_DESCRIPTORS = 0x03,
	CNS_SET_NAMESPACE = 0x05,
	CNS_SET_CONTROLLER = 0x06,
	CNS_SET_ACTIVE_LIST = 0x07,
	CNS_ANY_SET_NAMESPACE = 0x08,
	CNS_COMMAND_SETS = 0x1c,
};

static char *put_hex(char *text, const uint8_t *bytes, size_t len)
{
	for (size_t i = 0; i < len; i++) {
		*text++ = "0123456789abcdef"[bytes[i] >> 4];
		*text++ = "0123456789abcdef"[bytes[i] & 15];
	}
	return text;
}

void fw_subsystem_nqn(struct fw *fw, char nqn[FW_NQN_SIZE])
{
	static const char prefix[] = "nqn.2014-08.org.nvmexpress:uuid:";
	static const uint8_t group_ends[] = { 4, 6, 8, 10, UUID_SIZE };
	char *text = nqn + sizeof(prefix) - 1;
	struct kvssd_device_stat device;
	size_t done = 0;

	fw_device_stat(fw, &device);
	memset(nqn, 0, FW_NQN_SIZE);
	memcpy(nqn, prefix, sizeof(prefix));
	for (size_t i = 0; i < ARRAY_SIZE(group_ends); done = group_ends[i++]) {
		if (i)
			*text++ = '-';
		text = put_hex(text, device.uuid + done, group_ends[i] - done);
	}
}

static void identify_fabrics(const struct fw_admin *admin, struct page *page)
{
	const struct fw_admin_profile *profile = admin->profile;
	bool discovery = profile->kind == FW_ADMIN_DISCOVERY;

	page_number(page, 96, 4, 1 | 1 << 6); /* CTRATT: long host ids; traffic keeps alive */
	page_number(page, 320, 2, 10); /* KAS, in tenths of a second */
	page_number(page, 514, 2, profile->queue_depth); /* MAXCMD */
	page_number(page, 536, 4, 1 | 1 << 20 | 1 << 21); /* SGLS: offsets, transport blocks */
	page_number(page, 1803, 1, 1); /* MSDBD */
	if (discovery) {
		page_number(page, 261, 1, 4); /* LPA: offsets */
		return;
	}
	page_number(page, 1792, 4, (64 + profile->in_capsule_bytes) / 16); /* IOCCSZ */
	page_number(page, 1796, 4, 1); /* IORCSZ */
}

static void identify_key_value(struct page *page)
{
	page_number(page, 92, 4, EVENT_NAMESPACE_NOTICE); /* OAES */
	page_number(page, 261, 1, 4 | 2); /* LPA: offsets; the effects log */
	page_number(page, 516, 4, NSID_ALL - 1); /* NN: an nsid is never reused */
	page_number(page, 540, 4, KVSSD_TENANTS_MAX + 1); /* MNAN */
}

/* CMIC stays 0: with multipath, Linux would hide the anchor's queue from the driver. */
static void identify_controller(const struct fw_admin *admin, struct page *page)
{
	static const char discovery_nqn[] = "nqn.2014-08.org.nvmexpress.discovery";
	const struct fw_admin_profile *profile = admin->profile;
	struct kvssd_device_stat device;
	char text[FW_NQN_SIZE];

	fw_device_stat(admin->fw, &device);
	put_hex(text, device.uuid, SERIAL_SIZE / 2);
	page_number(page, 0, 2, profile->vendor_id);
	page_number(page, 2, 2, profile->subsystem_vendor_id);
	page_bytes(page, 4, text, SERIAL_SIZE);
	page_text(page, 24, 40, KVSSD_MODEL);
	page_text(page, 64, 8, FIRMWARE_REVISION);
	page_number(page, 77, 1, profile->mdts);
	page_number(page, 78, 2, admin->controller_id);
	page_number(page, 259, 1, FW_ADMIN_EVENTS_MAX - 1); /* AERL */
	page_number(page, 80, 4, profile->version);
	if (profile->version >= NVME_VERSION_2_0) /* CNTRLTYPE */
		page_number(page, 111, 1, profile->kind == FW_ADMIN_DISCOVERY ? 2 : 1);
	if (profile->kind == FW_ADMIN_PCIE)
		page_number(page, 88, 4, 60000000); /* RTD3E, or Linux gives a shutdown only 5 s */
	else
		identify_fabrics(admin, page);
	if (profile->kind == FW_ADMIN_DISCOVERY) {
		page_bytes(page, 768, discovery_nqn, sizeof(discovery_nqn));
		return;
	}
	if (profile->key_value)
		identify_key_value(page);
	else
		page_number(page, 516, 4, KVSSD_ANCHOR_NSID); /* NN */
	page_number(page, 260, 1, 1 | 1 << 1); /* FRMW: one slot, read-only */
	page_number(page, 280, 8, device.capacity); /* TNVMCAP */
	page_number(page, 512, 2, 0x4466); /* SQES, CQES */
	page_number(page, 525, 1, 1); /* VWC: a write is durable after a flush */
	fw_subsystem_nqn(admin->fw, text);
	page_bytes(page, 768, text, FW_NQN_SIZE);
}

static void identify_anchor(struct page *page)
{
	page_number(page, 0, 8, KVSSD_ANCHOR_BLOCKS); /* NSZE */
	page_number(page, 8, 8, KVSSD_ANCHOR_BLOCKS); /* NCAP */
	page_number(page, 16, 8, KVSSD_ANCHOR_BLOCKS); /* NUSE */
	page_number(page, 99, 1, 1); /* NSATTR: write protected */
	page_number(page, 130, 1, __builtin_ctz(KVSSD_ANCHOR_BLOCK_SIZE)); /* LBADS */
}

/* Bytes. An active namespace has a size that is not 0. */
static uint64_t tenant_size(const struct fw_admin *admin, const struct kvssd_tenant_stat *stat)
{
	struct kvssd_device_stat device;

	fw_device_stat(admin->fw, &device);
	return stat->tenant.quota ? stat->tenant.quota : device.capacity;
}

static void identify_tenant(const struct fw_admin *admin, const struct kvssd_tenant_stat *stat,
			    struct page *page)
{
	page_number(page, 0, 8, tenant_size(admin, stat)); /* NSZE */
	page_number(page, 16, 8, stat->bytes); /* NUSE */
	page_number(page, 72, 2, KEY_VALUE_KEY_MAX); /* format 0 */
	page_number(page, 76, 4, KVSSD_CHUNK_MAX);
}

/* The block command set's structure. SPDK takes any namespace whose NCAP is 0 for inactive. */
static void identify_tenant_sizes(const struct fw_admin *admin,
				  const struct kvssd_tenant_stat *stat, struct page *page)
{
	uint64_t size = tenant_size(admin, stat);

	page_number(page, 0, 8, size); /* NSZE */
	page_number(page, 8, 8, size); /* NCAP */
	page_number(page, 16, 8, MIN(stat->bytes, size)); /* NUSE */
}

static void identify_descriptors(const struct fw_admin *admin, uint32_t nsid, struct page *page)
{
	struct kvssd_device_stat device;
	uint8_t *tail = device.uuid + UUID_SIZE - sizeof(nsid);

	fw_device_stat(admin->fw, &device);
	store32(tail, load32(tail) ^ __builtin_bswap32(nsid));
	page_number(page, 0, 2, 3 | UUID_SIZE << 8);
	page_bytes(page, 4, device.uuid, UUID_SIZE);
	page_number(page, 20, 2, 4 | 1 << 8);
	page_number(page, 24, 1, nsid == KVSSD_ANCHOR_NSID ? CSI_NVM : CSI_KEY_VALUE);
}

static uint16_t list_namespaces(const struct fw_admin *admin, uint32_t after, bool anchor,
				bool tenants, struct page *page)
{
	struct kvssd_tenant_stat stat;
	uint32_t count = 0;

	if (after >= NSID_ALL - 1)
		return KVSSD_SC_NO_TENANT;
	if (anchor && after < KVSSD_ANCHOR_NSID)
		page_number(page, 4 * count++, 4, KVSSD_ANCHOR_NSID);
	while (tenants && count < NSIDS_PER_LIST && admin_tenant_after(admin, after, &stat)) {
		after = stat.tenant.nsid;
		page_number(page, 4 * count++, 4, after);
	}
	return KVSSD_SC_OK;
}

/* An nsid that could be valid but is not active reads as zeros. */
static uint16_t identify_namespace(const struct fw_admin *admin, enum cns cns, uint32_t nsid,
				   uint8_t csi, struct page *page)
{
	bool anchor = nsid == KVSSD_ANCHOR_NSID, tenant;
	struct kvssd_tenant_stat stat;

	if (!nsid || nsid == NSID_ALL || (!anchor && !admin->profile->key_value))
		return KVSSD_SC_NO_TENANT;
	tenant = !anchor && admin_tenant_after(admin, nsid - 1, &stat) && stat.tenant.nsid == nsid;
	if (!anchor && !tenant)
		return cns == CNS_DESCRIPTORS ? KVSSD_SC_NO_TENANT : KVSSD_SC_OK;

	if (cns == CNS_DESCRIPTORS) {
		identify_descriptors(admin, nsid, page);
	} else if (cns == CNS_ANY_SET_NAMESPACE) {
		page_number(page, 8, 1, anchor); /* NSATTR: write protected */
		page_number(page, 14, 1, 1); /* NSTAT: ready */
	} else if (cns == CNS_SET_NAMESPACE) {
		if (csi != (anchor ? CSI_NVM : CSI_KEY_VALUE))
			return KVSSD_SC_INVALID;
		if (tenant)
			identify_tenant(admin, &stat, page);
	} else if (anchor) {
		identify_anchor(page);
	} else {
		identify_tenant_sizes(admin, &stat, page);
	}
	return KVSSD_SC_OK;
}

uint16_t admin_identify(struct fw_admin *admin, const struct kvssd_command *command,
			struct page *page)
{
	enum fw_admin_kind kind = admin->profile->kind;
	enum cns cns = command_dword(command, 10) & 0xff;
	uint8_t csi = (uint8_t)(command_dword(command, 11) >> 24);

	if (cns == CNS_CONTROLLER) {
		identify_controller(admin, page);
		return KVSSD_SC_OK;
	}
	if (kind == FW_ADMIN_DISCOVERY || (!admin->profile->key_value && cns > CNS_DESCRIPTORS) ||
	    csi > CSI_KEY_VALUE)
		return KVSSD_SC_INVALID;

	switch (cns) {
	case CNS_NAMESPACE:
	case CNS_DESCRIPTORS:
	case CNS_SET_NAMESPACE:
	case CNS_ANY_SET_NAMESPACE:
		return identify_namespace(admin, cns, command->nsid, csi, page);
	case CNS_ACTIVE_LIST:
		return list_namespaces(admin, command->nsid, true, true, page);
	case CNS_SET_ACTIVE_LIST:
		return list_namespaces(admin, command->nsid, csi == CSI_NVM, csi != CSI_NVM, page);
	case CNS_SET_CONTROLLER:
		return KVSSD_SC_OK; /* no limit to report */
	case CNS_COMMAND_SETS:
		page_number(page, 0, 8, 1 << CSI_NVM | 1 << CSI_KEY_VALUE);
		return KVSSD_SC_OK;
	default:
		return KVSSD_SC_INVALID;
	}
}
