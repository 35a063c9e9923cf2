// SPDX-License-Identifier: GPL-2.0
/* The file operations of a node. */
#include <linux/fs.h>
#include <linux/module.h>
#include <linux/slab.h>
#include <linux/uaccess.h>

#include "driver.h"

static int kvssd_file_run(struct file *filp, u32 ioctl, const struct kvssd_io *io)
{
	struct kvssd_request *req = kvssd_submit_prepare(filp, ioctl, io);

	return IS_ERR(req) ? PTR_ERR(req) : kvssd_request_run(req);
}

static long kvssd_ioctl(struct file *filp, unsigned int ioctl, unsigned long arg)
{
	struct kvssd_io io;

	if (!kvssd_call_type_of(ioctl))
		return -ENOTTY;
	if (copy_from_user(&io, (void __user *)arg, sizeof(io)))
		return -EFAULT;
	return kvssd_file_run(filp, ioctl, &io);
}

static int kvssd_fsync(struct file *filp, loff_t start, loff_t end, int datasync)
{
	const struct kvssd_io io = {};

	return kvssd_file_run(filp, KVSSD_IOC_SYNC, &io);
}

static int kvssd_open(struct inode *inode, struct file *filp)
{
	struct kvssd_file *file = kzalloc(sizeof(*file), GFP_KERNEL_ACCOUNT);

	if (!file)
		return -ENOMEM;
	file->node = kvssd_node_find(iminor(inode));
	if (!file->node) {
		kfree(file);
		return -ENODEV;
	}
	kref_init(&file->ref);
	file->may_write = filp->f_mode & FMODE_WRITE || !file_permission(filp, MAY_WRITE);
	spin_lock_init(&file->epoch.lock);
	filp->private_data = file;
	return nonseekable_open(inode, filp);
}

static int kvssd_release(struct inode *inode, struct file *filp)
{
	kvssd_cursors_close(filp->private_data);
	kvssd_file_put(filp->private_data);
	return 0;
}

const struct file_operations kvssd_fops = {
	.owner = THIS_MODULE,
	.open = kvssd_open,
	.release = kvssd_release,
	.unlocked_ioctl = kvssd_ioctl,
	.compat_ioctl = compat_ptr_ioctl,
	.uring_cmd = kvssd_uring_cmd,
	.fsync = kvssd_fsync,
};
