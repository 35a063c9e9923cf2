/* SPDX-License-Identifier: MIT */
/*
 * Zones over raw NAND. A zone has one block on every die, and its page p is
 * page p / dies of the block on die p % dies.
 *
 * Reads and appends are queued by die and run in the background (queue.c). What
 * changes the map is rare, and runs to its end while the queues stand still:
 * opening, closing and resetting a zone, and moving its blocks (zone.c).
 *
 * A block is erased before the map gives it to a zone, and is free only once
 * the map on flash does without it.
 */
#ifndef KVSSD_COSMOS_NAND_NAND_H
#define KVSSD_COSMOS_NAND_NAND_H

#include "nand/map.h"

#define NAND_OPEN_ZONES 16 /* what start-up may have to recover */
#define NAND_JOBS 2048 /* pages queued for reading, and as many for programming */

enum block_use {
	BLOCK_FREE,
	BLOCK_ERASED,
	BLOCK_TAKEN
};

/* What is known of a zone besides its record. */
struct zone_progress {
	uint32_t queued; /* pages that appends have claimed */
	uint32_t settled; /* pages of the appends that have completed */
	uint32_t jobs;
	uint64_t weak; /* dies whose block should be rewritten */
};

/* One page of a read or an append. */
struct nand_job {
	struct nand_job *next;
	struct fw_io *io;
	uint32_t page;
};

struct job_queue {
	struct nand_job *first, *last;
};

struct io_queue {
	struct fw_io *first, *last;
};

/* Reads have one, and all else another, so that neither waits for the other's jobs. */
struct nand_queue {
	struct io_queue waiting;
	struct job_queue spare, of_die[NAND_DIES_MAX];
	struct nand_job jobs[NAND_JOBS];
};

struct nand {
	struct fw_port port;
	struct nand_array array;
	struct nand_map map;
	bool failed; /* a write could not be saved; only reads go on */
	uint32_t opens, moved_blocks, recovered_zones;
	uint64_t entropy;

	struct nand_queue reads, changes;
	struct io_queue appending, finished;
	struct io_queue long_work, short_work;
	struct fw_io *computing; /* on the second core */
	struct nand_job *running[NAND_DIES_MAX];
	uint8_t reads_in_a_row[NAND_DIES_MAX];
	uint64_t occupied, backlog; /* dies with a job running, and with jobs queued */
	uint64_t broken; /* dies whose first queued program has failed once */
	uint32_t pending; /* I/O that has not been handed back */
	bool chores; /* a zone may be full or weak */

	struct zone_progress zone[NAND_BLOCKS_MAX];
	uint8_t use[NAND_DIES_MAX][NAND_BLOCKS_MAX];
};

struct nand_memory {
	struct nand_mailbox *mailbox;
	uint8_t *buffers; /* NAND_BUFFER_SIZE for each die */
};

/*
 * Loads the map and recovers the zones that were open. Blank flash gets a new
 * map. Otherwise nothing is written when this fails: with FOREIGN, the flash
 * holds something else; NEWER, a map of another version or shape; DAMAGED, one
 * that cannot be read; MEDIA, a die is dead; NO_SPACE, too many blocks are bad.
 */
int nand_start(struct nand *nand, const struct nand_shape *shape, const struct nand_memory *memory);
/* Forgets all zones, whatever nand_start() said. Wear is kept if the map was read. */
int nand_wipe(struct nand *nand);
/* Whether the core has finished formatting the zones. */
int nand_set_formatted(struct nand *nand);
/* Advances the dies, and hands finished I/O back. Returns how much. */
uint32_t nand_poll(struct nand *nand);
/* Ends all I/O and pauses the open zones, so that the next start recovers none. */
int nand_stop(struct nand *nand);

/* The rest is for the files of this folder, and for the self-test. */

static inline uint32_t zone_pages(const struct nand *nand)
{
	return nand->array.dies * nand->array.shape.pages;
}

static inline void io_push(struct io_queue *queue, struct fw_io *io)
{
	io->port_next = NULL;
	*(queue->first ? &queue->last->port_next : &queue->first) = io;
	queue->last = io;
}

static inline struct fw_io *io_pop(struct io_queue *queue)
{
	struct fw_io *io = queue->first;

	if (io)
		queue->first = io->port_next;
	return io;
}

void nand_port_init(struct nand *nand);
void nand_queues_init(struct nand *nand);
void nand_enqueue(struct nand *nand, struct fw_io *io);
void nand_compute_enqueue(struct nand *nand, struct fw_io *io);
/* Adds a computation that has ended to the finished I/O, and starts the next. */
void nand_compute_poll(struct nand *nand);

/* Gives each of these dies an erased block: its least worn, or its most. */
int nand_blocks_take(struct nand *nand, uint64_t dies, bool worn, uint16_t *blocks);
void nand_block_release(struct nand *nand, uint32_t die, uint32_t block, enum block_use use);

int nand_zone_open(struct nand *nand, uint32_t zone);
int nand_zone_close(struct nand *nand, uint32_t zone, enum zone_state state);
int nand_zone_reset(struct nand *nand, uint32_t zone);
/* Copies the zone's pages below end to new blocks on these dies, and saves the map. */
int nand_zone_move(struct nand *nand, uint32_t zone, uint64_t dies, uint32_t end, bool to_worn);
/* Now and then, moves a zone that keeps little-worn blocks from being used. */
void nand_zones_level_wear(struct nand *nand);
/* Whether a die has just read this page of the zone, or the mark of its loss. */
bool nand_zone_owns_page(struct nand *nand, uint32_t zone, uint32_t page);

/* Marks the blocks that were bad when the chips were new. */
int factory_find_bad_blocks(struct nand_map *map);
/* True if most dies have a table of them that the ECC cannot read. */
bool factory_tables_are_garbled(struct nand_array *array);

#endif
