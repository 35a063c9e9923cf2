// SPDX-License-Identifier: MIT
/* Queues, commands and completions, through the vendor's driver. */
#include "host/host.h"

static const struct pcie_limits limits = {
	.slots = PCIE_SLOTS,
	.io_queues = PCIE_IO_QUEUES,
	.queue_entries = PCIE_QUEUE_ENTRIES,
	.vectors = PCIE_VECTORS,
	.last_address = HOST_ADDRESS_LIMIT - 1,
};

/* The bitstream's CAP register offers no command set but NVM, so tenants cannot be listed. */
static const struct fw_admin_profile profile = {
	.kind = FW_ADMIN_PCIE,
	.version = NVME_VERSION_1_1,
	.vendor_id = 0x10ee, /* as in the bitstream's configuration space */
	.subsystem_vendor_id = 0x10ee,
	.mdts = 8,
	.io_queues = PCIE_IO_QUEUES,
};

_Static_assert(HOST_PAGE << 8 == KVSSD_CHUNK_MAX, "mdts is the size of a slot's buffer");

void host_port_init(struct host_port *port, struct host_buffers *buffers)
{
	port->buffers = buffers;
	pcie_init(&port->pcie, &limits, port->slots);
}

void host_port_connect(struct host_port *port, struct fw *fw)
{
	pcie_connect(&port->pcie, fw, &profile);
}

void hw_set_admin_queues(struct pcie *pcie, bool open)
{
	(void)pcie;
	set_nvme_admin_queue(open, open, open);
}

void hw_set_sq(struct pcie *pcie, uint32_t id, const struct pcie_queue *queue)
{
	(void)pcie;
	if (queue)
		set_io_sq(id - 1, 1, queue->target, queue->entries - 1, (uint32_t)queue->address,
			  (uint32_t)(queue->address >> 32));
	else
		set_io_sq(id - 1, 0, 0, 0, 0, 0);
}

void hw_set_cq(struct pcie *pcie, uint32_t id, const struct pcie_queue *queue)
{
	(void)pcie;
	if (queue)
		set_io_cq(id - 1, 1, queue->interrupts, queue->target, queue->entries - 1,
			  (uint32_t)queue->address, (uint32_t)(queue->address >> 32));
	else
		set_io_cq(id - 1, 0, 0, 0, 0, 0, 0);
}

bool hw_take_command(struct pcie *pcie, uint16_t *queue, uint16_t *slot,
		     struct kvssd_command *command)
{
	uint32_t dwords[sizeof(*command) / sizeof(uint32_t)], sequence;

	(void)pcie;
	if (!get_nvme_cmd(queue, slot, &sequence, dwords))
		return false;
	memcpy(command, dwords, sizeof(dwords));
	return true;
}

void hw_complete(struct pcie_slot *slot)
{
	set_auto_nvme_cpl(slot_number(slot), slot->request.result,
			  fw_completion_status(slot->request.status));
}

void hw_release(struct pcie *pcie, uint32_t slot)
{
	(void)pcie;
	set_nvme_slot_release(slot);
}
