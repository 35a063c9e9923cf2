// SPDX-License-Identifier: GPL-2.0
/* Turns an ioctl or an io_uring command into a request, if its open file may make it. */
#include <linux/fs.h>
#include <linux/slab.h>
#include <linux/uaccess.h>

#include "driver.h"

static void kvssd_file_free(struct kref *ref)
{
	struct kvssd_file *file = container_of(ref, struct kvssd_file, ref);

	kvssd_node_put(file->node);
	kfree(file);
}

void kvssd_file_put(struct kvssd_file *file)
{
	kref_put(&file->ref, kvssd_file_free);
}

/* The one place that decides what an open file may do. */
static int kvssd_permission(const struct file *filp, const struct kvssd_request *req)
{
	const struct kvssd_call *call = &req->call;
	u8 opcode = call->type->opcode;
	fmode_t any_of = FMODE_READ;

	if (!(call->type->traits &
	      (kvssd_node_is_control(req->node) ? KVSSD_ON_DEVICE : KVSSD_ON_TENANT)))
		return -ENOTTY;
	/* fsck names keys, and whoever may only read a control node is to see no data. */
	if (opcode == KVSSD_CMD_FSCK && !req->file->may_write)
		return -EACCES;
	/* An update also reads: it gives back the numbers. */
	if (opcode == KVSSD_CMD_UPDATE && !(filp->f_mode & FMODE_READ))
		return -EBADF;
	if (kvssd_call_changes(call))
		any_of = FMODE_WRITE;
	else if (opcode == KVSSD_CMD_SYNC || opcode == KVSSD_CMD_SETTLE ||
		 call->type->traits & KVSSD_TAKES_CURSOR)
		any_of = FMODE_READ | FMODE_WRITE;
	/* How many records a query matches tells what they hold. */
	if (opcode == KVSSD_CMD_DELETE_MATCHES && !(filp->f_mode & FMODE_READ))
		return -EBADF;
	return filp->f_mode & any_of ? 0 : -EBADF;
}

static bool kvssd_call_changes_tenants(const struct kvssd_call *call)
{
	return call->type->traits == (KVSSD_ON_DEVICE | KVSSD_CHANGES) &&
	       call->type->opcode != KVSSD_CMD_SET_TIME;
}

static bool kvssd_address_fits(u64 address)
{
	return address == (unsigned long)address;
}

static int kvssd_take_arguments(struct kvssd_request *req)
{
	struct kvssd_call *call = &req->call;
	struct kvssd_io *io = &call->io;

	if (!kvssd_address_fits(io->key) || !kvssd_address_fits(io->data))
		return -EFAULT;
	if (io->key_len && copy_from_user(call->key, u64_to_user_ptr(io->key), io->key_len))
		return -EFAULT;
	/* kvssd_tenant_changed() reads these later, so the program must not alter them. */
	if (kvssd_call_changes_tenants(call)) {
		req->on_success = kvssd_tenant_changed;
		return kvssd_buffer_copy(&req->buffer, io->data, io->data_len);
	}
	return kvssd_buffer_pin(&req->buffer, io->data, io->data_len,
				kvssd_call_fills_buffer(call));
}

static int kvssd_check_and_bind(const struct file *filp, struct kvssd_request *req)
{
	int err, cursor_err;

	err = kvssd_permission(filp, req);
	if (err)
		return err;
	/* A CLOSE must free its cursor even if the device is gone, and then report ENODEV. */
	cursor_err = kvssd_cursor_check(req);
	err = kvssd_request_connect(req);
	if (err || cursor_err)
		return err ?: cursor_err;
	return kvssd_take_arguments(req) ?: kvssd_handle_alloc(req);
}

static void kvssd_release_request(struct kvssd_request *req, bool delivered)
{
	kvssd_handle_release(req, delivered);
	kvssd_file_put(req->file);
}

/* Returns a request that is ready to start. It copies or pins all that it needs of the caller. */
struct kvssd_request *kvssd_submit_prepare(struct file *filp, u32 ioctl, const struct kvssd_io *io)
{
	struct kvssd_file *file = filp->private_data;
	struct kvssd_request *req;
	int err;

	req = kvssd_request_new(file->node, ioctl, io);
	if (IS_ERR(req))
		return req;
	kref_get(&file->ref);
	req->file = file;
	req->release = kvssd_release_request;

	err = kvssd_check_and_bind(filp, req);
	if (err)
		return ERR_PTR(kvssd_request_fail(req, err));

	if (filp->f_flags & O_DSYNC)
		req->call.io.flags |= req->call.type->flags & KVSSD_SYNC;
	if (req->call.type->traits & KVSSD_GIVES_EPOCH)
		kvssd_epoch_begin(&file->epoch, &req->sample);
	return req;
}
