// SPDX-License-Identifier: MIT
/*
 * pcie/hardware.h on the emulated function. The core works on a copy of a command's data,
 * so the guest can neither change what has been checked nor unmap it under the core.
 */
#include <stdlib.h>

#include "pci.h"
#include "pcie/hardware.h"

static struct pci *pci_of(struct pcie *pcie)
{
	return container_of(pcie, struct pci, pcie);
}

static struct function *function_of(struct pcie *pcie)
{
	return &pci_of(pcie)->function;
}

void hw_set_admin_queues(struct pcie *pcie, bool open)
{
	function_set_admin_queues(function_of(pcie), open);
}

static const struct pcie_queue closed;

void hw_set_sq(struct pcie *pcie, uint32_t id, const struct pcie_queue *queue)
{
	queue = queue ? queue : &closed;
	function_set_sq(function_of(pcie), id,
			(struct ring_place){ queue->address, queue->entries }, queue->target);
}

void hw_set_cq(struct pcie *pcie, uint32_t id, const struct pcie_queue *queue)
{
	queue = queue ? queue : &closed;
	function_set_cq(function_of(pcie), id,
			(struct ring_place){ queue->address, queue->entries }, queue->target,
			queue->interrupts);
}

bool hw_take_command(struct pcie *pcie, uint16_t *queue, uint16_t *slot,
		     struct kvssd_command *command)
{
	struct pci *pci = pci_of(pcie);

	return pci->state == PCI_RUNNING && !pci->stopping &&
	       function_take(&pci->function, pci->buffer_bytes >= PCI_BUFFER_BYTES, queue, slot,
			     command);
}

uint16_t hw_provide_buffer(struct pcie_slot *slot, uint32_t len)
{
	slot->request.data = malloc(len);
	if (!slot->request.data)
		return KVSSD_SC_NO_MEMORY;
	pci_of(slot->pcie)->buffer_bytes += len;
	return KVSSD_SC_OK;
}

static void free_buffer(struct pcie_slot *slot)
{
	if (slot->request.data)
		pci_of(slot->pcie)->buffer_bytes -= slot->request.data_len;
	free(slot->request.data);
	slot->request.data = NULL;
}

void hw_complete(struct pcie_slot *slot)
{
	const struct pci *pci = pci_of(slot->pcie);

	if (pci->before_answer)
		pci->before_answer();
	free_buffer(slot);
	function_complete(function_of(slot->pcie), slot_number(slot), slot->request.result,
			  fw_completion_status(slot->request.status));
}

void hw_release(struct pcie *pcie, uint32_t slot)
{
	free_buffer(&pcie->slot[slot]);
	function_release(function_of(pcie), slot);
}

uint16_t hw_read_list(struct pcie_slot *slot, uint64_t address, uint64_t *entries, uint32_t count)
{
	if (!function_dma_read(function_of(slot->pcie), address, entries, count * sizeof(*entries)))
		return NVME_SC_TRANSFER_ERROR;
	return KVSSD_SC_OK;
}

static uint16_t copy_pages(struct pcie_slot *slot, uint32_t len, bool to_host)
{
	struct function *function = function_of(slot->pcie);
	const uint64_t *page = slot->buffer.page;
	uint8_t *data = slot->request.data;

	for (uint32_t part; len; len -= part, data += part, page++) {
		part = MIN(len, HOST_PAGE - page_offset(*page));
		if (!(to_host ? function_dma_write(function, *page, data, part) :
				function_dma_read(function, *page, data, part)))
			return NVME_SC_TRANSFER_ERROR;
	}
	return KVSSD_SC_OK;
}

uint16_t hw_fetch_data(struct pcie_slot *slot)
{
	return copy_pages(slot, slot->buffer.len, false);
}

uint16_t hw_send_data(struct pcie_slot *slot, uint32_t len)
{
	return copy_pages(slot, len, true);
}
