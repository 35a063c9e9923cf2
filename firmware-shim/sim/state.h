/* SPDX-License-Identifier: MIT */
/* What the simulator's own files share. */
#ifndef KVSSD_SIM_STATE_H
#define KVSSD_SIM_STATE_H

#include "alloc.h"
#include "base/list.h"
#include "random.h"
#include "sim.h"

#define SIM_SECTOR 512U

struct sim_page {
	uint32_t refs;
	bool torn;
	bool spoilt; /* beyond error correction */
	uint8_t data[];
};

/* A zone's contents. With old bytes left by a reset, pages go on past end. */
struct sim_view {
	struct sim_page **pages; /* NULL until the first write */
	uint32_t held; /* no page from here on is set */
	uint32_t end;
	bool finished;
};

struct sim_zone {
	struct sim_view current, durable;
	struct list ops; /* appends, finishes and resets under way, in order */
	/* These count I/O from when it is submitted. */
	uint32_t pointer, reserved;
	bool open, finished;
	bool stranded; /* current has pages that a failed flush will never write */
	bool broken; /* a write was lost or failed, so that on a ZNS drive the next are too */
};

/* A step of an I/O that has completed, and is yet to be flushed. */
struct sim_change {
	struct link link;
	uint64_t serial;
	enum fw_io_op op;
	uint32_t zone, index;
	struct sim_page *page;
	bool leaves_bytes; /* a reset that erases nothing */
};

/* An I/O under way. */
struct sim_op {
	struct link link, in_zone;
	struct fw_io *io;
	struct fw_io as_submitted;
	int status;
	bool ready; /* it only waits for earlier ones of its zone */
	uint64_t covers; /* a flush: the last change that it makes durable */
	struct sim_nand_io on_dies;
	uint32_t page_count;
	struct sim_page *pages[]; /* an append's data */
};

struct sim_fault {
	uint64_t after, count;
};

struct sim {
	struct fw_port port;
	struct sim_config config;
	struct sim_counters counters;
	uint64_t random, core_random;
	struct timeline time;

	struct sim_zone *zones;
	uint32_t zone_count; /* with the spare ones */
	uint32_t open_zones;
	struct list ops, changes;
	uint64_t change_serial;
	struct sim_dies *nand;

	struct sim_fault faults[SIM_IO_OPS];
	uint64_t storage_limit, writes_until_cut;
	bool off, write_failed, submitting;
};

static inline bool sim_op_changes_zone(enum fw_io_op op)
{
	return op == FW_IO_APPEND || op == FW_IO_RESET || op == FW_IO_FINISH || op == FW_IO_PAUSE;
}

/* port.c */
void sim_op_free(struct sim *sim, struct sim_op *op);

/* power.c */
/* A flush of the changes up to this serial has failed. */
void sim_strand_pages(struct sim *sim, uint64_t serial);
void sim_drop_cache(struct sim *sim);

/* clock.c */
void sim_wait(struct sim *sim, uint64_t until_ns);

/* rules.c */
void sim_rules_submit(struct sim *sim, const struct fw_io *io);
void sim_rules_complete(struct sim *sim, const struct sim_op *op);
void sim_rules_restart(struct sim *sim);
_Noreturn void sim_broken_rule(struct sim *sim, const struct fw_io *io, const char *rule);

/* zones.c */
struct sim_page *sim_page_create(const struct sim *sim, const void *data);
void sim_page_put(struct sim_page *page);
void sim_view_read(const struct sim *sim, const struct sim_view *view, uint32_t zone,
		   uint32_t offset, void *buf, uint32_t len);
void sim_view_apply(const struct sim *sim, struct sim_view *view, const struct sim_change *change);
void sim_view_copy(const struct sim *sim, struct sim_view *to, const struct sim_view *from);
void sim_view_erase(struct sim_view *view, uint32_t first_page);
/* Carries out a reset, a finish, or an append as far as page_count. */
void sim_zone_change(struct sim *sim, const struct sim_op *op, uint32_t page_count);
int sim_zone_read(struct sim *sim, const struct fw_io *io);
int sim_zone_reserve(struct sim *sim, uint32_t index, uint32_t end);
void sim_make_durable(struct sim *sim, uint64_t serial);
void sim_change_free(struct sim *sim, struct sim_change *change);

#endif
