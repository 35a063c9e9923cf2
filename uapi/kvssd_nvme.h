/* SPDX-License-Identifier: (GPL-2.0 WITH Linux-syscall-note) OR MIT */
/*
 * The NVMe I/O commands of a kvssd.
 *
 * A request's payload is its key, if the command has no room for it, and then
 * its data. What does not fit the command's own transfer goes ahead in STAGE
 * commands, under a handle. The host picks handles; they are private to its
 * controller and to the namespace, and starting one anew drops the old use.
 * The final command frees the staged bytes, unless it answers IN_PROGRESS.
 *
 * A read with a flag of KVSSD_AT has a handle of its own. Its total_len is the
 * named snapshot's id, or the unnamed one's handle.
 */
#ifndef _UAPI_KVSSD_NVME_H
#define _UAPI_KVSSD_NVME_H

#include "kvssd_data.h"

#define KVSSD_ANCHOR_NSID 1 /* device commands go here; tenants follow */
#define KVSSD_ANCHOR_BLOCK_SIZE 4096
#define KVSSD_ANCHOR_BLOCKS 16
#define KVSSD_ANCHOR_MAGIC "kvssd anchor\r\n\032"
#define KVSSD_PROTOCOL_VERSION 1
#define KVSSD_MODEL "kvssd" /* Identify Controller, MN */

/* Block 0 of the anchor starts with this; all else reads as zero. */
struct kvssd_anchor {
	char magic[16];
	__u32 protocol_version;
	__u32 reserved;
	__u8 uuid[16];
};

/* Bit 0 of an opcode: data goes to the device. Bit 1: it comes from it. */
enum kvssd_opcode {
	/* Standard. On the anchor, 01h and 02h are Write (refused) and Read. */
	KVSSD_CMD_FLUSH = 0x00,
	KVSSD_CMD_KV_STORE = 0x01,
	KVSSD_CMD_KV_RETRIEVE = 0x02,
	KVSSD_CMD_KV_LIST = 0x06,
	KVSSD_CMD_KV_DELETE = 0x10,
	KVSSD_CMD_KV_EXIST = 0x14,

	/* On any namespace. */
	KVSSD_CMD_ECHO = 0xc0, /* status ECHO; result ~total_len */
	KVSSD_CMD_STAGE = 0xc5, /* appends; FIRST starts the handle */
	KVSSD_CMD_READ = 0xc6, /* result: bytes | KVSSD_READ_MORE */
	KVSSD_CMD_CLOSE = 0xcc, /* an unknown handle is no error */
	KVSSD_CMD_SYNC = 0xd4, /* result: epoch */

	/* On a tenant. */
	KVSSD_CMD_PUT = 0xc1, /* result: epoch */
	KVSSD_CMD_GET = 0xc2, /* result: the value's full length */
	KVSSD_CMD_DELETE = 0xc4, /* result: epoch */
	KVSSD_CMD_EXISTS = 0xc8, /* result: the value's length */
	KVSSD_CMD_BATCH = 0xc9, /* result: epoch */
	KVSSD_CMD_QUERY = 0xcd, /* the handle becomes a cursor */
	KVSSD_CMD_MULTI_GET = 0xd1, /* likewise */
	KVSSD_CMD_STAT = 0xca, /* result: bytes */
	KVSSD_CMD_INDEX_CREATE = 0xd5, /* durable on return; builds behind */
	KVSSD_CMD_INDEX_DROP = 0xd9,
	KVSSD_CMD_INDEX_LIST = 0xce, /* total_len: how many to skip; result: bytes */
	KVSSD_CMD_INDEX_TEXT = 0xde, /* of the expression that the key names; result: bytes */
	KVSSD_CMD_COMPACT = 0xd0,
	KVSSD_CMD_SETTLE = 0xd8, /* waits for index builds, bulk sorting and dropped snapshots */
	KVSSD_CMD_DELETE_MATCHES = 0xdd, /* takes a query; the handle becomes a cursor */
	KVSSD_CMD_GET_PART = 0xd2, /* total_len: the offset; result: the value's full length */
	KVSSD_CMD_UPDATE = 0xd6, /* a staged batch; gives its increments' results; result: epoch */
	KVSSD_CMD_GET_TTL = 0xda, /* result: bytes */

	/* On a tenant. The first three take a struct kvssd_snapshot, and a list gives them. */
	KVSSD_CMD_SNAPSHOT_CREATE = 0xb1, /* result: its id */
	KVSSD_CMD_SNAPSHOT_DROP = 0xb5,
	KVSSD_CMD_SNAPSHOT_ROLLBACK = 0xb9,
	KVSSD_CMD_SNAPSHOT_LIST = 0xb2, /* ids above total_len; result: bytes */
	KVSSD_CMD_SNAPSHOT_OPEN = 0xb0, /* the handle becomes an unnamed snapshot */

	/* On a tenant; see struct kvssd_backup. */
	KVSSD_CMD_BACKUP = 0xa1, /* the handle becomes a cursor */
	KVSSD_CMD_BACKUP_STEP = 0xa5, /* the handle is that cursor's */

