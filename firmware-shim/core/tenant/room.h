/* SPDX-License-Identifier: MIT */
/*
 * Whether the device has room for a tenant's data to grow. Dead entries count as garbage here,
 * and the unused part of another tenant's reserve counts as taken.
 *
 * Invariant: while data grows only through these checks, what does not grow always has room.
 */
#ifndef KVSSD_TENANT_ROOM_H
#define KVSSD_TENANT_ROOM_H

#include "tenant/tenant.h"

/* Retained records with their headers, their entries and the metadata. None of these three waits. */
uint64_t tenant_used_bytes(const struct tenant *tenant);
uint64_t tenants_used_bytes(const struct tenants *tenants);
/* What that may still grow by, outside all reserves. */
uint64_t tenants_available_bytes(const struct tenants *tenants);
/* What one tenant's may grow by, with its reserve. */
uint64_t tenant_available_bytes(const struct tenant *tenant);
/* Whether it is the storage under the device that keeps data from growing. Never waits. */
bool tenants_lack_storage(const struct tenants *tenants);

/*
 * Whatever a reserve is spent on will need room of its own: trees to be merged, and records that
 * are larger by so much than any so far to be moved.
 */
static inline uint64_t room_for_reserves(uint64_t unused, uint64_t larger)
{
	return unused + unused / 8 + 2 * larger;
}

/* Whether it fits even if all dead entries were data, and no reserve were used. Never waits. */
static inline bool room_is_certain(const struct device *dev, uint64_t bytes)
{
	if (unlikely(dev->space.reserves))
		bytes += room_for_reserves(dev->space.reserves, RECORD_SIZE_MAX);
	return space_occupied(dev) + bytes <= space_limits(dev, space_backed_size(dev)).live;
}

/* Whether data may grow by this much, in records up to a size. May wait, to back thin storage. */
bool room_to_grow(struct tenant *tenant, uint64_t bytes, uint32_t largest_record);
/* Whether there is room for entries that come with no other growth. May wait likewise. */
bool room_for_entries(struct tenant *tenant, uint64_t bytes);
/* Whether the tenant may have this reserve. May wait likewise. */
bool room_to_reserve(struct tenants *tenants, const struct tenant *tenant, uint64_t reserve);
/* Whether one more log stream may be used, by a new tenant with this reserve. May wait likewise. */
bool room_for_stream(struct tenants *tenants, uint64_t reserve);

struct room_wait {
	uint64_t bytes;
	bool flushed, retried;
};

/*
 * After a no from one of those: waits for a step that may make room, and then the caller asks
 * again. -KVSSD_SC_NO_SPACE if there is no such step. See wait_briefly().
 */
int room_wait(struct tenants *tenants, struct room_wait *wait, uint64_t *deadline);

/*
 * A tenant cannot be read until its bulk records are sorted, so puts must leave room for their
 * entries. None of these waits.
 */
void room_hold_for_sort(struct tenant *tenant, uint64_t entry_bytes);
/* For the part-empty pages that its trees will have. */
void room_hold_for_trees(struct tenant *tenant);
/* The first of the unsorted records has been sorted in. */
void room_release_sorted(struct tenant *tenant);
void room_release_sort(struct tenant *tenant);

#endif
