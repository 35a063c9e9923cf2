/* SPDX-License-Identifier: MIT */
/*
 * The deterministic port: zones in memory, virtual time, power cuts and faults.
 * The same configuration and the same calls give the same run.
 *
 *	sim = sim_create(&config);
 *	fw_format(sim_port(sim), ...);
 *	fw_mount(sim_port(sim), ..., &fw);
 *	fw_submit(fw, &request);
 *	while (!request_is_done && sim_step(sim, fw, FW_NEVER))
 *		;
 */
#ifndef KVSSD_SIM_SIM_H
#define KVSSD_SIM_SIM_H

#include "firmware.h"
#include "timing.h"

#define SIM_IO_OPS (FW_IO_COMPUTE + 1)

struct sim;

enum sim_flavour {
	/*
	 * A file or a disk: no write pointers, and a reset that keeps its storage may leave the old
	 * bytes. It has a cache like Linux's: pages that a failed flush did not write can still be
	 * read, and no later flush writes them. They go with the power, or with drop_cache().
	 */
	SIM_OVERWRITABLE,
	/* A ZNS drive: write pointers, and each zone changes in order. */
	SIM_ZONED,
};

struct sim_config {
	struct fw_geometry geometry;
	uint32_t spare_zones; /* that it can grow by. They keep their bytes, as a drive's do. */
	enum sim_flavour flavour;
	uint64_t seed; /* without nand, it also gives the port from 1 to 32 cores */
	/* With NULL, each I/O takes a seeded time, so that completions overtake each other. */
	const struct sim_nand *nand; /* its page size must be the geometry's */
	uint32_t inline_percent; /* without nand: I/O that ends inside submit() */
	uint32_t turn_ns; /* what the clock gains on each fw_run() that leaves work */
	/* The core broke a rule of port.h. Must not return. NULL prints it and aborts. */
	void (*broken_rule)(const char *message);
};

struct sim_counters {
	uint64_t ios[SIM_IO_OPS]; /* by enum fw_io_op */
	uint64_t bytes_read, bytes_written;
	uint64_t page_reads, page_programs; /* in the geometry's pages */
	struct sim_nand_usage nand;
	uint64_t stored_bytes; /* written or reserved, and not reset since */
	uint64_t pages_stranded; /* that a failed flush left only in the cache */
	uint64_t faults; /* failures that sim_fail() has caused */
	/* What power cuts did to unflushed work. */
	uint64_t power_cuts, pages_kept, pages_lost, pages_torn, resets_kept, resets_lost;
};

/* Memory is taken as pages are written. Running out of it ends the process. */
struct sim *sim_create(const struct sim_config *config);
/* New media that holds, durably, what a read of the original would see. It is cheap. */
struct sim *sim_clone(const struct sim *original);
void sim_destroy(struct sim *sim);
struct fw_port *sim_port(struct sim *sim);
const struct sim_counters *sim_counters(const struct sim *sim);
uint64_t sim_now(const struct sim *sim); /* nanoseconds */

/*
 * One turn of the run loop: fw_run(), then one completion. If there is nothing
 * else to do, the clock moves to the next event, though not past until_ns.
 * False if nothing is ready, under way or timed, or if the power is off.
 */
bool sim_step(struct sim *sim, struct fw *fw, uint64_t until_ns);

/*
 * The power goes during the nth append, flush, reset or finish from now; 0
 * calls that off. From then on all I/O fails, so that a mount returns.
 */
void sim_cut_power_at(struct sim *sim, uint64_t nth);
bool sim_is_off(const struct sim *sim);
/*
 * Cuts the power if it is still on, decides the fate of all that was not
 * flushed, and turns it on. I/O under way never completes: drop the struct fw.
 * Its arena must stay in place until this returns.
 */
void sim_power_cycle(struct sim *sim);
/*
 * The same when only the firmware has stopped, by an unmount or as if killed:
 * what had completed is still there, but no more durable than it was.
 */
void sim_restart(struct sim *sim);

/*
 * The nth I/O of this kind from now fails, and so do the count - 1 after it. A
 * reserve fails with NO_SPACE and all else with MEDIA. nth 0 calls that off.
 */
void sim_fail(struct sim *sim, enum fw_io_op op, uint64_t nth, uint64_t count);
/* Thin storage: a reserve that takes stored_bytes past this fails. 0 is no limit. */
void sim_limit_storage(struct sim *sim, uint64_t bytes);

/* A read that ends at once, for the core's readers. False if it meets a spoilt page. */
bool sim_read_now(struct sim *sim, uint32_t zone, uint32_t offset, uint32_t len, void *buf);

/* The stored bytes, past all rules and at no cost in time: for damage. */
uint32_t sim_zone_written(const struct sim *sim, uint32_t zone); /* since its reset */
void sim_peek(const struct sim *sim, uint32_t zone, uint32_t offset, void *buf, uint32_t len);
void sim_poke(struct sim *sim, uint32_t zone, uint32_t offset, const void *buf, uint32_t len);
/* Until it is reset or overwritten, reads of this page answer DAMAGED. */
void sim_spoil(struct sim *sim, uint32_t zone, uint32_t offset);

#endif
