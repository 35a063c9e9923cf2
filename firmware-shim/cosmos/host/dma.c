// SPDX-License-Identifier: MIT
/*
 * Moves a command's data by the controller's direct DMA. A transfer is whole lines
 * of 16 bytes, below 64 GiB, within one page on either side; anything else hangs the
 * controller or spoils data. Users of the board have also seen wrong data from
 * transfers that start inside a page of the board, and from short reads of the host.
 * So each starts on a page of ours, and the host is read in whole pages.
 * The automatic DMA is of no use, as it sizes a transfer by dword 12.
 */
#include "host/host.h"

#define OPCODE_FIRST_VENDOR 0x80U
/* The vendor counts transfers in 8 bits, so 256 under way would look like none. */
#define TRANSFERS_AT_ONCE 128

static uint8_t *buffer_of(const struct pcie_slot *slot)
{
	return container_of(slot->pcie, struct host_port, pcie)->buffers->slot[slot_number(slot)];
}

/* Waits after the last of a run of transfers, and often enough before it. */
static bool is_time_to_wait(uint32_t started, bool more)
{
	return !more || started % TRANSFERS_AT_ONCE == 0;
}

/* Copies the whole of each page that these addresses lie in. */
static void fetch_pages(uint8_t *buffer, const uint64_t *pages, uint32_t count)
{
	cache_hand_over(buffer, count * HOST_PAGE);
	for (uint32_t i = 0; i < count; i++) {
		set_direct_rx_dma(bus_address(buffer + i * HOST_PAGE), (uint32_t)(pages[i] >> 32),
				  (uint32_t)pages[i] - page_offset(pages[i]), HOST_PAGE);
		if (is_time_to_wait(i + 1, i + 1 < count))
			check_direct_rx_dma_done();
	}
	cache_take_back(buffer, count * HOST_PAGE);
}

uint16_t hw_read_list(struct pcie_slot *slot, uint64_t address, uint64_t *entries, uint32_t count)
{
	fetch_pages(buffer_of(slot), &address, 1);
	memcpy(entries, buffer_of(slot) + page_offset(address), count * sizeof(*entries));
	return KVSSD_SC_OK;
}

/*
 * Reading the bytes beside the host's buffer harms nothing, but writing them
 * would. The sender of a vendor command pads its buffer to a whole line.
 */
uint16_t hw_provide_buffer(struct pcie_slot *slot, uint32_t len)
{
	const struct kvssd_command *command = &slot->request.command;
	bool to_host = command->opcode & OPCODE_TO_HOST;

	if (to_host && command->data_pointer[0] % HOST_ALIGN)
		return NVME_SC_PRP_OFFSET;
	if (to_host && len % HOST_ALIGN && command->opcode < OPCODE_FIRST_VENDOR)
		return KVSSD_SC_INVALID;
	slot->request.data = buffer_of(slot) + page_offset(command->data_pointer[0]);
	return KVSSD_SC_OK;
}

uint16_t hw_fetch_data(struct pcie_slot *slot)
{
	fetch_pages(buffer_of(slot), slot->buffer.page, slot->buffer.pages);
	return KVSSD_SC_OK;
}

/* Zeros follow the data to the end of its last line. */
uint16_t hw_send_data(struct pcie_slot *slot, uint32_t len)
{
	const struct host_buffer *host = &slot->buffer;
	uint32_t offset = page_offset(host->page[0]), left = ROUND_UP(len, HOST_ALIGN);
	uint8_t *buffer = buffer_of(slot);

	memset(buffer + offset + len, 0, left - len);
	/* The first part too must leave from the start of our page. */
	memmove(buffer, buffer + offset, MIN(left, HOST_PAGE - offset));
	cache_hand_over(buffer, offset + left);
	for (uint32_t i = 0; left; i++) {
		uint32_t part = MIN(left, HOST_PAGE - page_offset(host->page[i]));

		set_direct_tx_dma(bus_address(buffer + i * HOST_PAGE),
				  (uint32_t)(host->page[i] >> 32), (uint32_t)host->page[i], part);
		left -= part;
		if (is_time_to_wait(i + 1, left))
			check_direct_tx_dma_done();
	}
	return KVSSD_SC_OK;
}
