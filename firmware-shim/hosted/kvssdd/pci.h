/* SPDX-License-Identifier: MIT */
/*
 * The device on PCIe, without its socket: the controller that the board runs too
 * (pcie/controller.h), on emulated hardware (vfio/function.h).
 */
#ifndef KVSSDD_PCI_H
#define KVSSDD_PCI_H

#include "pcie/controller.h"
#include "vfio/function.h"

#define PCI_IO_QUEUES 16U
#define PCI_QUEUE_ENTRIES 1024U
#define PCI_SLOTS 1024U
#define PCI_BUFFER_BYTES (24U << 20) /* no I/O is fetched while commands hold more */

enum pci_state {
	PCI_DISABLED,
	PCI_RUNNING,
	PCI_DRAINING, /* a shutdown waits for the commands in the core */
	PCI_FLUSHING,
	PCI_SHUT_DOWN,
	PCI_RESETTING, /* likewise */
};

struct pci {
	/* The owner keeps now_ms up to date. */
	uint64_t now_ms;
	bool stopping; /* no command starts from now on */
	bool quiet;
	void (*before_answer)(void); /* may be NULL; see tenure_check() */

	struct fw *fw;
	struct function function;
	struct pcie pcie;
	enum pci_state state;
	bool wants_enable, wants_shutdown;
	struct fw_request flush;
	bool flushing;
	size_t buffer_bytes;
	struct pcie_slot slots[PCI_SLOTS];
};

void pci_init(struct pci *pci, struct fw *fw);
/* Starts and completes commands, and raises interrupts. True if it did any. */
bool pci_poll(struct pci *pci);

static inline bool pci_is_idle(const struct pci *pci)
{
	return !pci->pcie.in_core && !pci->flushing;
}

#endif
