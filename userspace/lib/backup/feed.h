/* SPDX-License-Identifier: MIT */
/* The device's side of a backup: a cursor on one instant of a tenant, and its steps. */
#ifndef KVSSD_LIB_BACKUP_FEED_H
#define KVSSD_LIB_BACKUP_FEED_H

#include "task.h"

struct damaged_key {
	bool has_older; /* the caller's */
	uint8_t len;
	uint8_t bytes[KVSSD_KEY_MAX];
};

struct feed {
	struct kvssd_cursor *cursor;
	bool has_totals;
	struct kvssd_backup_totals totals; /* of the first step */
	struct damaged_key *damaged; /* likewise, in key order */
	size_t damaged_count;
};

/* It needs feed_close() also if it fails. */
int feed_open(struct feed *feed, struct kvssd *kv, const struct kvssd_backup *request);
/* Runs an ESTIMATE or a SKETCH, and XORs its len bytes into table. */
int feed_summary(struct feed *feed, const struct kvssd_backup_step *step, void *table, size_t len);
/* Runs an ALL, or with a filter, a SOME. The records have no numbers. */
int feed_records(struct feed *feed, const struct kvssd_backup_step *step, const uint8_t *filter,
		 record_visitor visit, void *context);
/* NULL unless the device has named the key as damaged. */
struct damaged_key *feed_find_damaged(const struct feed *feed, const void *key, size_t len);
/* It leaves the thread's latest failure as it is. */
void feed_close(struct feed *feed);

#endif
