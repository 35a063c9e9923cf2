/* SPDX-License-Identifier: MIT */
/* How long NAND takes. It holds no data, so the simulator and kvssdd --nand can share it. */
#ifndef KVSSD_SIM_TIMING_H
#define KVSSD_SIM_TIMING_H

#include "timeline.h"

/* A zone's pages are striped over all dies. */
struct sim_nand {
	uint32_t channels, ways;
	uint32_t page_size;
	uint32_t block_pages;
	uint32_t read_ns, program_ns, erase_ns;
	uint32_t channel_bytes_per_us;
	bool reads_first; /* a read passes the programs and erases that wait for its die */
};

/* 4 channels of 8 ways, with 16 KiB pages. Documentation/simulator.md names the source. */
extern const struct sim_nand sim_nand_mlc;

/* Summed over all dies and channels. */
struct sim_nand_usage {
	uint64_t block_erases, die_busy_ns, channel_busy_ns;
};

/* An I/O for the dies. For a reset, len is what the zone holds. */
struct sim_nand_io {
	enum fw_io_op op;
	uint32_t zone, offset, len;
	timeline_handler *done;
	void *arg;
	uint32_t jobs; /* that the dies have yet to do */
};

struct sim_dies;

struct sim_dies *sim_dies_create(const struct sim_nand *timing, struct timeline *timeline,
				 struct sim_nand_usage *usage);
/* done() is fired from the timeline, at once if the dies have nothing to do for it. */
void sim_dies_start(struct sim_dies *nand, struct sim_nand_io *io);
/* The caller empties the timeline too. */
void sim_dies_drop_jobs(struct sim_dies *nand);
void sim_dies_destroy(struct sim_dies *nand);

#endif
