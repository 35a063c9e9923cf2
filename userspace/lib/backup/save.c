// SPDX-License-Identifier: MIT
/* A backup of a whole device: each tenant in turn, then the inventory, and then the pruning. */
#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "channel.h"
#include "draft.h"
#include "error.h"
#include "task.h"
#include "kvssd_lineage.h"

#define ATTEMPTS 3 /* at what a change of the tenants can upset */
#define ROUNDS 8 /* of saving the tenants that have come meanwhile */

struct save {
	struct task task;
	struct kvssd_device *dev;
	struct inventory earlier; /* the newest that can be read; empty if there is none */
	bool same_device;
	struct inventory inventory;
	struct kvssd_tenant *listed; /* the device's tenants, as last seen */
	int listed_count;
};

static int read_earlier(struct save *save)
{
	struct inventory_header *header = &save->inventory.header;
	uint64_t *numbers;
	int count = folder_list_inventories(&save->task.folder, &numbers),
	    err = count < 0 ? count : 0;

	header->number = count > 0 ? numbers[count - 1] + 1 : 1;
	if (!header->number)
		err = fail(-EOVERFLOW, "%s has used up its numbers", save->task.folder.path);
	for (; !err && count > 0; count--) {
		err = inventory_read(&save->task.folder, numbers[count - 1], &save->earlier);
		if (err != -EBADMSG)
			break;
		task_note(&save->task, NULL, "%s", kvssd_strerror(err));
		save->task.met_damaged_file = true;
		inventory_free(&save->earlier);
		err = 0;
	}
	free(numbers);
	return err;
}

static int begin(struct save *save)
{
	struct inventory_header *header = &save->inventory.header;
	const struct inventory_header *earlier = &save->earlier.header;
	struct kvssd_device_stat stat;
	int err = kvssd_device_stat(save->dev, &stat) ?: read_earlier(save);

	if (err)
		return err;
	memcpy(header->uuid, stat.uuid, sizeof(header->uuid));
	header->time = task_now();
	header->keep = save->task.options.keep ?: earlier->keep ?: KVSSD_BACKUP_KEEP_DEFAULT;
	save->same_device = !memcmp(earlier->uuid, header->uuid, sizeof(header->uuid));
	if (earlier->number && !save->same_device && !(save->task.options.flags & KVSSD_FORCE))
		return fail(-EXDEV,
			    "%s holds the backups of another device, which new ones would displace",
			    save->task.folder.path);
	save->task.next_layer = layer_id(header->number, 1);
	task_start_stage(&save->task, KVSSD_STAGE_BACKUP, earlier->number ? 0 : stat.bytes);
	return tidy_sweep(&save->task);
}

/* A tenant that is new to the folder may be a restored one, and much like its namesake. */
static const struct saved_tenant *find_base(const struct save *save,
					    const struct kvssd_tenant *tenant, bool *is_own)
{
	const struct saved_tenant *namesake = NULL;

	for (uint32_t i = 0; i < save->earlier.header.tenants; i++) {
		const struct saved_tenant *base = &save->earlier.tenants[i];

		*is_own = save->same_device && base->entry.nsid == tenant->nsid &&
			  base->entry.layer &&
			  kvssd_is_same_tenant(base->entry.name, base->entry.lineage, tenant->name,
					       kvssd_lineage(tenant));
		if (*is_own)
			return base;
		if (base->entry.layer && !strcmp(base->entry.name, tenant->name))
			namesake = base;
	}
	return namesake;
}

/* It follows the nsid, since the tenant may be renamed meanwhile. */
static int open_tenant(struct kvssd_device *dev, uint32_t nsid, struct kvssd **kv)
{
	struct kvssd_tenant_stat stat;
	int err = -ENOENT;

	for (int i = 0; i < ATTEMPTS && err == -ENOENT; i++) {
		kvssd_close(*kv);
		*kv = NULL;
		err = kvssd_tenant_stat(dev, nsid, &stat);
		err = err ?: kvssd_tenant_open(dev, stat.tenant.name, O_RDONLY, kv);
		err = err ?: kvssd_stat(*kv, &stat);
		if (!err && stat.tenant.nsid != nsid)
			err = fail(-ENOENT, "its name keeps changing");
	}
	return err;
}

/* 1 if the device still has it, 0 if not, or an error if the device itself is gone. */
static int still_exists(struct kvssd_device *dev, uint32_t nsid)
{
	struct kvssd_tenant *tenants;
	int count = kvssd_tenant_list(dev, &tenants), found = 0;

	for (int i = 0; i < count; i++)
		found |= tenants[i].nsid == nsid;
	free(tenants);
	return count < 0 ? count : found;
}

static int copy_saved(struct saved_tenant *saved, const struct saved_tenant *base)
{
	struct item item;
	int err = 0;

	saved->entry = base->entry;
	saved->entry.items_len = 0;
	for (size_t at = 0; !err && saved_tenant_next_item(base, &at, &item);)
		err = saved_tenant_add_item(saved, &item);
	return err;
}

