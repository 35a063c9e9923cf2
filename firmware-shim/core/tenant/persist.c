// SPDX-License-Identifier: MIT
/* A tenant's part of a checkpoint. */
#include "log/savepoint.h"
#include "tenant/room.h"

enum tenant_section {
	SECTION_RESERVE = 1,
	SECTION_SORT_BYTES = 2,
	SECTION_LAST_SERIAL = 4,
	SECTION_TTL = 9,
	SECTION_EXPIRY = 11, /* the expiry tree follows the last section */
	SECTION_STANDING = 13, /* read_only, and the lineage */
	SECTION_SAVEPOINTS = 21, /* and they follow that */
};

static void encode_expiry(struct tenant *tenant, struct encoder *out)
{
	uint8_t room[2 * VARINT_MAX];
	struct encoder body = { .data = room, .capacity = sizeof(room) };

	encode_number(&body, tenant->log.expiring);
	encode_number(&body, tenant->expiry.next);
	encode_section(out, SECTION_EXPIRY, &body);
}

static void encode_standing(const struct kvssd_tenant *info, struct encoder *out)
{
	uint8_t room[3 * VARINT_MAX];
	struct encoder body = { .data = room, .capacity = sizeof(room) };

	encode_number(&body, info->read_only);
	encode_number(&body, info->rename_id);
	encode_number(&body, info->first_name_hash);
	encode_section(out, SECTION_STANDING, &body);
}

static void encode_savepoints(struct tenant *tenant, struct encoder *out)
{
	uint8_t room[6 * VARINT_MAX];
	struct encoder body = { .data = room, .capacity = sizeof(room) };

	savepoints_encode_head(&tenant->log, &body);
	encode_section(out, SECTION_SAVEPOINTS, &body);
}

static void cut_expiry_tree(struct tenant *tenant, struct manifest *manifest)
{
	if (tenant->expiry.tree) {
		tree_cut(tenant->expiry.tree, manifest);
		return;
	}
	/* As a tree with no dead entries and no runs. */
	encode_number(&manifest->state, 0);
	encode_number(&manifest->state, 0);
}

void tenant_cut(struct tenant *tenant, struct manifest *manifest)
{
	const struct kvssd_tenant *info = &tenant->info;
	struct encoder *out = &manifest->state;

	tenant->account.refs += manifest_add(manifest, MANIFEST_TENANT, tenant, NULL);
	encode_number(out, info->nsid);
	encode_bytes(out, info->name, text_length(info->name, KVSSD_NAME_MAX));
	encode_bytes(out, info->key_attr, text_length(info->key_attr, KVSSD_ATTR_MAX));
	encode_number(out, info->mode);
	encode_number(out, info->weight);
	encode_number(out, info->quota);
	encode_number(out, tenant->log.stream->id);
	encode_number(out, tenant->log.next_number);
	encode_number(out, tenant->log.keys);
	encode_number(out, tenant->log.bytes);
	encode_number(out, tenant->log.unsorted_from);
	encode_number(out, tenant->lost_writes);
	encode_number(out, tenant->log.damaged);
	savepoints_trim(&tenant->log);
	segments_trim(&tenant->log);
	segments_encode(&tenant->log, out);
	bitmap_cut(tenant->tenants->logs, &tenant->log.live, NULL, 0, manifest);
	tree_cut(tenant->primary.tree, manifest);
	catalog_cut(tenant, manifest);
	if (info->reserve)
		encode_number_section(out, SECTION_RESERVE, info->reserve);
	if (tenant->sort_bytes)
		encode_number_section(out, SECTION_SORT_BYTES, tenant->sort_bytes);
	if (tenant->log.last_serial)
		encode_number_section(out, SECTION_LAST_SERIAL, tenant->log.last_serial);
	if (info->ttl)
		encode_number_section(out, SECTION_TTL, info->ttl);
	if (tenant->expiry.next)
		encode_expiry(tenant, out);
	if (info->read_only || info->rename_id)
		encode_standing(info, out);
	if (tenant->log.savepoints.last_id)
		encode_savepoints(tenant, out);
	encode_number(out, SECTIONS_END);
	if (tenant->expiry.next)
		cut_expiry_tree(tenant, manifest);
	if (tenant->log.savepoints.last_id)
		savepoints_cut(&tenant->log, manifest);
	tenant->cut_number = tenant->log.next_number;
}

static struct tenant *decode_identity(struct tenants *tenants, struct decoder *in)
{
	struct kvssd_tenant info = { 0 };
	struct tenant *tenant = NULL;
	uint32_t stream;
	int err;

	info.nsid = (uint32_t)decode_number(in, tenants->next_nsid - 1);
	decode_text(in, info.name, KVSSD_NAME_MAX);
	decode_text(in, info.key_attr, KVSSD_ATTR_MAX);
	info.mode = (uint32_t)decode_number(in, UINT32_MAX);
	info.weight = (uint32_t)decode_number(in, UINT32_MAX);
	info.quota = decode_number(in, UINT64_MAX);
	stream = (uint32_t)decode_number(in, tenants->zones->stream_count - 1);
	if (info.nsid <= KVSSD_ANCHOR_NSID || tenant_from(tenants, info.nsid) ||
	    stream < STREAM_FIRST_LOG || tenant_check_info(&info))
		err = -KVSSD_SC_DAMAGED;
	else
		err = tenant_add(tenants, &info, stream, &tenant);
	if (err)
		decode_fail(in, err);
	return tenant;
}

