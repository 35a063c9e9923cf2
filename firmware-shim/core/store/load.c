// SPDX-License-Identifier: MIT
/* Reads the checkpoint that the root names. It trusts nothing that it reads. */
#include "fw.h"
#include "lsm/forest.h"

/* Each page comes from whichever copy has it whole. */
static int read_encoded(struct fw *fw, uint8_t *data, uint32_t pages)
{
	struct blob **blobs = fw->checkpoints.blobs;
	int err = blob_read(fw, blobs[0], 0, data, pages);

	for (uint32_t i = 0; i < pages; i++) {
		uint8_t *page = data + (size_t)i * BLOB_PAGE;

		if (err && blob_read(fw, blobs[0], i, page, 1)) {
			int again = blob_read(fw, blobs[1], i, page, 1);

			if (again)
				return again;
		}
		memmove(data + (size_t)i * BLOB_PAGE_DATA, page, BLOB_PAGE_DATA);
	}
	return 0;
}

static int decode(struct fw *fw, struct decoder *state, struct decoder *objects)
{
	fw->tenants.next_nsid = (uint32_t)decode_number(state, INT32_MAX);
	fw->tenants.generation = (uint32_t)decode_number(state, UINT32_MAX);
	fw->space.largest_record = (uint32_t)decode_number(state, RECORD_SIZE_MAX);
	if (fw->tenants.next_nsid <= KVSSD_ANCHOR_NSID)
		return -KVSSD_SC_DAMAGED;
	for (uint32_t count = decode_count(state, KVSSD_TENANTS_MAX);
	     count && !state->error && !objects->error; count--)
		tenant_decode(fw, state, objects);
	zones_decode_pool(fw, state);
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

	fw->epoch = root->epoch;
	fw->next_blob = root->next_blob;
	fw->zones.next_birth = root->next_birth;
	fw->checkpoints.size = (uint32_t)len;
	fw->checkpoints.blobs[0] = blob_decode(fw, &in, BLOB_METADATA);
	fw->checkpoints.blobs[1] = blob_decode(fw, &in, BLOB_MIRROR);
	if (in.error)
		return in.error;
	if (pages != fw->checkpoints.blobs[0]->pages)
		return -KVSSD_SC_DAMAGED;
	data = pages <= fw->heap.size / BLOB_PAGE ?
		       heap_alloc(&fw->heap, (size_t)pages * BLOB_PAGE) :
		       NULL;
	if (!data)
		return -KVSSD_SC_NO_MEMORY;
	state = (struct decoder){ data, data + root->state_len, 0 };
	objects = (struct decoder){ state.end, data + len, 0 };
	err = read_encoded(fw, data, pages);
	if (!err)
		err = decode(fw, &state, &objects);
	heap_free(&fw->heap, data);
	return err;
}
