// SPDX-License-Identifier: MIT
/* A backup of a whole device: each tenant in turn, then the inventory, and then the pruning. */
#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "channel.h"
#include "error.h"
#include "task.h"
#include "kvssd_lineage.h"

#define ATTEMPTS 3 /* at what a change of the tenants can upset */

struct save {
	struct task task;
	struct kvssd_device *dev;
	struct inventory earlier; /* the newest that can be read; empty if there is none */
	bool same_device;
	struct inventory inventory;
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

/* One tenant's trouble must cost neither the others their backup, nor itself its last good one. */
static int stand_in(const struct kvssd_tenant *tenant, const struct saved_tenant *base,
		    struct saved_tenant *saved)
{
	struct item item;
	int err = 0;

	if (base)
		saved->entry = base->entry;
	saved->entry.items_len = 0;
	for (size_t at = 0; !err && base && saved_tenant_next_item(base, &at, &item);)
		err = saved_tenant_add_item(saved, &item);
	settings_from_tenant(&saved->entry, tenant);
	saved->entry.flags |= SAVED_UNREAD;
	return err;
}

static int save_tenant(struct save *save, const struct kvssd_tenant *tenant)
{
	struct saved_tenant *saved = &save->inventory.tenants[save->inventory.header.tenants++];
	struct pull_request request = { 0 };
	const struct saved_tenant *base = find_base(save, tenant, &request.base_is_own);
	struct task *task = &save->task;
	struct kept_error cause;
	int err, exists;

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
static int list_tenants(struct kvssd_device *dev, struct kvssd_tenant **tenants, uint32_t *hidden)
{
	for (int i = 1;; i++) {
		struct kvssd_device_stat stat;
		int count = kvssd_device_stat(dev, &stat);

		if (count >= 0)
			count = kvssd_tenant_list(dev, tenants);
		if (count < 0)
			return count;
		*hidden = stat.tenants > (uint32_t)count ? stat.tenants - count : 0;
		if (!*hidden || i == ATTEMPTS)
			return count;
		free(*tenants);
	}
}

static int save_tenants(struct save *save)
{
	struct kvssd_tenant *tenants;
	int count = list_tenants(save->dev, &tenants, &save->inventory.header.hidden), err = 0;
	uint32_t unread = 0;

	if (count < 0)
		return count;
	save->inventory.tenants = calloc((size_t)count + 1, sizeof(*save->inventory.tenants));
	if (!save->inventory.tenants)
		err = fail_plainly(-ENOMEM);
	for (int i = 0; !err && i < count; i++)
		err = task_progress(&save->task, NULL) ?: save_tenant(save, &tenants[i]);
	free(tenants);
	if (err)
		return err;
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
	inventory_free(&save.inventory);
	inventory_free(&save.earlier);
	task_end(&save.task);
	return err;
}
