/* SPDX-License-Identifier: (GPL-2.0 WITH Linux-syscall-note) OR MIT */
/*
 * Limits, flags and payloads, which are the same in an ioctl and on the wire.
 * Integers are little-endian. Reserved fields are zero. Text is padded with
 * NULs and ends in one. Records in a list are packed, so they may be unaligned.
 */
#ifndef _UAPI_KVSSD_DATA_H
#define _UAPI_KVSSD_DATA_H

#include "kvssd_types.h"

#define KVSSD_KEY_MAX 255
#define KVSSD_VALUE_MAX (2U << 20)
#define KVSSD_NAME_MAX 63
#define KVSSD_ATTR_MAX 255
#define KVSSD_TENANTS_MAX 4096
#define KVSSD_INDEXES_MAX 16
#define KVSSD_SNAPSHOTS_MAX 64 /* named ones, per tenant */
#define KVSSD_CURSORS_MAX 64 /* per tenant; one more drops the longest idle */
#define KVSSD_REQUEST_MAX (8U << 20) /* a batch, a multi-get or a query */
#define KVSSD_BATCH_OPS_MAX 16384
#define KVSSD_NUMBERS_MAX 512 /* that one update gives back */
#define KVSSD_CHUNK_MAX (1U << 20)
#define KVSSD_SERIAL_DIGITS 12 /* of the keys that a load numbers */
#define KVSSD_WEIGHT_DEFAULT 100
#define KVSSD_WEIGHT_MAX 10000
/* Under a quota, indexes may take four times as much on top of it, and at least 64 MiB. */
#define KVSSD_INDEXES_FIT(bytes, quota) (!(quota) || (bytes) <= 64U << 20 || (bytes) / 4 <= (quota))

/* Flags of a command. */
#define KVSSD_IF_PRESENT (1U << 0) /* put, delete: or fail with ENOENT */
#define KVSSD_IF_ABSENT (1U << 1) /* put: or fail with EEXIST */
#define KVSSD_SYNC (1U << 2) /* put, delete, batch: durable on return (FUA) */
#define KVSSD_BULK (1U << 3) /* batch of plain puts: sort and index later */
#define KVSSD_REPAIR (1U << 4) /* fsck */
/* A put in a batch: or fail with EEXIST, unless its key is a number above last_serial. */
#define KVSSD_IF_NEW_SERIAL (1U << 5)
/* A put or an edit in a batch: its value starts with a __u64 ttl. A query: see ROW_EXPIRY. */
#define KVSSD_EXPIRY (1U << 6)
/* Get, exists, get ttl, multi-get and query take one of these: see struct kvssd_snapshot. */
#define KVSSD_AT_SNAPSHOT (1U << 10) /* reads the named snapshot of this id */
#define KVSSD_AT_CURSOR (1U << 11) /* reads the unnamed one that this cursor holds */
#define KVSSD_AT (KVSSD_AT_SNAPSHOT | KVSSD_AT_CURSOR)

/* A ttl is a number of milliseconds, or one of these. Times are in milliseconds since 1970. */
#define KVSSD_TTL_DEFAULT 0ULL /* a put takes the tenant's, and an edit is KEEP */
#define KVSSD_TTL_NONE (~0ULL)
#define KVSSD_TTL_KEEP (~1ULL) /* the key's expiry stays; a new key takes the tenant's */
#define KVSSD_TTL_AT(time) (1ULL << 62 | (time))
#define KVSSD_TTL_MAX (36500ULL * 24 * 3600 * 1000)
#define KVSSD_TIME_MAX ((1ULL << 47) - 1)
#define KVSSD_TTL_IS_VALID(ttl)                               \
	((ttl) <= KVSSD_TTL_MAX || (ttl) >= KVSSD_TTL_KEEP || \
	 (ttl)-KVSSD_TTL_AT(0) <= KVSSD_TIME_MAX)

/* In the result of a read: the cursor has more (the paper's IsIter). */
#define KVSSD_READ_MORE (1U << 30)

