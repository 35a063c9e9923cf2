/* SPDX-License-Identifier: MIT */
/*
 * The work that keeps a device sound, and that no single tenant owns: mounting and recovery,
 * checkpoints and collection. Each function here may wait, unless it says otherwise.
 */
#ifndef KVSSD_UPKEEP_UPKEEP_H
#define KVSSD_UPKEEP_UPKEEP_H

#include "fw.h"

/* The sections that follow a checkpoint's list of tenants. All of them may be ignored. */
enum device_section {
	SECTION_BACKED_ZONES = 2,
	SECTION_MOVE_STREAM = 4,
	SECTION_FAR_SUPERBLOCK = 6,
	SECTION_OWNERS = 8,
	SECTION_ERASURE = 10,
	SECTION_SUPERBLOCK_DAMAGED = 12,
};

/* arena.c. None of these waits. */
/* Lays out an empty device at the start of the arena. */
int arena_lay_out(struct fw_port *port, const struct fw_config *config, struct fw **made);
/* How many zones a grow may ask this arena to keep track of. */
uint32_t arena_zones_max(const struct fw *fw);
/* zones_resize(), and the limits that follow from the count. */
void arena_set_zone_count(struct fw *fw, uint32_t count);

/* mount.c */
int device_format(struct fw *fw);
int device_mount(struct fw *fw);
/* The checkpointer's answer to device_begin_writing(). */
int device_start(struct fw *fw);
/* Tells the workers and jobs that the state has changed. Never waits. */
void device_set_state(struct fw *fw, enum device_state state);
/* Once no command is left: makes all durable, and leaves no tail to replay. */
int device_seal(struct fw *fw);

/* load.c: reads the checkpoint that the root names. */
int checkpoint_load(struct fw *fw);
/* replay.c: applies the tail of each log stream, after an unclean stop. */
int log_replay(struct fw *fw);

/* checkpoint.c: cuts and writes one. Only the checkpointer may. */
int checkpoint_write(struct fw *fw);
/* checkpointer.c: the one fiber that makes new roots. */
void checkpointer(void *arg);

/* collect.c: the fiber that decides when to collect garbage, and where. */
void collector(void *arg);
/* last_resort.c: one step that may give the collector more to work with. False if there is none. */
bool collector_last_resort(struct fw *fw, uint64_t stuck_since);
/* revive.c: only in format 1, with no zone to move into. The next checkpoint frees its zones. */
bool empty_largest_index(struct fw *fw);

/* evacuate.c */
/* Lets go of segments that nobody needs any more. Never waits. */
void logs_trim(struct fw *fw);
/* Moves what is needed out of a zone, and closes it first if it is open. */
int collect_zone(struct fw *fw, uint32_t zone);

/* erase.c */
/* A tenant is being destroyed. Returns a ticket for erase_wait(). Never waits. */
uint64_t erase_owe(struct fw *fw, const struct tenant *tenant);
/* Starts on what is owed, if anything. Never waits. */
void erase_start(struct fw *fw);
/* Waits until that tenant's bytes are gone from the media. See wait_briefly(). */
int erase_wait(struct fw *fw, uint32_t nsid, uint64_t ticket, uint64_t *deadline);

/* grow.c */
/* Never waits. */
void grow_describe(struct fw *fw, struct kvssd_growth *growth);
/* Gives the device this many zones, durably. See wait_briefly(). */
int grow_to(struct fw *fw, uint32_t count, uint64_t *deadline);

/* compact.c */
/* The compact command. See wait_briefly(). */
int compact_and_wait(struct fw *fw, struct tenant *tenant);
/* Starts to renumber a tenant's records, if they lie so sparse or scattered that it pays. Never waits. */
void compact_if_due(struct tenant *tenant);

#endif
