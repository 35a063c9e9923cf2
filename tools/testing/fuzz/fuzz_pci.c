// SPDX-License-Identifier: MIT
/*
 * kvssdd's PCIe device. The input plays a guest and its virtual machine: registers,
 * doorbells, commands with any pointers, and vfio-user messages. Afterwards the device must
 * serve the next guest, and must have written nothing but the RAM that it was given.
 */
#include <linux/vfio.h>
#include <stdlib.h>

#include "guest.h"
#include "source.h"

#define STEPS_MAX 200
#define QUEUES 3

enum step {
	STEP_COMMAND,
	STEP_ADMIN,
	STEP_REGISTER,
	STEP_DOORBELL,
	STEP_CONFIG,
	STEP_POKE,
	STEP_REMAP,
	STEP_MESSAGE,
	STEP_BYTES,
	STEP_REAP,
	STEP_POLL,
	STEP_SETTLE,
	STEP_KINDS,
};

static uint64_t take_address(struct source *source)
{
	static const uint64_t places[] = { GUEST_DATA,
					   GUEST_RAM,
					   GUEST_ROM - HOST_PAGE,
					   GUEST_ROM,
					   GUEST_UNSHARED,
					   GUEST_RAM - HOST_PAGE,
					   -(uint64_t)HOST_PAGE,
					   0 };
	uint64_t place = take_one_of(source, places);

	return place + take_number(source, 2) % (2 * HOST_PAGE);
}

static void submit(struct source *source, uint32_t queue)
{
	static const uint8_t admin[] = { DELETE_SQ, CREATE_SQ,	  DELETE_CQ, CREATE_CQ, 0x02,
					 IDENTIFY,  SET_FEATURES, 0x0a,	     EVENT,	0x08 };
	static const uint8_t io[] = { KVSSD_CMD_PUT,	  KVSSD_CMD_GET,   KVSSD_CMD_KV_RETRIEVE,
				      KVSSD_CMD_KV_STORE, KVSSD_CMD_FLUSH, KVSSD_CMD_KV_LIST };
	uint8_t opcode = queue ? take_one_of(source, io) : take_one_of(source, admin);
	uint32_t how = take_number(source, 1), dword10 = take_number(source, 4);
	uint32_t dword11 = take_number(source, 4);
	struct kvssd_command command;

	if (how & 1) {
		dword10 &= queue ? 0x7fff : 0x00070007;
		dword11 &= queue ? 0x0401 : 0x00030003;
	}
	command = guest_command(opcode, how >> 6, take_address(source), dword10, dword11);
	command.data_pointer[1] = take_address(source);
	if (how & 2) {
		command.data_pointer[0] &= ~(uint64_t)(HOST_PAGE - 1);
		command.data_pointer[1] &= ~(uint64_t)(HOST_PAGE - 1);
	}
	if (how & 4)
		take(source, &command, sizeof(command));
	guest_submit(queue, &command);
}

/* Only an eventfd goes along: with the file of RAM, it could rightly map the guarded pages. */
static void send_message(struct source *source)
{
	uint16_t command = (uint16_t)take_number(source, 1) % 16;
	uint32_t len = take_number(source, 1) % 48, fd_count = take_number(source, 1) % 3;
	uint8_t body[48];

	take(source, body, len);
	guest_call(command, body, len, guest.vector_fds, fd_count);
}

static void send_bytes(struct source *source)
{
	uint32_t len = take_number(source, 1) + 1;
	uint8_t bytes[256];

	take(source, bytes, len);
	guest_send(bytes, len, guest.vector_fds, take_number(source, 1) % (VFIO_USER_FDS_MAX + 2));
	guest_unplug();
	guest_plug();
}

static void remap(struct source *source)
{
	uint32_t first = take_number(source, 2) % (GUEST_RAM_SIZE / HOST_PAGE);
	uint32_t pages = take_number(source, 2) % (GUEST_RAM_SIZE / HOST_PAGE - first) + 1;

	guest_unmap_range(GUEST_RAM + first * HOST_PAGE, pages * HOST_PAGE);
	if (take_number(source, 1) & 1)
		guest_map_ram(GUEST_RAM + first * HOST_PAGE, pages * HOST_PAGE);
}

static void write_dword(struct source *source, uint32_t region, uint32_t first, uint32_t count)
{
	uint32_t offset = first + take_number(source, 1) % count * 4;

	guest_set(region, offset, take_number(source, 4));
}

static void play(enum step step, uint32_t queue, struct source *source)
{
	struct completion completion;

	if (step == STEP_COMMAND || step == STEP_ADMIN) {
		submit(source, step == STEP_ADMIN ? 0 : queue);
	} else if (step == STEP_REGISTER) {
		write_dword(source, VFIO_PCI_BAR0_REGION_INDEX, 0, 16);
	} else if (step == STEP_DOORBELL) {
		write_dword(source, VFIO_PCI_BAR0_REGION_INDEX, GUEST_DOORBELLS, 40);
	} else if (step == STEP_CONFIG) {
		write_dword(source, VFIO_PCI_CONFIG_REGION_INDEX, 0, 70);
	} else if (step == STEP_POKE) {
		void *entry = guest_at(GUEST_DATA + take_number(source, 2) % 1024 * 8);

		store64(entry, take_address(source));
	} else if (step == STEP_REMAP) {
		remap(source);
	} else if (step == STEP_MESSAGE) {
		send_message(source);
	} else if (step == STEP_BYTES) {
		send_bytes(source);
	} else if (step == STEP_REAP) {
		guest_reap(queue, &completion);
	} else if (step == STEP_POLL) {
		pci_poll(&guest.pci);
		pcie_send_events(&guest.pci.pcie, 0);
	} else {
		guest_settle();
	}
}

static void enable(void)
{
	if (guest_enable(NVME_CC_ALL_COMMAND_SETS) != NVME_CSTS_READY)
		abort();
	guest_create_queues(1, 16, 16);
	guest_create_queues(2, 16, 2);
}

int LLVMFuzzerTestOneInput(const uint8_t *bytes, size_t len)
{
	struct source source = { bytes, len };

	guest_start();
	enable();
	guest_create_tenant("a");
	for (int i = 0; source.len && i < STEPS_MAX; i++) {
		uint32_t choice = take_number(&source, 1);

		play(choice / QUEUES % STEP_KINDS, choice % QUEUES, &source);
	}
	guest_settle();
	guest_unplug();
	guest_plug();
	enable();
	if (guest_run(1, guest_command(KVSSD_CMD_FLUSH, KVSSD_ANCHOR_NSID, 0, 0, 0)).status)
		abort();
	guest_stop();
	return 0;
}
