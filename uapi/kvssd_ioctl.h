/* SPDX-License-Identifier: (GPL-2.0 WITH Linux-syscall-note) OR MIT */
/*
 * The ioctls of /dev/kvssdN and /dev/kvssdctlN. Each takes one struct kvssd_io,
 * which it never writes, and returns its result. With io_uring, the ioctl's
 * number is cmd_op and the struct is the command area of a 128-byte SQE.
 */
#ifndef _UAPI_KVSSD_IOCTL_H
#define _UAPI_KVSSD_IOCTL_H

#include <linux/ioctl.h>

#include "kvssd_data.h"

/* The minors below this are those of /dev/kvssdctlN. Any other is a tenant's. */
#define KVSSD_CONTROL_MINORS 256

/* Fields that an ioctl does not use are zero. */
struct kvssd_io {
	__u64 key; /* address */
	__u64 data; /* address */
	__u32 key_len;
	__u32 data_len;
	__u32 flags;
	__u32 id; /* a cursor, an nsid, or what the ioctl says below */
	__u64 reserved[2];
};

#define KVSSD_IOC(nr) _IOW(0xd7, nr, struct kvssd_io)

/* On both kinds of node. */
#define KVSSD_IOC_SYNC KVSSD_IOC(0x00)
#define KVSSD_IOC_READ KVSSD_IOC(0x01) /* bytes | KVSSD_READ_MORE */
#define KVSSD_IOC_CLOSE KVSSD_IOC(0x02) /* each cursor, read out or not */

/* On /dev/kvssdN. */
#define KVSSD_IOC_PUT KVSSD_IOC(0x03)
#define KVSSD_IOC_GET KVSSD_IOC(0x04) /* the value's full length */
#define KVSSD_IOC_DELETE KVSSD_IOC(0x05)
#define KVSSD_IOC_EXISTS KVSSD_IOC(0x06) /* the value's length */
#define KVSSD_IOC_BATCH KVSSD_IOC(0x07)
#define KVSSD_IOC_QUERY KVSSD_IOC(0x08) /* a cursor */
#define KVSSD_IOC_MULTI_GET KVSSD_IOC(0x09) /* a cursor */
#define KVSSD_IOC_STAT KVSSD_IOC(0x0a) /* bytes */
#define KVSSD_IOC_INDEX_CREATE KVSSD_IOC(0x0b)
#define KVSSD_IOC_INDEX_DROP KVSSD_IOC(0x0c)
#define KVSSD_IOC_INDEX_LIST KVSSD_IOC(0x0d) /* bytes */
#define KVSSD_IOC_COMPACT KVSSD_IOC(0x0e)
#define KVSSD_IOC_SETTLE KVSSD_IOC(0x0f)
#define KVSSD_IOC_GET_PART KVSSD_IOC(0x18) /* from the offset in id; the value's full length */
#define KVSSD_IOC_UPDATE KVSSD_IOC(0x19) /* a batch, then room for id of its increments' results */
#define KVSSD_IOC_INDEX_TEXT KVSSD_IOC(0x1a) /* bytes */
#define KVSSD_IOC_GET_TTL KVSSD_IOC(0x1b) /* a __u64: what is left, or KVSSD_TTL_NONE; bytes */

/* On /dev/kvssdctlN. */
#define KVSSD_IOC_TENANT_CREATE KVSSD_IOC(0x10) /* the nsid */
#define KVSSD_IOC_TENANT_DESTROY KVSSD_IOC(0x11)
#define KVSSD_IOC_TENANT_SET KVSSD_IOC(0x12)
#define KVSSD_IOC_TENANT_LIST KVSSD_IOC(0x13) /* bytes; 0 at the end */
#define KVSSD_IOC_DEVICE_STAT KVSSD_IOC(0x14) /* bytes */
#define KVSSD_IOC_FSCK KVSSD_IOC(0x15) /* a cursor */
#define KVSSD_IOC_TENANT_STAT KVSSD_IOC(0x16) /* bytes */
#define KVSSD_IOC_SET_TIME KVSSD_IOC(0x1c) /* a __u64 */
#define KVSSD_IOC_GROW KVSSD_IOC(0x2c) /* to id zones; gives a struct kvssd_growth; bytes */

/* On /dev/kvssdN. */
#define KVSSD_IOC_DELETE_MATCHES KVSSD_IOC(0x17) /* a cursor */

/* On /dev/kvssdN; see struct kvssd_snapshot. A read at one has its id, or its cursor, in id. */
#define KVSSD_IOC_SNAPSHOT_CREATE KVSSD_IOC(0x20) /* its id */
#define KVSSD_IOC_SNAPSHOT_DROP KVSSD_IOC(0x21)
#define KVSSD_IOC_SNAPSHOT_ROLLBACK KVSSD_IOC(0x22)
#define KVSSD_IOC_SNAPSHOT_LIST KVSSD_IOC(0x23) /* some with ids above id; bytes, 0 at the end */
#define KVSSD_IOC_SNAPSHOT_OPEN KVSSD_IOC(0x24) /* a cursor, which is an unnamed snapshot */

/* On /dev/kvssdN; see struct kvssd_backup. */
#define KVSSD_IOC_BACKUP KVSSD_IOC(0x28) /* a cursor */
#define KVSSD_IOC_BACKUP_STEP KVSSD_IOC(0x29) /* of the cursor in id */

#endif
