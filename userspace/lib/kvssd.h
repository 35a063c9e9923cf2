/* SPDX-License-Identifier: MIT */
/*
 * libkvssd: a tenant of a kvssd, through the driver, over NVMe/TCP or in an
 * image file. Calls return a negative errno on failure. Threads may share a
 * tenant or a device; a batch, query, cursor or queue has one user at a time.
 */
#ifndef KVSSD_H
#define KVSSD_H

#include <fcntl.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/types.h>

#include "kvssd_data.h"
#include "kvssd_query.h"

#ifdef __cplusplus
extern "C" {
#endif

struct kvssd;
struct kvssd_batch;
struct kvssd_cursor;
struct kvssd_device;
struct kvssd_query;
struct kvssd_queue;
struct kvssd_restore;

/* Names the cause of err, in detail if it is this thread's latest failure. */
const char *kvssd_strerror(int err);

/* Keys and values */

int kvssd_open(const char *tenant, int flags, struct kvssd **kv);
int kvssd_put(struct kvssd *kv, const void *key, size_t key_len, const void *value,
	      size_t value_len, unsigned int flags);
ssize_t kvssd_get(struct kvssd *kv, const void *key, size_t key_len, void *buf, size_t buf_len);
/* Copies from offset on, and returns the full length all the same. */
ssize_t kvssd_get_part(struct kvssd *kv, const void *key, size_t key_len, size_t offset, void *buf,
		       size_t buf_len);
int kvssd_delete(struct kvssd *kv, const void *key, size_t key_len, unsigned int flags);
/* The value's length, or -ENOENT. */
ssize_t kvssd_exists(struct kvssd *kv, const void *key, size_t key_len);
/* -ECANCELED if the key is absent or holds another value. */
int kvssd_compare_and_swap(struct kvssd *kv, const void *key, size_t key_len, const void *old,
			   size_t old_len, const void *value, size_t value_len, unsigned int flags);
/* These three are each one step in the device. flags: KVSSD_SYNC; conditions, but for a patch. */
int kvssd_append(struct kvssd *kv, const void *key, size_t key_len, const void *data, size_t len,
		 unsigned int flags);
/* An RFC 7396 merge patch. -EBADMSG if it is not JSON, and -EILSEQ if the value is not. */
int kvssd_patch(struct kvssd *kv, const void *key, size_t key_len, const void *patch, size_t len,
		unsigned int flags);
/* Adds to the value, or to attr unless that is NULL. -EDOM if it is no whole number; -ERANGE. */
int kvssd_incr(struct kvssd *kv, const void *key, size_t key_len, const char *attr, int64_t by,
	       unsigned int flags, int64_t *number /* the result; may be NULL */);
/* A ttl is in milliseconds, or one of the KVSSD_TTL_* in kvssd_data.h. */
int kvssd_put_ttl(struct kvssd *kv, const void *key, size_t key_len, const void *value,
		  size_t value_len, uint64_t ttl, unsigned int flags);
int kvssd_set_ttl(struct kvssd *kv, const void *key, size_t key_len, uint64_t ttl,
		  unsigned int flags /* KVSSD_SYNC */);
/* What is left, or KVSSD_TTL_NONE. */
int kvssd_get_ttl(struct kvssd *kv, const void *key, size_t key_len, uint64_t *ttl);
int kvssd_sync(struct kvssd *kv);
int kvssd_close(struct kvssd *kv);
/* Closes without waiting for writes to be durable, where that saves time. */
int kvssd_close_unsynced(struct kvssd *kv);

int kvssd_stat(struct kvssd *kv, struct kvssd_tenant_stat *stat);
int kvssd_compact(struct kvssd *kv);
/* Waits until indexes are built and bulk loads are sorted. */
int kvssd_settle(struct kvssd *kv);

/* Snapshots. struct kvssd_snapshot in kvssd_data.h gives their rules. */

int kvssd_snapshot_create(struct kvssd *kv, const char *name);
int kvssd_snapshot_drop(struct kvssd *kv, const char *name);
/* -EUCLEAN if the snapshot has lost records, unless flags is KVSSD_SNAPSHOT_INCOMPLETE. */
int kvssd_snapshot_rollback(struct kvssd *kv, const char *name, unsigned int flags);
/* Returns how many there are. The oldest comes first. */
int kvssd_snapshot_list(struct kvssd *kv, struct kvssd_snapshot snapshots[KVSSD_SNAPSHOTS_MAX]);
/*
 * Opens a read-only handle whose gets, queries and dumps see that snapshot, or with NULL, the tenant
 * as it is now. Its stat and its indexes are the tenant's. It may outlive kv; kvssd_close() ends it.
 */
int kvssd_snapshot_open(struct kvssd *kv, const char *name, struct kvssd **snapshot);

/* Batches. Adding fails with -E2BIG, and changes nothing, when one is full. */

int kvssd_batch_new(struct kvssd_batch **batch);
void kvssd_batch_free(struct kvssd_batch *batch);
void kvssd_batch_clear(struct kvssd_batch *batch);
int kvssd_batch_put(struct kvssd_batch *batch, const void *key, size_t key_len, const void *value,
		    size_t value_len, unsigned int flags);
int kvssd_batch_delete(struct kvssd_batch *batch, const void *key, size_t key_len,
		       unsigned int flags);
int kvssd_batch_expect(struct kvssd_batch *batch, const void *key, size_t key_len,
		       const void *value, size_t value_len);
int kvssd_batch_append(struct kvssd_batch *batch, const void *key, size_t key_len, const void *data,
		       size_t len, unsigned int flags);
int kvssd_batch_patch(struct kvssd_batch *batch, const void *key, size_t key_len, const void *patch,
		      size_t len);
int kvssd_batch_incr(struct kvssd_batch *batch, const void *key, size_t key_len, const char *attr,
		     int64_t by, unsigned int flags);
/* The ttl of the puts and edits that are added from now on, also after a clear. */
int kvssd_batch_ttl(struct kvssd_batch *batch, uint64_t ttl);
/* For kvssd_multi_get(), whose batch holds nothing else. */
int kvssd_batch_get(struct kvssd_batch *batch, const void *key, size_t key_len);
size_t kvssd_batch_count(const struct kvssd_batch *batch);
size_t kvssd_batch_bytes(const struct kvssd_batch *batch);
/* All or nothing. flags: KVSSD_SYNC, KVSSD_BULK. */
int kvssd_write(struct kvssd *kv, const struct kvssd_batch *batch, unsigned int flags);
/* The same, but in parts where there is no room for the whole. The first *written are applied. */
int kvssd_write_in_parts(struct kvssd *kv, const struct kvssd_batch *batch, unsigned int flags,
			 size_t *written);
/* As kvssd_write(), and gives the result of each of up to KVSSD_NUMBERS_MAX increments. */
int kvssd_update(struct kvssd *kv, const struct kvssd_batch *batch, unsigned int flags,
		 int64_t *numbers);
/* A KVSSD_ROW_RECORD or KVSSD_ROW_ABSENT row for each key, in order. */
int kvssd_multi_get(struct kvssd *kv, const struct kvssd_batch *keys, struct kvssd_cursor **cursor);

/* Indexes. Creating one returns when it is built; one that does not fit is dropped again. */

int kvssd_index_create(struct kvssd *kv, const char *attr, enum kvssd_index_kind kind);
/* On an expression. name then serves as an attribute; -ENOTUNIQ if it has another meaning. */
int kvssd_index_create_as(struct kvssd *kv, const char *name, const char *expression,
			  enum kvssd_index_kind kind);
/* The expression that an index's name stands for. Returns its length, or -ENOENT. */
int kvssd_index_expression(struct kvssd *kv, const char *name, char text[KVSSD_INDEX_EXPR_MAX + 1]);
int kvssd_index_drop(struct kvssd *kv, const char *attr, enum kvssd_index_kind kind);
/* Returns how many there are. */
int kvssd_index_list(struct kvssd *kv, struct kvssd_index indexes[KVSSD_INDEXES_MAX]);

/* Queries. A clause that is malformed or past a limit is refused as it is added. */

int kvssd_query_new(struct kvssd_query **query);
void kvssd_query_free(struct kvssd_query *query);
/* "ATTR OP LITERAL". flags, here and in the next two: KVSSD_Q_NOT, KVSSD_Q_WITH. */
int kvssd_query_term(struct kvssd_query *query, const char *term, unsigned int flags);
/* "ATTR OP ATTR". */
int kvssd_query_compare(struct kvssd_query *query, const char *term, unsigned int flags);
int kvssd_query_has(struct kvssd_query *query, const char *attr, unsigned int flags);
int kvssd_query_or(struct kvssd_query *query);
int kvssd_query_in(struct kvssd_query *query, const char *attr, const char *const *literals,
		   size_t count);
/* Likewise, but "12" and "null" match only those strings. It needs KVSSD_HAS_EXPRESSIONS. */
int kvssd_query_in_strings(struct kvssd_query *query, const char *attr, const char *const *strings,
			   size_t count);
int kvssd_query_join(struct kvssd_query *query, const char *attr, const char *other_attr);
/* A filter in SQLite's syntax, such as "a + b > 5". It applies to every group of terms. */
int kvssd_query_where(struct kvssd_query *query, const char *expression);
/* name then serves wherever an attribute can, in clauses before and after this one. */
int kvssd_query_let(struct kvssd_query *query, const char *name, const char *expression);
/*
 * 1 with the nth attribute that the expressions read, 0 at the end. *compared_with is the type of
 * a literal that it is compared with: KVSSD_CELL_STRING or _DOUBLE, or else _NULL.
 */
int kvssd_query_input(const struct kvssd_query *query, size_t n, const char **attr,
		      enum kvssd_cell_type *compared_with);
int kvssd_query_key_prefix(struct kvssd_query *query, const void *prefix, size_t len);
int kvssd_query_key_from(struct kvssd_query *query, const void *key, size_t len);
int kvssd_query_key_to(struct kvssd_query *query, const void *key, size_t len);
/* Continues a page: the keys that follow this one, in the query's key order. len 0 is the start. */
int kvssd_query_key_after(struct kvssd_query *query, const void *key, size_t len);
int kvssd_query_key_order(struct kvssd_query *query);
int kvssd_query_key_order_desc(struct kvssd_query *query);
/* flags, here and in the next: KVSSD_Q_DESC. */
int kvssd_query_sort(struct kvssd_query *query, const char *attr, unsigned int flags);
/* Orders the ties of the sort, and of each earlier call. */
int kvssd_query_then(struct kvssd_query *query, const char *attr, unsigned int flags);
/* Without a sort, the first rows in key order; or after the next call, any that match. */
int kvssd_query_limit(struct kvssd_query *query, uint64_t rows);
int kvssd_query_any_order(struct kvssd_query *query);
int kvssd_query_keys_only(struct kvssd_query *query);
int kvssd_query_select(struct kvssd_query *query, const char *attr);
int kvssd_query_group_by(struct kvssd_query *query, const char *attr);
int kvssd_query_aggregate(struct kvssd_query *query, enum kvssd_aggregate what, const char *attr);
int kvssd_query_plan(struct kvssd_query *query, enum kvssd_plan plan);
int kvssd_find(struct kvssd *kv, const struct kvssd_query *query, struct kvssd_cursor **cursor);
/*
 * Deletes the records that the query finds, but none that has been changed to match no longer.
 * They are durably gone on return. Sets *deleted also when it fails. flags: KVSSD_FORCE, without
 * which a query that has no condition and no key bound is refused.
 */
int kvssd_delete_matches(struct kvssd *kv, const struct kvssd_query *query, unsigned int flags,
			 uint64_t *deleted);

/* Valid until the next call on its cursor. */
struct kvssd_row {
	enum kvssd_row_type type;
	const void *key;
	size_t key_len;
	const void *value;
	size_t value_len;
};

struct kvssd_explain {
	struct kvssd_query_report report;
	uint64_t bytes_to_host;
	uint64_t chunks;
};

/* 1 with a row, 0 at the end. */
int kvssd_cursor_next(struct kvssd_cursor *cursor, struct kvssd_row *row);
/*
 * These two are for a query in key order. prev gives the row before the one that came last. After
 * a seek, next gives the first row at or after the key, and prev the last one before it; after a
 * seek with len 0, they give the first and the last of all. Each seek and each change of direction
 * sees the tenant as it is then, and counts the limit anew.
 */
int kvssd_cursor_prev(struct kvssd_cursor *cursor, struct kvssd_row *row);
int kvssd_cursor_seek(struct kvssd_cursor *cursor, const void *key, size_t len);
/* Once the cursor has ended. */
int kvssd_cursor_explain(const struct kvssd_cursor *cursor, struct kvssd_explain *explain);
int kvssd_cursor_close(struct kvssd_cursor *cursor);
/* Steps through a KVSSD_ROW_GROUP, from *position 0: 1 with a cell, 0 at the end. */
int kvssd_row_cell(const struct kvssd_row *row, size_t *position, struct kvssd_cell *cell,
		   const void **data);

/*
 * Asynchronous calls. Keys, values, buffers and batches stay untouched until
 * their completion is returned. Commands in flight complete in any order.
 * Queueing fails with -EAGAIN when depth commands are outstanding.
 */

#define KVSSD_QUEUE_DEPTH_MAX 4096

struct kvssd_completion {
	void *tag;
	ssize_t result; /* what the synchronous call returns */
};

int kvssd_queue_new(struct kvssd *kv, unsigned int depth, struct kvssd_queue **queue);
/* Waits for what is in flight. */
void kvssd_queue_free(struct kvssd_queue *queue);
int kvssd_queue_put(struct kvssd_queue *queue, const void *key, size_t key_len, const void *value,
		    size_t value_len, unsigned int flags, void *tag);
int kvssd_queue_get(struct kvssd_queue *queue, const void *key, size_t key_len, void *buf,
		    size_t buf_len, void *tag);
int kvssd_queue_delete(struct kvssd_queue *queue, const void *key, size_t key_len,
		       unsigned int flags, void *tag);
int kvssd_queue_write(struct kvssd_queue *queue, const struct kvssd_batch *batch,
		      unsigned int flags, void *tag);
/* Covers the writes that have completed. */
int kvssd_queue_sync(struct kvssd_queue *queue, void *tag);
/* Sends what is queued, and returns from min to max completions, or all that are left. */
int kvssd_queue_wait(struct kvssd_queue *queue, struct kvssd_completion *completions,
		     unsigned int min, unsigned int max);

/* Dumps: a tenant's records and index definitions, as one checksummed stream of bytes. */

enum kvssd_stage {
	KVSSD_STAGE_DUMP = 1,
	KVSSD_STAGE_CHECK = 2, /* a restore reads the whole dump before it stores any */
	KVSSD_STAGE_RESTORE = 3,
	KVSSD_STAGE_SURVEY = 4, /* a load reads its input once before it stores anything */
	KVSSD_STAGE_LOAD = 5,
	KVSSD_STAGE_BACKUP = 6, /* it counts only the records that are sent */
};

/* The counts start again with each stage. */
struct kvssd_progress {
	enum kvssd_stage stage;
	uint64_t records;
	uint64_t bytes;
	uint64_t total_bytes; /* 0 if it is not known */
};

/* Optional wherever it is taken. Any result but 0 ends the call with -EINTR. */
typedef int (*kvssd_progress_fn)(void *context, const struct kvssd_progress *progress);
/* Takes all the bytes and returns 0, or returns a negative errno, which ends the dump. */
typedef int (*kvssd_write_fn)(void *context, const void *data, size_t len);

struct kvssd_dump_totals {
	uint64_t records;
	uint64_t bytes; /* keys plus values */
};

int kvssd_dump(struct kvssd *kv, kvssd_write_fn write, kvssd_progress_fn progress, void *context);
/*
 * Reads and checks the dump in fd, which stays the caller's and must stay open. It
 * needs no tenant, so the dump may come from a process that has the image open.
 */
int kvssd_restore_new(int fd, kvssd_progress_fn progress, void *context,
		      struct kvssd_dump_totals *totals, struct kvssd_restore **restore);
/* Sets *stored also when it fails. It may be run again, on any tenant. */
int kvssd_restore_run(struct kvssd_restore *restore, struct kvssd *kv, uint64_t *stored);
void kvssd_restore_free(struct kvssd_restore *restore);

/* Loading: stores the records of a JSON or CSV file, as "kvctl load" does. */

#define KVSSD_LOAD_AUTO_KEY (1U << 0)
#define KVSSD_LOAD_PAIRS (1U << 1)
#define KVSSD_LOAD_BULK (1U << 2)
#define KVSSD_LOAD_SKIP_BAD (1U << 3)
#define KVSSD_LOAD_SHORT_ROWS (1U << 4)
#define KVSSD_LOAD_NO_SYNC (1U << 5)
#define KVSSD_LOAD_NO_TITLE (1U << 6) /* look for no title, though skip_lines is 0 */
#define KVSSD_LOAD_QUOTES (1U << 7) /* it outranks NO_QUOTES */
#define KVSSD_LOAD_NO_QUOTES (1U << 8)
#define KVSSD_LOAD_ESCAPES (1U << 9) /* it outranks NO_ESCAPES */
#define KVSSD_LOAD_NO_ESCAPES (1U << 10)
#define KVSSD_LOAD_NO_GUARD (1U << 11)

/* Set size, and zero what is not wanted. Flags and texts are kvctl's options of those names. */
struct kvssd_load_options {
	size_t size; /* sizeof(struct kvssd_load_options), so that later releases can add to it */
	unsigned int flags;
	int fd; /* read if the path is NULL; it stays open */
	const char *key;
	const char *root;
	const char *delimiter;
	const char *decimal;
	const char *columns;
	const char *encoding;
	const char *const *numbers; /* each --number, up to a NULL */
	const char *const *texts; /* each --text, likewise */
	uint64_t skip_lines;
	uint64_t ttl; /* of each record, as for kvssd_put_ttl() */

	/* Tells of a guess or a skipped record. It quotes the input, control characters and all. */
	void (*note)(void *context, const char *text);
	/* Called around each read, and twice a second while a pipe is quiet. */
	kvssd_progress_fn progress;
	/* The load has opened an image (1), which keeps other processes waiting, or closed it (0). */
	void (*hold)(void *context, int held);
	void *context;
};

/* What a load failed on. */
enum kvssd_load_fault {
	KVSSD_FAULT_NONE = 0,
	KVSSD_FAULT_OPTIONS = 1,
	KVSSD_FAULT_OPEN_INPUT = 2,
	KVSSD_FAULT_OPEN_TENANT = 3,
	KVSSD_FAULT_INPUT = 4,
	KVSSD_FAULT_RECORD = 5, /* a malformed one, which KVSSD_LOAD_SKIP_BAD would pass over */
	KVSSD_FAULT_TENANT = 6,
	KVSSD_FAULT_PROCESS = 7, /* it was cancelled, or lacked memory or scratch space */
};

struct kvssd_load_result {
	uint64_t stored;
	int64_t replaced; /* of those; -1 if other writers or an unsorted bulk load hide it */
	uint64_t skipped;
	uint64_t next_line; /* of the first record that was read but not stored, or 0 */
	enum kvssd_load_fault fault;
	char error[2048]; /* names the file or tenant, the line and the cause; or empty */
	char detail[2048]; /* a second line for the user, such as a later failure; or empty */
};

/*
 * Returns 0 or a negative errno, and fills in *result either way. It takes the
 * tenant's name, since it closes an image while it waits for input.
 */
int kvssd_load(const char *tenant, const char *path, const struct kvssd_load_options *options,
	       struct kvssd_load_result *result);

/* Devices */

#define KVSSD_FORCE (1U << 16)

/* size 0 takes all of a block device. */
int kvssd_format(const char *path, uint64_t size, unsigned int flags /* KVSSD_FORCE */);
int kvssd_device_open(const char *device, int flags, struct kvssd_device **dev);
int kvssd_device_close(struct kvssd_device *dev);
int kvssd_device_stat(struct kvssd_device *dev, struct kvssd_device_stat *stat);
/* Rounds down to whole zones. size 0 takes all of a file or a block device that was enlarged. */
int kvssd_device_grow(struct kvssd_device *dev, uint64_t size);
/* Fills in tenant->nsid. */
int kvssd_tenant_create(struct kvssd_device *dev, struct kvssd_tenant *tenant);
int kvssd_tenant_find(struct kvssd_device *dev, const char *name, struct kvssd_tenant *tenant);
/* What kvssd_stat() gives, for a caller that may read the device but not open the tenant. */
int kvssd_tenant_stat(struct kvssd_device *dev, uint32_t nsid, struct kvssd_tenant_stat *stat);
int kvssd_tenant_set(struct kvssd_device *dev, const struct kvssd_tenant *tenant);
int kvssd_tenant_destroy(struct kvssd_device *dev, uint32_t nsid);
/* Returns how many; the caller frees *tenants. */
int kvssd_tenant_list(struct kvssd_device *dev, struct kvssd_tenant **tenants);
int kvssd_tenant_open(struct kvssd_device *dev, const char *name, int flags, struct kvssd **kv);
/* KVSSD_ROW_DAMAGE rows, and none if all is well. flags: KVSSD_REPAIR. */
int kvssd_fsck(struct kvssd_device *dev, unsigned int flags, struct kvssd_cursor **cursor);

/* Backups: all the tenants of a device, in a folder that holds several such backups. */

#define KVSSD_BACKUP_KEEP_DEFAULT 14
#define KVSSD_BACKUP_KEEP_MAX 1000

/* Set size, and zero what is not wanted. NULL stands for all zeros. */
struct kvssd_backup_options {
	size_t size; /* sizeof(struct kvssd_backup_options), so that later releases can add to it */
	/* KVSSD_FORCE: back up into another device's folder, or restore over existing tenants. */
	unsigned int flags;
	uint32_t keep; /* how many backups stay; 0 is as before */
	uint32_t number; /* the backup to verify or restore; 0 is the newest */
	const char *tenant; /* verify or restore only this one */
	const char *new_name; /* and restore it under this name */
	/* Names damage. tenant and key may be NULL. A key is the subject of the text. */
	void (*note)(void *context, const char *tenant, const void *key, size_t key_len,
		     const char *text);
	kvssd_progress_fn progress;
	void *context;
};

enum kvssd_backup_state {
	KVSSD_BACKUP_OK = 0,
	KVSSD_BACKUP_INCOMPLETE = 1, /* some records or tenants could not be read from the device */
	KVSSD_BACKUP_DAMAGED = 2, /* its files are; a list reads too little to find all such */
};

/* A backup, or one tenant in it. */
struct kvssd_backup_info {
	uint32_t number; /* from 1 */
	enum kvssd_backup_state state;
	uint64_t time;
	uint64_t records;
	uint64_t bytes; /* keys plus values */
	uint32_t tenants;
	uint32_t reserved[7];
	uint8_t device_uuid[16];
	char tenant[KVSSD_NAME_MAX + 1]; /* or empty */
};

/* A backup has been saved if info->number is not 0. With -EUCLEAN, notes have named damage. */
int kvssd_backup(struct kvssd_device *dev, const char *folder,
		 const struct kvssd_backup_options *options, struct kvssd_backup_info *info);
/* Reads all of one backup. -EBADMSG if it is damaged, and -EUCLEAN if it is incomplete. */
int kvssd_backup_verify(const char *folder, const struct kvssd_backup_options *options,
			struct kvssd_backup_info *info);
/* The backups, oldest first, or with a number, its tenants. Returns how many; free *infos. */
int kvssd_backup_list(const char *folder, uint32_t number, struct kvssd_backup_info **infos);
/* Creates the tenants. -EEXIST if a name is taken; -EUCLEAN once an incomplete one is restored. */
int kvssd_backup_restore(struct kvssd_device *dev, const char *folder,
			 const struct kvssd_backup_options *options,
			 struct kvssd_backup_info *info);

#define KVSSD_DIGESTS (1U << 17)
#define KVSSD_NODE_SIZE 64

/*
 * Attaches "nvme-tcp://HOST:PORT" to the kernel, unless it is attached already,
 * and waits for its nodes. node is then its control node, or the NVMe controller's
 * if the kvssd module is not loaded. Both calls need root.
 */
int kvssd_connect(const char *device, unsigned int flags /* KVSSD_DIGESTS */,
		  char node[KVSSD_NODE_SIZE]);
/* Takes the address, or either node. */
int kvssd_disconnect(const char *device);

enum kvssd_transport {
	KVSSD_TRANSPORT_DRIVER = 1,
	KVSSD_TRANSPORT_IMAGE = 2,
	KVSSD_TRANSPORT_TCP = 3,
};

/* What a name stands for, judged without opening it. *is_tenant may be NULL. */
int kvssd_name_transport(const char *name, int *is_tenant);

#ifdef __cplusplus
}
#endif

#endif