/* One tenant's trouble must cost neither the others their backup, nor itself its last good one. */
static int stand_in(const struct kvssd_tenant *tenant, const struct saved_tenant *base,
		    struct saved_tenant *saved)
{
	int err = base ? copy_saved(saved, base) : 0;

	settings_from_tenant(&saved->entry, tenant);
	saved->entry.flags |= SAVED_UNREAD;
	return err;
}

static int save_tenant(struct save *save, const struct kvssd_tenant *tenant)
{
	struct saved_tenant *saved = inventory_add(&save->inventory);
	struct pull_request request = { 0 };
	const struct saved_tenant *base = find_base(save, tenant, &request.base_is_own);
	struct task *task = &save->task;
	struct kept_error cause;
	int err, exists;

	if (!saved)
		return fail_plainly(-ENOMEM);
	request.base = base ? &base->entry : NULL;
	err = open_tenant(save->dev, tenant->nsid, &request.kv);
	err = err ?: pull_tenant(task, &request, saved);
	error_keep(&cause);
	kvssd_close(request.kv);
	/* The list's names differ from each other. Those seen at different times might not. */
	memcpy(saved->entry.name, tenant->name, sizeof(tenant->name));
	if (!err || task->folder.write_failed || task->cancelled)
		return err;
	saved_tenant_clear(saved);
	exists = still_exists(save->dev, tenant->nsid);
	error_put_back(&cause);
	if (exists <= 0) {
		save->inventory.header.tenants--;
		return exists ? err : 0;
	}
	task_note(task, tenant->name, "%s", kvssd_strerror(err));
	return stand_in(tenant, request.base_is_own ? base : NULL, saved);
}

/* The list has only the tenants that this host is granted, but the device counts them all. */
static int list_tenants(struct save *save)
{
	uint32_t *hidden = &save->inventory.header.hidden;

	for (int i = 0; i < ATTEMPTS; i++) {
		struct kvssd_device_stat stat;
		int count = kvssd_device_stat(save->dev, &stat);

		if (count < 0)
			return count;
		free(save->listed);
		count = kvssd_tenant_list(save->dev, &save->listed);
		if (count < 0)
			return count;
		save->listed_count = count;
		*hidden = stat.tenants > (uint32_t)count ? stat.tenants - count : 0;
		if (!*hidden)
			break;
	}
	return 0;
}

/* The saved tenants take their listed names. One that is gone stays, unless its name is taken. */
static void settle_names(struct save *save)
{
	struct inventory *inventory = &save->inventory;

	for (int i = 0; i < save->listed_count; i++) {
		struct saved_tenant *saved = inventory_with_nsid(inventory, save->listed[i].nsid);

		if (!saved)
			continue;
		memcpy(saved->entry.name, save->listed[i].name, sizeof(saved->entry.name));
		saved->entry.lineage = kvssd_lineage(&save->listed[i]);
	}
	for (int i = 0; i < save->listed_count; i++) {
		const struct kvssd_tenant *tenant = &save->listed[i];

		if (!inventory_with_nsid(inventory, tenant->nsid))
			continue;
		for (uint32_t j = inventory->header.tenants; j--;)
			if (inventory->tenants[j].entry.nsid != tenant->nsid &&
			    !strcmp(inventory->tenants[j].entry.name, tenant->name))
				inventory_drop(inventory, &inventory->tenants[j]);
	}
}

/* Returns how many of the listed tenants were new to this backup. */
static int save_newcomers(struct save *save)
{
	int count = 0;

	for (int i = 0; i < save->listed_count; i++) {
		const struct kvssd_tenant *tenant = &save->listed[i];
		int err;

		if (is_draft(tenant->name) || inventory_with_nsid(&save->inventory, tenant->nsid))
			continue;
		err = task_progress(&save->task, NULL) ?: save_tenant(save, tenant);
		if (err)
			return err;
		count++;
	}
	return count;
}

/* A tenant may be replaced by another of its name meanwhile, so one list is not enough. */
static int save_until_steady(struct save *save)
{
	for (int round = 0;; round++) {
		int count = list_tenants(save);

		if (!count && round < ROUNDS)
			count = save_newcomers(save);
		if (count < 0)
			return count;
		settle_names(save);
		if (!count)
			return 0;
	}
}

static bool is_being_replaced(const struct save *save, const char *name)
{
	for (int i = 0; i < save->listed_count; i++)
		if (!strcmp(save->listed[i].name, name) || is_draft_of(save->listed[i].name, name))
			return true;
	return false;
}

