// SPDX-License-Identifier: MIT
#include "fw.h"
#include "lsm/forest.h"
#include "lsm/memtable.h"
#include "lsm/run.h"

struct checkpoint {
	struct checkpoint_plan plan;
	struct lane_position lanes[LANES_MAX];
	uint64_t next_birth;
	uint32_t state_len;
};

bool plan_add(struct checkpoint_plan *plan, enum plan_kind kind, void *object, void *page)
{
	if (!plan->state.error)
		plan->state.error = heap_grow(plan->state.heap, &plan->objects, &plan->capacity,
					      plan->count + 1, sizeof(*plan->objects));
	if (plan->state.error)
		return false;
	plan->objects[plan->count++] = (struct plan_object){ kind, object, page };
	return true;
}

/* It never waits, so all that it sees belongs together. */
static void cut(struct fw *fw, struct checkpoint *checkpoint)
{
	struct checkpoints *checkpoints = &fw->checkpoints;
	struct checkpoint_plan *plan = &checkpoint->plan;
	struct encoder *out = &plan->state;

	encode_number(out, fw->tenants.next_nsid);
	encode_number(out, fw->tenants.generation);
	encode_number(out, fw->space.largest_record);
	encode_number(out, fw->tenants.count);
	for (uint32_t i = 0; i < fw->tenants.count; i++)
		tenant_cut(fw->tenants.table[i], plan);
	/* Its zones drain now, and come free when this one has replaced it. */
	for (int copy = 0; copy < 2; copy++) {
		blob_put(fw, checkpoints->blobs[copy]);
		checkpoints->blobs[copy] = NULL;
	}
	zones_encode_pool(fw, out, space_pool_target(fw));

	checkpoint->state_len = out->len;
	checkpoint->next_birth = fw->zones.next_birth;
	for (uint32_t i = 0; i < fw->lane_count; i++)
		checkpoint->lanes[i] = fw->lanes[i].at;
	checkpoints->cut++;
	checkpoints->log_bytes = 0;
	checkpoints->wanted = false;
	wake_all(&fw->forest.mergers);
}

static int write_objects(struct fw *fw, const struct checkpoint_plan *plan)
{
	struct tree *tree = NULL;
	int err = 0;

	for (uint32_t i = 0; !err && i < plan->count; i++) {
		const struct plan_object *object = &plan->objects[i];

		if (object->kind == PLAN_TREE)
			tree = object->object;
		else if (object->kind == PLAN_MEMTABLE)
			err = tree_wait_flushed(tree, object->object);
		else if (object->page)
			err = blob_append(fw, object->object, object->page, 1);
		fiber_tick(fw, 100);
	}
	return err;
}

static void encode_objects(struct checkpoint_plan *plan)
{
	for (uint32_t i = 0; i < plan->count; i++) {
		const struct plan_object *object = &plan->objects[i];

		if (object->kind == PLAN_RUN)
			run_encode(&plan->state, object->object);
		else if (object->kind == PLAN_MEMTABLE)
			run_encode(&plan->state, ((struct memtable *)object->object)->run);
		else if (object->kind == PLAN_BLOB)
			blob_encode(&plan->state, object->object);
	}
}

static int write_copy(struct fw *fw, const struct encoder *encoded, int copy)
{
	uint32_t pages = DIV_ROUND_UP(encoded->len, BLOB_PAGE_DATA);
	uint32_t piece = MIN(pages, fw->limits.table_blocks);
	struct blob *blob = blob_create(fw, copy ? BLOB_MIRROR : BLOB_METADATA);
	uint8_t *buf = heap_alloc(&fw->heap, (size_t)piece * BLOB_PAGE);
	int err = blob && buf ? 0 : -KVSSD_SC_NO_MEMORY;

	fw->checkpoints.blobs[copy] = blob;
	for (uint32_t at = 0; !err && at < encoded->len;) {
		size_t count = 0;

		for (; count < piece && at < encoded->len; count++, at += BLOB_PAGE_DATA) {
			memset(buf + count * BLOB_PAGE, 0, BLOB_PAGE);
			memcpy(buf + count * BLOB_PAGE, encoded->data + at,
			       MIN(encoded->len - at, BLOB_PAGE_DATA));
		}
		err = blob_append(fw, blob, buf, (uint32_t)count);
	}
	heap_free(&fw->heap, buf);
	return err;
}

static int drain_blob_lanes(struct fw *fw)
{
	for (struct lane *lane = fw->lanes; lane < fw->lanes + LANE_FIRST_LOG; lane++) {
		lock_take(fw, &lane->lock);
		lane_push(lane);
		lock_give(&lane->lock);
	}
	for (struct lane *lane = fw->lanes; lane < fw->lanes + LANE_FIRST_LOG; lane++)
		lane_drain(lane);
	return fw->failed;
}

