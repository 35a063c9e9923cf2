// SPDX-License-Identifier: MIT
/* The vendor's host functions on an emulated PCI function, with the rules of doubles/link.c. */
#include <stdio.h>

#include "doubles/doubles.h"
#include "guest_link.h"

struct function guest_link;
uint64_t guest_link_steps;

static bool taken[PCIE_SLOTS];

static void note_event(struct function *function, enum function_event event)
{
	static const uint32_t events[] = {
		[FUNCTION_ENABLED] = VENDOR_ENABLED,
		[FUNCTION_RESET] = VENDOR_RESET,
		[FUNCTION_SHUTDOWN] = VENDOR_SHUTDOWN,
	};

	(void)function;
	fpga_signal(events[event]);
}

static void complain(struct function *function, const char *text)
{
	(void)function;
	fprintf(stderr, "board: the guest: %s\n", text);
}

/* As in the vendor's Verilog. */
static const struct function_model model = {
	.vendor_id = 0x10ee,
	.device_id = 0x7028,
	.subsystem_id = 0x0007,
	.version = NVME_VERSION_1_1,
	.ready_seconds = 16,
	.vectors = PCIE_VECTORS,
	.io_queues = PCIE_IO_QUEUES,
	.queue_entries = PCIE_QUEUE_ENTRIES,
	.slots = PCIE_SLOTS,
	.event = note_event,
	.complain = complain,
};

void guest_link_power_on(void)
{
	function_init(&guest_link, &model);
	memset(taken, 0, sizeof(taken));
	fpga_power_on();
}

void link_move(const struct transfer *transfer, bool to_host)
{
	uint8_t *local = cache_dma_view(transfer->address, transfer->len);

	RULE(to_host ? function_dma_write(&guest_link, transfer->host, local, transfer->len) :
		       function_dma_read(&guest_link, transfer->host, local, transfer->len),
	     "DMA touches only memory that the host has mapped for it");
}

uint32_t get_nvme_cmd(uint16_t *queue_id, uint16_t *slot, uint32_t *sequence, uint32_t *dwords)
{
	if (!function_take(&guest_link, false, queue_id, slot, dwords))
		return 0;
	*sequence = (uint32_t)(guest_link_steps++ % 256);
	taken[*slot] = true;
	return 1;
}

static void end_slot(uint32_t slot)
{
	RULE(slot < PCIE_SLOTS && taken[slot], "a slot ends once, after it was taken");
	RULE(fpga_dma_is_idle(), "a command ends after its DMA");
	taken[slot] = false;
	guest_link_steps++;
}

void set_auto_nvme_cpl(uint32_t slot, uint32_t result, uint32_t status)
{
	end_slot(slot);
	RULE(guest_link.sq[guest_link.slots[slot].queue].place.entries,
	     "a completion needs its queue");
	RULE(status <= 0xffff && !(status & 1), "the phase bit is the hardware's");
	function_complete(&guest_link, slot, result, (uint16_t)status);
}

void set_nvme_slot_release(uint32_t slot)
{
	end_slot(slot);
	function_release(&guest_link, slot);
}

void set_nvme_admin_queue(uint32_t sq_valid, uint32_t cq_valid, uint32_t interrupts)
{
	RULE(sq_valid == cq_valid && cq_valid == interrupts,
	     "the admin queue is all on or all off");
	function_set_admin_queues(&guest_link, sq_valid);
}

static struct ring_place place_of(uint32_t valid, uint32_t last, uint32_t low, uint32_t high)
{
	return (struct ring_place){ (uint64_t)high << 32 | low, valid ? last + 1 : 0 };
}

void set_io_sq(uint32_t index, uint32_t valid, uint32_t cq_id, uint32_t last_entry,
	       uint32_t host_low, uint32_t host_high)
{
	fpga_check_queue(index, valid, last_entry, host_low, host_high);
	RULE(!valid || (cq_id && cq_id <= PCIE_IO_QUEUES && guest_link.cq[cq_id].place.entries),
	     "a submission queue needs its completion queue");
	function_set_sq(&guest_link, index + 1, place_of(valid, last_entry, host_low, host_high),
			cq_id);
}

void set_io_cq(uint32_t index, uint32_t valid, uint32_t interrupts, uint32_t vector,
	       uint32_t last_entry, uint32_t host_low, uint32_t host_high)
{
	fpga_check_queue(index, valid, last_entry, host_low, host_high);
	RULE(interrupts <= 1 && vector < PCIE_VECTORS, "there are 8 interrupt vectors");
	function_set_cq(&guest_link, index + 1, place_of(valid, last_entry, host_low, host_high),
			vector, interrupts);
}

void set_nvme_csts_rdy(uint32_t ready)
{
	RULE(!ready || (check_nvme_cc_en() && guest_link.sq[0].place.entries),
	     "the controller is ready only when enabled, with its admin queue");
	RULE(guest_link.free_count == PCIE_SLOTS, "a reset frees every slot");
	guest_link.csts = (guest_link.csts & ~NVME_CSTS_READY) | (ready ? NVME_CSTS_READY : 0);
}

void set_nvme_csts_shst(uint32_t shutdown_status)
{
	RULE(shutdown_status <= 2, "the shutdown status is 0, 1 or 2");
	guest_link.csts &= ~(NVME_CSTS_SHUTTING_DOWN | NVME_CSTS_SHUT_DOWN);
	guest_link.csts |= shutdown_status * NVME_CSTS_SHUTTING_DOWN;
}

uint32_t check_nvme_cc_en(void)
{
	return guest_link.cc & NVME_CC_ENABLE;
}
