/* SPDX-License-Identifier: MIT */
/*
 * Doubles of all in vendor.h, for the host and for QEMU. They stand for the
 * strictest hardware that the vendor's sources allow, and call double_fail()
 * when the firmware breaks a rule. They need no libc.
 */
#ifndef KVSSD_TESTING_COSMOS_DOUBLES_H
#define KVSSD_TESTING_COSMOS_DOUBLES_H

#include "board.h"

/* Each harness supplies these. */
_Noreturn void double_fail(const char *rule);
void *double_alloc(size_t size); /* zeroed; the harness takes it all back at once */
void double_raise_interrupt(void);

#define RULE(holds, rule) ((holds) ? (void)0 : double_fail(rule))

/*
 * cache.c: a cache that keeps everything. DMA sees a copy of the buffers, which
 * only flushing and invalidating bring in step with the CPU's.
 */
/* On the Zynq: a line below this may be flushed, for the second core to start from. */
extern uint32_t cache_image_end;
void cache_attach(void *buffers, size_t size, struct nand_mailbox *mailbox);
/* DMA's view of a range that the CPU must have flushed. */
uint8_t *cache_dma_view(uint32_t address, uint32_t len);
void cache_check_uncached(uint32_t address, uint32_t len);

/* flash.c: the NAND controllers and their chips. */
enum cell_state {
	CELLS_ERASED,
	CELLS_GOOD,
	CELLS_WEAK, /* near the ECC's limit */
	CELLS_FLAKY, /* most reads fail */
	CELLS_GARBLED,
	CELLS_MARGINAL, /* torn: each power cycle decides anew if it can be read */
	CELLS_BARELY_TOUCHED, /* torn: looks erased */
};

struct flash_block {
	uint8_t **pages; /* each is allocated when it is first programmed */
	uint32_t erases;
	uint32_t failed_in; /* the power cycle in which it last reported a failure */
	uint8_t next_page, cells[NAND_PAGES_MAX];
	bool factory_bad, worn_out, needs_erase;
};

struct flash_faults {
	uint64_t cut_at; /* the power goes during the nth program or erase from now */
	uint32_t fail_program_at, fail_erase_at; /* the nth from now wears its block out */
	uint32_t failures_per_million, failures_left; /* likewise, at random */
	uint32_t read_glitches_per_million; /* reads that a retry mends */
	uint64_t silent_dies;
};

struct flash_counters {
	uint64_t reads, programs, erases, power_cuts, torn_pages, failures;
	uint64_t polls, busy_dies; /* the dies at work on the polled channel, summed over polls */
};

extern struct flash_faults flash_faults;
extern struct flash_counters flash_counters;

/* New chips, with power. Fills in shape->registers. */
void flash_create(struct nand_shape *shape, uint64_t seed);
struct flash_block *flash_block(uint32_t die, uint32_t block);
/* Puts a page there as another firmware would have, with zeros for its spare bytes. */
void flash_plant(uint32_t die, uint32_t n, uint32_t page, const void *data, uint32_t len);
/* The vendor's tables, naming no bad block. They spare a large array its scan. */
void flash_plant_empty_tables(void);
bool flash_is_off(void);
/* Cuts the power if it is still on, and brings it back. */
void flash_power_cycle(void);

/* fpga.c: what the host controller allows, and its interrupt. */
struct transfer {
	uint32_t address, len;
	uint64_t host;
};

void fpga_power_on(void);
void fpga_signal(uint32_t event);
void fpga_check_queue(uint32_t index, uint32_t valid, uint32_t last, uint32_t low, uint32_t high);
bool fpga_dma_is_idle(void);
void fpga_drop_dma(void);
/* Carries out a transfer. link.c supplies it, or server/guest_link.c for a QEMU guest. */
void link_move(const struct transfer *transfer, bool to_host);

/* link.c: the NVMe controller, and the host's memory behind it. */
struct link_command {
	struct kvssd_command command;
	uint16_t queue;
	void *data;
	uint32_t len;
	uint32_t page_offset, list_offset; /* of the data and of the PRP list, in their pages */
	bool own_pointers; /* leave command.data_pointer as it is */
	uint64_t list_entry_flip; /* spoils the PRP list's last entry */

	bool completed, dropped;
	uint16_t status;
	uint32_t result, bytes_sent;
};

struct link_registers {
	bool enabled, ready;
	uint32_t shutdown_status;
	uint32_t slots_in_use;
	bool sq[PCIE_IO_QUEUES + 1], cq[PCIE_IO_QUEUES + 1];
};

extern struct link_registers link_registers;

void link_power_on(void);
void link_set_enabled(bool enabled);
void link_request_shutdown(void);
/* The cable is pulled: the FPGA forgets its slots, and CC.EN clears. */
void link_drop(void);
/* The command must stay in place until it is completed or dropped. */
void link_submit(struct link_command *command);

/* driver.c: what a host's driver does, polling the board while it waits. */
bool driver_enable(struct board *board); /* with queue pair 1; false if it stays not ready */
void driver_disable(struct board *board);
void driver_shut_down(struct board *board);
/* False if the power went first. */
bool driver_wait(struct board *board, struct link_command *command);
uint16_t driver_admin(struct board *board, uint8_t opcode, uint64_t pointer, uint32_t dword10,
		      uint32_t dword11);

/* second_core.c */
extern bool second_core_is_missing;

#endif