static void decode_expiry(struct tenant *tenant, struct decoder *body)
{
	log_set_expiring(&tenant->log, decode_number(body, tenant->log.keys));
	tenant->expiry.next = decode_number(body, INT64_MAX);
	if (!tenant->expiry.next)
		decode_fail(body, -KVSSD_SC_DAMAGED);
	else if (expiry_prepare(tenant))
		decode_fail(body, -KVSSD_SC_NO_MEMORY);
}

static void decode_standing(struct kvssd_tenant *info, struct decoder *body)
{
	info->read_only = (uint8_t)decode_number(body, 1);
	info->rename_id = (uint16_t)decode_number(body, UINT16_MAX);
	info->first_name_hash = (uint32_t)decode_number(body, info->rename_id ? UINT32_MAX : 0);
}

static void decode_sections(struct tenant *tenant, struct decoder *in)
{
	struct kvssd_tenant info = tenant->info;
	struct decoder body;

	for (uint32_t tag; (tag = decode_section(in, &body));) {
		if (tag == SECTION_RESERVE)
			info.reserve = decode_number(&body, INT64_MAX / KVSSD_TENANTS_MAX);
		else if (tag == SECTION_SORT_BYTES && tenant->log.unsorted_from)
			room_hold_for_sort(tenant,
					   decode_number(&body, INT64_MAX / KVSSD_TENANTS_MAX));
		else if (tag == SECTION_LAST_SERIAL)
			tenant->log.last_serial = decode_number(&body, INT64_MAX);
		else if (tag == SECTION_TTL)
			info.ttl = decode_number(&body, KVSSD_TTL_MAX);
		else if (tag == SECTION_EXPIRY)
			decode_expiry(tenant, &body);
		else if (tag == SECTION_STANDING)
			decode_standing(&info, &body);
		else if (tag == SECTION_SAVEPOINTS)
			savepoints_decode_head(&tenant->log, &body);
		else
			decode_unknown_section(in, tag);
		if (body.error)
			decode_fail(in, body.error);
	}
	tenant->info.rename_id = info.rename_id;
	tenant->info.first_name_hash = info.first_name_hash;
	tenant_configure(tenant, &info);
}

/* Format 1 did not store them. The keys are no longer than their records. */
static void estimate_sort_bytes(struct tenant *tenant)
{
	const struct log *log = &tenant->log;
	uint32_t key_len = (uint32_t)MIN(log->bytes / log->keys, KVSSD_KEY_MAX);

	room_hold_for_sort(tenant, MIN(log->next_number - log->unsorted_from, log->keys) *
					   primary_entry_bytes(&tenant->primary, key_len));
}

/* No host could drop a snapshot whose name it cannot send. */
static void decode_savepoints(struct log *log, struct decoder *state, struct decoder *objects)
{
	savepoints_decode(log, state, objects);
	for_each_savepoint(savepoint, log)
		if (savepoint->id && !name_is_valid(savepoint->name))
			decode_fail(state, -KVSSD_SC_DAMAGED);
}

void tenant_decode(struct tenants *tenants, struct decoder *state, struct decoder *objects)
{
	struct tenant *tenant = decode_identity(tenants, state);
	const struct fw_geometry *geometry = &tenants->sched->geometry;
	uint64_t keys, capacity = (uint64_t)geometry->zone_count * geometry->zone_size;
	struct account *payer;

	if (!tenant)
		return;
	tenant->log.next_number = decode_number(state, INT64_MAX);
	if (!tenant->log.next_number)
		decode_fail(state, -KVSSD_SC_DAMAGED);
	tenant->checkpointed_number = tenant->log.next_number;
	keys = decode_number(state, capacity);
	log_set_counts(&tenant->log, keys, decode_number(state, capacity));
	tenant->log.unsorted_from = decode_number(state, tenant->log.next_number);
	tenant->lost_writes = decode_number(state, UINT64_MAX);
	tenant->log.damaged = decode_number(state, 1);
	segments_decode(&tenant->log, state);
	bitmap_decode(tenants->logs, &tenant->log.live, NULL, 0, state, objects);
	/* A table takes its owner from the fiber's account. */
	payer = fiber_charge(tenants->sched, &tenant->account);
	tree_decode(tenant->primary.tree, state, objects);
	catalog_decode(tenant, state, objects);
	if (tenant->dev->format > 1)
		decode_sections(tenant, state);
	else if (tenant->log.unsorted_from && tenant->log.keys)
		estimate_sort_bytes(tenant);
	if (tenant->expiry.tree)
		tree_decode(tenant->expiry.tree, state, objects);
	fiber_charge(tenants->sched, payer);
	if (tenant->log.savepoints.last_id)
		decode_savepoints(&tenant->log, state, objects);
	if (tenant->log.unsorted_from && !state->error)
		room_hold_for_trees(tenant);
}
