/* SPDX-License-Identifier: MIT */
/*
 * Expiry. A record's header says when it expires, and the tenant's expiry tree has an entry for it
 * under that time. To expire a record is to clear its live bit, as a delete does, so no reader,
 * index or count knows of expiry. A command first expires what is due, and the reaper does so
 * for the tenants that get none. A record that expires leaves the named snapshots too.
 *
 * Invariants:
 * 1. Each retained record with an expiry has an entry, except the bulk records that are yet to be
 *    sorted in. None that is live, or in a named snapshot, expires before next.
 * 2. An expiry is not logged. A replay may leave the record live, even beside a newer one of its
 *    key, but it is then due again (device/clock.h), and goes before any command sees it.
 */
#ifndef KVSSD_TENANT_EXPIRY_H
#define KVSSD_TENANT_EXPIRY_H

#include "lsm/tree.h"

#define EXPIRY_KEY_LEN 18U
#define EXPIRY_ENTRY_BYTES (EXPIRY_KEY_LEN + TREE_ENTRY_BYTES)

struct tenant;
struct tenants;

struct expiry {
	uint64_t next; /* a time; 0 if no record has an expiry */
	uint32_t next_group; /* the rest of the tree's key at which the search goes on */
	bool damaged; /* so the reaper leaves it to the commands */
	bool lacks_zones; /* for the pages that it changes in named snapshots */
	struct tree *tree; /* or NULL */
};

struct reaper {
	bool running;
	uint64_t wakes_for; /* the earliest expiry that it knows of */
	struct waitq wanted;
};

/* expiry.c. None of these waits. */

/* Makes the tree, if there is none. */
int expiry_prepare(struct tenant *tenant);
/* A record that expires has come to life. */
void expiry_note_birth(struct tenant *tenant, const struct record *record);
void expiry_note_death(struct tenant *tenant);
/* Drops the tree, for a repair or with the tenant. So many live records have an expiry. */
void expiry_start_over(struct tenant *tenant, uint64_t expiring);

/* Each of these may wait. See wait_briefly(). */

int expiry_enter(struct tenant *tenant, const struct record *record);
/* Ends the records that are due by now. Hold no lock. */
int tenant_expire(struct tenant *tenant, uint64_t *deadline);
/*
 * The same for those who can do without: it waits for no sort or repair, and its only error is
 * -KVSSD_SC_IN_PROGRESS.
 */
int tenant_try_expire(struct tenant *tenant, uint64_t *deadline);

/* reaper.c */

/* tenant_try_expire() on all. 1 if some record has gone, or else 0 or its error. May wait. */
int tenants_expire(struct tenants *tenants, uint64_t *deadline);
/* Starts or wakes the reaper, if any record has an expiry. Never waits. */
void reaper_kick(struct tenants *tenants);

#endif
