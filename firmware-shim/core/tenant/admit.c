// SPDX-License-Identifier: MIT
/*
 * Admission. A write that makes data grow must fit the quota and the device. One that does not
 * is never refused here: it leaves at least as much garbage as it takes room. To replace a
 * record that a savepoint keeps leaves none, so that counts as growth.
 */
#include "log/read.h"
#include "tenant/write.h"

static bool is_put(const struct change *change)
{
	return !change->skipped && change->type == KVSSD_OP_PUT;
}

/* Returns the most that its entries in the secondary indexes can take. */
static uint64_t measure(struct write *write)
{
	const struct tenant *tenant = write->tenant;
	uint64_t bytes = 0, index_bytes = 0;

	write->records = 0;
	write->largest = 0;
	write->entry_bytes = write->expiry_bytes;
	for (uint32_t i = 0; i < write->count; i++) {
		const struct change *change = &write->changes[i];

		if (change->skipped)
			continue;
		write->records++;
		write->last = i;
		bytes += change->key_len + change->value_len;
		if (!is_put(change))
			continue;
		write->largest = MAX(write->largest, change->key_len + change->value_len);
		write->entry_bytes += primary_entry_bytes(&tenant->primary, change->key_len);
		for (uint32_t j = 0; j < tenant->index_count; j++)
			index_bytes += index_bytes_bound(tenant->indexes[j], change->key_len,
							 change->value_len);
	}
	write->log_bytes = log_bytes_bound(tenant->sched, bytes, write->records);
	return index_bytes;
}

static uint64_t new_index_bytes(const struct write *write)
{
	uint64_t bytes = 0;

	for (const struct change *change = write->changes; change < write->changes + write->count;
	     change++)
		if (is_put(change))
			bytes += catalog_bytes_for(write->tenant, change->key_len, change->value,
						   change->value_len);
	return bytes;
}

static int64_t old_index_bytes_of(const struct write *write, const struct change *change)
{
	struct tenant *tenant = write->tenant;
	const struct change *earlier = &write->changes[MAX(change->earlier, 1) - 1];
	struct record old;
	int64_t result;
	uint8_t *buf;

	if (change->earlier)
		return is_put(earlier) ?
			       (int64_t)catalog_bytes_for(tenant, earlier->key_len, earlier->value,
							  earlier->value_len) :
			       0;
	if (!change->replaced.number || change->keeper)
		return 0;
	buf = mem_overdraw_firmly(tenant->sched, log_buffer_size(&change->replaced));
	result = buf ? log_read(&tenant->log, &change->replaced, true, buf, &old) :
		       -KVSSD_SC_NO_MEMORY;
	if (!result)
		result = (int64_t)catalog_bytes_for(tenant, old.key_len, old.value, old.value_len);
	mem_return(tenant->sched, buf);
	return result == -KVSSD_SC_DAMAGED ? 0 : result;
}

/* A value of the same size may have more entries than the one it replaces. 1, 0 or an error. */
static int grows_indexes(const struct write *write, uint64_t index_bytes)
{
	uint64_t freed = (uint64_t)-write->space_growth;

	for (uint32_t i = 0; i < write->count && freed < index_bytes; i++) {
		int64_t old = write->changes[i].skipped ?
				      0 :
				      old_index_bytes_of(write, &write->changes[i]);

		if (old < 0)
			return (int)old;
		freed += (uint64_t)old;
	}
	return freed < index_bytes;
}

static int admit_rewrite(struct write *write, uint64_t index_bytes)
{
	struct tenant *tenant = write->tenant;
	bool in_quota = !index_bytes || catalog_is_within_quota(tenant);
	int grows;

	write->room.bytes = index_bytes;
	if (in_quota &&
	    (room_is_certain(tenant->dev, index_bytes) || room_for_entries(tenant, index_bytes)))
		return 0;
	grows = grows_indexes(write, index_bytes);
	if (grows <= 0)
		return grows;
	return in_quota ? NEEDS_ROOM : -KVSSD_SC_QUOTA;
}

/* What is kept may be about to fall. */
static int check_quota(const struct tenant *tenant, uint64_t growth)
{
	uint64_t live = tenant->log.bytes + growth;

	if (live + tenant->log.savepoints.kept.bytes <= tenant->info.quota)
		return 0;
	return tenant->releasing && live <= tenant->info.quota ? NEEDS_ROOM : -KVSSD_SC_QUOTA;
}

int write_admit(struct write *write)
{
	struct tenant *tenant = write->tenant;
	uint64_t index_bytes = measure(write);
	uint64_t growth = (uint64_t)MAX(write->space_growth, 0);
	int err = write->growth > 0 && tenant->info.quota ?
			  check_quota(tenant, (uint64_t)write->growth) :
			  0;

	if (err || !write->entry_bytes)
		return err;
	/* The bound is far too high for most values, so where that matters, they are parsed twice. */
	if (index_bytes && (!catalog_is_within_quota(tenant) ||
			    !room_is_certain(tenant->dev, growth + index_bytes) ||
			    (index_bytes >= tenant->sched->geometry.zone_size / 2 &&
			     !space_is_ample(tenant->dev, index_bytes))))
		index_bytes = new_index_bytes(write);
	write->entry_bytes += index_bytes;
	if (!growth)
		return admit_rewrite(write, index_bytes);
	if (unlikely(tenant->index_count) && !catalog_is_within_quota(tenant))
		return -KVSSD_SC_QUOTA;
	write->room.bytes = growth + index_bytes;
	return room_to_grow(tenant, write->room.bytes, write->largest) ? 0 : NEEDS_ROOM;
}
