/* SPDX-License-Identifier: (GPL-2.0 WITH Linux-syscall-note) OR MIT */
/*
 * The one encoder from an ioctl to the NVMe commands that carry it out. It does
 * no I/O and follows no user pointer, so driver and library share it:
 *
 *	err = kvssd_call_init(&call, ioctl, &io);
 *	copy the key to call.key, and set nsid, max_transfer and handle
 *	do {
 *		kvssd_call_next(&call, &step);
 *		send step.command with step's bytes
 *	} while (kvssd_call_complete(&call, status, result) || kvssd_call_restart(&call));
 *	return call.result;
 *
 * A caller that gives up midway sends CLOSE if kvssd_call_uses_handle().
 */
#ifndef _UAPI_KVSSD_ENCODE_H
#define _UAPI_KVSSD_ENCODE_H

#include <linux/errno.h>

#include "kvssd_ioctl.h"
#include "kvssd_nvme.h"

#define KVSSD_RESTARTS_MAX 8

enum kvssd_trait {
	KVSSD_ON_TENANT = 1 << 0,
	KVSSD_ON_DEVICE = 1 << 1,
	KVSSD_CHANGES = 1 << 2,
	KVSSD_TAKES_KEY = 1 << 3,
	KVSSD_TAKES_CURSOR = 1 << 4,
	KVSSD_TAKES_NSID = 1 << 5,
	KVSSD_OPENS_CURSOR = 1 << 6,
	KVSSD_GIVES_EPOCH = 1 << 7,
	KVSSD_GIVES_VALUE = 1 << 8,
	KVSSD_TAKES_NUMBER = 1 << 9, /* in id; its commands have a handle */
};

struct kvssd_call_type {
	__u8 opcode;
	__u16 traits;
	__u16 flags;
	__u32 data_min;
	__u32 data_max;
};

enum kvssd_call_phase {
	KVSSD_PHASE_SEND,
	KVSSD_PHASE_READ_VALUE,
	KVSSD_PHASE_CLOSE,
};

struct kvssd_call {
	/* The caller sets these after kvssd_call_init(). */
	__u32 nsid;
	__u32 max_transfer; /* 4096 to KVSSD_CHUNK_MAX */
	__u32 handle; /* an unused one from 1 to INT_MAX, or the cursor's */
	__u8 key[KVSSD_KEY_MAX + 1];

	/* Valid once kvssd_call_complete() has returned 0. */
	__s32 result;
	__u32 epoch; /* if KVSSD_GIVES_EPOCH and result is 0 */

	const struct kvssd_call_type *type;
	struct kvssd_io io;
	__u32 moved; /* bytes of io.data */
	__u32 step_len;
	__u8 step_opcode;
	__u8 key_staged;
	__u8 phase;
	__u8 restarts;
};

/* One command, with command.data_len bytes from call.key or io.data + offset. */
struct kvssd_step {
	struct kvssd_command command;
	__u32 offset;
	__u32 from_key;
};

