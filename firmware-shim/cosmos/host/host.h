/* SPDX-License-Identifier: MIT */
/* The FPGA's host controller, as the hardware under pcie/controller.h. */
#ifndef KVSSD_COSMOS_HOST_HOST_H
#define KVSSD_COSMOS_HOST_HOST_H

#include "pcie/hardware.h"
#include "platform.h"

#define PCIE_SLOTS 128U
#define PCIE_IO_QUEUES 8U
#define PCIE_QUEUE_ENTRIES 256U
#define PCIE_VECTORS 8U
#define HOST_ALIGN 16U
#define HOST_ADDRESS_LIMIT (64ULL << 30)
#define DMA_BUFFER_SIZE (KVSSD_CHUNK_MAX + HOST_PAGE)

/* A slot has a page-aligned buffer of its own, so that no command waits for memory. */
struct host_buffers {
	uint8_t slot[PCIE_SLOTS][DMA_BUFFER_SIZE];
};

struct host_port {
	struct pcie pcie;
	struct host_buffers *buffers;
	struct pcie_slot slots[PCIE_SLOTS];
};

void host_port_init(struct host_port *port, struct host_buffers *buffers);
void host_port_connect(struct host_port *port, struct fw *fw);

#endif
