// SPDX-License-Identifier: MIT
/*
 * A restore from a folder. It checks all that it can before it changes anything. Then it fills a
 * draft of each tenant, under a name of its own, and gives them their real names only when all are
 * whole and durable. So a tenant with its real name is never half restored.
 */
#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/util.h"
#include "channel.h"
#include "error.h"
#include "task.h"
#include "restore.h"
#include "units.h"

struct target {
	const struct saved_tenant *saved;
	struct kvssd_tenant settings; /* with the name that it is to have */
	char draft_name[KVSSD_NAME_MAX + 1];
	/* Each of these is an nsid, or 0. */
	uint32_t draft, abandoned_draft, replaced;
	uint64_t draft_reserve; /* the rest comes from the tenant that it replaces */
};

struct rebuild {
	struct task task;
	struct kvssd_device *dev;
	struct inventory inventory;
	struct target *targets;
	uint32_t count;

	/* The draft that is being filled. */
	struct kvssd *kv;
	struct kvssd_batch *batch;
};

/* The checksum keeps long names apart, and no user would choose the result. */
static void name_draft(char draft[KVSSD_NAME_MAX + 1], const char *name)
{
	snprintf(draft, KVSSD_NAME_MAX + 1, "%.36s.restoring-%016" PRIx64, name,
		 backup_checksum(name, strlen(name), 0));
}

/* A backup may have saved an earlier restore's draft, whose name this restore needs. */
static void drop_saved_drafts(struct rebuild *rebuild)
{
	struct inventory *inventory = &rebuild->inventory;
	char draft[KVSSD_NAME_MAX + 1];

	for (uint32_t i = 0; i < inventory->header.tenants;) {
		name_draft(draft, inventory->tenants[i].entry.name);
		if (!inventory_drop(inventory, draft)) {
			i++;
			continue;
		}
		task_note(&rebuild->task, draft, "it is left out, as it was half restored");
		i = 0;
	}
}

static void add_target(struct rebuild *rebuild, const struct saved_tenant *saved)
{
	struct target *target = &rebuild->targets[rebuild->count++];
	const char *name = rebuild->task.options.new_name ?: saved->entry.name;

	target->saved = saved;
	target->settings = settings_to_tenant(&saved->entry);
	memset(target->settings.name, 0, sizeof(target->settings.name));
	memcpy(target->settings.name, name, strlen(name));
	name_draft(target->draft_name, name);
	target->draft_reserve = saved->entry.reserve;
}

static int find_targets(struct rebuild *rebuild)
{
	const struct inventory *inventory = &rebuild->inventory;
	struct kvssd_tenant *tenants;
	int count;

	rebuild->targets = calloc((size_t)inventory->header.tenants + 1, sizeof(struct target));
	if (!rebuild->targets)
		return fail_plainly(-ENOMEM);
	for (uint32_t i = 0; i < inventory->header.tenants; i++)
		if (inventory->tenants[i].entry.layer)
			add_target(rebuild, &inventory->tenants[i]);
	count = kvssd_tenant_list(rebuild->dev, &tenants);
	for (uint32_t i = 0; i < rebuild->count; i++) {
		struct target *target = &rebuild->targets[i];

		for (int j = 0; j < count; j++) {
			if (!strcmp(tenants[j].name, target->draft_name))
				target->abandoned_draft = tenants[j].nsid;
			if (strcmp(tenants[j].name, target->settings.name) != 0)
				continue;
			target->replaced = tenants[j].nsid;
			target->draft_reserve -= MIN(target->draft_reserve, tenants[j].reserve);
		}
	}
	free(tenants);
	return count < 0 ? count : 0;
}

static int check_names(const struct rebuild *rebuild)
{
	for (uint32_t i = 0; i < rebuild->count; i++)
		if (rebuild->targets[i].replaced && !(rebuild->task.options.flags & KVSSD_FORCE))
			return fail(-EEXIST, "the device has a tenant '%s' already",
				    rebuild->targets[i].settings.name);
	return 0;
}