/* 1 if the device still has the tenant, but denies it to this host, and 0 if not. */
static int is_hidden(const struct save *save, uint32_t nsid)
{
	struct kvssd_tenant_stat stat;
	int err;

	if (!save->inventory.header.hidden || !save->same_device)
		return 0;
	err = kvssd_tenant_stat(save->dev, nsid, &stat);
	if (err == -EACCES)
		return 1;
	/* This tells a tenant that is gone from a device that is. */
	return err ? still_exists(save->dev, nsid) : 0;
}

static int carry_over(struct save *save, const struct saved_tenant *old, const char *why)
{
	bool is_taken = inventory_named(&save->inventory, old->entry.name);
	struct saved_tenant *saved = inventory_add(&save->inventory);
	int err = saved ? copy_saved(saved, old) : fail_plainly(-ENOMEM);

	if (!saved || err)
		return err;
	saved->entry.flags |= SAVED_UNREAD;
	if (is_taken)
		snprintf(saved->entry.name, sizeof(saved->entry.name), "%.45s.unseen-%" PRIu32,
			 old->entry.name, old->entry.nsid);
	task_note(&save->task, saved->entry.name, "%s", why);
	return 0;
}

/* Pruning may take the earlier backup, so what only that has must not go unnoticed. */
static int account_for(struct save *save, const struct saved_tenant *old)
{
	struct inventory *inventory = &save->inventory;
	const char *name = old->entry.name;
	const struct saved_tenant *saved = inventory_with_nsid(inventory, old->entry.nsid);
	bool has_name = inventory_named(inventory, name);
	int hidden;

	if (!has_name && is_being_replaced(save, name))
		return carry_over(save, old, "it is being replaced or restored");
	if (save->same_device && saved &&
	    kvssd_is_same_tenant(name, old->entry.lineage, saved->entry.name, saved->entry.lineage))
		return 0;
	hidden = saved ? 0 : is_hidden(save, old->entry.nsid);
	if (hidden < 0)
		return hidden;
	if (hidden) {
		inventory->header.hidden--;
		return carry_over(save, old, "this host is not granted it");
	}
	if (!has_name)
		task_note(&save->task, name, "backup %" PRIu32 " has it, and this one does not",
			  save->earlier.header.number);
	return 0;
}

static int save_tenants(struct save *save)
{
	int err = save_until_steady(save);
	uint32_t unread = 0;

	for (uint32_t i = 0; !err && i < save->earlier.header.tenants; i++)
		err = account_for(save, &save->earlier.tenants[i]);
	if (err)
		return err;
	for (int i = 0; i < save->listed_count; i++) {
		const char *name = save->listed[i].name;

		if (!inventory_named(&save->inventory, name))
			task_note(&save->task, name, "it is left out, as it %s",
				  is_draft(name) ? "is half restored" : "came too late");
	}
	task_note_gaps(&save->task, &save->inventory);
	for (uint32_t i = 0; i < save->inventory.header.tenants; i++)
		unread += (save->inventory.tenants[i].entry.flags & SAVED_UNREAD) != 0;
	if (unread && unread == save->inventory.header.tenants)
		return fail(-EIO, "no tenant could be read, so no backup was made");
	return 0;
}

static int conclude(struct save *save, struct kvssd_backup_info *info)
{
	int err = tidy_prune(&save->task, save->inventory.header.keep);

	inventory_describe(&save->inventory, NULL, info);
	if (err)
		return fail(err, "backup %" PRIu32 " is saved, but old ones were not pruned: %s",
			    info->number, kvssd_strerror(err));
	if (info->state)
		return fail(-EUCLEAN, "backup %" PRIu32 " is saved, but it is incomplete",
			    info->number);
	if (save->task.met_damaged_file)
		return fail(-EUCLEAN, "backup %" PRIu32 " is whole, but earlier ones are damaged",
			    info->number);
	return 0;
}

static int run(struct save *save, struct kvssd_backup_info *info)
{
	int err = save_tenants(save) ?: inventory_write(&save->task.folder, &save->inventory);
	struct kept_error cause;

	if (!err)
		return conclude(save, info);
	/* The disk may be full, and what has been written is of no use. */
	error_keep(&cause);
	(void)tidy_sweep(&save->task);
	error_put_back(&cause);
	return err;
}

int kvssd_backup(struct kvssd_device *dev, const char *folder,
		 const struct kvssd_backup_options *options, struct kvssd_backup_info *info)
{
	struct save save = { .dev = dev };
	int err = channel_require(&dev->channel, KVSSD_HAS_BACKUP);

	*info = (struct kvssd_backup_info){ 0 };
	if (err)
		return err;
	err = task_begin(&save.task, folder, FOLDER_WRITE, options);
	if (!err && (save.task.options.number || save.task.options.tenant))
		err = fail(-EINVAL, "a backup takes the next number, and all tenants");
	err = err ?: begin(&save) ?: run(&save, info);
	free(save.listed);
	inventory_free(&save.inventory);
	inventory_free(&save.earlier);
	task_end(&save.task);
	return err;
}