static inline const struct kvssd_call_type *kvssd_call_type_of(__u32 ioctl)
{
	enum {
		ANY = KVSSD_ON_TENANT | KVSSD_ON_DEVICE,
		READER = KVSSD_ON_TENANT,
		WRITER = KVSSD_ON_TENANT | KVSSD_CHANGES,
		STORER = WRITER | KVSSD_GIVES_EPOCH,
		ADMIN = KVSSD_ON_DEVICE | KVSSD_CHANGES,
		GETTER = READER | KVSSD_TAKES_KEY | KVSSD_GIVES_VALUE,
		INDEX = sizeof(struct kvssd_index),
		TENANT = sizeof(struct kvssd_tenant),
		SNAPSHOT = sizeof(struct kvssd_snapshot),
		ROOM = 0x7fffffff,
	};
	/* In the order of the ioctls' numbers. */
	static const struct kvssd_call_type types[] = {
		{ KVSSD_CMD_SYNC, ANY | KVSSD_GIVES_EPOCH, 0, 0, 0 },
		{ KVSSD_CMD_READ, ANY | KVSSD_TAKES_CURSOR, 0, 1, ROOM },
		{ KVSSD_CMD_CLOSE, ANY | KVSSD_TAKES_CURSOR, 0, 0, 0 },
		{ KVSSD_CMD_PUT, STORER | KVSSD_TAKES_KEY,
		  KVSSD_IF_PRESENT | KVSSD_IF_ABSENT | KVSSD_SYNC, 0, KVSSD_VALUE_MAX },
		{ KVSSD_CMD_GET, GETTER, KVSSD_AT, 0, ROOM },
		{ KVSSD_CMD_DELETE, STORER | KVSSD_TAKES_KEY, KVSSD_IF_PRESENT | KVSSD_SYNC, 0, 0 },
		{ KVSSD_CMD_EXISTS, GETTER, KVSSD_AT, 0, 0 },
		{ KVSSD_CMD_BATCH, STORER, KVSSD_SYNC | KVSSD_BULK, 0, KVSSD_REQUEST_MAX },
		{ KVSSD_CMD_QUERY, READER | KVSSD_OPENS_CURSOR, KVSSD_EXPIRY | KVSSD_AT, 0,
		  KVSSD_REQUEST_MAX },
		{ KVSSD_CMD_MULTI_GET, READER | KVSSD_OPENS_CURSOR, KVSSD_AT, 0,
		  KVSSD_REQUEST_MAX },
		{ KVSSD_CMD_STAT, READER, 0, sizeof(struct kvssd_tenant_stat), ROOM },
		{ KVSSD_CMD_INDEX_CREATE, WRITER, 0, INDEX, INDEX + KVSSD_INDEX_EXPR_MAX },
		{ KVSSD_CMD_INDEX_DROP, WRITER, 0, INDEX, INDEX },
		{ KVSSD_CMD_INDEX_LIST, READER, 0, INDEX, ROOM },
		{ KVSSD_CMD_COMPACT, WRITER, 0, 0, 0 },
		{ KVSSD_CMD_SETTLE, READER, 0, 0, 0 },
		{ KVSSD_CMD_TENANT_CREATE, ADMIN, 0, TENANT, TENANT },
		{ KVSSD_CMD_TENANT_DESTROY, ADMIN, 0, TENANT, TENANT },
		{ KVSSD_CMD_TENANT_SET, ADMIN, 0, TENANT, TENANT },
		{ KVSSD_CMD_TENANT_LIST, KVSSD_ON_DEVICE | KVSSD_TAKES_NSID, 0, TENANT, ROOM },
		{ KVSSD_CMD_DEVICE_STAT, KVSSD_ON_DEVICE, 0, sizeof(struct kvssd_device_stat),
		  ROOM },
		{ KVSSD_CMD_FSCK, KVSSD_ON_DEVICE | KVSSD_OPENS_CURSOR, KVSSD_REPAIR, 0, 0 },
		{ KVSSD_CMD_STAT, KVSSD_ON_DEVICE | KVSSD_TAKES_NSID, 0,
		  sizeof(struct kvssd_tenant_stat), ROOM },
		{ KVSSD_CMD_DELETE_MATCHES, WRITER | KVSSD_OPENS_CURSOR, 0, 0, KVSSD_REQUEST_MAX },
		{ KVSSD_CMD_GET_PART, GETTER | KVSSD_TAKES_NUMBER, 0, 0, ROOM },
		{ KVSSD_CMD_UPDATE, STORER | KVSSD_TAKES_NUMBER, KVSSD_SYNC, 0,
		  KVSSD_REQUEST_MAX + KVSSD_NUMBERS_MAX * sizeof(__s64) },
		{ KVSSD_CMD_INDEX_TEXT, READER | KVSSD_TAKES_KEY, 0, KVSSD_INDEX_EXPR_MAX, ROOM },
		{ KVSSD_CMD_GET_TTL, READER | KVSSD_TAKES_KEY, KVSSD_AT, sizeof(__u64),
		  sizeof(__u64) },
		{ KVSSD_CMD_SET_TIME, ADMIN, 0, sizeof(__u64), sizeof(__u64) },
		[0x20] = { KVSSD_CMD_SNAPSHOT_CREATE, WRITER, 0, SNAPSHOT, SNAPSHOT },
		{ KVSSD_CMD_SNAPSHOT_DROP, WRITER, 0, SNAPSHOT, SNAPSHOT },
		{ KVSSD_CMD_SNAPSHOT_ROLLBACK, WRITER, 0, SNAPSHOT, SNAPSHOT },
		{ KVSSD_CMD_SNAPSHOT_LIST, READER | KVSSD_TAKES_NUMBER, 0, SNAPSHOT, ROOM },
		{ KVSSD_CMD_SNAPSHOT_OPEN, READER | KVSSD_OPENS_CURSOR, 0, 0, 0 },
		[0x28] = { KVSSD_CMD_BACKUP, READER | KVSSD_OPENS_CURSOR, 0,
			   sizeof(struct kvssd_backup), sizeof(struct kvssd_backup) },
		{ KVSSD_CMD_BACKUP_STEP, READER | KVSSD_TAKES_CURSOR, 0,
		  sizeof(struct kvssd_backup_step), KVSSD_BACKUP_STEP_MAX },
		[0x2c] = { KVSSD_CMD_GROW, ADMIN | KVSSD_TAKES_NUMBER, 0,
			   sizeof(struct kvssd_growth), ROOM },
	};
	__u32 nr = _IOC_NR(ioctl);

	if (ioctl != KVSSD_IOC(nr) || nr >= sizeof(types) / sizeof(types[0]) || !types[nr].traits)
		return (void *)0;
	return &types[nr];
}