static int check_backup_and_room(struct rebuild *rebuild)
{
	uint64_t needed = 0, freed = 0;
	struct kvssd_device_stat device;
	bool replaces = false;
	int err = 0;

	for (uint32_t i = 0; !err && i < rebuild->count; i++) {
		const struct target *target = &rebuild->targets[i];
		struct kvssd_tenant_stat draft = { 0 };
		uint64_t bytes = 0;

		err = check_saved_tenant(&rebuild->task, target->saved, &bytes);
		if (!err && target->abandoned_draft)
			err = kvssd_tenant_stat(rebuild->dev, target->abandoned_draft, &draft);
		needed += MAX(bytes, target->draft_reserve);
		freed += MAX(draft.used_bytes, draft.tenant.reserve);
		replaces |= target->replaced != 0;
	}
	err = err ?: kvssd_device_stat(rebuild->dev, &device);
	if (err || needed <= device.available_bytes + freed)
		return err;
	return fail(-ENOSPC, "the backup needs at least %s, and the device has %s available%s",
		    format_size(needed).text, format_size(device.available_bytes + freed).text,
		    replaces ? " until the tenants that it replaces are destroyed" : "");
}

/* A device that was full fits into one of its size only if its trees are as small as they get. */
static int write_batch(struct rebuild *rebuild)
{
	size_t written;
	int err = kvssd_write_in_parts(rebuild->kv, rebuild->batch, 0, &written);

	if (err == -ENOSPC)
		err = kvssd_compact(rebuild->kv) ?:
			      kvssd_write_in_parts(rebuild->kv, rebuild->batch, 0, &written);
	kvssd_batch_clear(rebuild->batch);
	return err;
}

static int store_record(void *context, const struct saved_record *record)
{
	struct rebuild *rebuild = context;
	struct kvssd_batch *batch = rebuild->batch;
	int err = task_progress(&rebuild->task, record);

	err = err ?: kvssd_batch_ttl(batch, record->expiry ? KVSSD_TTL_AT(record->expiry) : 0);
	if (!err)
		err = kvssd_batch_put(batch, record->key, record->key_len, record->value,
				      record->value_len, 0);
	return err || !restore_batch_is_full(batch) ? err : write_batch(rebuild);
}

static int fill(struct rebuild *rebuild, const struct saved_tenant *saved)
{
	struct kvssd_batch *batch = rebuild->batch;
	struct kvssd *kv = rebuild->kv;
	struct item item;
	int err = 0;

	for (size_t at = 0; !err && saved_tenant_next_item(saved, &at, &item);) {
		const struct dump_item index = index_of_item(&item);

		if (item.type < ITEM_LOST_KEY)
			err = restore_index(kv, &index);
	}
	/* This comes first, since a full device might refuse it at the end. */
	if (!err && saved->entry.last_serial)
		err = kvssd_batch_ttl(batch, 0) ?:
			      restore_last_serial(kv, batch, saved->entry.last_serial);
	kvssd_batch_clear(batch);
	err = err ?: task_read_tenant(&rebuild->task, &saved->entry, store_record, rebuild);
	return err ?: write_batch(rebuild) ?: kvssd_sync(kv);
}

/* A quota may be below what is stored, and a ttl would apply to all, so a draft has neither. */
static int make_draft(struct rebuild *rebuild, struct target *target)
{
	struct kvssd_tenant draft = { .mode = target->settings.mode,
				      .weight = target->settings.weight,
				      .reserve = target->draft_reserve };
	struct kvssd_tenant_stat stat;
	struct kept_error cause;
	int err;

	memcpy(draft.name, target->draft_name, sizeof(draft.name));
	memcpy(draft.key_attr, target->settings.key_attr, sizeof(draft.key_attr));
	err = kvssd_tenant_create(rebuild->dev, &draft);
	target->draft = draft.nsid;
	err = err ?: kvssd_tenant_open(rebuild->dev, draft.name, O_RDWR, &rebuild->kv);
	if (err)
		return err;
	err = kvssd_stat(rebuild->kv, &stat);
	if (!err && stat.tenant.nsid != draft.nsid)
		err = fail(-EBUSY, "another restore of '%s' has begun", target->settings.name);
	err = err ?: fill(rebuild, target->saved);
	error_keep(&cause);
	kvssd_close_unsynced(rebuild->kv);
	error_put_back(&cause);
	return err;
}

