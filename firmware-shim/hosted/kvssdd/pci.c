// SPDX-License-Identifier: MIT
/* What the guest's enable, reset and shutdown do to the core. */
#include "pci.h"
#include "message.h"

/* No vendor owns 1234h; QEMU's own devices use it too. The device's id spells KV. */
#define VENDOR_ID 0x1234
#define DEVICE_ID 0x4b56

static const struct pcie_limits limits = {
	.slots = PCI_SLOTS,
	.io_queues = PCI_IO_QUEUES,
	.queue_entries = PCI_QUEUE_ENTRIES,
	.vectors = PCI_IO_QUEUES + 1,
	.last_address = UINT64_MAX,
};

#define PROFILE(lists_tenants)                                                                    \
	{                                                                                         \
		.kind = FW_ADMIN_PCIE, .version = NVME_VERSION_2_0, .key_value = (lists_tenants), \
		.vendor_id = VENDOR_ID, .subsystem_vendor_id = VENDOR_ID,                         \
		.mdts = __builtin_ctz(KVSSD_CHUNK_MAX / HOST_PAGE), .io_queues = PCI_IO_QUEUES,   \
	}

/*
 * A host that enables only the NVM command set sees only the anchor. Boot firmware does so,
 * and tries every namespace id that a controller allows, which with tenants is four billion.
 */
static const struct fw_admin_profile block_profile = PROFILE(false);
static const struct fw_admin_profile key_value_profile = PROFILE(true);

static void note_event(struct function *function, enum function_event event)
{
	struct pci *pci = container_of(function, struct pci, function);

	if (event == FUNCTION_ENABLED) {
		pci->wants_enable = true;
	} else if (event == FUNCTION_SHUTDOWN) {
		pci->wants_shutdown = true;
	} else {
		pci->wants_enable = pci->wants_shutdown = false;
		pcie_disconnect(&pci->pcie);
		pci->state = PCI_RESETTING;
	}
}

static void complain(struct function *function, const char *text)
{
	const struct pci *pci = container_of(function, struct pci, function);

	if (!pci->quiet)
		say_of_peer(pci->now_ms, "the guest", text);
}

static const struct function_model model = {
	.vendor_id = VENDOR_ID,
	.device_id = DEVICE_ID,
	.subsystem_id = DEVICE_ID,
	.version = NVME_VERSION_2_0,
	.ready_seconds = 30,
	.command_sets = true,
	.msix = true,
	.vectors = PCI_IO_QUEUES + 1,
	.io_queues = PCI_IO_QUEUES,
	.queue_entries = PCI_QUEUE_ENTRIES,
	.slots = PCI_SLOTS,
	.event = note_event,
	.complain = complain,
};

void pci_init(struct pci *pci, struct fw *fw)
{
	memset(pci, 0, offsetof(struct pci, slots));
	pci->fw = fw;
	function_init(&pci->function, &model);
	pcie_init(&pci->pcie, &limits, pci->slots);
}

static void enable(struct pci *pci)
{
	bool all_sets = (pci->function.cc & NVME_CC_COMMAND_SETS) == NVME_CC_ALL_COMMAND_SETS;

	pci->wants_enable = false;
	pcie_connect(&pci->pcie, pci->fw, all_sets ? &key_value_profile : &block_profile);
	if (!(pci->function.csts & NVME_CSTS_FATAL))
		pci->function.csts = NVME_CSTS_READY;
	pci->state = PCI_RUNNING;
}

static void flushed(struct fw_request *request)
{
	container_of(request, struct pci, flush)->flushing = false;
}

static void start_flush(struct pci *pci)
{
	pci->flush = (struct fw_request){
		.command = { .opcode = KVSSD_CMD_FLUSH, .nsid = KVSSD_ANCHOR_NSID },
		.host = &pci->pcie.host,
		.done = flushed,
	};
	pci->state = PCI_FLUSHING;
	pci->flushing = true;
	fw_submit(pci->fw, &pci->flush);
}

/*
 * The guest must not hear that all is durable unless it is. It then frees its queues, so a late
 * event must not be posted, even when the function is bus master again.
 */
static void end_shutdown(struct pci *pci)
{
	pcie_disconnect(&pci->pcie);
	if (pci->flush.status)
		function_fail(&pci->function, "the flush for its shutdown failed");
	else
		pci->function.csts ^= NVME_CSTS_SHUTTING_DOWN | NVME_CSTS_SHUT_DOWN;
	pci->state = PCI_SHUT_DOWN;
}

/* A reset or a shutdown goes on once the core has given every command back. */
static void advance(struct pci *pci)
{
	if (pci->state == PCI_DISABLED && pci->wants_enable) {
		enable(pci);
	} else if (pci->state == PCI_RUNNING && pci->wants_shutdown) {
		pci->function.csts |= NVME_CSTS_SHUTTING_DOWN;
		pci->state = PCI_DRAINING;
	} else if (pci->state == PCI_DRAINING && pci_is_idle(pci)) {
		start_flush(pci);
	} else if (pci->state == PCI_FLUSHING && pci_is_idle(pci)) {
		end_shutdown(pci);
	} else if (pci->state == PCI_RESETTING && pci_is_idle(pci)) {
		fw_host_gone(pci->fw, &pci->pcie.host);
		pci->function.csts &= NVME_CSTS_FATAL;
		pci->state = PCI_DISABLED;
	}
}

bool pci_poll(struct pci *pci)
{
	bool busy = pcie_poll(&pci->pcie);
	enum pci_state before = pci->state;

	advance(pci);
	function_interrupt(&pci->function);
	return busy || pci->state != before;
}
