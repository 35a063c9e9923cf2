// SPDX-License-Identifier: MIT
/*
 * The limits of the FPGA's host controller, and its interrupt, whatever host is behind it.
 * DMA happens only when it is waited for.
 */
#include "doubles/doubles.h"

#define TRANSFERS_MAX 255

struct transfers {
	uint32_t count;
	struct transfer list[TRANSFERS_MAX];
};

static struct transfers rx, tx;
static uint32_t pending_event;
static bool interrupts_on;

static void queue_transfer(struct transfers *queue, uint32_t address, uint32_t high, uint32_t low,
			   uint32_t len)
{
	/* The FPGA's buffers count in lines, and would stay out of step after part of one. */
	RULE(len && len <= HOST_PAGE && len % 16 == 0, "a transfer is 16 to 4096 bytes, in lines");
	RULE(low % 16 == 0 && high < 16, "a host address is a multiple of 16, below 64 GiB");
	RULE(low % HOST_PAGE + len <= HOST_PAGE, "a transfer stays in one page of the host");
	/* It does not split a burst at a page's end, as AXI demands, and may have other faults. */
	RULE(address % HOST_PAGE == 0, "a transfer starts on a page of the board");
	RULE(queue == &tx || len == HOST_PAGE, "the host is read in whole pages");
	RULE(queue->count < TRANSFERS_MAX, "at most 255 transfers are under way");
	queue->list[queue->count++] = (struct transfer){ address, len, (uint64_t)high << 32 | low };
}

void set_direct_rx_dma(uint32_t address, uint32_t host_high, uint32_t host_low, uint32_t len)
{
	queue_transfer(&rx, address, host_high, host_low, len);
}

void set_direct_tx_dma(uint32_t address, uint32_t host_high, uint32_t host_low, uint32_t len)
{
	queue_transfer(&tx, address, host_high, host_low, len);
}

void check_direct_rx_dma_done(void)
{
	for (uint32_t i = 0; i < rx.count; i++)
		link_move(&rx.list[i], false);
	rx.count = 0;
}

void check_direct_tx_dma_done(void)
{
	for (uint32_t i = 0; i < tx.count; i++)
		link_move(&tx.list[i], true);
	tx.count = 0;
}

bool fpga_dma_is_idle(void)
{
	return !rx.count && !tx.count;
}

void fpga_drop_dma(void)
{
	rx.count = tx.count = 0;
}

void fpga_check_queue(uint32_t index, uint32_t valid, uint32_t last, uint32_t low, uint32_t high)
{
	RULE(index < PCIE_IO_QUEUES, "there are 8 I/O queues");
	RULE(!valid || (last && last < 256), "a queue has 2 to 256 entries");
	RULE(low % 16 == 0 && high < 16, "a host address is a multiple of 16, below 64 GiB");
}

void fpga_signal(uint32_t event)
{
	pending_event = event;
	if (interrupts_on)
		double_raise_interrupt();
}

void dev_irq_init(void)
{
	interrupts_on = true;
	if (pending_event)
		double_raise_interrupt();
}

void dev_irq_handler(void)
{
	if (pending_event)
		g_nvmeTask = pending_event;
	pending_event = VENDOR_NO_EVENT;
}

void fpga_power_on(void)
{
	fpga_drop_dma();
	interrupts_on = false;
	pending_event = VENDOR_NO_EVENT;
}
