// SPDX-License-Identifier: MIT
/*
 * Keeps a folder from growing for ever. Old inventories are removed. A layer that some inventory
 * names is pinned. The layers between it and the next pinned one serve only as its ancestors, so
 * they may be merged into it, which drops their dead records. Then what nothing leads to goes.
 */
#include <errno.h>
#include <stdlib.h>

#include "error.h"
#include "task.h"

struct pins {
	uint64_t *ids; /* rising */
	size_t count;
	/* A damaged file may lead to any layer below this id, so those stay. */
	uint64_t in_doubt;
};

static bool is_pinned(const struct pins *pins, uint64_t id)
{
	return bsearch(&id, pins->ids, pins->count, sizeof(id), compare_numbers);
}

static int add_pins(struct pins *pins, const struct inventory *inventory)
{
	uint64_t *ids =
		reallocarray(pins->ids, pins->count + inventory->header.tenants + 1, sizeof(*ids));

	if (!ids)
		return fail_plainly(-ENOMEM);
	pins->ids = ids;
	for (uint32_t i = 0; i < inventory->header.tenants; i++)
		if (inventory->tenants[i].entry.layer)
			ids[pins->count++] = inventory->tenants[i].entry.layer;
	return 0;
}

static void sort_pins(struct pins *pins)
{
	size_t kept = 1;

	if (!pins->count)
		return;
	qsort(pins->ids, pins->count, sizeof(*pins->ids), compare_numbers);
	for (size_t i = 1; i < pins->count; i++)
		if (pins->ids[i] != pins->ids[kept - 1])
			pins->ids[kept++] = pins->ids[i];
	pins->count = kept;
}

static int read_pins(const struct folder *folder, struct pins *pins)
{
	uint64_t *numbers;
	int count = folder_list_inventories(folder, &numbers), err = count < 0 ? count : 0;

	*pins = (struct pins){ 0 };
	for (int i = 0; !err && i < count; i++) {
		struct inventory inventory;

		err = inventory_read(folder, numbers[i], &inventory) ?: add_pins(pins, &inventory);
		if (err == -EBADMSG) {
			pins->in_doubt = layer_id(numbers[i], UINT32_MAX);
			err = 0;
		}
		inventory_free(&inventory);
	}
	free(numbers);
	sort_pins(pins);
	return err;
}

static int mark_ancestors(const struct folder *folder, struct pins *pins, uint64_t id,
			  const uint64_t *ids, size_t count, bool *needed)
{
	do {
		const uint64_t *found = bsearch(&id, ids, count, sizeof(id), compare_numbers);
		struct layer_header header;
		int err = layer_read_header(folder, id, &header);

		if (found)
			needed[found - ids] = true;
		if (err == -EBADMSG && id > pins->in_doubt)
			pins->in_doubt = id;
		if (err)
			return err == -EBADMSG ? 0 : err;
		id = header.parent;
	} while (id && !is_pinned(pins, id));
	return 0;
}

static int sweep(struct folder *folder, struct pins *pins)
{
	uint64_t *ids;
	int count = folder_list_layers(folder, &ids), err;
	bool *needed;

	if (count < 0)
		return count;
	needed = calloc((size_t)count + 1, sizeof(*needed));
	/* A run that was killed may have left a rename or a removal that is not durable yet. */
	err = needed ? folder_sync(folder) : fail_plainly(-ENOMEM);
	for (size_t i = 0; !err && i < pins->count; i++)
		err = mark_ancestors(folder, pins, pins->ids[i], ids, count, needed);
	for (int i = 0; !err && i < count; i++)
		if (!needed[i] && ids[i] > pins->in_doubt)
			err = folder_remove(folder, layer_name(ids[i]).text);
	free(needed);
	free(ids);
	return err ?: folder_remove(folder, UNFINISHED_NAME);
}

int tidy_sweep(struct task *task)
{
	struct pins pins;
	int err = read_pins(&task->folder, &pins) ?: sweep(&task->folder, &pins);

	free(pins.ids);
	return err;
}

static int copy_chain(struct task *task, struct chain *chain, struct layer_writer *writer)
{
	struct saved_record record;
	uint64_t number;
	int err = 0;

	while (!err && (err = chain_next_death(chain, &number)) > 0)
		err = layer_add_death(writer, number);
	while (!err && (err = chain_next(chain, &record)) > 0)
		err = task_progress(task, NULL) ?: layer_add_record(writer, &record);
	return err;
}

/* The result takes the top layer's place. Records keep their numbers, so its children stay valid. */
static int merge(struct task *task, uint64_t top, uint64_t below, uint64_t dead_bytes)
{
	struct layer_writer writer;
	struct chain chain;
	int err = chain_open(&chain, &task->folder, top, below) ?:
			  layer_create(&writer, &task->folder, UNFINISHED_NAME, top, below,
				       chain.first);

	if (!err) {
		err = copy_chain(task, &chain, &writer);
		writer.header.end = chain.end;
		writer.header.dead_bytes = dead_bytes - chain.passed_bytes;
		err = layer_finish(&writer, err);
		err = err ?: folder_commit(&task->folder, layer_name(top).text);
	}
	chain_close(&chain);
	return err;
}

/*
 * A layer is merged once those above it have added or ended half as much as it holds. So the
 * layers grow geometrically downwards, and a large one is written again only seldom.
 */
static int merge_if_due(struct task *task, const struct pins *pins, uint64_t top)
{
	uint64_t id = top, above = 0, dead_bytes = 0, merged_dead_bytes = 0, below = top;

	do {
		struct layer_header header;
		int err = layer_read_header(&task->folder, id, &header);

		if (err)
			return err;
		dead_bytes += header.dead_bytes;
		if (header.size <= 2 * above) {
			below = header.parent;
			merged_dead_bytes = dead_bytes;
		}
		above += header.size + header.dead_bytes;
		id = header.parent;
	} while (id && !is_pinned(pins, id));
	return below == top ? 0 : merge(task, top, below, merged_dead_bytes);
}

/* 1 if the backup has all that its device had, and 0 if not. */
static int is_complete(const struct folder *folder, uint64_t number)
{
	struct kvssd_backup_info info = { 0 };
	struct inventory inventory;
	int err = inventory_read(folder, number, &inventory);

	if (!err)
		inventory_describe(&inventory, NULL, &info);
	inventory_free(&inventory);
	return err == -EBADMSG ? 0 : err ?: !info.state;
}

/* The newest complete backup stays however old it is, since it may have what later ones lack. */
static int expire(struct folder *folder, uint32_t keep)
{
	uint64_t *numbers;
	int count = folder_list_inventories(folder, &numbers), complete = count;
	int err = count < 0 ? count : 0;

	while (!err && complete--)
		err = is_complete(folder, numbers[complete]);
	err = err < 0 ? err : 0;
	for (int i = 0; !err && i < count - (int)keep; i++)
		if (i != complete)
			err = folder_remove(folder, inventory_name(numbers[i]).text);
	free(numbers);
	return err;
}

int tidy_prune(struct task *task, uint32_t keep)
{
	struct folder *folder = &task->folder;
	struct pins pins = { 0 };
	int err = expire(folder, keep) ?: read_pins(folder, &pins) ?: sweep(folder, &pins);

	for (size_t i = 0; !err && i < pins.count; i++) {
		err = merge_if_due(task, &pins, pins.ids[i]);
		/* A damaged chain stays as it is, until its backups expire. */
		if (err == -EBADMSG)
			err = 0;
	}
	err = err ?: sweep(folder, &pins);
	free(pins.ids);
	return err;
}
