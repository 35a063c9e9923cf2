// SPDX-License-Identifier: MIT
/*
 * Each slot's buffer has a window of host addresses of its own, above 4 GiB, with
 * its pages apart and in falling order.
 */
#include "doubles/doubles.h"

#define WINDOW_SHIFT 28
#define FIRST_WINDOW 16
#define TOP_DATA_PAGE 600U
#define LIST_PAGE 1000U /* and the page that it chains to is two above */
#define OPCODE_FIRST_VENDOR 0x80U

struct slot {
	struct link_command *command; /* NULL once the host has given up on it */
	struct kvssd_command fetched;
	uint16_t queue;
	bool in_use, taken;
};

struct link_registers link_registers;

static struct slot slots[PCIE_SLOTS];
static uint8_t fifo[PCIE_SLOTS];
static uint32_t fifo_head, fifo_tail, last_slot;
static bool was_dropped;

static uint64_t host_page(uint32_t slot, uint32_t page)
{
	return (uint64_t)(FIRST_WINDOW + slot) << WINDOW_SHIFT | (uint64_t)page * HOST_PAGE;
}

static uint64_t data_page(uint32_t slot, uint32_t n)
{
	return host_page(slot, TOP_DATA_PAGE - 2 * n);
}

static uint32_t pages_of(const struct link_command *command)
{
	return DIV_ROUND_UP(command->page_offset + command->len, HOST_PAGE);
}

/* The driver pads the buffers of its own commands. */
static uint32_t padded_len(const struct link_command *command)
{
	return command->command.opcode >= OPCODE_FIRST_VENDOR ? ROUND_UP(command->len, 16) :
								command->len;
}

static uint64_t list_entry_at(uint32_t slot, uint32_t page, uint32_t offset)
{
	const struct link_command *command = slots[slot].command;
	uint32_t room = (HOST_PAGE - command->list_offset) / 8, entries = pages_of(command) - 1;
	uint32_t n =
		page == LIST_PAGE ? (offset - command->list_offset) / 8 : room - 1 + offset / 8;

	if (page == LIST_PAGE && offset < command->list_offset)
		return ~0ULL;
	if (page == LIST_PAGE && entries > room && n == room - 1)
		return host_page(slot, LIST_PAGE + 2);
	if (n >= entries)
		return ~0ULL;
	return data_page(slot, n + 1) ^ (n == entries - 1 ? command->list_entry_flip : 0);
}

void link_move(const struct transfer *transfer, bool to_host)
{
	uint32_t slot = (uint32_t)(transfer->host >> WINDOW_SHIFT) - FIRST_WINDOW;
	uint32_t page = (uint32_t)transfer->host % (1U << WINDOW_SHIFT) / HOST_PAGE;
	uint32_t offset = (uint32_t)transfer->host % HOST_PAGE, n = (TOP_DATA_PAGE - page) / 2;
	uint8_t *local = cache_dma_view(transfer->address, transfer->len);
	struct link_command *command = slot < PCIE_SLOTS ? slots[slot].command : NULL;
	int32_t at, from, to;

	RULE(command && slots[slot].taken, "DMA touches only the memory of a command under way");
	if (!to_host && (page == LIST_PAGE || page == LIST_PAGE + 2)) {
		for (uint32_t i = 0; i + 8 <= transfer->len; i += 8)
			store64(local + i, list_entry_at(slot, page, offset + i));
		return;
	}
	RULE(page <= TOP_DATA_PAGE && page % 2 == 0 && n < pages_of(command),
	     "DMA touches only the command's pages");
	RULE(command->command.opcode & (to_host ? 2 : 1), "data goes the way that its opcode says");
	at = (int32_t)(n * HOST_PAGE + offset - command->page_offset);
	from = MAX(at, 0);
	to = MAX(from, MIN(at + (int32_t)transfer->len, (int32_t)command->len));
	if (to_host) {
		RULE(at >= 0 && at + transfer->len <= padded_len(command),
		     "DMA writes only the command's buffer");
		memcpy((uint8_t *)command->data + from, local, (size_t)(to - from));
		command->bytes_sent += transfer->len;
	} else {
		memset(local, 0xee, transfer->len);
		memcpy(local + (from - at), (uint8_t *)command->data + from, (size_t)(to - from));
	}
}

void link_submit(struct link_command *command)
{
	__u64 *pointers = command->command.data_pointer;
	uint32_t pages = pages_of(command);

	RULE(link_registers.ready && link_registers.sq[command->queue], "the test's queue exists");
	RULE(link_registers.slots_in_use < PCIE_SLOTS, "a slot is free");
	do
		last_slot = (last_slot + 37) % PCIE_SLOTS;
	while (slots[last_slot].in_use);
	if (!command->own_pointers) {
		pointers[0] = command->len ? data_page(last_slot, 0) + command->page_offset : 0;
		pointers[1] = pages > 2 ? host_page(last_slot, LIST_PAGE) + command->list_offset :
			      pages > 1 ? data_page(last_slot, 1) :
					  0;
	}
	command->command.command_id = (uint16_t)(0x1000 + last_slot);
	command->completed = command->dropped = false;
	command->bytes_sent = 0;
	slots[last_slot] = (struct slot){ command, command->command, command->queue, true, false };
	link_registers.slots_in_use++;
	fifo[fifo_tail++ % PCIE_SLOTS] = (uint8_t)last_slot;
}