enum kvssd_op_type {
	KVSSD_OP_PUT = 1,
	KVSSD_OP_DELETE = 2,
	KVSSD_OP_EXPECT = 3, /* the key holds this value, or ECANCELED */
	KVSSD_OP_GET = 4, /* in a multi-get, and only there */
	/* These edit the key's value in the device. */
	KVSSD_OP_APPEND = 5, /* an absent key counts as empty */
	KVSSD_OP_PATCH = 6, /* the value is an RFC 7396 merge patch; an absent key is ENOENT */
	KVSSD_OP_INCR = 7, /* the value is an __s64 to add, and then any attribute to add it to */
};

/*
 * A batch or a multi-get is a list of these, each followed by its key and its
 * value. A batch applies in order, whole or not at all.
 */
struct kvssd_op {
	__u8 type;
	__u8 flags; /* KVSSD_IF_PRESENT, KVSSD_IF_ABSENT, KVSSD_IF_NEW_SERIAL */
	__u8 key_len;
	__u8 reserved;
	__u32 value_len;
};

enum kvssd_row_type {
	KVSSD_ROW_RECORD = 1,
	KVSSD_ROW_ABSENT = 2, /* multi-get: no such key */
	KVSSD_ROW_GROUP = 3, /* the value is a list of struct kvssd_cell */
	KVSSD_ROW_REPORT = 4, /* ends a query: struct kvssd_query_report */
	KVSSD_ROW_DAMAGE = 5, /* fsck: struct kvssd_damage */
	KVSSD_ROW_DELETED = 6, /* a __u64: how many matches have been deleted so far */
	/* A __u64: when the next row's record expires. An empty one comes first, if any does. */
	KVSSD_ROW_EXPIRY = 7,
	KVSSD_ROW_SKETCH = 9, /* backup: the next bytes of an estimator or a sketch */
	KVSSD_ROW_TOTALS = 10, /* ends a step of a backup: struct kvssd_backup_totals */
};

/* What a cursor yields is a list of these, each followed by key and value. */
struct kvssd_row_header {
	__u8 type;
	__u8 key_len;
	__u16 reserved;
	__u32 value_len;
};

enum kvssd_mode {
	KVSSD_MODE_LSM = 0,
	KVSSD_MODE_HASH = 1,
};

#define KVSSD_SET_QUOTA (1U << 0)
#define KVSSD_SET_WEIGHT (1U << 1)
#define KVSSD_SET_RESERVE (1U << 2)
#define KVSSD_SET_TTL (1U << 3)
#define KVSSD_SET_NAME (1U << 4) /* fails with EEXIST if another tenant has it */
#define KVSSD_SET_READ_ONLY (1U << 5)

/*
 * Create takes mode to ttl, but for set, and the two texts. Destroy takes nsid. Set takes nsid and
 * the fields that set names. A list gives all but set.
 */
struct kvssd_tenant {
	__u32 nsid; /* never reused */
	__u32 mode;
	__u32 weight; /* create: 0 is KVSSD_WEIGHT_DEFAULT */
	__u32 set;
	__u64 quota; /* on the bytes and snapshot_bytes of its stat; 0 is none */
	__u64 reserve; /* of used_bytes, which no other tenant can take; 0 is none */
	__u64 ttl; /* in milliseconds, of the records that are put without their own; 0 is none */
	__u8 read_only; /* 1: changes to its records and indexes fail with EROFS */
	__u8 reserved0;
	__u16 rename_id; /* these two are 0 until its first rename; see kvssd_lineage.h */
	__u32 first_name_hash;
	__u64 reserved[2];
	char name[KVSSD_NAME_MAX + 1];
	char key_attr[KVSSD_ATTR_MAX + 1]; /* the default key of a load */
};

/*
 * What a device can do beyond release 0.1.0, as the features of both kinds of stat. A device
 * refuses each command, flag, operation and clause that it lacks; these bits tell a host why.
 */
