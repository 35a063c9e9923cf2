// SPDX-License-Identifier: MIT
#include "tenant/room.h"

#include "lsm/memtable.h"
#include "tenant/snapshots.h"

#define LARGEST_RECORD_PART 32U /* of a device, at most, is set aside for one */

static uint64_t minus(uint64_t a, uint64_t b)
{
	return a - MIN(a, b);
}

static uint64_t tree_used_bytes(const struct tree *tree)
{
	uint64_t bytes = tree->pages * BLOB_PAGE - tree_dead_bytes(tree);

	for (const struct memtable *memtable = tree_newest_memtable(tree); memtable;
	     memtable = tree_older_memtable(tree, memtable))
		bytes += memtable->flash_bytes;
	return bytes;
}

uint64_t tenant_used_bytes(const struct tenant *tenant)
{
	uint64_t bytes = log_live_bytes(&tenant->log) + tree_used_bytes(tenant->primary.tree);

	for (uint32_t i = 0; i < tenant->index_count; i++)
		bytes += tree_used_bytes(tenant->indexes[i]->tree);
	if (tenant->expiry.tree)
		bytes += tree_used_bytes(tenant->expiry.tree);
	return bytes + tenant->log.expiring * RECORD_EXPIRY_BYTES + tenant->sort_bytes +
	       log_kept_bytes(&tenant->log);
}

uint64_t tenants_used_bytes(const struct tenants *tenants)
{
	return minus(space_occupied(tenants->dev), forest_dead_bytes(tenants->forest));
}

static uint64_t unused_reserve(const struct tenant *tenant)
{
	return tenant->info.reserve ? minus(tenant->info.reserve, tenant_used_bytes(tenant)) : 0;
}

static uint64_t unused_reserves(const struct tenants *tenants, const struct tenant *except)
{
	uint64_t bytes = 0;

	for (uint32_t i = 0; tenants->dev->space.reserves && i < tenants->count; i++)
		if (tenants->table[i] != except)
			bytes += unused_reserve(tenants->table[i]);
	return bytes;
}

static uint64_t promised(const struct tenants *tenants, const struct tenant *except)
{
	const struct fw_geometry *geometry = &tenants->sched->geometry;
	uint64_t most = (uint64_t)geometry->zone_count * geometry->zone_size / LARGEST_RECORD_PART;
	uint64_t unused = unused_reserves(tenants, except);

	most = MIN(MIN(most, unused), RECORD_SIZE_MAX);
	return room_for_reserves(unused, minus(most, tenants->dev->space.largest_record));
}

uint64_t tenants_available_bytes(const struct tenants *tenants)
{
	const struct device *dev = tenants->dev;

	return minus(space_limits(dev, space_size(dev)).live,
		     tenants_used_bytes(tenants) + promised(tenants, NULL));
}

uint64_t tenant_available_bytes(const struct tenant *tenant)
{
	return tenants_available_bytes(tenant->tenants) + unused_reserve(tenant);
}

/* The storage may have room for a few more zones, and yet not for the floors or the reserves. */
bool tenants_lack_storage(const struct tenants *tenants)
{
	const struct device *dev = tenants->dev;

	return space_storage_is_full(dev) ||
	       (space_size(dev) < dev->space.data_zones &&
		tenants_available_bytes(tenants) <= dev->space.largest_record + SPACE_PAGE);
}

/* Makes thin storage allocate zones until data may grow by this much. Others write meanwhile. */
static struct space_limits back_for(struct tenants *tenants, uint64_t bytes)
{
	const struct device *dev = tenants->dev;

	while (space_limits(dev, space_backed_size(dev)).live < space_occupied(dev) + bytes &&
	       zones_back(tenants->zones, dev->space.backed_zones + 1))
		;
	return space_limits(dev, space_backed_size(dev));
}

/* The estimate of dead entries can be wrong, so it is trusted only up to the second limit. */
static bool fits(struct tenants *tenants, uint64_t bytes)
{
	struct space_limits limits = back_for(tenants, bytes);
	uint64_t occupied = space_occupied(tenants->dev) + bytes;

	return occupied <= limits.live ||
	       (occupied <= limits.occupied && tenants_used_bytes(tenants) + bytes <= limits.live);
}

bool room_to_grow(struct tenant *tenant, uint64_t bytes, uint32_t largest_record)
{
	/* Once it is stored, a record that is larger than any before lowers the limits. */
	uint64_t all = bytes + 2 * minus(largest_record, tenant->dev->space.largest_record);

	return room_is_certain(tenant->dev, all) || bytes <= unused_reserve(tenant) ||
	       fits(tenant->tenants, all + promised(tenant->tenants, tenant));
}

