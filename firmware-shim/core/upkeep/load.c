// SPDX-License-Identifier: MIT
/* Reads the checkpoint that the root names. It trusts nothing that it reads. */
#include "upkeep/upkeep.h"

/* Each page comes from whichever copy has it whole. */
static int read_encoded(struct fw *fw, uint8_t *data, uint32_t pages)
{
	struct blob **blobs = fw->checkpoint_blobs;
	int err = blob_read(&fw->zones, blobs[0], 0, data, pages);

	for (uint32_t i = 0; i < pages; i++) {
		uint8_t *page = data + (size_t)i * BLOB_PAGE;

		if (err && blob_read(&fw->zones, blobs[0], i, page, 1)) {
			int again = blob_read(&fw->zones, blobs[1], i, page, 1);

			if (again)
				return again;
		}
		memmove(data + (size_t)i * BLOB_PAGE_DATA, page, BLOB_PAGE_DATA);
	}
	return 0;
}

/* False if they do not say whose bytes each zone has. */
static bool decode_sections(struct fw *fw, struct decoder *in)
{
	struct stream_position *moved_to = &fw->move_stream_at;
	bool has_owners = false;
	struct decoder body;

	for (uint32_t tag; (tag = decode_section(in, &body));) {
		if (tag == SECTION_BACKED_ZONES) {
			zones_decode_backed(&fw->zones, &body);
		} else if (tag == SECTION_MOVE_STREAM) {
			moved_to->birth = decode_number(&body, fw->zones.next_birth - 1);
			moved_to->zone = (uint32_t)decode_number(&body, UINT32_MAX);
			moved_to->offset = (uint32_t)decode_number(&body, UINT32_MAX);
		} else if (tag == SECTION_FAR_SUPERBLOCK) {
			zones_set_far_zone_aside(&fw->zones);
			fw->has_far_superblock =
				fw->zones.table[FW_FAR_SUPERBLOCK_ZONE].state == ZONE_SUPERBLOCK;
		} else if (tag == SECTION_OWNERS) {
			zones_decode_owners(&fw->zones, &body);
			has_owners = true;
		} else if (tag == SECTION_ERASURE) {
			fw->erasure.owed = (uint32_t)decode_number(&body, ALL_OWNERS);
		} else if (tag == SECTION_SUPERBLOCK_DAMAGED) {
			fw->superblock_damaged = true;
		} else {
			decode_unknown_section(in, tag);
		}
		if (body.error)
			decode_fail(in, body.error);
	}
	return has_owners;
}

/*
 * After the cut, the checkpoint itself was written. Unless the stop was clean, so may anything
 * else have been, to any free zone.
 */
static void assume_owners(struct fw *fw, bool known)
{
	bool clean = fw->roots.current->flags & ROOT_CLEAN;

	for (uint32_t i = ZONE_FIRST_DATA; i < fw->sched.geometry.zone_count; i++)
		if (!known || (!clean && fw->zones.table[i].state == ZONE_FREE))
			fw->zones.table[i].owners = ALL_OWNERS;
	for (uint32_t i = 0; !clean && i < fw->zones.stream_count; i++)
		if (fw->roots.current->streams[i].zone < fw->sched.geometry.zone_count)
			fw->zones.table[fw->roots.current->streams[i].zone].owners = ALL_OWNERS;
	for (int copy = 0; copy < 2; copy++)
		for (uint32_t i = 0; i < fw->checkpoint_blobs[copy]->extent_count; i++)
			fw->zones.table[fw->checkpoint_blobs[copy]->extents[i].zone].owners =
				ALL_OWNERS;
	/* The mount that stopped may have gone on where the last clean one left the move stream. */
	if (!clean && fw->move_stream_at.zone < fw->sched.geometry.zone_count)
		fw->zones.table[fw->move_stream_at.zone].owners = ALL_OWNERS;
}

static int decode(struct fw *fw, struct decoder *state, struct decoder *objects)
{
	fw->tenants.next_nsid = (uint32_t)decode_number(state, INT32_MAX);
	fw->tenants.generation = (uint32_t)decode_number(state, UINT32_MAX);
	fw->dev.space.largest_record = (uint32_t)decode_number(state, RECORD_SIZE_MAX);
	if (fw->tenants.next_nsid <= KVSSD_ANCHOR_NSID)
		return -KVSSD_SC_DAMAGED;
	for (uint32_t count = decode_count(state, KVSSD_TENANTS_MAX);
	     count && !state->error && !objects->error; count--)
		tenant_decode(&fw->tenants, state, objects);
	zones_decode_pool(&fw->zones, state);
	assume_owners(fw, fw->dev.format > 1 && decode_sections(fw, state));
	return objects->error ? objects->error : state->error;
}

int checkpoint_load(struct fw *fw)
{
	const struct root *root = fw->roots.current;
	struct decoder in = { root->data, root->data + root->blobs_len, 0 }, state, objects;
	uint64_t len = (uint64_t)root->state_len + root->objects_len;
	uint32_t pages = (uint32_t)DIV_ROUND_UP(len, BLOB_PAGE_DATA);
	struct clock_mark mark = { 0 };
	uint8_t *data;
	int err;

	if (root->format)
		memcpy(&mark, root->data + ROOT_MARK_AT, sizeof(mark));
	clock_restore(&fw->dev, &mark);
	fw->dev.format = MAX(root->format, 1);
	fw->dev.epoch = root->epoch;
	fw->zones.next_blob = root->next_blob;
	fw->zones.next_birth = root->next_birth;
	fw->dev.space.checkpoint_size = (uint32_t)len;
	fw->checkpoint_blobs[0] = blob_decode(&fw->zones, &in, BLOB_METADATA);
	fw->checkpoint_blobs[1] = blob_decode(&fw->zones, &in, BLOB_MIRROR);
	if (in.error)
		return in.error;
	fw->checkpoint_blobs[0]->fixed = true;
	fw->checkpoint_blobs[1]->fixed = true;
	if (pages != fw->checkpoint_blobs[0]->pages)
		return -KVSSD_SC_DAMAGED;
	data = pages <= fw->sched.heap.size / BLOB_PAGE ?
		       heap_alloc(&fw->sched.heap, (size_t)pages * BLOB_PAGE) :
		       NULL;
	if (!data)
		return -KVSSD_SC_NO_MEMORY;
	state = (struct decoder){ data, data + root->state_len, 0 };
	objects = (struct decoder){ state.end, data + len, 0 };
	err = read_encoded(fw, data, pages);
	if (!err)
		err = decode(fw, &state, &objects);
	heap_free(&fw->sched.heap, data);
	return err;
}
