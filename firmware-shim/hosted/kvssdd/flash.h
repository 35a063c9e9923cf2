/* SPDX-License-Identifier: MIT */
/*
 * --nand: a port that holds each I/O back until the NAND timing model has finished it too.
 * The image does the I/O meanwhile, so it takes the longer of the two times.
 */
#ifndef KVSSDD_FLASH_H
#define KVSSDD_FLASH_H

#include "base/list.h"
#include "cause.h"
#include "sim/timing.h"

/* What the model gave one kind of I/O, and what it took on the clock. */
struct flash_tally {
	uint64_t count, model_ns, real_ns;
};

struct flash {
	/* The owner sets these two. The clock is monotonic, in nanoseconds. */
	struct sim_nand timing;
	uint64_t (*clock)(void);

	struct fw_port port;
	struct fw_port *media;
	struct timeline timeline;
	struct sim_dies *dies;
	struct sim_nand_usage usage;
	struct flash_zone *zones;
	struct list finished; /* on both sides, and not yet given to the core */
	struct flash_tally reads, appends;
};

/* Reads "mlc[,NAME=VALUE...]". */
int flash_parse(const char *text, struct sim_nand *timing, struct cause *cause);

/* Returns the port for the core. arg is a struct flash that was zeroed. */
struct fw_port *flash_wrap(struct fw_port *media, void *arg);
/* Gives the core the I/O that is due. */
void flash_poll(struct flash *flash);
/* When flash_poll() has something to do, by the clock; FW_NEVER if only the media can tell. */
uint64_t flash_next(const struct flash *flash);
/* After the unmount. */
void flash_free(struct flash *flash);

#endif
