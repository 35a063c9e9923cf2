// SPDX-License-Identifier: MIT
/* Listing and checking backups, which needs no device. */
#include <errno.h>
#include <inttypes.h>
#include <search.h>
#include <stdlib.h>
#include <string.h>

#include "error.h"
#include "task.h"
#include "restore.h"

#define RECORD_OVERHEAD_MIN 15U /* on a device, without its entry in the key tree */

struct check {
	struct task *task;
	uint64_t now, live_bytes;
};

static int count_record(void *context, const struct saved_record *record)
{
	struct check *check = context;

	if (!record->expiry || record->expiry > check->now)
		check->live_bytes += RECORD_OVERHEAD_MIN + record->key_len + record->value_len;
	return task_progress(check->task, record);
}

int check_saved_tenant(struct task *task, const struct saved_tenant *tenant, uint64_t *live_bytes)
{
	struct check check = { task, task_now(), 0 };
	struct item item;
	int err;

	for (size_t at = 0; saved_tenant_next_item(tenant, &at, &item);) {
		const struct dump_item index = index_of_item(&item);

		/* The checksums hold, so it is in a later syntax. */
		if (item.type < ITEM_LOST_KEY && restore_check_index(&index))
			return fail(-EPROTONOSUPPORT, "an index of '%s' needs a newer kvssd",
				    tenant->entry.name);
	}
	err = tenant->entry.layer ? task_read_tenant(task, &tenant->entry, count_record, &check) :
				    0;
	*live_bytes += check.live_bytes;
	return err;
}

int select_tenants(const struct task *task, struct inventory *inventory)
{
	const char *name = task->options.tenant;
	uint32_t kept = 0;

	if (!name)
		return 0;
	for (uint32_t i = 0; i < inventory->header.tenants; i++) {
		if (!strcmp(inventory->tenants[i].entry.name, name))
			inventory->tenants[kept++] = inventory->tenants[i];
		else
			free(inventory->tenants[i].items);
	}
	inventory->header.tenants = kept;
	inventory->header.hidden = 0;
	return kept ? 0 :
		      fail(-ENOENT, "backup %" PRIu32 " in %s has no tenant '%s'",
			   inventory->header.number, task->folder.path, name);
}

static int verify(struct task *task, const struct inventory *inventory,
		  struct kvssd_backup_info *info)
{
	uint64_t unused = 0;

	inventory_describe(inventory, NULL, info);
	task_start_stage(task, KVSSD_STAGE_CHECK, info->bytes);
	for (uint32_t i = 0; i < inventory->header.tenants; i++) {
		const struct saved_tenant *tenant = &inventory->tenants[i];
		int err = check_saved_tenant(task, tenant, &unused);

		if (err && err != -EBADMSG)
			return err;
		if (err) {
			task_note(task, tenant->entry.name, "%s", kvssd_strerror(err));
			info->state = KVSSD_BACKUP_DAMAGED;
		}
	}
	task_note_gaps(task, inventory);
	if (!info->state)
		return 0;
	if (info->state == KVSSD_BACKUP_INCOMPLETE)
		return fail(-EUCLEAN, "backup %" PRIu32 " is sound, but incomplete", info->number);
	return fail(-EBADMSG, "backup %" PRIu32 " is damaged; its other tenants can be restored",
		    info->number);
}

int kvssd_backup_verify(const char *folder, const struct kvssd_backup_options *options,
			struct kvssd_backup_info *info)
{
	struct inventory inventory = { 0 };
	struct task task;
	int err = task_begin(&task, folder, FOLDER_READ, options);

	*info = (struct kvssd_backup_info){ 0 };
	err = err ?: inventory_find(&task.folder, task.options.number, &inventory);
	err = err ?: select_tenants(&task, &inventory) ?: verify(&task, &inventory, info);
	inventory_free(&inventory);
	task_end(&task);
	return err;
}

/* A list reads only the layers' headers, which give their files' sizes. */
struct survey {
	const struct folder *folder;
	void *sound; /* a tree of the ids of whole chains, since each backup builds on the last */
};

static int survey_chain(struct survey *survey, uint64_t top)
{
	struct layer_header header;
	uint64_t id, *kept;

	for (id = top; id && !tfind(&id, &survey->sound, compare_numbers); id = header.parent) {
		int err = layer_read_header(survey->folder, id, &header);

		if (err)
			return err;
	}
	if (id == top)
		return 0;
	kept = malloc(sizeof(*kept));
	if (!kept)
		return fail_plainly(-ENOMEM);
	*kept = top;
	if (tsearch(kept, &survey->sound, compare_numbers))
		return 0;
	free(kept);
	return fail_plainly(-ENOMEM);
}

/* Marks the info as damaged if a file is. A backup may be merging layers, so it looks twice. */
static int survey_tenant(struct survey *survey, const struct saved_tenant *tenant,
			 struct kvssd_backup_info *info)
{
	int err = survey_chain(survey, tenant->entry.layer);

	if (err == -EBADMSG)
		err = survey_chain(survey, tenant->entry.layer);
	if (err != -EBADMSG)
		return err;
	info->state = KVSSD_BACKUP_DAMAGED;
	return 0;
}

static int list_backups(struct survey *survey, struct kvssd_backup_info **infos)
{
	uint64_t *numbers;
	int count = folder_list_inventories(survey->folder, &numbers), err = 0;

	if (count < 0)
		return count;
	*infos = calloc((size_t)count + 1, sizeof(**infos));
	if (!*infos)
		err = fail_plainly(-ENOMEM);
	for (int i = 0; !err && i < count; i++) {
		struct kvssd_backup_info *info = &(*infos)[i];
		struct inventory inventory;

		err = inventory_read(survey->folder, numbers[i], &inventory);
		if (!err)
			inventory_describe(&inventory, NULL, info);
		for (uint32_t j = 0; !err && j < inventory.header.tenants; j++)
			err = survey_tenant(survey, &inventory.tenants[j], info);
		if (err == -EBADMSG) {
			info->number = numbers[i];
			info->state = KVSSD_BACKUP_DAMAGED;
			err = 0;
		}
		inventory_free(&inventory);
	}
	free(numbers);
	return err ?: count;
}

static int list_tenants(struct survey *survey, uint32_t number, struct kvssd_backup_info **infos)
{
	struct inventory inventory;
	int err = inventory_find(survey->folder, number, &inventory);
	int count = (int)inventory.header.tenants;

	*infos = calloc((size_t)count + 1, sizeof(**infos));
	if (!err && !*infos)
		err = fail_plainly(-ENOMEM);
	for (int i = 0; !err && i < count; i++) {
		inventory_describe(&inventory, &inventory.tenants[i], &(*infos)[i]);
		err = survey_tenant(survey, &inventory.tenants[i], &(*infos)[i]);
	}
	inventory_free(&inventory);
	return err ?: count;
}

int kvssd_backup_list(const char *folder, uint32_t number, struct kvssd_backup_info **infos)
{
	struct folder opened;
	struct survey survey = { &opened, NULL };
	int count = folder_open(&opened, folder, FOLDER_LOOK);

	*infos = NULL;
	if (!count)
		count = number ? list_tenants(&survey, number, infos) :
				 list_backups(&survey, infos);
	tdestroy(survey.sound, free);
	folder_close(&opened);
	if (count < 0) {
		free(*infos);
		*infos = NULL;
	}
	return count;
}
