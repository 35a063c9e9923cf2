// SPDX-License-Identifier: MIT
/*
 * A restore from a folder. It checks all that it can before it changes anything. Then it fills a
 * draft of each tenant, under a name of its own, and gives them their real names only when all are
 * whole and durable. So a tenant with its real name is never half restored.
 */
#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "base/util.h"
#include "channel.h"
#include "draft.h"
#include "error.h"
#include "task.h"
#include "restore.h"
#include "units.h"

struct target {
	const struct saved_tenant *saved;
	struct kvssd_tenant settings; /* with the name that it is to have */
	char draft_name[KVSSD_NAME_MAX + 1];
	/* Each of these is an nsid, or 0. */
	uint32_t draft, replaced;
	uint64_t last_serial; /* the draft's */
	uint64_t draft_reserve; /* the rest comes from the tenant that it replaces */
};

struct rebuild {
	struct task task;
	struct kvssd_device *dev;
	struct inventory inventory;
	struct target *targets;
	uint32_t count;
	struct kvssd_tenant *abandoned; /* the drafts that killed restores have left */
	int abandoned_count;
	uint64_t expired_records, expired_bytes;

	/* The draft that is being filled. */
	struct kvssd *kv;
	struct kvssd_batch *batch;
};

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
	target->last_serial = saved->entry.last_serial;
}

/* While another restore may be running, only the drafts that are in this one's way count. */
static void take_abandoned(struct rebuild *rebuild, struct kvssd_tenant *tenants, int count)
{
	bool is_alone = folder_is_ours_alone(&rebuild->task.folder);

	rebuild->abandoned = tenants;
	for (int i = 0; i < count; i++) {
		bool is_abandoned = is_alone && is_draft(tenants[i].name);

		for (uint32_t j = 0; !is_abandoned && j < rebuild->count; j++)
			is_abandoned = !strcmp(tenants[i].name, rebuild->targets[j].draft_name);
		if (is_abandoned)
			tenants[rebuild->abandoned_count++] = tenants[i];
	}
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
			if (strcmp(tenants[j].name, target->settings.name) != 0)
				continue;
			target->replaced = tenants[j].nsid;
			target->draft_reserve -= MIN(target->draft_reserve, tenants[j].reserve);
		}
	}
	take_abandoned(rebuild, tenants, count);
	return count < 0 ? count : 0;
}

/* No tenant has the nsid 0, so this changes nothing. With NULL, it asks only for the right to manage. */
static bool is_denied(struct kvssd_device *dev, const char *name)
{
	struct kvssd_tenant nobody = { .set = name ? KVSSD_SET_NAME : 0 };

	if (name)
		memcpy(nobody.name, name, sizeof(nobody.name));
	return kvssd_tenant_set(dev, &nobody) == -EACCES;
}

/* A host could create a draft that it is not granted, but then neither fill nor remove it. */
static int check_rights(const struct rebuild *rebuild)
{
	if (is_denied(rebuild->dev, NULL))
		return fail(
			-EACCES,
			"permission denied; a restore creates tenants, so this host needs 'manage' in the hosts file");
	for (uint32_t i = 0; i < rebuild->count; i++) {
		const struct target *target = &rebuild->targets[i];
		const char *name = target->settings.name, *draft = target->draft_name;

		if (is_denied(rebuild->dev, name) || is_denied(rebuild->dev, draft))
			return fail(
				-EACCES,
				"permission denied; this host needs both '%s' and '%.*s*' among its tenants= in the hosts file",
				name, (int)(strrchr(draft, '-') + 1 - draft), draft);
	}
	return 0;
}

/* The numbers that --auto-key has given out in the old tenant must not be given out again. */
static int examine_replaced(struct rebuild *rebuild, struct target *target)
{
	struct kvssd_tenant_stat stat;
	int err = kvssd_tenant_stat(rebuild->dev, target->replaced, &stat);

	if (err)
		return err;
	if (stat.tenant.read_only)
		return fail(-EROFS, "the tenant '%s' is read-only, so it cannot be replaced",
			    target->settings.name);
	target->last_serial = MAX(target->last_serial, stat.last_serial);
	return 0;
}

static int check_replaced(struct rebuild *rebuild)
{
	int err = 0;

	for (uint32_t i = 0; !err && i < rebuild->count; i++) {
		struct target *target = &rebuild->targets[i];

		if (target->replaced && !(rebuild->task.options.flags & KVSSD_FORCE))
			return fail(-EEXIST, "the device has a tenant '%s' already",
				    target->settings.name);
		err = target->replaced ? examine_replaced(rebuild, target) : 0;
	}
	return err;
}

