// SPDX-License-Identifier: MIT
/* Whatever a scenario has left on a device: deletes work, and then puts do. */
#include <stdlib.h>

#include "world.h"

#define TENANTS_MAX (2 * SHAPE_TENANTS_MAX)

/* What was deleted from one tenant, as rows. */
struct deleted {
	struct buffer rows;
	uint64_t bytes;
};

static int call_on_row(struct rig *rig, uint32_t nsid, uint32_t ioctl, const struct row *row)
{
	return rig_call(rig,
			(struct call_args){ nsid, ioctl, row->key, row->key_len, (void *)row->value,
					    .len = ioctl == KVSSD_IOC_PUT ? row->value_len : 0 });
}

/* A build that did not fit has a claim to the room that comes free. */
static void drop_unbuilt_indexes(struct rig *rig, uint32_t nsid)
{
	struct kvssd_index listed[KVSSD_INDEXES_MAX];
	int len = rig_call(rig, (struct call_args){ nsid, KVSSD_IOC_INDEX_LIST, .data = listed,
						    .len = sizeof(listed) });

	require_done(len, "an index list");
	for (size_t i = 0; i < len / sizeof(listed[0]); i++) {
		struct kvssd_index index = { .kind = listed[i].kind };
		struct call_args drop = { nsid, KVSSD_IOC_INDEX_DROP, .data = &index,
					  .len = sizeof(index) };

		memcpy(index.attr, listed[i].attr, sizeof(index.attr));
		if (listed[i].pending)
			require_done(rig_call(rig, drop), "afterwards, an index drop");
	}
}

/* While a snapshot keeps them, deleted records leave no room. */
static void drop_snapshots(struct rig *rig, uint32_t nsid)
{
	struct kvssd_snapshot listed, named = { 0 };
	struct call_args list = { nsid, KVSSD_IOC_SNAPSHOT_LIST, .data = &listed,
				  .len = sizeof(listed) };
	struct call_args drop = { nsid, KVSSD_IOC_SNAPSHOT_DROP, .data = &named,
				  .len = sizeof(named) };

	for (int len; (len = rig_call(rig, list));) {
		require_done(len, "a list of snapshots");
		memcpy(named.name, listed.name, sizeof(named.name));
		require_done(rig_call(rig, drop), "afterwards, a snapshot drop");
	}
}

/* They are spread evenly, so that they empty no zone. */
static void delete_a_tenth(struct rig *rig, uint32_t nsid, struct deleted *deleted)
{
	uint32_t offset = 0, start = 0, count = 0;
	struct row row;

	require_done(
		rig_read_rows(rig, (struct call_args){ .nsid = nsid, .ioctl = KVSSD_IOC_QUERY }),
		"afterwards, a scan");
	for (; buffer_next_row(&rig->rows, &offset, &row); start = offset) {
		if (row.type != KVSSD_ROW_RECORD || count++ % 10)
			continue;
		require_done(call_on_row(rig, nsid, KVSSD_IOC_DELETE, &row),
			     "afterwards, a delete");
		buffer_append(&deleted->rows, rig->rows.data + start, offset - start);
		deleted->bytes += row.key_len + row.value_len;
	}
}

/*
 * Up to half of the records and half of their bytes. The first comes back in any case, if empty.
 * False if there is no space for them.
 */
static bool put_half_back(struct rig *rig, const struct kvssd_tenant *tenant,
			  const struct deleted *deleted)
{
	uint64_t room = deleted->bytes / 2;
	struct row row;

	for (uint32_t offset = 0, i = 0; buffer_next_row(&deleted->rows, &offset, &row); i++) {
		bool fits = row.key_len + row.value_len <= room;
		int result;

		if (i && (i % 2 || !fits))
			continue;
		row.value_len *= fits;
		room -= MIN(room, row.key_len + row.value_len);
		result = call_on_row(rig, tenant->nsid, KVSSD_IOC_PUT, &row);
		if (result == -ENOSPC)
			return false;
		/* A quota may have been set below what the tenant holds. */
		if (result != -EDQUOT || !tenant->quota)
			require_done(result, "with a tenth deleted, a put");
	}
	return true;
}

static bool deletes_make_room(struct rig *rig, const struct kvssd_tenant *tenants, size_t count)
{
	struct deleted deleted[TENANTS_MAX] = { 0 };
	bool fits = true;

	for (size_t i = 0; i < count; i++)
		delete_a_tenth(rig, tenants[i].nsid, &deleted[i]);
	for (size_t i = 0; i < count; i++) {
		fits = fits && put_half_back(rig, &tenants[i], &deleted[i]);
		buffer_release(&deleted[i].rows);
	}
	return fits;
}

void require_live(struct rig *rig)
{
	struct kvssd_tenant tenants[TENANTS_MAX];
	struct kvssd_device_stat before, after;
	int len = rig_call_unlimited(rig,
				     (struct call_args){ KVSSD_ANCHOR_NSID, KVSSD_IOC_TENANT_LIST,
							 .data = tenants, .len = sizeof(tenants) });
	size_t count = len / sizeof(tenants[0]);

	trace("is it live?");
	require_done(len, "the tenant list");
	for (size_t i = 0; i < count; i++) {
		drop_unbuilt_indexes(rig, tenants[i].nsid);
		drop_snapshots(rig, tenants[i].nsid);
	}
	fw_device_stat(rig->fw, &before);
	if (deletes_make_room(rig, tenants, count))
		return;
	/* The entries of overwrites may take a full device past its limit. Deletes repay that first. */
	fw_device_stat(rig->fw, &after);
	require(!before.available_bytes && !after.available_bytes &&
			after.used_bytes < before.used_bytes &&
			deletes_make_room(rig, tenants, count),
		"after deletes, a put finds no space");
}
