// SPDX-License-Identifier: MIT
/*
 * Physical region pages (PRPs): a command points at its first page, and then at either its
 * second page or a list of the others. Each entry is copied once and checked afterwards, so
 * a host that changes a list meanwhile gains nothing.
 */
#include "base/util.h"
#include "pcie/hardware.h"

/* A list that needs more room than its page has ends in a pointer to the next. */
static uint16_t read_lists(struct pcie_slot *slot, uint64_t list)
{
	struct host_buffer *host = &slot->buffer;

	for (uint32_t done = 1; done < host->pages;) {
		uint32_t room = (HOST_PAGE - page_offset(list)) / sizeof(list);
		uint32_t count = MIN(room, host->pages - done);
		uint16_t status;

		if (list % sizeof(list))
			return NVME_SC_PRP_OFFSET;
		if (list > slot->pcie->limits->last_address)
			return NVME_SC_TRANSFER_ERROR;
		status = hw_read_list(slot, list, &host->page[done], count);
		if (status)
			return status;
		done += count;
		if (done == host->pages)
			break;
		list = host->page[--done];
		if (page_offset(list))
			return NVME_SC_PRP_OFFSET;
	}
	return KVSSD_SC_OK;
}

uint16_t prp_walk(struct pcie_slot *slot, uint32_t len)
{
	const __u64 *pointers = slot->request.command.data_pointer;
	struct host_buffer *host = &slot->buffer;
	uint16_t status = KVSSD_SC_OK;

	if (pointers[0] % sizeof(uint32_t))
		return NVME_SC_PRP_OFFSET;
	host->len = len;
	host->pages = DIV_ROUND_UP(page_offset(pointers[0]) + len, HOST_PAGE);
	host->page[0] = pointers[0];
	host->page[1] = pointers[1];
	if (host->pages > 2)
		status = read_lists(slot, pointers[1]);
	for (uint32_t i = 0; !status && i < host->pages; i++) {
		if (i && page_offset(host->page[i]))
			status = NVME_SC_PRP_OFFSET;
		else if (host->page[i] > slot->pcie->limits->last_address)
			status = NVME_SC_TRANSFER_ERROR;
	}
	return status;
}
