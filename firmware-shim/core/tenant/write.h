/* SPDX-License-Identifier: MIT */
/*
 * The write path. All that can fail comes first: lookups, conditions, quota, space and memory.
 * Then the records go to the log, and then they are applied to the bitmap and the trees.
 *
 * Invariants:
 * 1. A write waits for space, memory or a checkpoint only with no lock held, and then starts again.
 * 2. No checkpoint is cut between a record's append and its application.
 */
#ifndef KVSSD_TENANT_WRITE_H
#define KVSSD_TENANT_WRITE_H

#include "tenant/room.h"

struct change {
	const uint8_t *key;
	const uint8_t *value;
	uint32_t value_len;
	uint8_t key_len;
	uint8_t type; /* enum kvssd_op_type */
	uint8_t flags;
	bool only_ref; /* a delete: it is skipped unless the key's record has ref's number */

	/* The write path's own. */
	bool skipped;
	uint16_t earlier; /* 1 + the last change before it that wrote its key */
	int keeper; /* of the replaced record; see log/savepoint.h */
	uint32_t value_crc;
	struct record_ref replaced, ref;
};

/*
 * What a put has beside it if it has a ttl, or if its value is to be made from the key's old one.
 * Each attempt makes it anew, under the lock, so a write that has to wait loses no other's update.
 */
struct edit {
	const uint8_t *operand;
	uint32_t operand_len;
	uint8_t type; /* KVSSD_OP_APPEND, _PATCH or _INCR; 0 for any other change */
	uint64_t ttl;

	/* The write path's own. */
	uint8_t *made;
	uint64_t expiry; /* a time, or 0 */
	int64_t number; /* the result of an increment */
};

/* One batch of changes, on its way through the files of the write path. */
struct write {
	struct tenant *tenant;
	struct change *changes;
	struct edit *edits; /* one for each change, or NULL */
	uint32_t count;
	bool bulk;
	bool sync_first; /* no reader may see it before it is durable */
	enum space_class who;
	uint32_t records, last; /* of the changes that are not skipped */
	uint32_t largest; /* about the size of the largest record */
	uint64_t log_bytes; /* at most */
	uint64_t entry_bytes; /* likewise, for all the tenant's trees */
	int64_t growth; /* of retained keys and values */
	int64_t space_growth; /* the same, with their headers and their entries in the key tree */
	uint32_t edit_memory, edit_work; /* bytes of the values that edits hold, and have made */
	uint64_t ttl; /* the tenant's, when the write began */
	uint64_t now; /* when a ttl was first looked at, or 0 */
	uint64_t expiry; /* of every put, if there are no edits */
	uint64_t expiry_bytes; /* of the entries in the expiry tree; 0 if no put has an expiry */
	struct room_wait room;
};

/* Whether its puts need write_complete_put(). Never waits. */
static inline bool write_has_details(const struct write *write)
{
	return unlikely((uintptr_t)write->edits | write->ttl);
}

/* The time at which a put's record expires, or 0. Never waits. */
static inline uint64_t write_expiry_of(const struct write *write, uint32_t i)
{
	return write->edits ? write->edits[i].expiry : write->expiry;
}

/* Why an attempt has to wait. */
enum write_need {
	NEEDS_ZONES = 1,
	NEEDS_ROOM,
	NEEDS_CHECKPOINT
};

/* write.c. Each of these may wait. */

/*
 * All or nothing, and -KVSSD_SC_IN_PROGRESS is always nothing. edits may be NULL.
 * flags: KVSSD_SYNC, KVSSD_BULK.
 */
int tenant_write(struct tenant *tenant, struct change *changes, struct edit *edits, uint32_t count,
		 uint32_t flags);
/* Gives a record a new number, by putting it again, unless it has died or a savepoint has it. */
int tenant_renumber(struct tenant *tenant, const struct record *record);
/* Waits until memory allows more entries and dead records. See wait_briefly(). */
int tenant_throttle(struct tenant *tenant, uint64_t *deadline);

/* Under the tenant's lock. Each may wait. */

/* check.c: finds the record that each change replaces, checks conditions, and sums the growth. */
int write_check(struct write *write);
/* edit.c: makes the value and the expiry of a put whose key has been looked up. May need a checkpoint. */
int write_complete_put(struct write *write, struct change *change);
/* Frees what was made. Never waits. */
void edits_release(struct write *write);
/* admit.c: sizes the write, and checks the quota and the room. 0, NEEDS_ROOM or an error. */
int write_admit(struct write *write);

/* apply.c. The bits of a record and of the one that it replaces have been prepared. May wait. */

int record_apply(struct tenant *tenant, const struct record *record);
/* Enters a record into the trees, and ends the one that it replaces. A NULL value is damaged. */
int record_enter(struct tenant *tenant, const struct record *record);
/* Ends a live record, given its primary_hash(). Its bit has been prepared. Never waits. */
void record_end(struct tenant *tenant, const struct record_ref *ref, uint64_t hash, int keeper);
/* record_hand_over(), and if the record is let go, its entries count as dead. Never waits. */
void record_change_keeper(struct tenant *tenant, const struct record_ref *ref, int from, int to);

#endif
