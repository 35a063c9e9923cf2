// SPDX-License-Identifier: MIT
/* Cutting and writing a checkpoint. device/checkpoint.h says what one is. */
#include "lsm/memtable.h"
#include "lsm/run.h"
#include "tenant/snapshots.h"
#include "upkeep/superblock.h"
#include "upkeep/upkeep.h"

struct checkpoint {
	struct manifest manifest;
	struct stream_position streams[STREAM_MOVE];
	uint64_t next_birth;
	uint32_t state_len;
	uint32_t owners; /* it has some keys and values of each, as bounds */
};

static void encode_sections(struct fw *fw, struct encoder *out)
{
	const struct stream_position *moved_to = &fw->zones.streams[STREAM_MOVE].at;
	struct encoder body = { .heap = out->heap };

	zones_encode_backed(&fw->zones, &body);
	encode_section(out, SECTION_BACKED_ZONES, &body);
	if (fw->dev.state == DEVICE_SEALING && moved_to->zone) {
		body.len = 0;
		encode_number(&body, moved_to->birth);
		encode_number(&body, moved_to->zone);
		encode_number(&body, moved_to->offset);
		encode_section(out, SECTION_MOVE_STREAM, &body);
	}
	body.len = 0;
	zones_encode_owners(&fw->zones, &body);
	encode_section(out, SECTION_OWNERS, &body);
	if (fw->erasure.owed)
		encode_number_section(out, SECTION_ERASURE, fw->erasure.owed);
	if (fw->superblock_damaged)
		encode_number_section(out, SECTION_SUPERBLOCK_DAMAGED, 1);
	if (fw->has_far_superblock)
		encode_number_section(out, SECTION_FAR_SUPERBLOCK, FW_FAR_SUPERBLOCK_ZONE);
	encode_number(out, SECTIONS_END);
	heap_free(body.heap, body.data);
}

/* It never waits, so all that it sees belongs together. */
static void cut(struct fw *fw, struct checkpoint *checkpoint)
{
	struct checkpoints *checkpoints = &fw->dev.checkpoints;
	struct manifest *manifest = &checkpoint->manifest;
	struct encoder *out = &manifest->state;

	encode_number(out, fw->tenants.next_nsid);
	encode_number(out, fw->tenants.generation);
	encode_number(out, fw->dev.space.largest_record);
	encode_number(out, fw->tenants.count);
	for (uint32_t i = 0; i < fw->tenants.count; i++) {
		struct tenant *tenant = fw->tenants.table[i];

		tenant_cut(tenant, manifest);
		checkpoint->owners |= tenant->log.next_number > 1 ? tenant->account.owner : 0;
	}
	/* Its zones drain now, and come free when this one has replaced it. */
	for (int copy = 0; copy < 2; copy++) {
		blob_put(&fw->zones, fw->checkpoint_blobs[copy]);
		fw->checkpoint_blobs[copy] = NULL;
	}
	zones_encode_pool(&fw->zones, out);
	encode_sections(fw, out);

	checkpoint->state_len = out->len;
	checkpoint->next_birth = fw->zones.next_birth;
	for (uint32_t i = 0; i < fw->zones.stream_count; i++)
		checkpoint->streams[i] = fw->zones.streams[i].at;
	checkpoints->cut++;
	checkpoints->log_bytes = 0;
	checkpoints->due = 0;
	checkpoints->wanted = false;
	wake_all(&fw->forest.mergers);
}

static int write_objects(struct fw *fw, const struct manifest *manifest)
{
	struct tree *tree = NULL;
	int err = 0;

	for (uint32_t i = 0; !err && i < manifest->count; i++) {
		const struct manifest_object *object = &manifest->objects[i];

		if (object->kind == MANIFEST_TREE)
			tree = object->object;
		else if (object->kind == MANIFEST_MEMTABLE)
			err = tree_wait_flushed(tree, object->object);
		else if (object->page)
			err = blob_append(&fw->zones, object->object, object->page, 1);
		fiber_tick(&fw->sched, 100);
	}
	return err;
}