static int commit(struct fw *fw, const struct checkpoint *checkpoint, bool clean)
{
	struct root *root = fw->roots.current, *old = heap_alloc(&fw->heap, sizeof(*old));
	struct encoder blobs = { .data = root->data, .capacity = ROOT_DATA_MAX };
	int err;

	if (!old)
		return -KVSSD_SC_NO_MEMORY;
	*old = *root;
	memset(root, 0, sizeof(*root));
	root->sequence = old->sequence;
	root->flags = clean ? ROOT_CLEAN : 0;
	root->epoch = fw->epoch;
	root->next_birth = checkpoint->next_birth;
	root->next_blob = fw->next_blob;
	root->state_len = checkpoint->state_len;
	root->objects_len = checkpoint->plan.state.len - checkpoint->state_len;
	for (uint32_t i = 0; i < fw->lane_count; i++)
		root->lanes[i] = i < LANE_FIRST_LOG ? fw->lanes[i].at : checkpoint->lanes[i];
	blob_encode(&blobs, fw->checkpoints.blobs[0]);
	blob_encode(&blobs, fw->checkpoints.blobs[1]);
	root->blobs_len = blobs.len;
	err = blobs.error ? blobs.error : root_write(fw);
	if (err)
		*root = *old;
	heap_free(&fw->heap, old);
	return err;
}

static int write_all(struct fw *fw, struct checkpoint *checkpoint, bool clean)
{
	struct checkpoint_plan *plan = &checkpoint->plan;
	int err = plan->state.error ? plan->state.error : write_objects(fw, plan);

	if (!err)
		err = log_sync(fw);
	if (err)
		return err;
	encode_objects(plan);
	fw->checkpoints.size = plan->state.len;
	err = plan->state.error;
	for (int copy = 0; !err && copy < 2; copy++)
		err = write_copy(fw, &plan->state, copy);
	if (!err)
		err = drain_blob_lanes(fw);
	if (err)
		return err;
	/* All that the root names is durable before the root is written. */
	err = io_run(fw, FW_IO_FLUSH, 0, 0, 0, NULL);
	return err ? fw_fail(fw, err) : commit(fw, checkpoint, clean);
}

static void release_tenant(struct tenant *tenant, bool durable)
{
	if (durable)
		tenant->checkpointed_number = tenant->cut_number;
	tenant_put(tenant);
}

/* Backwards, so that a tenant outlasts its trees. */
static void release(struct fw *fw, struct checkpoint_plan *plan, bool durable)
{
	for (uint32_t i = 0; i < fw->tenants.count; i++)
		bitmap_checkpoint_ended(fw, &fw->tenants.table[i]->log.live, durable);
	while (plan->count--) {
		struct plan_object *object = &plan->objects[plan->count];

		if (object->kind == PLAN_TENANT) {
			release_tenant(object->object, durable);
		} else if (object->kind == PLAN_TREE) {
			tree_put(object->object);
		} else if (object->kind == PLAN_RUN) {
			run_put(fw, object->object);
		} else if (object->kind == PLAN_MEMTABLE) {
			memtable_put(fw, object->object);
		} else {
			if (((struct blob *)object->object)->kind == BLOB_METADATA)
				heap_free(&fw->heap, object->page);
			blob_put(fw, object->object);
		}
	}
	heap_free(&fw->heap, plan->objects);
	heap_free(&fw->heap, plan->state.data);
}

int checkpoint_write(struct fw *fw, bool clean)
{
	struct checkpoints *checkpoints = &fw->checkpoints;
	struct checkpoint checkpoint = { .plan.state.heap = &fw->heap };
	int err;

	checkpoints->cutting = true;
	while (checkpoints->changers)
		wait_on(fw, &checkpoints->gate);
	collector_before_cut(fw);
	cut(fw, &checkpoint);
	checkpoints->cutting = false;
	wake_all(&checkpoints->gate);

	err = fw->failed ? fw->failed : write_all(fw, &checkpoint, clean);
	release(fw, &checkpoint.plan, !err);
	zones_checkpoint_ended(fw, err ? 0 : checkpoints->cut);
	if (!err) {
		checkpoints->durable = checkpoints->cut;
		checkpoints->committed++;
		fw->recovering = false;
		wake_all(&fw->forest.mergers);
	}
	checkpoints->ended = checkpoints->cut;
	checkpoints->error = err;
	wake_all(&checkpoints->done);
	return err;
}