#define KVSSD_HAS_RESERVES (1U << 0)
#define KVSSD_HAS_PAGING (1U << 1) /* KEY_AFTER, THEN, and keys in descending order */
#define KVSSD_HAS_DELETE_MATCHES (1U << 2)
#define KVSSD_HAS_EDITS (1U << 3) /* append, patch and incr; UPDATE and GET_PART */
#define KVSSD_HAS_EXPRESSIONS (1U << 4) /* LET, WHERE, and indexes on expressions */
#define KVSSD_HAS_EXPIRY (1U << 5)
#define KVSSD_HAS_SNAPSHOTS (1U << 6)
#define KVSSD_HAS_RENAME (1U << 7) /* KVSSD_SET_NAME and KVSSD_SET_READ_ONLY */
#define KVSSD_HAS_BACKUP (1U << 8)
#define KVSSD_HAS_GROW (1U << 9)

#define KVSSD_TENANT_DAMAGED (1U << 0) /* damage was met; fsck names it */
#define KVSSD_TENANT_STORAGE_FULL (1U << 1) /* the device has KVSSD_DEVICE_STORAGE_FULL */
#define KVSSD_TENANT_DEVICE_FAILED (1U << 2) /* the device has KVSSD_DEVICE_FAILED */
#define KVSSD_TENANT_DEVICE_NEWER (1U << 3) /* the device has KVSSD_DEVICE_NEWER */

#define KVSSD_LATENCY_OVER 0xffffffffU /* over 4 s */

/*
 * The time from a command's arrival in the device to its answer, over the last one to two minutes
 * and within 7%. A percentile is 0 if it is not known: they take 1, 100 and 1,000 samples.
 */
struct kvssd_latency {
	__u32 samples; /* commands that were timed; a busy tenant's are picked at random */
	__u32 p50_ns;
	__u32 p99_ns;
	__u32 p999_ns;
};

struct kvssd_tenant_stat {
	struct kvssd_tenant tenant;
	__u8 device_uuid[16];
	__u32 state;
	__u32 cursors;
	__u64 keys;
	__u64 bytes; /* live keys and values */
	__u64 log_bytes; /* flash that the log holds, garbage included */
	__u64 index_bytes; /* flash that trees and spills hold */
	/* While not 0, keys and bytes count a repeated bulk key each time. */
	__u64 bulk_pending;
	__u64 tree_depth; /* sorted runs that a get may have to consult */
	/* The rest count from when the device started. */
	__u64 puts;
	__u64 gets;
	__u64 deletes;
	__u64 queries;
	__u64 bytes_in;
	__u64 bytes_out;
	__u64 flash_page_reads;
	__u64 flash_bytes_written;
	__u64 filter_loads;
	__u64 compactions;
	__u64 collected_bytes;
	__u64 cache_bytes;
	__u64 used_bytes; /* its part of the device's, which is what a reserve counts */
	/* The highest key of KVSSD_SERIAL_DIGITS digits that was ever put, as a number. It lasts. */
	__u64 last_serial;
	struct kvssd_latency get_latency;
	struct kvssd_latency write_latency; /* puts, deletes and whole batches */
	__u64 snapshots; /* named ones */
	__u64 snapshot_bytes; /* keys and values that only they hold; the quota counts these too */
	__u64 available_bytes; /* what used_bytes may still grow by, quota aside; 0 from 0.1.0 */
	__u64 expiring; /* of the keys, those that have an expiry */
	__u64 features; /* KVSSD_HAS_* */
};

#define KVSSD_DEVICE_READ_ONLY (1U << 0)
#define KVSSD_DEVICE_FAILED (1U << 1) /* a write failed; restart to write */
/*
 * The file system or thin storage under the device is full. A write that is refused for
 * this answers KVSSD_SC_NO_SPACE, as it always has; only this flag tells the cause.
 */
#define KVSSD_DEVICE_STORAGE_FULL (1U << 2)
#define KVSSD_DEVICE_DAMAGED (1U << 3) /* a tenant or the superblock is, until a repair */
#define KVSSD_DEVICE_NEWER (1U << 4) /* read-only, since only a newer release may write it */

