/* SPDX-License-Identifier: MIT */
/*
 * Puts a tenant's values into the order of their keys, so that a scan reads whole pages of them.
 * It puts the records again in small steps, with the collector following, so it needs no room for
 * a second copy. The compact command does so for all of them. The device does so unasked after a
 * bulk load, and once scans have wasted more reads than that costs.
 *
 * Invariants:
 * 1. It runs in the tenant's compaction fiber, so the tenant pays for it.
 * 2. An unasked pass uses up its reasons, whether or not it gets to the end. Only hosts' commands
 *    give new ones, so an idle device comes to rest.
 */
#ifndef KVSSD_UPKEEP_REORDER_H
#define KVSSD_UPKEEP_REORDER_H

#include "tenant/tenant.h"

/* Whether work that gives records new numbers must end now. Never waits. */
bool renumbering_must_stop(struct tenant *tenant);
/* Unless they are all in order already. -KVSSD_SC_STALE if it had to stop. May wait. */
int reorder_all(struct tenant *tenant);

/* A scan has made so many reads that key order would save. False if that is none. Never waits. */
bool reorder_note_scan(struct tenant *tenant, uint64_t scattered_reads);
/* Never waits. */
bool reorder_is_due(const struct tenant *tenant);
/* Leaves alone the stretches of keys that are mostly in order. May wait. */
int reorder_unasked(struct tenant *tenant);

#endif