uint32_t get_nvme_cmd(uint16_t *queue_id, uint16_t *slot, uint32_t *sequence, uint32_t *dwords)
{
	if (fifo_head == fifo_tail)
		return 0;
	*sequence = fifo_head % 256;
	*slot = fifo[fifo_head++ % PCIE_SLOTS];
	*queue_id = slots[*slot].queue;
	slots[*slot].taken = true;
	memcpy(dwords, &slots[*slot].fetched, sizeof(slots[*slot].fetched));
	return 1;
}

static struct link_command *free_slot(uint32_t slot)
{
	struct link_command *command;

	RULE(slot < PCIE_SLOTS && slots[slot].taken, "a slot ends once, after it was taken");
	RULE(fpga_dma_is_idle(), "a command ends after its DMA");
	command = slots[slot].command;
	slots[slot] = (struct slot){ 0 };
	link_registers.slots_in_use--;
	return command;
}

void set_auto_nvme_cpl(uint32_t slot, uint32_t result, uint32_t status)
{
	struct link_command *command = free_slot(slot);

	RULE(command, "a command from before a reset gets no completion");
	RULE(link_registers.sq[command->queue], "a completion needs its queue");
	RULE(status <= 0xffff && !(status & 1), "the phase bit is the hardware's");
	command->status = status >> 1 & 0x7ff;
	command->result = result;
	command->completed = true;
}

/* The FPGA keeps a bit for each slot, so freeing one that a lost link freed is harmless. */
void set_nvme_slot_release(uint32_t slot)
{
	struct link_command *command;

	if (was_dropped && slot < PCIE_SLOTS && !slots[slot].in_use)
		return;
	command = free_slot(slot);
	if (command)
		command->dropped = true;
}

void set_nvme_admin_queue(uint32_t sq_valid, uint32_t cq_valid, uint32_t interrupts)
{
	RULE(sq_valid == cq_valid && cq_valid == interrupts,
	     "the admin queue is all on or all off");
	link_registers.sq[0] = link_registers.cq[0] = sq_valid;
}

void set_io_sq(uint32_t index, uint32_t valid, uint32_t cq_id, uint32_t last_entry,
	       uint32_t host_low, uint32_t host_high)
{
	fpga_check_queue(index, valid, last_entry, host_low, host_high);
	RULE(!valid || (cq_id && cq_id <= PCIE_IO_QUEUES && link_registers.cq[cq_id]),
	     "a submission queue needs its completion queue");
	link_registers.sq[index + 1] = valid;
}

void set_io_cq(uint32_t index, uint32_t valid, uint32_t interrupts, uint32_t vector,
	       uint32_t last_entry, uint32_t host_low, uint32_t host_high)
{
	fpga_check_queue(index, valid, last_entry, host_low, host_high);
	RULE(interrupts <= 1 && vector < PCIE_VECTORS, "there are 8 interrupt vectors");
	link_registers.cq[index + 1] = valid;
}

void set_nvme_csts_rdy(uint32_t ready)
{
	RULE(!ready || (link_registers.enabled && link_registers.sq[0]),
	     "the controller is ready only when enabled, with its admin queue");
	RULE(!link_registers.slots_in_use, "a reset frees every slot");
	link_registers.ready = ready;
	was_dropped = false;
}

void set_nvme_csts_shst(uint32_t shutdown_status)
{
	RULE(shutdown_status <= 2, "the shutdown status is 0, 1 or 2");
	link_registers.shutdown_status = shutdown_status;
}

uint32_t check_nvme_cc_en(void)
{
	return link_registers.enabled;
}

static void abandon_commands(void)
{
	for (struct slot *slot = slots; slot < slots + PCIE_SLOTS; slot++) {
		if (slot->command)
			slot->command->dropped = true;
		slot->command = NULL;
	}
}

void link_set_enabled(bool enabled)
{
	link_registers.enabled = enabled;
	if (!enabled)
		abandon_commands();
	fpga_signal(enabled ? VENDOR_ENABLED : VENDOR_RESET);
}

void link_request_shutdown(void)
{
	fpga_signal(VENDOR_SHUTDOWN);
}

static void forget_slots(void)
{
	memset(slots, 0, sizeof(slots));
	fifo_head = fifo_tail = 0;
	fpga_drop_dma();
	link_registers = (struct link_registers){ 0 };
}

void link_drop(void)
{
	abandon_commands();
	forget_slots();
	was_dropped = true;
	fpga_signal(VENDOR_RESET);
}

void link_power_on(void)
{
	forget_slots();
	was_dropped = false;
	fpga_power_on();
}