static void encode_objects(struct manifest *manifest)
{
	for (uint32_t i = 0; i < manifest->count; i++) {
		const struct manifest_object *object = &manifest->objects[i];

		if (object->kind == MANIFEST_RUN)
			run_encode(&manifest->state, object->object);
		else if (object->kind == MANIFEST_MEMTABLE)
			run_encode(&manifest->state, ((struct memtable *)object->object)->run);
		else if (object->kind == MANIFEST_BLOB)
			blob_encode(&manifest->state, object->object);
	}
}

static int write_copy(struct fw *fw, const struct checkpoint *checkpoint, int copy)
{
	const struct encoder *encoded = &checkpoint->manifest.state;
	uint32_t pages = DIV_ROUND_UP(encoded->len, BLOB_PAGE_DATA);
	uint32_t piece = MIN(pages, fw->sched.limits.table_blocks);
	struct blob *blob = blob_create(&fw->zones, copy ? BLOB_MIRROR : BLOB_METADATA);
	uint8_t *buf = heap_alloc(&fw->sched.heap, (size_t)piece * BLOB_PAGE);
	int err = blob && buf ? 0 : -KVSSD_SC_NO_MEMORY;

	fw->checkpoint_blobs[copy] = blob;
	if (blob) {
		blob->fixed = true;
		blob->owners = checkpoint->owners;
	}
	for (uint32_t at = 0; !err && at < encoded->len;) {
		size_t count = 0;

		for (; count < piece && at < encoded->len; count++, at += BLOB_PAGE_DATA) {
			memset(buf + count * BLOB_PAGE, 0, BLOB_PAGE);
			memcpy(buf + count * BLOB_PAGE, encoded->data + at,
			       MIN(encoded->len - at, BLOB_PAGE_DATA));
		}
		err = blob_append(&fw->zones, blob, buf, (uint32_t)count);
	}
	heap_free(&fw->sched.heap, buf);
	return err;
}

static void push(struct stream *stream)
{
	lock_take(stream->sched, &stream->lock);
	stream_push(stream);
	lock_give(&stream->lock);
}

/* The streams that a sync leaves alone. The move stream has been pushed already. */
static int drain_streams(struct fw *fw)
{
	struct stream *streams = fw->zones.streams;

	push(&streams[STREAM_BLOB]);
	push(&streams[STREAM_MIRROR]);
	stream_drain(&streams[STREAM_BLOB]);
	stream_drain(&streams[STREAM_MIRROR]);
	return stream_drain(&streams[STREAM_MOVE]);
}

static int commit(struct fw *fw, const struct checkpoint *checkpoint, bool clean)
{
	struct root *root = fw->roots.current, *old = heap_alloc(&fw->sched.heap, sizeof(*old));
	struct encoder blobs = { .data = root->data, .capacity = ROOT_MARK_AT };
	int err;

	if (!old)
		return -KVSSD_SC_NO_MEMORY;
	lock_take(&fw->sched, &fw->roots.lock);
	*old = *root;
	memset(root, 0, sizeof(*root));
	root->sequence = old->sequence;
	root->flags = clean ? ROOT_CLEAN : 0;
	root->format = FW_FORMAT_VERSION;
	root->epoch = fw->dev.epoch;
	root->next_birth = checkpoint->next_birth;
	root->next_blob = fw->zones.next_blob;
	root->state_len = checkpoint->state_len;
	root->objects_len = checkpoint->manifest.state.len - checkpoint->state_len;
	for (uint32_t i = 0; i < fw->zones.stream_count; i++)
		root->streams[i] =
			i < STREAM_FIRST_LOG ? fw->zones.streams[i].at : checkpoint->streams[i];
	blob_encode(&blobs, fw->checkpoint_blobs[0]);
	blob_encode(&blobs, fw->checkpoint_blobs[1]);
	root->blobs_len = (uint16_t)blobs.len;
	err = blobs.error ? blobs.error : root_write(fw);
	if (err)
		*root = *old;
	lock_give(&fw->roots.lock);
	heap_free(&fw->sched.heap, old);
	return err;
}