	/* On the anchor. */
	KVSSD_CMD_TENANT_CREATE = 0xe1, /* result: nsid */
	KVSSD_CMD_TENANT_DESTROY = 0xe5,
	KVSSD_CMD_TENANT_SET = 0xe9,
	KVSSD_CMD_TENANT_LIST = 0xe2, /* nsids above total_len; result: bytes */
	KVSSD_CMD_DEVICE_STAT = 0xe6, /* result: bytes */
	KVSSD_CMD_SET_TIME = 0xed,
	KVSSD_CMD_FSCK = 0xe0, /* the handle becomes a cursor */
	KVSSD_CMD_GROW = 0xf2, /* total_len: the zones to have, or 0; result: bytes */
};

/* Status code type << 8 | status code. */
enum kvssd_status {
	KVSSD_SC_OK = 0x000,
	KVSSD_SC_OPCODE = 0x001,
	KVSSD_SC_INVALID = 0x002,
	KVSSD_SC_INTERNAL = 0x006,
	KVSSD_SC_NO_TENANT = 0x00b,
	KVSSD_SC_DENIED = 0x015,
	KVSSD_SC_READ_ONLY = 0x020,
	KVSSD_SC_LBA_RANGE = 0x080,
	KVSSD_SC_NO_SPACE = 0x081,
	KVSSD_SC_VALUE_SIZE = 0x085,
	KVSSD_SC_KEY_SIZE = 0x086,
	KVSSD_SC_NO_KEY = 0x087, /* or no index or snapshot of that name */
	KVSSD_SC_EXISTS = 0x089, /* a key, a tenant, an index or a snapshot */
	KVSSD_SC_MEDIA = 0x280, /* the media failed a read, write or flush */
	KVSSD_SC_DAMAGED = 0x281, /* a checksum is wrong */
	KVSSD_SC_ECHO = 0x7c0,
	KVSSD_SC_IN_PROGRESS = 0x7c1, /* send the same command again */
	KVSSD_SC_STALE = 0x7c2, /* the device dropped this handle */
	KVSSD_SC_QUOTA = 0x7c3,
	KVSSD_SC_NO_MEMORY = 0x7c4,
	KVSSD_SC_MISMATCH = 0x7c5, /* KVSSD_OP_EXPECT */
	KVSSD_SC_TOO_BIG = 0x7c6, /* a request past a stated limit */
	KVSSD_SC_TOO_MANY = 0x7c7, /* tenants, indexes or snapshots */
	KVSSD_SC_BAD_QUERY = 0x7c8,
	KVSSD_SC_BAD_ATTR = 0x7c9,
	KVSSD_SC_FOREIGN = 0x7ca, /* mount: not a kvssd */
	KVSSD_SC_NEWER = 0x7cb, /* mount: a format that this release lacks */
	KVSSD_SC_NOT_NUMBER = 0x7d0, /* what an increment met is no whole number */
	KVSSD_SC_OVERFLOW = 0x7d1,
	KVSSD_SC_NOT_JSON = 0x7d2, /* the value that a patch or an attribute's increment met */
	KVSSD_SC_BAD_PATCH = 0x7d3,
	KVSSD_SC_NO_TIME = 0x7d4, /* no host has told the device the time since it started */
	KVSSD_SC_NO_SNAPSHOT = 0x7d8, /* of the id that KVSSD_AT_SNAPSHOT gave */
	KVSSD_SC_INCOMPLETE = 0x7d9, /* rollback: the snapshot has lost records */
	KVSSD_SC_CANNOT_GROW = 0x7e8, /* that far; struct kvssd_growth says why */
};

/* kvssd_command.flags, above the flags of kvssd_data.h. */
#define KVSSD_CMD_HANDLE (1U << 12) /* total_len and handle are valid */
#define KVSSD_CMD_STAGED (1U << 13) /* the payload starts in the handle */
#define KVSSD_CMD_FIRST (1U << 14) /* STAGE: total_len bytes will come */
#define KVSSD_CMD_KEEP (1U << 15) /* GET: READ will fetch what is left */

#define KVSSD_INLINE_KEY_MAX 24
#define KVSSD_INLINE_KEY_MAX_WITH_HANDLE 16

/* Key, length and conditions lie where the key-value command set has them. */
struct kvssd_command {
	__u8 opcode;
	__u8 nvme_flags;
	__u16 command_id;
	__u32 nsid;
	__u8 key0[8]; /* dwords 2-3: key bytes 0-7 */
	__u64 metadata;
	__u64 data_pointer[2];
	__u32 data_len; /* dword 10: bytes in this transfer */
	__u8 key_len; /* dword 11 */
	__u16 flags __attribute__((packed));
	__u8 reserved;
	union { /* dwords 12-13 */
		__u8 key16[8];
		struct {
			__u32 total_len;
			__u32 handle;
		};
	};
	__u8 key8[8]; /* dwords 14-15 */
};

#endif