static int check_backup_and_room(struct rebuild *rebuild)
{
	uint64_t needed = 0, freed = 0;
	struct kvssd_device_stat device;
	bool replaces = false;
	int err = 0;

	for (uint32_t i = 0; !err && i < rebuild->count; i++) {
		const struct target *target = &rebuild->targets[i];
		uint64_t bytes = 0;

		err = check_saved_tenant(&rebuild->task, target->saved, &bytes);
		needed += MAX(bytes, target->draft_reserve);
		replaces |= target->replaced != 0;
	}
	for (int i = 0; !err && i < rebuild->abandoned_count; i++) {
		struct kvssd_tenant_stat draft;

		if (!kvssd_tenant_stat(rebuild->dev, rebuild->abandoned[i].nsid, &draft))
			freed += MAX(draft.used_bytes, draft.tenant.reserve);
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

	if (record->expiry && record->expiry <= task_now()) {
		rebuild->expired_records++;
		rebuild->expired_bytes += record->key_len + record->value_len;
	}
	err = err ?: kvssd_batch_ttl(batch, record->expiry ? KVSSD_TTL_AT(record->expiry) : 0);
	if (!err)
		err = kvssd_batch_put(batch, record->key, record->key_len, record->value,
				      record->value_len, 0);
	return err || !restore_batch_is_full(batch) ? err : write_batch(rebuild);
}

static int raise_serial(struct kvssd *kv, uint64_t serial)
{
	struct kvssd_batch *batch = NULL;
	int err = kvssd_batch_new(&batch) ?: restore_last_serial(kv, batch, serial);

	kvssd_batch_free(batch);
	return err;
}

static int fill(struct rebuild *rebuild, const struct target *target)
{
	const struct saved_tenant *saved = target->saved;
	struct kvssd *kv = rebuild->kv;
	struct item item;
	int err = 0;

	for (size_t at = 0; !err && saved_tenant_next_item(saved, &at, &item);) {
		const struct dump_item index = index_of_item(&item);

		if (item.type < ITEM_LOST_KEY)
			err = restore_index(kv, &index);
	}
	/* This comes first, since a full device might refuse it at the end. */
	if (!err && target->last_serial)
		err = raise_serial(kv, target->last_serial);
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
	err = err ?: fill(rebuild, target);
	error_keep(&cause);
	kvssd_close_unsynced(rebuild->kv);
	error_put_back(&cause);
	return err;
}

/* Its restore may have ended well since it was listed, and then it has another name. */
static int destroy_abandoned(struct rebuild *rebuild, const struct kvssd_tenant *draft)
{
	struct kvssd_tenant named;
	int err = kvssd_tenant_find(rebuild->dev, draft->name, &named);

	if (err)
		return err == -ENOENT ? 0 : err;
	return named.nsid == draft->nsid ? kvssd_tenant_destroy(rebuild->dev, named.nsid) : 0;
}

static int make_drafts(struct rebuild *rebuild)
{
	struct kept_error cause;
	int err = kvssd_batch_new(&rebuild->batch);

	for (int i = 0; !err && i < rebuild->abandoned_count; i++)
		err = destroy_abandoned(rebuild, &rebuild->abandoned[i]);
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

/* The old tenant was in use while its draft was filled. */
static int catch_up(struct rebuild *rebuild, struct target *target)
{
	uint64_t before = target->last_serial;
	int err = examine_replaced(rebuild, target);
	struct kept_error cause;
	struct kvssd *kv;

	if (err || target->last_serial == before)
		return err;
	err = kvssd_tenant_open(rebuild->dev, target->draft_name, O_RDWR, &kv);
	if (err)
		return err;
	err = raise_serial(kv, target->last_serial) ?: kvssd_sync(kv);
	error_keep(&cause);
	kvssd_close_unsynced(kv);
	error_put_back(&cause);
	return err;
}

/* A tenant that has been renamed since the restore began is not in the way, so it stays. */
static int destroy_replaced(struct rebuild *rebuild, struct target *target)
{
	struct kvssd_tenant named;
	int err = kvssd_tenant_find(rebuild->dev, target->settings.name, &named);

	if (err || named.nsid != target->replaced)
		return err == -ENOENT ? 0 : err;
	return catch_up(rebuild, target) ?: kvssd_tenant_destroy(rebuild->dev, named.nsid);
}

static int publish(struct rebuild *rebuild, struct target *target)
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
	err = find_targets(rebuild) ?: check_rights(rebuild) ?: check_replaced(rebuild);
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
		struct target *target = &rebuild->targets[i];

		err = publish(rebuild, target);
		if (err)
			return fail(err,
				    "%s; only %" PRIu32 " of %" PRIu32
				    " tenants were restored, and '%s' is still named '%s'",
				    kvssd_strerror(err), i, rebuild->count, target->settings.name,
				    target->draft_name);
	}
	info->records -= rebuild->expired_records;
	info->bytes -= rebuild->expired_bytes;
	if (rebuild->expired_records)
		task_note(&rebuild->task, NULL, "%s record%s had expired, and did not come back",
			  format_count(rebuild->expired_records).text,
			  plural(rebuild->expired_records));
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
	free(rebuild.abandoned);
	inventory_free(&rebuild.inventory);
	task_end(&rebuild.task);
	return err;
}