struct kvssd_device_stat {
	__u8 uuid[16];
	__u32 format_version;
	__u32 state;
	__u32 tenants;
	__u32 tenant_generation; /* changes with each create, destroy and set */
	__u32 epoch; /* changes when unsynced writes may have been lost */
	__u32 page_size;
	__u32 zone_size;
	__u32 zones;
	__u32 free_zones;
	__u32 reserved0;
	__u64 capacity;
	__u64 used_bytes; /* live records with their headers, and trees */
	__u64 available_bytes; /* what used_bytes may still grow by */
	__u64 memory_bytes;
	__u64 keys;
	__u64 bytes;
	/* The rest count from when the device started. */
	__u64 flash_page_reads;
	__u64 flash_bytes_written;
	__u64 flushes;
	__u64 checkpoints;
	__u64 zone_resets;
	__u64 media_errors;
	__u64 replayed_records;
	__u64 snapshot_bytes; /* of all tenants, at present */
	__u64 reserved[10];
	__u64 features; /* KVSSD_HAS_* */
};

/*
 * A grow takes the number of zones that the device is to have, and is durable on return. With 0, or
 * the number that it has, it changes nothing and only gives this. A smaller number fails with
 * EINVAL, and one past any of the three limits with EFBIG. All but zone_size count zones.
 */
struct kvssd_growth {
	__u32 zone_size;
	__u32 zones;
	__u32 media_zones; /* that fit the file or the block device, at its present size */
	__u32 media_limit; /* that the media could hold; 0 if they cannot grow */
	__u32 memory_limit; /* that the device's memory can keep track of */
	__u32 format_limit;
	__u32 reserved[10];
};

enum kvssd_index_kind {
	KVSSD_INDEX_VALUE = 1,
	KVSSD_INDEX_RANGE = 2,
	KVSSD_INDEX_BITMAP = 3,
};

#define KVSSD_INDEX_EXPR_MAX 3776 /* text_len and program_len together */

/*
 * Create takes kind and attr. So does drop, where kind 0 is every kind.
 *
 * In an index on an expression, attr is a name for it. To create one, follow this struct with
 * text_len bytes of text, which the device only keeps, and then with the program (kvssd_query.h).
 */
struct kvssd_index {
	__u32 kind;
	__u32 reserved0;
	__u64 entries;
	__u64 bytes;
	__u64 pending; /* log records that the build has yet to visit */
	__u32 text_len; /* 0 for an index on a stored attribute */
	__u32 program_len;
	__u64 reserved[3];
	char attr[KVSSD_ATTR_MAX + 1];
};

#define KVSSD_SNAPSHOT_INCOMPLETE (1U << 0) /* fsck has found that it lost records */

/*
 * A named snapshot keeps a tenant's records as they were, until it is dropped. Create, drop and
 * rollback take the name, which is spelled as a tenant's, with all else zero. Each is atomic, and
 * durable on return with all the writes before it. A list gives every field, in the order of ids.
 *
 * Create fails with EEXIST, with EMLINK at KVSSD_SNAPSHOTS_MAX, or with ENOSPC. Drop and rollback
 * fail with ENOENT, and never for space or quota. A rollback gives the tenant the snapshot's
 * records. It leaves settings, indexes, last_serial, open cursors and all snapshots as they are.
 * A read-only tenant refuses a rollback with EROFS, but not the other two. A rollback to an
 * incomplete snapshot fails with EUCLEAN, unless its own flags have KVSSD_SNAPSHOT_INCOMPLETE.
 *
 * A read with KVSSD_AT_SNAPSHOT uses the tenant's present indexes. It fails with EIDRM if there is
 * no such id, and a drop ends its cursor with ESTALE. Records expire in a named snapshot too.
 *
 * An unnamed snapshot is a cursor that has no rows. It is closed, counted and dropped like any
 * other, and like any other it keeps the records that expire meanwhile. Once it is gone, reads with
 * KVSSD_AT_CURSOR fail with ESTALE, as may those of their cursors that are still open.
 */
