/* SPDX-License-Identifier: MIT */
/*
 * The firmware's half of an NVMe controller on PCIe, for the board and for kvssdd.
 *
 * The hardware (hardware.h) has the registers. It fetches each command into a numbered
 * slot, moves data, and posts completions. This half decides what a command means: it
 * checks its pointers, makes and deletes queues, and hands the rest to the core.
 * Nothing here waits, and all that comes from the host is untrusted.
 */
#ifndef KVSSD_PCIE_CONTROLLER_H
#define KVSSD_PCIE_CONTROLLER_H

#include "nvme/admin.h"

#define PCIE_IO_QUEUES_MAX 16U
#define HOST_PAGE 4096U

#define OPCODE_TO_DEVICE 1U
#define OPCODE_TO_HOST 2U

#define NVME_SC_TRANSFER_ERROR 0x004
#define NVME_SC_PRP_OFFSET 0x013

/* What the hardware can do. */
struct pcie_limits {
	uint32_t slots, io_queues, queue_entries, vectors;
	uint64_t last_address;
};

/* Where a transfer lies in the host. Only the first page may have an offset. */
struct host_buffer {
	uint32_t len, pages;
	uint64_t page[KVSSD_CHUNK_MAX / HOST_PAGE + 1];
};

enum slot_state {
	SLOT_FREE,
	SLOT_IN_CORE, /* or done there, and not yet completed */
	SLOT_AWAITS_EVENT,
	SLOT_AWAITS_QUEUE, /* deletes a queue that still has commands in the core */
};

struct pcie_slot {
	struct fw_request request;
	struct pcie *pcie;
	struct pcie_slot *next_done;
	enum slot_state state;
	uint16_t queue;
	struct host_buffer buffer;
};

struct pcie {
	const struct pcie_limits *limits;
	struct pcie_slot *slot;
	struct fw *fw;
	struct fw_host host;
	struct fw_admin admin;
	bool connected; /* if not, the host has forgotten its commands */
	uint32_t in_core, deletions;
	struct pcie_slot *first_done, *last_done;
	/* By queue id. */
	bool has_cq[PCIE_IO_QUEUES_MAX + 1];
	uint8_t cq_of_sq[PCIE_IO_QUEUES_MAX + 1]; /* 0 if there is no such queue */
	uint16_t in_core_of_sq[PCIE_IO_QUEUES_MAX + 1];
};

static inline uint32_t page_offset(uint64_t address)
{
	return (uint32_t)address % HOST_PAGE;
}

static inline uint32_t slot_number(const struct pcie_slot *slot)
{
	return (uint32_t)(slot - slot->pcie->slot);
}

void pcie_init(struct pcie *pcie, const struct pcie_limits *limits, struct pcie_slot *slots);
/* Opens the admin queue. REQUIRES: in_core is 0. */
void pcie_connect(struct pcie *pcie, struct fw *fw, const struct fw_admin_profile *profile);
/* Closes every queue. Commands in the core run on, and end without a trace. */
void pcie_disconnect(struct pcie *pcie);
/* Takes some new commands and completes the finished ones. True if it did any. */
bool pcie_poll(struct pcie *pcie);
/* Tells the host if namespaces have changed. Only a profile that lists tenants needs it. */
void pcie_send_events(struct pcie *pcie, uint64_t now_ms);

/* queues.c, for controller.c: the admin commands that make and delete queues. */
bool queues_own_opcode(uint8_t opcode);
/* False if the command must wait for others to complete, and be tried again. */
bool queues_execute(struct pcie *pcie, struct fw_request *request);
void queues_close_all(struct pcie *pcie);

/* prp.c: fills in slot->buffer from the command's pointers, and returns a status. */
uint16_t prp_walk(struct pcie_slot *slot, uint32_t len);

#endif
