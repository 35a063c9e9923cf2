/* SPDX-License-Identifier: MIT */
/* What a backup, a check and a restore share: the folder, the caller's options, and reports. */
#ifndef KVSSD_LIB_BACKUP_TASK_H
#define KVSSD_LIB_BACKUP_TASK_H

#include "inventory.h"

struct task {
	struct folder folder;
	struct kvssd_backup_options options;
	struct kvssd_progress done;
	bool cancelled;
	bool met_damaged_file;
	uint64_t next_layer; /* a backup's: the id of the next layer that it writes */
};

/* Returns 0 to go on, or an error. */
typedef int (*record_visitor)(void *context, const struct saved_record *record);

/* task.c */

/* It needs task_end() also if it fails. */
int task_begin(struct task *task, const char *path, enum folder_use use,
	       const struct kvssd_backup_options *options);
void task_end(struct task *task);
/* The time of day, in milliseconds since 1970. */
uint64_t task_now(void);
void task_start_stage(struct task *task, enum kvssd_stage stage, uint64_t total_bytes);
/* Counts a record, or with NULL, only gives the caller a chance to cancel. */
int task_progress(struct task *task, const struct saved_record *record);
void task_note(const struct task *task, const char *tenant, const char *format, ...)
	__attribute__((format(printf, 3, 4)));
/* Names what a backup lacks. */
void task_note_gaps(const struct task *task, const struct inventory *inventory);
/* Visits a tenant's records. Only its return vouches that they were the right ones. */
int task_read_tenant(struct task *task, const struct tenant_entry *entry, record_visitor visit,
		     void *context);

/* settings.c: all of a tenant but its records. */

void settings_from_tenant(struct tenant_entry *entry, const struct kvssd_tenant *tenant);
struct kvssd_tenant settings_to_tenant(const struct tenant_entry *entry);
/* Asks the device for the settings, the last serial and the indexes. */
int settings_save(struct kvssd *kv, struct saved_tenant *saved);

/* check.c */

/* Reads all of a tenant. It adds to *live_bytes the least room that a restore of it takes. */
int check_saved_tenant(struct task *task, const struct saved_tenant *tenant, uint64_t *live_bytes);
/* Narrows an inventory down to the tenant that the options name, if they do. */
int select_tenants(const struct task *task, struct inventory *inventory);

/* tidy.c */

/* Removes the files that no backup needs. */
int tidy_sweep(struct task *task);
/* Removes the backups beyond so many, and the records that only they held. */
int tidy_prune(struct task *task, uint32_t keep);

/* pull.c */

struct pull_request {
	struct kvssd *kv;
	const struct tenant_entry *base; /* an earlier backup's, of similar records; or NULL */
	bool base_is_own; /* it is this very tenant's, so its records may stand in for damaged ones */
};

/* Saves a tenant as it is at one instant, and fills in *saved, which must be zeroed. */
int pull_tenant(struct task *task, const struct pull_request *request, struct saved_tenant *saved);

#endif
