// SPDX-License-Identifier: MIT
/* A tenant's part of a checkpoint. */
#include "fw.h"
#include "lsm/forest.h"

void tenant_cut(struct tenant *tenant, struct checkpoint_plan *plan)
{
	const struct kvssd_tenant *info = &tenant->info;
	struct encoder *out = &plan->state;

	tenant->refs += plan_add(plan, PLAN_TENANT, tenant, NULL);
	encode_number(out, info->nsid);
	encode_bytes(out, info->name, text_length(info->name, KVSSD_NAME_MAX));
	encode_bytes(out, info->key_attr, text_length(info->key_attr, KVSSD_ATTR_MAX));
	encode_number(out, info->mode);
	encode_number(out, info->weight);
	encode_number(out, info->quota);
	encode_number(out, tenant->log.lane->id);
	encode_number(out, tenant->log.next_number);
	encode_number(out, tenant->keys);
	encode_number(out, tenant->bytes);
	encode_number(out, tenant->unsorted_from);
	encode_number(out, tenant->lost_writes);
	encode_number(out, tenant->damaged);
	segments_trim(tenant);
	segments_encode(tenant, out);
	bitmap_cut(tenant->fw, &tenant->log.live, plan);
	tree_cut(tenant->primary, plan);
	catalog_cut(tenant, plan);
	tenant->cut_number = tenant->log.next_number;
}

static struct tenant *decode_identity(struct fw *fw, struct decoder *in)
{
	struct kvssd_tenant info = { 0 };
	struct tenant *tenant = NULL;
	uint32_t lane;
	int err;

	info.nsid = (uint32_t)decode_number(in, fw->tenants.next_nsid - 1);
	decode_text(in, info.name, KVSSD_NAME_MAX);
	decode_text(in, info.key_attr, KVSSD_ATTR_MAX);
	info.mode = (uint32_t)decode_number(in, UINT32_MAX);
	info.weight = (uint32_t)decode_number(in, UINT32_MAX);
	info.quota = decode_number(in, UINT64_MAX);
	lane = (uint32_t)decode_number(in, fw->lane_count - 1);
	if (info.nsid <= KVSSD_ANCHOR_NSID || tenant_from(fw, info.nsid) || lane < LANE_FIRST_LOG ||
	    tenant_check_info(&info))
		err = -KVSSD_SC_DAMAGED;
	else
		err = tenant_add(fw, &info, lane, &tenant);
	if (err)
		decode_fail(in, err);
	return tenant;
}

void tenant_decode(struct fw *fw, struct decoder *state, struct decoder *objects)
{
	struct tenant *tenant = decode_identity(fw, state);

	if (!tenant)
		return;
	tenant->log.next_number = decode_number(state, INT64_MAX);
	if (!tenant->log.next_number)
		decode_fail(state, -KVSSD_SC_DAMAGED);
	tenant->checkpointed_number = tenant->log.next_number;
	tenant->keys = decode_number(state, INT64_MAX);
	tenant->bytes = decode_number(state, INT64_MAX);
	tenant->unsorted_from = decode_number(state, tenant->log.next_number);
	/* The keys' lengths are not stored, but are no more than the records'. */
	if (tenant->unsorted_from && tenant->keys)
		space_hold_for_sort(
			tenant, MIN(tenant->log.next_number - tenant->unsorted_from, tenant->keys),
			(uint32_t)MIN(tenant->bytes / tenant->keys, KVSSD_KEY_MAX));
	tenant->lost_writes = decode_number(state, UINT64_MAX);
	tenant->damaged = decode_number(state, 1);
	segments_decode(tenant, state);
	bitmap_decode(fw, &tenant->log.live, state, objects);
	tree_decode(tenant->primary, state, objects);
	catalog_decode(tenant, state, objects);
}
