/* SPDX-License-Identifier: MIT */
/*
 * The zone table. A zone goes from FREE to AHEAD, then to LOG or BLOB, to DRAINED, and is FREE
 * again. It drains when nothing in memory refers to it, and is free once a checkpoint that was
 * cut after that is durable: only then does nothing on flash need it.
 *
 * The log takes its zones from a pool that the checkpoint lists, so that recovery knows where
 * to look, and the tail that it must replay is bounded.
 *
 * Invariants:
 * 1. A zone has references exactly while it is AHEAD, LOG or BLOB.
 * 2. Whoever reads a zone holds it, or something that holds it, until the read has ended.
 * 3. A grow moves the table, so a pointer into it holds only until the next wait.
 */
#ifndef KVSSD_ZONE_ZONE_H
#define KVSSD_ZONE_ZONE_H

#include "device/device.h"
#include "zone/cache.h"
#include "zone/stream.h"

#define ZONE_NONE 0 /* zone 0 holds the superblock */
#define ZONE_FIRST_ROOT 1
#define ZONE_FIRST_DATA FW_ZONES_SEARCHED

enum zone_state {
	ZONE_FREE,
	ZONE_BUSY, /* free, but being reset or backed */
	ZONE_AHEAD, /* a stream will write here next */
	ZONE_LOG, /* records, as they were first written or as they were moved */
	ZONE_BLOB,
	ZONE_DRAINED,
	ZONE_SUPERBLOCK, /* set aside for the far copy */
};

struct zone {
	uint64_t birth; /* of a log zone: rises, and is never used again */
	uint64_t drained_at; /* checkpoints cut by then */
	uint32_t salt;
	uint32_t refs; /* its stream, segments, extents and reads */
	uint32_t live; /* the bytes that emptying it would have to write */
	uint32_t next; /* the zone that its stream goes on in */
	/* The accounts that may have bytes here: from this use, and from earlier ones. */
	uint32_t owners, old_owners;
	uint8_t state;
	uint8_t writer; /* 1 + the stream that has it open */
	bool backed; /* thin storage has allocated it, and is to keep it */
	bool blank; /* reset since the mount, and not written since */
	bool spent; /* holds old data or spare storage, which a reset would let go */
	bool wants_reset;
	bool pooled;
	bool pooled_next; /* by the checkpoint under way */
	bool doomed; /* it has a destroyed tenant's bytes, so its next reset must erase them */
	bool stuck; /* collection has done what it can here */
};

#define ALL_OWNERS UINT32_MAX
#define OWNER_OF(nsid) (1U << (nsid) % 32)

struct zones {
	struct sched *sched;
	struct device *dev;
	struct zone *table;
	uint64_t *taken; /* a bit for each zone that is neither FREE nor BUSY; follows the table */
	uint64_t *births; /* again, for readers on other threads */
	uint32_t table_capacity, births_capacity;
	uint32_t pooled, busy, resets_owed;
	uint64_t next_birth;
	struct waitq eraser, unbusied;

	uint32_t stream_count; /* without the move stream, which comes last of all */
	struct stream streams[STREAMS_MAX];
	struct list blobs;
	uint64_t next_blob;
	struct lock blob_moves;
	struct cache cache;
};

/* zone.c. None of these waits, but for the reads. */

int zones_init(struct zones *zones, struct device *dev);
/* Takes the memory for so many zones, so that zones_resize() cannot fail. */
int zones_make_room(struct zones *zones, uint32_t count);
/* Sets the geometry's count. The zones that come or go are free, and not backed. */
void zones_resize(struct zones *zones, uint32_t count);
void zone_set_birth(struct zones *zones, uint32_t zone, uint64_t birth);
/* The first data zone from this one on that is FREE or BUSY, or ZONE_NONE. */
uint32_t zones_next_free(const struct zones *zones, uint32_t from);

#define for_each_free_zone(number, zones, from)                      \
	for (uint32_t number = zones_next_free(zones, from); number; \
	     number = zones_next_free(zones, number + 1))

