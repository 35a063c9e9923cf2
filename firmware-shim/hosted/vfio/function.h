/* SPDX-License-Identifier: MIT */
/*
 * The hardware of an NVMe controller, as an emulated PCI function. It does what the board's
 * FPGA does: it has the registers, fetches commands into numbered slots, posts completions
 * and raises interrupts. It never looks into a command; that is the firmware's job.
 *
 * The guest is not trusted. Invariants:
 * 1. Every head and tail is below its queue's size.
 * 2. Guest memory is touched only through guest_memory.h, and only as bus master.
 * 3. A slot is free, or the firmware's, or holds a completion that waits for room in its queue.
 * 4. After a reset or a fatal error, no queue is touched until the firmware opens it again.
 */
#ifndef KVSSD_VFIO_FUNCTION_H
#define KVSSD_VFIO_FUNCTION_H

#include "guest_memory.h"

#define FUNCTION_QUEUES_MAX 17U /* with the admin queue */
#define FUNCTION_VECTORS_MAX FUNCTION_QUEUES_MAX
#define FUNCTION_SLOTS_MAX 1024U
#define FUNCTION_CONFIG_SIZE 4096U
#define FUNCTION_MSIX_TABLE 0x2000U /* in BAR 0 */
#define FUNCTION_MSIX_PENDING 0x3000U

#define NVME_CC_ENABLE (1U << 0)
#define NVME_CC_COMMAND_SETS (7U << 4)
#define NVME_CC_ALL_COMMAND_SETS (6U << 4)
#define NVME_CC_PAGE_SIZE (15U << 7)
#define NVME_CC_SHUTDOWN (3U << 14)
#define NVME_CSTS_READY (1U << 0)
#define NVME_CSTS_FATAL (1U << 1)
#define NVME_CSTS_SHUTTING_DOWN (1U << 2)
#define NVME_CSTS_SHUT_DOWN (2U << 2)

enum function_event {
	FUNCTION_ENABLED,
	FUNCTION_RESET, /* the queues are closed already */
	FUNCTION_SHUTDOWN,
};

struct function;

struct function_model {
	uint16_t vendor_id, device_id, subsystem_id;
	uint32_t version;
	uint32_t ready_seconds;
	bool command_sets; /* it has others than NVM */
	bool msix; /* or else MSI, whose vectors are a power of two */
	uint32_t vectors, io_queues, queue_entries, slots;

	void (*event)(struct function *function, enum function_event event);
	/* The guest broke a rule, and this is what became of it. */
	void (*complain)(struct function *function, const char *text);
};

struct ring_place {
	uint64_t address;
	uint32_t entries; /* 0 while the queue is closed */
};

struct submission_queue {
	struct ring_place place;
	uint32_t head, tail, cq;
};

struct completion_queue {
	struct ring_place place;
	uint32_t head, tail, phase, vector;
	bool interrupts;
	struct list waiting; /* slots, oldest first */
};

struct function_slot {
	struct link link; /* free, or waiting */
	uint16_t queue, command_id, status;
	uint32_t result;
};

struct function {
	const struct function_model *model;
	struct guest_memory memory;
	uint8_t config[256], config_writable[256];
	int vector_fds[FUNCTION_VECTORS_MAX]; /* eventfds, or -1 */
	uint32_t pending_vectors, masked_vectors;

	/* The firmware sets csts, but for its fatal bit. */
	uint32_t cc, csts, aqa;
	uint64_t asq, acq;

	struct submission_queue sq[FUNCTION_QUEUES_MAX];
	struct completion_queue cq[FUNCTION_QUEUES_MAX];
	uint32_t last_sq;
	struct list free_slots;
	uint32_t free_count;
	struct function_slot slots[FUNCTION_SLOTS_MAX];
};

/* function.c: the guest's side. */
void function_init(struct function *function, const struct function_model *model);
/* As by the bus: registers and configuration space return to their defaults. */
void function_reset(struct function *function);
/* The guest has gone: a reset, and its memory and interrupts are forgotten too. */
void function_unplug(struct function *function);
uint32_t function_bar_size(const struct function *function);
uint32_t function_read(struct function *function, uint32_t offset);
void function_write(struct function *function, uint32_t offset, uint32_t value);
/* Takes the descriptor over; -1 leaves the vector without one. */
void function_set_vector(struct function *function, uint32_t vector, int fd);

/* config.c. Only the first 256 bytes hold anything. */
void config_reset(struct function *function);
uint8_t config_read(const struct function *function, uint32_t offset);
/* True if the write asks for a function level reset. */
bool config_write(struct function *function, uint32_t offset, uint8_t value);
bool config_is_bus_master(const struct function *function);

/* rings.c: the firmware's side. It has checked ids, sizes and vectors against the model. */
void function_set_admin_queues(struct function *function, bool open);
void function_set_sq(struct function *function, uint32_t id, struct ring_place place, uint32_t cq);
void function_set_cq(struct function *function, uint32_t id, struct ring_place place,
		     uint32_t vector, bool interrupts);
/* Fetches the next 64-byte command. False if there is none, or no slot for it. */
bool function_take(struct function *function, bool admin_only, uint16_t *queue, uint16_t *number,
		   void *command);
/* status is the completion's upper half, with phase 0. */
void function_complete(struct function *function, uint32_t number, uint32_t result,
		       uint16_t status);
void function_release(struct function *function, uint32_t slot);
/* A command's data, within one page. False if the guest does not allow it. */
bool function_dma_read(struct function *function, uint64_t address, void *to, uint32_t len);
bool function_dma_write(struct function *function, uint64_t address, const void *from,
			uint32_t len);
/* Raises one interrupt for each vector that has had completions since the last call. */
void function_interrupt(struct function *function);
/* Sets CSTS.CFS, and leaves every queue alone until a reset. */
void function_fail(struct function *function, const char *why);

/* rings.c, for the registers and configuration space. */
void rings_doorbell(struct function *function, uint32_t number, uint32_t value);
void rings_close_all(struct function *function);
/* Posts what waited while the function was not bus master. */
void rings_resume(struct function *function);

#endif