static inline int kvssd_status_errno(__u32 status)
{
	switch (status) {
	case KVSSD_SC_OK:
		return 0;
	case KVSSD_SC_OPCODE:
		return -EOPNOTSUPP;
	case KVSSD_SC_INVALID:
	case KVSSD_SC_KEY_SIZE:
		return -EINVAL;
	case KVSSD_SC_NO_TENANT:
		return -ENODEV;
	case KVSSD_SC_DENIED:
		return -EACCES;
	case KVSSD_SC_READ_ONLY:
		return -EROFS;
	case KVSSD_SC_NO_SPACE:
		return -ENOSPC;
	case KVSSD_SC_VALUE_SIZE:
	case KVSSD_SC_TOO_BIG:
		return -E2BIG;
	case KVSSD_SC_NO_KEY:
		return -ENOENT;
	case KVSSD_SC_EXISTS:
		return -EEXIST;
	case KVSSD_SC_DAMAGED:
	case KVSSD_SC_INCOMPLETE:
		return -EUCLEAN;
	case KVSSD_SC_STALE:
		return -ESTALE;
	case KVSSD_SC_QUOTA:
		return -EDQUOT;
	case KVSSD_SC_NO_MEMORY:
		return -ENOBUFS;
	case KVSSD_SC_MISMATCH:
		return -ECANCELED;
	case KVSSD_SC_TOO_MANY:
		return -EMLINK;
	case KVSSD_SC_BAD_QUERY:
	case KVSSD_SC_BAD_ATTR:
	case KVSSD_SC_BAD_PATCH:
		return -EBADMSG;
	case KVSSD_SC_NOT_NUMBER:
		return -EDOM;
	case KVSSD_SC_OVERFLOW:
		return -ERANGE;
	case KVSSD_SC_NOT_JSON:
		return -EILSEQ;
	case KVSSD_SC_NO_TIME:
		return -ETIME;
	case KVSSD_SC_NO_SNAPSHOT:
		return -EIDRM;
	case KVSSD_SC_CANNOT_GROW:
		return -EFBIG;
	case KVSSD_SC_FOREIGN:
		return -EMEDIUMTYPE;
	case KVSSD_SC_NEWER:
		return -EPROTONOSUPPORT;
	default:
		return -EIO;
	}
}

static inline void kvssd_call_rewind(struct kvssd_call *call)
{
	call->result = 0;
	call->moved = 0;
	call->key_staged = 0;
	call->phase = KVSSD_PHASE_SEND;
}