static int make_drafts(struct rebuild *rebuild)
{
	struct kept_error cause;
	int err = kvssd_batch_new(&rebuild->batch);

	for (uint32_t i = 0; !err && i < rebuild->count; i++)
		if (rebuild->targets[i].abandoned_draft)
			err = kvssd_tenant_destroy(rebuild->dev,
						   rebuild->targets[i].abandoned_draft);
	for (uint32_t i = 0; !err && i < rebuild->count; i++)
		err = make_draft(rebuild, &rebuild->targets[i]);
	kvssd_batch_free(rebuild->batch);
	error_keep(&cause);
	for (uint32_t i = 0; err && i < rebuild->count; i++)
		if (rebuild->targets[i].draft)
			(void)kvssd_tenant_destroy(rebuild->dev, rebuild->targets[i].draft);
	error_put_back(&cause);
	return err;
}

/* A tenant that has been renamed since the restore began is not in the way, so it stays. */
static int destroy_replaced(struct rebuild *rebuild, const struct target *target)
{
	struct kvssd_tenant named;
	int err = kvssd_tenant_find(rebuild->dev, target->settings.name, &named);

	if (err)
		return err == -ENOENT ? 0 : err;
	return named.nsid == target->replaced ? kvssd_tenant_destroy(rebuild->dev, named.nsid) : 0;
}

static int publish(struct rebuild *rebuild, const struct target *target)
{
	struct kvssd_tenant settings = target->settings;
	struct kvssd_tenant_stat draft;
	/* Another restore of this name may have destroyed the draft. */
	int err = kvssd_tenant_stat(rebuild->dev, target->draft, &draft);

	if (!err && target->replaced)
		err = destroy_replaced(rebuild, target);
	settings.nsid = target->draft;
	settings.set = KVSSD_SET_QUOTA | KVSSD_SET_RESERVE | KVSSD_SET_TTL | KVSSD_SET_NAME |
		       KVSSD_SET_READ_ONLY;
	return err ?: kvssd_tenant_set(rebuild->dev, &settings);
}

static int prepare(struct rebuild *rebuild, struct kvssd_backup_info *info)
{
	struct task *task = &rebuild->task;
	int err = inventory_find(&task->folder, task->options.number, &rebuild->inventory);

	err = err ?: select_tenants(task, &rebuild->inventory);
	err = err ?: channel_require(&rebuild->dev->channel, KVSSD_HAS_RENAME);
	if (err)
		return err;
	drop_saved_drafts(rebuild);
	err = find_targets(rebuild) ?: check_names(rebuild);
	if (err)
		return err;
	inventory_describe(&rebuild->inventory, NULL, info);
	task_start_stage(task, KVSSD_STAGE_CHECK, info->bytes);
	err = check_backup_and_room(rebuild);
	task_start_stage(task, KVSSD_STAGE_RESTORE, info->bytes);
	return err;
}

static int run(struct rebuild *rebuild, struct kvssd_backup_info *info)
{
	int err = prepare(rebuild, info) ?: make_drafts(rebuild);

	if (err)
		return fail(err, "%s; nothing was restored", kvssd_strerror(err));
	for (uint32_t i = 0; i < rebuild->count; i++) {
		const struct target *target = &rebuild->targets[i];

		err = publish(rebuild, target);
		if (err)
			return fail(err,
				    "%s; only %" PRIu32 " of %" PRIu32
				    " tenants were restored, and '%s' is still named '%s'",
				    kvssd_strerror(err), i, rebuild->count, target->settings.name,
				    target->draft_name);
	}
	task_note_gaps(&rebuild->task, &rebuild->inventory);
	if (!info->state)
		return 0;
	return fail(-EUCLEAN, "backup %" PRIu32 " is restored, but it is incomplete", info->number);
}

int kvssd_backup_restore(struct kvssd_device *dev, const char *folder,
			 const struct kvssd_backup_options *options, struct kvssd_backup_info *info)
{
	struct rebuild rebuild = { .dev = dev };
	int err;

	*info = (struct kvssd_backup_info){ 0 };
	err = task_begin(&rebuild.task, folder, FOLDER_READ, options) ?: run(&rebuild, info);
	free(rebuild.targets);
	inventory_free(&rebuild.inventory);
	task_end(&rebuild.task);
	return err;
}
