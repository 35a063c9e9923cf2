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

static void decode_sections(struct fw *fw, struct decoder *in)
{
	struct stream_position *moved_to = &fw->move_stream_at;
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
		} else {
			decode_unknown_section(in, tag);
		}
		if (body.error)
			decode_fail(in, body.error);
	}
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
	if (fw->dev.format > 1)
		decode_sections(fw, state);
	return objects->error ? objects->error : state->error;
}

int checkpoint_load(struct fw *fw)
{
	const struct root *root = fw->roots.current;
	struct decoder in = { root->data, root->data + root->blobs_len, 0 }, state, objects;
	uint64_t len = (uint64_t)root->state_len + root->objects_len;
	uint32_t pages = (uint32_t)DIV_ROUND_UP(len, BLOB_PAGE_DATA);
	uint8_t *data;
	int err;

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
