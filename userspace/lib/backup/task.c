// SPDX-License-Identifier: MIT
#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>
#include <time.h>

#include "error.h"
#include "task.h"
#include "name.h"
#include "units.h"

static int take_options(struct kvssd_backup_options *own, const struct kvssd_backup_options *given)
{
	if (given->size < sizeof(*own))
		return fail(-EINVAL,
			    "set the options' size to sizeof(struct kvssd_backup_options)");
	for (size_t i = sizeof(*own); i < given->size; i++)
		if (((const char *)given)[i])
			return fail(-E2BIG, "this libkvssd lacks some of the options");
	*own = *given;
	if (own->flags & ~KVSSD_FORCE)
		return fail(-EINVAL, "the only flag of a backup or a restore is KVSSD_FORCE");
	if (own->keep > KVSSD_BACKUP_KEEP_MAX)
		return fail(-EINVAL, "a folder keeps at most %d backups", KVSSD_BACKUP_KEEP_MAX);
	if (own->new_name && !own->tenant)
		return fail(-EINVAL, "only a single tenant can be restored under a new name");
	return own->new_name ? check_tenant_name(own->new_name) : 0;
}

int task_begin(struct task *task, const char *path, enum folder_use use,
	       const struct kvssd_backup_options *options)
{
	*task = (struct task){ .folder = { .fd = -1, .lock = -1 } };
	return (options ? take_options(&task->options, options) : 0) ?:
		       folder_open(&task->folder, path, use);
}

void task_end(struct task *task)
{
	folder_close(&task->folder);
}

uint64_t task_now(void)
{
	struct timespec now;

	clock_gettime(CLOCK_REALTIME, &now);
	return (uint64_t)now.tv_sec * 1000 + now.tv_nsec / 1000000;
}

void task_start_stage(struct task *task, enum kvssd_stage stage, uint64_t total_bytes)
{
	task->done = (struct kvssd_progress){ .stage = stage, .total_bytes = total_bytes };
}

int task_progress(struct task *task, const struct saved_record *record)
{
	if (record) {
		task->done.records++;
		task->done.bytes += record->key_len + record->value_len;
	}
	if (task->options.progress && task->options.progress(task->options.context, &task->done))
		task->cancelled = true;
	return task->cancelled ? fail(-EINTR, "interrupted") : 0;
}

void task_note(const struct task *task, const char *tenant, const char *format, ...)
{
	char text[2048];
	va_list list;

	va_start(list, format);
	vsnprintf(text, sizeof(text), format, list);
	va_end(list);
	if (task->options.note)
		task->options.note(task->options.context, tenant, NULL, 0, text);
}

static void note_gaps_of(const struct task *task, const struct saved_tenant *tenant)
{
	const struct tenant_entry *entry = &tenant->entry;
	uint64_t nameless = entry->damaged;
	struct item item;

	if (entry->flags & SAVED_UNREAD)
		task_note(task, entry->name, "it could not be read, so the backup %s",
			  entry->layer ? "has it as an earlier one did" : "lacks it");
	for (size_t at = 0; saved_tenant_next_item(tenant, &at, &item);) {
		if (item.type < ITEM_LOST_KEY)
			continue;
		nameless -= nameless > 0;
		if (task->options.note)
			task->options.note(
				task->options.context, entry->name, item.key, item.key_len,
				item.type == ITEM_LOST_KEY ?
					"was damaged on the device, and the backup lacks it" :
					"was damaged on the device, so the backup has its value from an earlier one");
	}
	if (nameless)
		task_note(task, entry->name, "the backup lacks %s damaged record%s, keys unknown",
			  format_count(nameless).text, plural(nameless));
}

void task_note_gaps(const struct task *task, const struct inventory *inventory)
{
	uint32_t hidden = inventory->header.hidden;

	for (uint32_t i = 0; i < inventory->header.tenants; i++)
		note_gaps_of(task, &inventory->tenants[i]);
	if (hidden)
		task_note(task, NULL, "the backup lacks %s tenant%s that its host was not granted",
			  format_count(hidden).text, plural(hidden));
}

int task_read_tenant(struct task *task, const struct tenant_entry *entry, record_visitor visit,
		     void *context)
{
	struct contents contents = { 0 };
	struct saved_record record;
	struct chain chain;
	int err = chain_open(&chain, &task->folder, entry->layer, 0);

	while (!err && (err = chain_next(&chain, &record)) > 0) {
		contents_count(&contents, &record, 1);
		err = task_progress(task, NULL) ?: visit(context, &record);
	}
	chain_close(&chain);
	if (!err && memcmp(&contents, &entry->contents, sizeof(contents)) != 0)
		return fail(-EBADMSG, "%s/%s or a layer below it belongs to another backup",
			    task->folder.path, layer_name(entry->layer).text);
	return err;
}