static inline int kvssd_id_is_valid(__u32 ioctl, __u16 traits, const struct kvssd_io *io)
{
	if (io->flags & KVSSD_AT)
		return (__s32)io->id > 0 && (io->flags & KVSSD_AT) != KVSSD_AT;
	if (ioctl == KVSSD_IOC_TENANT_STAT)
		return (__s32)io->id > KVSSD_ANCHOR_NSID;
	if (ioctl == KVSSD_IOC_UPDATE)
		return io->id && io->id <= KVSSD_NUMBERS_MAX &&
		       io->id * sizeof(__s64) < io->data_len;
	return !io->id || traits & (KVSSD_TAKES_CURSOR | KVSSD_TAKES_NSID | KVSSD_TAKES_NUMBER);
}

/* Checks all that can be checked without the device. */
static inline int kvssd_call_init(struct kvssd_call *call, __u32 ioctl, const struct kvssd_io *io)
{
	const struct kvssd_call_type *type = kvssd_call_type_of(ioctl);
	const __u32 both = KVSSD_IF_PRESENT | KVSSD_IF_ABSENT;

	if (!type)
		return -ENOTTY;
	if (io->reserved[0] || io->reserved[1] || io->flags & ~(__u32)type->flags ||
	    (io->flags & both) == both)
		return -EINVAL;
	if (type->traits & KVSSD_TAKES_KEY ? !io->key_len || io->key_len > KVSSD_KEY_MAX :
					     io->key_len || io->key)
		return -EINVAL;
	if ((io->id || io->flags & KVSSD_AT ||
	     type->traits & (KVSSD_TAKES_NSID | KVSSD_TAKES_NUMBER)) &&
	    !kvssd_id_is_valid(ioctl, type->traits, io))
		return -EINVAL;
	if (io->data_len < type->data_min || (!type->data_max && io->data))
		return -EINVAL;
	if (io->data_len > type->data_max)
		return type->data_min == type->data_max ? -EINVAL : -E2BIG;

	call->type = type;
	call->io = *io;
	call->handle = 0;
	call->restarts = 0;
	kvssd_call_rewind(call);
	return 0;
}

/* Whether the call needs a descriptor that is open for writing. */
static inline int kvssd_call_changes(const struct kvssd_call *call)
{
	return call->type->traits & KVSSD_CHANGES || call->io.flags & KVSSD_REPAIR;
}

static inline int kvssd_call_uses_handle(const struct kvssd_call *call)
{
	const struct kvssd_call_type *type = call->type;

	if (type->traits & (KVSSD_TAKES_CURSOR | KVSSD_OPENS_CURSOR | KVSSD_TAKES_NUMBER) ||
	    call->io.key_len > KVSSD_INLINE_KEY_MAX || call->io.flags & KVSSD_AT)
		return 1;
	return call->io.data_len > call->max_transfer &&
	       (type->opcode & 1 || type->opcode == KVSSD_CMD_GET);
}

/* The bytes of a get's value, from its offset on. */
static inline __u32 kvssd_call_offered(const struct kvssd_call *call)
{
	__u32 offset = call->io.flags & KVSSD_AT ? 0 : call->io.id;

	return (__u32)call->result > offset ? (__u32)call->result - offset : 0;
}

/* Whether more of them are to come, and the caller has room. */
static inline int kvssd_call_wants_more(const struct kvssd_call *call)
{
	return call->moved < call->io.data_len && call->moved < kvssd_call_offered(call);
}

/* The bytes that a vendor command has sent to the host, if it has succeeded. */
static inline __u32 kvssd_bytes_returned(const struct kvssd_command *cmd, __u32 result)
{
	result &= ~KVSSD_READ_MORE;
	if (cmd->opcode == KVSSD_CMD_GET_PART)
		result = result > cmd->total_len ? result - cmd->total_len : 0;
	return cmd->opcode != KVSSD_CMD_UPDATE && result < cmd->data_len ? result : cmd->data_len;
}

