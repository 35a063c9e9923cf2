/* SPDX-License-Identifier: MIT */
/*
 * The memory that a device may reach: ranges of bus addresses, each a window on a file
 * that the virtual machine shares. With an IOMMU in the guest, a range lasts for one command.
 *
 * No pointer into it leaves this file. Each copy looks its addresses up anew, so a range
 * that has been taken away is never touched again.
 */
#ifndef KVSSD_VFIO_GUEST_MEMORY_H
#define KVSSD_VFIO_GUEST_MEMORY_H

#include "base/list.h"

#define GUEST_RANGES_MAX 65535U

/* It starts zeroed. */
struct guest_memory {
	void *ranges; /* a tree of tsearch() */
	struct list files;
	uint32_t range_count;
};

struct guest_range {
	uint64_t address, size;
	uint64_t offset; /* in the file */
	bool readable, writable;
};

/* These return a negative errno. */

/* fd stays the caller's. With -1, the range is memory that the guest does not share. */
int guest_map(struct guest_memory *memory, const struct guest_range *wanted, int fd);
/* Takes away every range that has a byte in first to last. */
void guest_unmap(struct guest_memory *memory, uint64_t first, uint64_t last);

/* -EFAULT: the device has no access there. -ENXIO: that memory is not shared. */
int guest_read(struct guest_memory *memory, uint64_t address, void *to, uint32_t len);
int guest_write(struct guest_memory *memory, uint64_t address, const void *from, uint32_t len);
/* One aligned store, which the guest sees only after all earlier writes. */
int guest_publish(struct guest_memory *memory, uint64_t address, uint32_t value);

#endif
