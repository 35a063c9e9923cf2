/* SPDX-License-Identifier: MIT */
/*
 * A tenant's named snapshots, each of which is a savepoint of its log (log/savepoint.h).
 *
 * Invariant: none of these changes is logged, and a checkpoint makes each durable. A replay must
 * start from the bitmap that its records were written over, and find the room that they were
 * admitted to. So after a rollback or a drop, the tenant's writes wait for that checkpoint.
 */
#ifndef KVSSD_TENANT_SNAPSHOTS_H
#define KVSSD_TENANT_SNAPSHOTS_H

#include "log/savepoint.h"
#include "tenant/tenant.h"

/* snapshots.c. A name is padded with NULs. All but the first may wait; see wait_briefly(). */

/* The first above an id that hosts may see, or NULL. */
struct savepoint *tenant_snapshot_after(struct tenant *tenant, uint32_t id);
/* Returns its id, or an error. */
int tenant_create_snapshot(struct tenant *tenant, const char *name, uint64_t *deadline);
int tenant_drop_snapshot(struct tenant *tenant, const char *name, uint64_t *deadline);
int tenant_roll_back(struct tenant *tenant, const char *name, bool force, uint64_t *deadline);

/* release.c: a fiber that lets go of the records of dropped savepoints. Only the last one waits. */

bool release_is_owed(const struct tenant *tenant);
void release_kick(struct tenant *tenant);
/* Until none is owed, unless the device cannot be written. See wait_briefly(). */
int release_wait(struct tenant *tenant, uint64_t *deadline);

#endif