static inline void kvssd_call_inline_key(const struct kvssd_call *call, struct kvssd_command *cmd)
{
	__u8 key[KVSSD_INLINE_KEY_MAX] = { 0 };

	__builtin_memcpy(key, call->key, call->io.key_len);
	__builtin_memcpy(cmd->key0, key, 8);
	__builtin_memcpy(cmd->key8, key + 8, 8);
	if (call->io.key_len > 16)
		__builtin_memcpy(cmd->key16, key + 16, 8);
}

/* No command moves data both ways, so all of an update's batch goes ahead. */
static inline void kvssd_call_send_update(const struct kvssd_call *call, struct kvssd_command *cmd)
{
	__u32 batch_len = call->io.data_len - call->io.id * (__u32)sizeof(__s64);

	if (call->moved == batch_len) {
		cmd->opcode = KVSSD_CMD_UPDATE;
		cmd->flags |= call->io.flags | KVSSD_CMD_STAGED;
		return;
	}
	cmd->opcode = KVSSD_CMD_STAGE;
	if (cmd->data_len > batch_len - call->moved)
		cmd->data_len = batch_len - call->moved;
	if (!call->moved) {
		cmd->flags |= KVSSD_CMD_FIRST;
		cmd->total_len = batch_len;
	}
}

static inline void kvssd_call_send(const struct kvssd_call *call, struct kvssd_step *step)
{
	const struct kvssd_io *io = &call->io;
	struct kvssd_command *cmd = &step->command;
	__u32 outgoing = call->type->opcode & 1 ? io->data_len : 0;
	int long_key = cmd->flags && io->key_len > KVSSD_INLINE_KEY_MAX_WITH_HANDLE;
	int started = call->key_staged || (outgoing && call->moved);

	step->from_key = long_key && !call->key_staged;
	if (step->from_key || outgoing > call->moved + call->max_transfer) {
		cmd->opcode = KVSSD_CMD_STAGE;
		if (step->from_key)
			cmd->data_len = io->key_len;
		if (!started) {
			cmd->flags |= KVSSD_CMD_FIRST;
			cmd->total_len = outgoing + (long_key ? io->key_len : 0);
		}
		return;
	}
	cmd->opcode = call->type->opcode;
	cmd->key_len = (__u8)io->key_len;
	cmd->flags |= io->flags | (started ? KVSSD_CMD_STAGED : 0);
	if (io->data_len > call->max_transfer && call->type->traits & KVSSD_GIVES_VALUE)
		cmd->flags |= KVSSD_CMD_KEEP;
	/* TENANT_STAT is a tenant's own STAT, which a device's node may send to any of them. */
	if (call->type->traits & KVSSD_TAKES_NSID && cmd->opcode == KVSSD_CMD_STAT)
		cmd->nsid = io->id;
	else if (call->type->traits & (KVSSD_TAKES_NSID | KVSSD_TAKES_NUMBER) ||
		 io->flags & KVSSD_AT)
		cmd->total_len = io->id;
	else if (cmd->opcode == KVSSD_CMD_INDEX_LIST)
		cmd->total_len = call->moved / sizeof(struct kvssd_index);
	if (io->key_len && !long_key)
		kvssd_call_inline_key(call, cmd);
}

static inline void kvssd_call_next(struct kvssd_call *call, struct kvssd_step *step)
{
	struct kvssd_command *cmd = &step->command;
	__u32 left = call->io.data_len - call->moved;

	__builtin_memset(step, 0, sizeof(*step));
	step->offset = call->moved;
	cmd->nsid = call->nsid;
	cmd->data_len = left < call->max_transfer ? left : call->max_transfer;
	if (kvssd_call_uses_handle(call)) {
		cmd->flags = KVSSD_CMD_HANDLE;
		cmd->handle = call->handle;
	}
	if (cmd->flags && call->type->opcode == KVSSD_CMD_UPDATE) {
		kvssd_call_send_update(call, cmd);
	} else if (call->phase == KVSSD_PHASE_SEND) {
		kvssd_call_send(call, step);
	} else if (call->phase == KVSSD_PHASE_READ_VALUE) {
		cmd->opcode = KVSSD_CMD_READ;
	} else {
		cmd->opcode = KVSSD_CMD_CLOSE;
		cmd->data_len = 0;
	}
	call->step_opcode = cmd->opcode;
	call->step_len = step->from_key ? 0 : cmd->data_len;
}