static int write_all(struct fw *fw, struct checkpoint *checkpoint, bool clean)
{
	struct manifest *manifest = &checkpoint->manifest;
	int err = manifest->state.error ? manifest->state.error : write_objects(fw, manifest);
	uint64_t syncs;

	if (err)
		return err;
	fw->dev.space.saving_bitmap_pages = 0;
	push(&fw->zones.streams[STREAM_MOVE]);
	encode_objects(manifest);
	fw->dev.space.checkpoint_size = manifest->state.len;
	err = manifest->state.error;
	for (int copy = 0; !err && copy < 2; copy++)
		err = write_copy(fw, checkpoint, copy);
	if (!err)
		err = drain_streams(fw);
	syncs = fw->logs.syncs_started;
	err = err ?: log_sync(&fw->logs);
	if (err)
		return err;
	/* All that the root names is durable before the root is written. A new sync has seen to that. */
	if (fw->logs.syncs_ended <= syncs)
		err = io_run(&fw->sched, FW_IO_FLUSH, 0, 0, 0, NULL);
	return err ? device_fail(&fw->dev, err) : commit(fw, checkpoint, clean);
}

static void release_tenant(struct tenant *tenant, bool durable)
{
	if (durable)
		tenant->checkpointed_number = tenant->cut_number;
	tenant_put(tenant);
}

/* Backwards, so that a tenant outlasts its trees. */
static void release(struct fw *fw, struct manifest *manifest, bool durable)
{
	for (uint32_t i = 0; i < fw->tenants.count; i++) {
		bitmap_checkpoint_ended(&fw->logs, &fw->tenants.table[i]->log.live, durable);
		savepoints_checkpoint_ended(&fw->tenants.table[i]->log, durable);
	}
	while (manifest->count--) {
		struct manifest_object *object = &manifest->objects[manifest->count];

		if (object->kind == MANIFEST_TENANT) {
			release_tenant(object->object, durable);
		} else if (object->kind == MANIFEST_TREE) {
			tree_put(object->object);
		} else if (object->kind == MANIFEST_RUN) {
			run_put(&fw->zones, object->object);
		} else if (object->kind == MANIFEST_MEMTABLE) {
			memtable_put(&fw->forest, object->object);
		} else {
			if (((struct blob *)object->object)->kind == BLOB_METADATA)
				heap_free(&fw->sched.heap, object->page);
			blob_put(&fw->zones, object->object);
		}
	}
	heap_free(&fw->sched.heap, manifest->objects);
	heap_free(&fw->sched.heap, manifest->state.data);
}

int checkpoint_write(struct fw *fw)
{
	struct checkpoints *checkpoints = &fw->dev.checkpoints;
	struct checkpoint checkpoint = { .manifest.state.heap = &fw->sched.heap };
	bool clean = fw->dev.state == DEVICE_SEALING;
	int err = superblock_upgrade(fw);

	checkpoints->cutting = true;
	while (checkpoints->changers)
		wait_on(&fw->sched, &checkpoints->gate);
	cut(fw, &checkpoint);
	checkpoints->cutting = false;
	wake_all(&checkpoints->gate);

	err = err ?: fw->sched.write_error ?: write_all(fw, &checkpoint, clean);
	fw->dev.space.saving_bitmap_pages = 0;
	release(fw, &checkpoint.manifest, !err);
	zones_checkpoint_ended(&fw->zones, err ? 0 : checkpoints->cut);
	if (!err) {
		checkpoints->durable = checkpoints->cut;
		checkpoints->committed++;
		fw->dev.format = FW_FORMAT_VERSION;
		for (uint32_t i = 0; i < fw->tenants.count; i++) {
			release_kick(fw->tenants.table[i]);
			compact_if_due(fw->tenants.table[i]);
		}
		wake_all(&fw->forest.mergers);
	}
	/* Memory comes free by itself. Another try without zones would only use up the last. */
	if (err == -KVSSD_SC_NO_MEMORY)
		checkpoint_schedule(&fw->dev);
	checkpoints->ended = checkpoints->cut;
	checkpoints->error = err;
	wake_all(&checkpoints->done);
	return err;
}