static inline uint32_t zone_salt(uint64_t seed, uint64_t birth)
{
	return (uint32_t)mix64(seed ^ birth);
}

/* Mount: something on flash refers to this zone. Takes a reference. False if it cannot be so. */
bool zone_claim(struct zones *zones, uint32_t zone, enum zone_state state, uint64_t birth);
/* An image of format 1 may have data in the zone of the far superblock. Takes it if not. */
void zones_set_far_zone_aside(struct zones *zones);

static inline void zone_hold(struct zones *zones, uint32_t zone)
{
	zones->table[zone].refs++;
}

void zone_put(struct zones *zones, uint32_t number);
void zone_add_live(struct zones *zones, uint32_t zone, uint32_t bytes);
void zone_sub_live(struct zones *zones, uint32_t number, uint32_t bytes);
/* The bytes written to a zone that emptying it would win. */
uint32_t zone_garbage(const struct zones *zones, uint32_t number);

/* These see what a stream has yet to write, too. The first only starts the read. */
void zone_start_read(struct zones *zones, struct io_group *group, struct io *io, uint32_t zone,
		     uint32_t offset, uint32_t len, uint8_t *buf);
int zone_read(struct zones *zones, uint32_t zone, uint32_t offset, uint32_t len, void *buf);
/* For records, which all readers must judge alike: by their checksums. Lost pages are zeros. */
int zone_salvage(struct zones *zones, uint32_t zone, uint32_t offset, uint32_t len, uint8_t *buf);

/* free.c: the free zones. */

/* Whether so many free zones are backed, after backing more if need be. May wait. */
bool zones_back(struct zones *zones, uint32_t count);
/* Whether storage that was full has room for a zone again. May wait. */
bool zones_retry_storage(struct zones *zones);
/* The free zones that the log may take. Never waits. */
uint32_t zones_pooled(const struct zones *zones);
/*
 * Takes a free zone, blank and backed. It is AHEAD, with one reference.
 * -KVSSD_SC_IN_PROGRESS if there is none. May wait.
 */
int zone_take(struct zones *zones, bool for_log, uint32_t *taken);
/*
 * Waits until a class may append this much. -KVSSD_SC_NO_SPACE if the collector cannot make
 * the room. See wait_briefly().
 */
int zones_wait(struct zones *zones, uint64_t bytes, enum space_class who, uint64_t *deadline);
/* Never waits. */
void zone_want_reset(struct zones *zones, uint32_t number);
/* The fiber that resets free zones ahead of need, and so gives thin storage back. */
void zones_eraser(void *arg);

/* pool.c: the free zones' part in a checkpoint. None of these waits. */

/* How many free zones stay backed, so that a file system that fills cannot stop deletes. */
uint32_t zones_spare(const struct zones *zones);
void zones_encode_pool(struct zones *zones, struct encoder *out);
void zones_decode_pool(struct zones *zones, struct decoder *in);
/* Also decides which zones give their storage back. */
void zones_encode_backed(struct zones *zones, struct encoder *out);
void zones_decode_backed(struct zones *zones, struct decoder *in);
void zones_encode_owners(struct zones *zones, struct encoder *out);
void zones_decode_owners(struct zones *zones, struct decoder *in);
/* The checkpoint with this number is durable, or with 0, has failed. */
void zones_checkpoint_ended(struct zones *zones, uint64_t cut);
/* After a crash, zones may have storage that no checkpoint knew of. The next one gives it back. */
void zones_doubt_unbacked(struct zones *zones);

/* For the files of this folder: these keep the counts in step with a zone's flags. */
void zone_set_pooled(struct zones *zones, struct zone *zone, bool pooled);
void zone_set_backed(struct zones *zones, struct zone *zone, bool backed);
void zone_leave_free(struct zones *zones, struct zone *zone, enum zone_state state);
void zone_become_free(struct zones *zones, struct zone *zone);

#endif