static inline int kvssd_call_end(struct kvssd_call *call, __s32 result)
{
	call->result = result;
	return 0;
}

static inline int kvssd_call_value_arrived(struct kvssd_call *call, __u32 result)
{
	__u32 len = result & ~KVSSD_READ_MORE;

	if (len > call->step_len)
		return kvssd_call_end(call, -EPROTO);
	call->moved += len;
	if (!(result & KVSSD_READ_MORE))
		return call->moved == kvssd_call_offered(call) ? 0 : kvssd_call_end(call, -EPROTO);
	if (!kvssd_call_wants_more(call))
		call->phase = KVSSD_PHASE_CLOSE;
	return 1;
}

/* A transfer of 4 KiB holds only some of a tenant's indexes. The next command skips those. */
static inline int kvssd_call_indexes_arrived(struct kvssd_call *call, __u32 len)
{
	const __u32 size = sizeof(struct kvssd_index);

	if (len > call->step_len || len % size)
		return kvssd_call_end(call, -EPROTO);
	call->moved += len;
	call->result = (__s32)call->moved;
	return call->step_len - len < size && call->io.data_len - call->moved >= size &&
	       call->moved < KVSSD_INDEXES_MAX * size;
}

/* Returns 1 if another command must follow. It distrusts the device's answer. */
static inline int kvssd_call_complete(struct kvssd_call *call, __u32 status, __u32 result)
{
	__u8 opcode = call->step_opcode;

	if (status == KVSSD_SC_IN_PROGRESS)
		return 1;
	if (call->phase == KVSSD_PHASE_CLOSE)
		return 0;
	if (status)
		return kvssd_call_end(call, kvssd_status_errno(status));
	if (call->phase == KVSSD_PHASE_READ_VALUE)
		return kvssd_call_value_arrived(call, result);

	if (opcode == KVSSD_CMD_STAGE) {
		call->key_staged |= !call->step_len;
		call->moved += call->step_len;
		return 1;
	}
	if (call->type->traits & KVSSD_GIVES_VALUE) {
		if (result > KVSSD_VALUE_MAX)
			return kvssd_call_end(call, -EPROTO);
		call->result = (__s32)result;
		call->moved = call->step_len;
		call->phase = KVSSD_PHASE_READ_VALUE;
		return kvssd_call_wants_more(call);
	}
	if (call->type->traits & KVSSD_OPENS_CURSOR)
		return kvssd_call_end(call, (__s32)call->handle);
	if (opcode == KVSSD_CMD_INDEX_LIST)
		return kvssd_call_indexes_arrived(call, result);
	if (opcode & 2 && opcode != KVSSD_CMD_UPDATE) {
		__u32 len = opcode == KVSSD_CMD_READ ? result & ~KVSSD_READ_MORE : result;

		return kvssd_call_end(call, len > call->step_len ? -EPROTO : (__s32)result);
	}
	if (opcode == KVSSD_CMD_TENANT_CREATE)
		return kvssd_call_end(call,
				      (__s32)result > KVSSD_ANCHOR_NSID ? (__s32)result : -EPROTO);
	if (opcode == KVSSD_CMD_SNAPSHOT_CREATE)
		return kvssd_call_end(call, (__s32)result > 0 ? (__s32)result : -EPROTO);
	call->epoch = result;
	return 0;
}

/*
 * A device that is short of memory drops a transfer that has paused, and so does
 * a reset. The call has then had no effect. Returns 1 if it is to start again.
 */
static inline int kvssd_call_restart(struct kvssd_call *call)
{
	if (call->result != -ESTALE || call->type->traits & KVSSD_TAKES_CURSOR ||
	    call->restarts == KVSSD_RESTARTS_MAX)
		return 0;
	call->restarts++;
	kvssd_call_rewind(call);
	return 1;
}

#endif