bool room_for_entries(struct tenant *tenant, uint64_t bytes)
{
	const struct device *dev = tenant->dev;
	uint64_t wanted = unused_reserves(tenant->tenants, tenant) + bytes;
	struct space_limits limits = dev->space.storage_full ?
					     space_limits(dev, space_backed_size(dev)) :
					     back_for(tenant->tenants, wanted);

	return space_occupied(dev) + wanted <= limits.occupied || bytes <= unused_reserve(tenant);
}

bool room_to_reserve(struct tenants *tenants, const struct tenant *tenant, uint64_t reserve)
{
	const struct device *dev = tenants->dev;
	uint64_t unused = minus(reserve, tenant ? tenant_used_bytes(tenant) : 0), others;

	if (!unused || (tenant && reserve <= tenant->info.reserve))
		return true;
	/* What cannot be had must not fill the file system on its way to being refused. */
	if (unused > space_limits(dev, space_size(dev)).live ||
	    unused > tenants_available_bytes(tenants) + (tenant ? unused_reserve(tenant) : 0))
		return false;
	/* Another reserve may be granted while this one waits for storage. */
	do {
		others = dev->space.reserves;
		if (!fits(tenants, unused + unused_reserves(tenants, tenant)))
			return false;
	} while (others != dev->space.reserves);
	return true;
}

/* A stream has an open zone, and adds one to the floors. */
bool room_for_stream(struct tenants *tenants, uint64_t reserve)
{
	const struct device *dev = tenants->dev;
	uint64_t bytes = 2ULL * tenants->sched->geometry.zone_size + promised(tenants, NULL);

	if (!dev->space.log_streams || !(dev->space.record_bytes | dev->space.reserves | reserve))
		return true;
	if (reserve > tenants_available_bytes(tenants))
		return false;
	bytes += reserve ? room_for_reserves(reserve, MIN(reserve, RECORD_SIZE_MAX)) : 0;
	return bytes <= tenants_available_bytes(tenants) + promised(tenants, NULL) &&
	       fits(tenants, bytes);
}

/* Merges may go on for ever beside other writers, so they are awaited only if they could help. */
static bool merges_could_help(const struct tenants *tenants, uint64_t bytes)
{
	const struct device *dev = tenants->dev;
	uint64_t least = minus(tenants_used_bytes(tenants), dev->space.unflushed_bytes);

	return least + bytes + unused_reserves(tenants, NULL) <=
	       space_limits(dev, space_backed_size(dev)).occupied;
}

int room_wait(struct tenants *tenants, struct room_wait *wait, uint64_t *deadline)
{
	struct forest *forest = tenants->forest;
	int expired;

	/* What has made one fail may have passed. */
	for (uint32_t i = 0; !wait->retried && i < tenants->count; i++)
		release_kick(tenants->table[i]);
	wait->retried = true;
	if (tenants->releasing)
		return wait_briefly(tenants->sched, &tenants->dev->space.freed, deadline);
	expired = tenants_expire(tenants, deadline);
	if (expired)
		return MIN(expired, 0);
	forest_review(forest, false);
	if (forest_has_work(forest))
		return merges_could_help(tenants, wait->bytes) ?
			       wait_briefly(tenants->sched, forest_next_step(forest), deadline) :
			       -KVSSD_SC_NO_SPACE;
	/* Entries take less room in a run than is set aside for them. */
	if (tenants->dev->space.unflushed_bytes && !wait->flushed) {
		/* One that has been cut already leaves the newer entries in memory. */
		wait->flushed = !checkpoint_is_under_way(tenants->dev);
		return checkpoint_wait(tenants->dev, deadline);
	}
	return forest_purge_next(forest, false) ? 0 : -KVSSD_SC_NO_SPACE;
}

static void set_sort_bytes(struct tenant *tenant, uint64_t bytes)
{
	tenant->dev->space.sort_bytes += bytes - tenant->sort_bytes;
	tenant->sort_bytes = bytes;
}

void room_hold_for_sort(struct tenant *tenant, uint64_t entry_bytes)
{
	set_sort_bytes(tenant, tenant->sort_bytes + entry_bytes);
}

void room_hold_for_trees(struct tenant *tenant)
{
	tree_expect_entries(tenant->primary.tree);
	if (tenant->expiry.tree)
		tree_expect_entries(tenant->expiry.tree);
	for (uint32_t i = 0; i < tenant->index_count; i++)
		tree_expect_entries(tenant->indexes[i]->tree);
}

void room_release_sorted(struct tenant *tenant)
{
	uint64_t left = tenant->log.next_number - tenant->log.unsorted_from;

	set_sort_bytes(tenant, tenant->sort_bytes - tenant->sort_bytes / MAX(left, 1));
}

void room_release_sort(struct tenant *tenant)
{
	set_sort_bytes(tenant, 0);
}
