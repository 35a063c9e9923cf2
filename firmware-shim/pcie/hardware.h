/* SPDX-License-Identifier: MIT */
/*
 * What the controller asks of the hardware. cosmos/host/ supplies it with the board's
 * FPGA, and hosted/kvssdd/pci.c with an emulated PCI function. A uint16_t is an NVMe status.
 */
#ifndef KVSSD_PCIE_HARDWARE_H
#define KVSSD_PCIE_HARDWARE_H

#include "pcie/controller.h"

struct pcie_queue {
	uint64_t address;
	uint32_t entries;
	uint32_t target; /* a completion queue's vector, or a submission queue's completion queue */
	bool interrupts;
};

/* The admin queues lie where the host's registers say. */
void hw_set_admin_queues(struct pcie *pcie, bool open);
/* NULL closes the queue. */
void hw_set_sq(struct pcie *pcie, uint32_t id, const struct pcie_queue *queue);
void hw_set_cq(struct pcie *pcie, uint32_t id, const struct pcie_queue *queue);

/* False if no command waits. Its slot is the caller's until one of the next two calls. */
bool hw_take_command(struct pcie *pcie, uint16_t *queue, uint16_t *slot,
		     struct kvssd_command *command);
/* Posts the request's status and result. */
void hw_complete(struct pcie_slot *slot);
/* Frees a slot without a completion. */
void hw_release(struct pcie *pcie, uint32_t slot);

/* Points request.data at len bytes of ours, unless the hardware cannot make this transfer. */
uint16_t hw_provide_buffer(struct pcie_slot *slot, uint32_t len);
/* Reads part of a PRP list, within one page. It may spoil request.data. */
uint16_t hw_read_list(struct pcie_slot *slot, uint64_t address, uint64_t *entries, uint32_t count);
/* These copy between request.data and slot->buffer. Sending may spoil our copy. */
uint16_t hw_fetch_data(struct pcie_slot *slot);
uint16_t hw_send_data(struct pcie_slot *slot, uint32_t len);

#endif
