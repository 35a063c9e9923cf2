/* SPDX-License-Identifier: MIT */
/*
 * kvssdd's PCIe device over the simulator, and a virtual machine for it in the same process.
 * They talk vfio-user through a pair of sockets. Any mishap aborts.
 */
#ifndef KVSSD_TEST_GUEST_H
#define KVSSD_TEST_GUEST_H

#include "kvssdd/pci.h"
#include "rig.h"
#include "vfio/vfio_user.h"

/* Bus addresses. The pages of the queues come first, and the rest of RAM is the test's. */
#define GUEST_RAM 0x100000000ULL
#define GUEST_RAM_SIZE (4U << 20)
#define GUEST_DATA (GUEST_RAM + (2U << 20))
#define GUEST_ROM (GUEST_RAM + GUEST_RAM_SIZE) /* a page that the device may only read */
#define GUEST_UNSHARED (GUEST_ROM + HOST_PAGE) /* a page that came without a descriptor */
#define GUEST_HOLE (GUEST_UNSHARED + HOST_PAGE)

enum guest_register {
	GUEST_CC = 0x14,
	GUEST_CSTS = 0x1c,
	GUEST_AQA = 0x24,
	GUEST_ASQ = 0x28,
	GUEST_ACQ = 0x30,
	GUEST_DOORBELLS = 0x1000,
};

enum guest_admin_opcode {
	DELETE_SQ = 0x00,
	CREATE_SQ = 0x01,
	DELETE_CQ = 0x04,
	CREATE_CQ = 0x05,
	IDENTIFY = 0x06,
	SET_FEATURES = 0x09,
	EVENT = 0x0c,
};

struct completion {
	uint32_t result, reserved;
	uint16_t sq_head, sq_id, command_id;
	uint16_t phase : 1, status : 11, flags : 4;
};

/* Submission queue N completes into completion queue N, with vector N. */
struct guest_queue {
	uint32_t sq_entries, cq_entries, tail, reaped;
};

struct guest {
	struct pci pci;
	struct vfio_user server;
	int socket, memory_fd, vector_fds[PCI_IO_QUEUES + 1];
	uint8_t *file; /* RAM and ROM, between pages that the device was never given */
	struct vfio_user_message reply;
	struct guest_queue queues[PCI_IO_QUEUES + 1];
};

extern struct guest guest;

/* It starts the rig too, and plugs the device in. */
void guest_start(void);
/* Also checks that no slot, buffer or descriptor leaks, and that only RAM was written. */
void guest_stop(void);
/* Plugs it in again, after guest_unplug() or after the device has hung up. */
void guest_plug(void);
void guest_unplug(void);
/* Runs the device until it has nothing left to do. */
void guest_settle(void);

/* Lets the server read these bytes. The device does not run. */
void guest_send(const void *bytes, size_t len, const int *fds, uint32_t fd_count);
/* Returns the reply's errno. Its body is in guest.reply. */
int guest_call(uint16_t command, const void *body, size_t len, const int *fds, uint32_t fd_count);
int guest_map_ram(uint64_t address, uint64_t size);
int guest_unmap_range(uint64_t address, uint64_t size);
uint32_t guest_get(uint32_t region, uint32_t offset);
void guest_set(uint32_t region, uint32_t offset, uint32_t value);
void *guest_at(uint64_t address);

/* Resets the controller first. Returns CSTS. */
uint32_t guest_enable(uint32_t cc);
void guest_create_queues(uint32_t id, uint32_t sq_entries, uint32_t cq_entries);
void guest_submit(uint32_t id, const struct kvssd_command *command);
/* False if no completion has been posted. */
bool guest_reap(uint32_t id, struct completion *completion);
struct completion guest_run(uint32_t id, struct kvssd_command command);
struct kvssd_command guest_command(uint8_t opcode, uint32_t nsid, uint64_t pointer,
				   uint32_t dword10, uint32_t dword11);
/* Through queue 1. Returns its nsid. */
uint32_t guest_create_tenant(const char *name);

#endif
