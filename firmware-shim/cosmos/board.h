/* SPDX-License-Identifier: MIT */
/* The whole firmware, apart from the processor's set-up: start it, and poll it for ever. */
#ifndef KVSSD_COSMOS_BOARD_H
#define KVSSD_COSMOS_BOARD_H

#include "host/host.h"
#include "nand/nand.h"

/* All that DMA touches besides the mailbox. It is cached, and starts on a page. */
struct board_buffers {
	uint8_t nand[NAND_DIES_MAX][NAND_BUFFER_SIZE];
	struct host_buffers host;
};

struct board_config {
	struct nand_shape shape;
	struct nand_mailbox *mailbox;
	struct board_buffers *buffers;
	struct fw_config core;
};

enum link_state {
	LINK_DISABLED,
	LINK_RUNNING,
	LINK_SHUTTING_DOWN,
	LINK_SHUT_DOWN,
	LINK_RESETTING,
};

struct board {
	struct board_config config;
	struct fw *fw; /* NULL while nothing is mounted */
	int problem; /* why it cannot be */
	enum link_state link;
	bool may_enable;
	uint32_t resets_seen, shutdowns_seen;
	char line[32];
	uint32_t line_len;
	struct host_port host;
	struct nand nand;
};

/* Formats blank flash, and no other. If it cannot mount, the console says why. */
void board_start(struct board *board, const struct board_config *config);
/* One turn of the main loop. */
void board_poll(struct board *board);
/* The NVMe controller's interrupt. */
void board_interrupt(void);

/* For the console, while no host has the controller enabled. */
void board_unmount(struct board *board);
void board_mount(struct board *board);
void board_format(struct board *board);

void console_poll(struct board *board);
void console_print_status(struct board *board);
/* Tests the arena, the clock and a free block of each die. Nothing may be mounted. */
bool selftest_run(struct board *board);

#endif