struct kvssd_snapshot {
	__u32 id; /* from 1 to INT_MAX, rising; a tenant never uses one again */
	__u32 flags; /* KVSSD_SNAPSHOT_* */
	__u64 time; /* when it was made; 0 if the device did not know */
	__u64 keys;
	__u64 bytes; /* keys and values that it sees */
	/*
	 * Of those, what a drop would free. After a drop or a rollback this and the tenant's
	 * snapshot_bytes are counted again in the background. SETTLE waits for that.
	 */
	__u64 own_bytes;
	__u64 reserved[3];
	char name[KVSSD_NAME_MAX + 1];
};

enum kvssd_damage_kind {
	KVSSD_DAMAGE_VALUE = 1, /* the row's key lost its value */
	KVSSD_DAMAGE_RECORDS = 2, /* count records are lost, keys unknown */
	KVSSD_DAMAGE_TREE = 3, /* the key tree; it can be rebuilt */
	KVSSD_DAMAGE_INDEX = 4, /* the index on the row's key; likewise */
	KVSSD_DAMAGE_BITMAP = 5, /* the live bits of count records */
	KVSSD_DAMAGE_TAIL = 6, /* synced writes that no checkpoint had seen */
	KVSSD_DAMAGE_COPY = 7, /* one of two copies of metadata */
	KVSSD_DAMAGE_COUNTERS = 8, /* keys or bytes disagree with the log */
	KVSSD_DAMAGE_SNAPSHOT = 9, /* the one that the row's key names has lost count records */
	KVSSD_DAMAGE_KEPT = 10, /* the row's key lost the value that it has in some snapshots */
};

struct kvssd_damage {
	__u32 kind;
	__u32 nsid; /* 0 for the device's own metadata */
	__u32 repaired; /* 1 if the store is consistent again */
	__u32 reserved;
	__u64 count;
};

#define KVSSD_BACKUP_COUNTERS 1024 /* of an estimator, each a __u16 */
#define KVSSD_BACKUP_SKETCH_MAX (32U << 20) /* bytes */
#define KVSSD_BACKUP_PROBES_MAX 32
#define KVSSD_BACKUP_STEP_MAX 4096 /* bytes, with those of a filter */

/*
 * Opens a cursor on the tenant as it is now, which has rows only in answer to steps. By those a
 * host learns how its copy of the tenant differs. Documentation/nvme.md defines the terms.
 */
struct kvssd_backup {
	__u64 seed[2]; /* the key of the fingerprints */
	__u64 reserved[2];
};

/*
 * The rows of each step but FILTER end with a KVSSD_ROW_TOTALS, which must be read before the next
 * step. The first also has a KVSSD_ROW_DAMAGE for each damaged record whose key is known.
 */
enum kvssd_backup_step_type {
	KVSSD_BACKUP_ALL = 1, /* every record, after a KVSSD_ROW_EXPIRY if it has one */
	KVSSD_BACKUP_ESTIMATE = 2, /* the estimator */
	KVSSD_BACKUP_SKETCH = 3, /* a part's sketch, with size cells in each array */
	/* The bytes that follow are the filter's, from offset size. It must fit the last sketch. */
	KVSSD_BACKUP_FILTER = 4,
	KVSSD_BACKUP_SOME = 5, /* as ALL, for a part's records that a filter of size bytes has */
};

struct kvssd_backup_step {
	__u8 type;
	__u8 id_len; /* 1 to 8 bytes */
	__u8 probes; /* the bits that an id has in the filter */
	__u8 reserved0;
	__u16 part; /* from 0 */
	__u16 parts;
	__u32 size;
	__u32 reserved;
};

/* Of all the cursor's records, whatever the step. */
struct kvssd_backup_totals {
	__u64 records;
	__u64 bytes; /* their keys and values */
	__u64 digest[2];
	__u64 damaged; /* further records, which cannot be read */
	__u32 sketch_room; /* the bytes that the device can spare for a sketch */
	__u32 reserved;
};

#endif
