/* SPDX-License-Identifier: GPL-2.0 */
/*
 * All that differs between the kernels from 6.1 on. Each HAVE_X comes from a test in probes.c.
 * The rest of the driver tests neither a feature nor a version.
 */
#ifndef KVSSD_COMPAT_H
#define KVSSD_COMPAT_H

#include <linux/blk-mq.h>
#include <linux/device.h>
#include <linux/file.h>
#include <linux/workqueue.h>

#include <probes.h> /* made by Kbuild */

#ifdef HAVE_URING_CMD_HEADER
#include <linux/io_uring/cmd.h>
#else
#include <linux/io_uring.h>
#endif

#ifdef HAVE_CONST_DEV_UEVENT
#define kvssd_uevent_const const
#else
#define kvssd_uevent_const
#endif

#ifdef HAVE_CONST_CLASS_ATTRIBUTE
#define kvssd_class_const const
#else
#define kvssd_class_const
#endif

#ifdef HAVE_CLASS_CREATE_WITHOUT_OWNER
#define kvssd_class_create(name) class_create(name)
#else
#define kvssd_class_create(name) class_create(THIS_MODULE, name)
#endif

#ifdef HAVE_REMOVE_DEV_WITHOUT_INTERFACE
#define KVSSD_REMOVE_DEV_ARGS struct device *device
#else
#define KVSSD_REMOVE_DEV_ARGS struct device *device, struct class_interface *interface
#endif

#if defined(HAVE_BDEV_FILE)
#define kvssd_bdev_handle file
#define kvssd_bdev_open(devt) bdev_file_open_by_dev(devt, BLK_OPEN_READ, NULL, NULL)
#define kvssd_bdev_of(handle) file_bdev(handle)
#define kvssd_bdev_close(handle) fput(handle)
#elif defined(HAVE_BDEV_HANDLE)
#define kvssd_bdev_handle bdev_handle
#define kvssd_bdev_open(devt) bdev_open_by_dev(devt, BLK_OPEN_READ, NULL, NULL)
#define kvssd_bdev_of(handle) ((handle)->bdev)
#define kvssd_bdev_close(handle) bdev_release(handle)
#elif defined(HAVE_BLKDEV_HOLDER_OPS)
#define kvssd_bdev_handle block_device
#define kvssd_bdev_open(devt) blkdev_get_by_dev(devt, BLK_OPEN_READ, NULL, NULL)
#define kvssd_bdev_of(handle) (handle)
#define kvssd_bdev_close(handle) blkdev_put(handle, NULL)
#else
#define kvssd_bdev_handle block_device
#define kvssd_bdev_open(devt) blkdev_get_by_dev(devt, FMODE_READ, NULL)
#define kvssd_bdev_of(handle) (handle)
#define kvssd_bdev_close(handle) blkdev_put(handle, FMODE_READ)
#endif

#ifdef HAVE_END_IO_BATCH
#define KVSSD_END_IO_ARGS struct request *rq, blk_status_t error, const struct io_comp_batch *batch
#else
#define KVSSD_END_IO_ARGS struct request *rq, blk_status_t error
#endif

#ifdef HAVE_DEQUEUE_SIGNAL_WITHOUT_TASK
#define kvssd_dequeue_signal(mask, info, type) dequeue_signal(mask, info, type)
#else
#define kvssd_dequeue_signal(mask, info, type) dequeue_signal(current, mask, info, type)
#endif

#ifndef HAVE_WQ_PERCPU
#define WQ_PERCPU 0
#endif

#ifdef HAVE_URING_SQE
#define kvssd_uring_payload(ioucmd) ((const void *)(ioucmd)->sqe->cmd)
#else
#define kvssd_uring_payload(ioucmd) ((ioucmd)->cmd)
#endif

/* The flags of a command that are the program's to set. */
#ifndef IORING_URING_CMD_MASK
#define IORING_URING_CMD_MASK IORING_URING_CMD_FIXED
#endif

/* The parameters of io_uring's task work, and the command and the issue flags within it. */
#if defined(HAVE_URING_TW_REQ)
#define KVSSD_TASK_WORK_ARGS struct io_tw_req tw_req, io_tw_token_t tw
#define KVSSD_TASK_WORK_CMD io_uring_cmd_from_tw(tw_req)
#define KVSSD_TASK_WORK_FLAGS IO_URING_CMD_TASK_WORK_ISSUE_FLAGS
#elif defined(HAVE_URING_TASK_WORK_FLAGS)
#define KVSSD_TASK_WORK_ARGS struct io_uring_cmd *ioucmd, unsigned int issue_flags
#define KVSSD_TASK_WORK_CMD ioucmd
#define KVSSD_TASK_WORK_FLAGS issue_flags
#else
#define KVSSD_TASK_WORK_ARGS struct io_uring_cmd *ioucmd
#define KVSSD_TASK_WORK_CMD ioucmd
#endif

/* For use in task work only. */
#if defined(HAVE_URING_DONE_WITHOUT_RES2)
#define kvssd_uring_cmd_done(cmd, ret) io_uring_cmd_done(cmd, ret, KVSSD_TASK_WORK_FLAGS)
#elif defined(KVSSD_TASK_WORK_FLAGS)
#define kvssd_uring_cmd_done(cmd, ret) io_uring_cmd_done(cmd, ret, 0, KVSSD_TASK_WORK_FLAGS)
#else
#define kvssd_uring_cmd_done(cmd, ret) io_uring_cmd_done(cmd, ret, 0)
#endif

/*
 * The NVMe driver exports this function, but keeps its prototype private, and
 * so too the structure that starts each request's driver data. The echo command
 * proves this copy of it right before a device is attached.
 */
struct nvme_command;
void nvme_init_request(struct request *req, struct nvme_command *cmd);

struct kvssd_nvme_request {
	struct nvme_command *cmd;
	union {
		__le32 result;
		__le64 result64;
	};
	u8 genctr;
	u8 retries;
	u8 flags;
	u16 status;
};

#define KVSSD_NVME_REQ_CANCELLED BIT(0)
#define KVSSD_NVME_STATUS_MASK 0x7ff

#endif
