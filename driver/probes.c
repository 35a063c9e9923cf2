// SPDX-License-Identifier: GPL-2.0
/*
 * Tests of the kernel's interfaces. This file is not part of the module.
 *
 * Kbuild compiles it once for each PROBE_X below, and defines HAVE_X for compat.h if that
 * succeeds. Distributions backport such changes, so a version number would not tell. Each
 * comment gives the mainline release that made the change.
 */
#if __has_include("linux/io_uring/cmd.h")
#define URING_HEADER "linux/io_uring/cmd.h"
#else
#define URING_HEADER "linux/io_uring.h"
#endif

#ifdef PROBE_CONST_DEV_UEVENT /* 6.2 */
#include <linux/device.h>
static_assert(__same_type(((struct class *)0)->dev_uevent,
			  int (*)(const struct device *, struct kobj_uevent_env *)));
#endif

#ifdef PROBE_CONST_CLASS_ATTRIBUTE /* 6.4 */
#include <linux/device.h>
static_assert(__same_type(((struct class_attribute *)0)->show,
			  ssize_t (*)(const struct class *, const struct class_attribute *,
				      char *)));
#endif

#ifdef PROBE_CLASS_CREATE_WITHOUT_OWNER /* 6.4 */
#include <linux/device.h>
typeof(class_create("")) probe;
#endif

#ifdef PROBE_REMOVE_DEV_WITHOUT_INTERFACE /* 6.4 */
#include <linux/device.h>
static_assert(__same_type(((struct class_interface *)0)->remove_dev, void (*)(struct device *)));
#endif

#ifdef PROBE_BLKDEV_HOLDER_OPS /* 6.5 */
#include <linux/blkdev.h>
struct blk_holder_ops probe = {};
#endif

#ifdef PROBE_BDEV_HANDLE /* 6.7, until 6.9 */
#include <linux/blkdev.h>
typeof(bdev_open_by_dev) probe;
#endif

#ifdef PROBE_BDEV_FILE /* 6.9 */
#include <linux/blkdev.h>
typeof(bdev_file_open_by_dev) probe;
#endif

#ifdef PROBE_END_IO_BATCH /* 7.0 */
#include <linux/blk-mq.h>
static_assert(__same_type(rq_end_io_fn *, enum rq_end_io_ret (*)(struct request *, blk_status_t,
								 const struct io_comp_batch *)));
#endif

#ifdef PROBE_DEQUEUE_SIGNAL_WITHOUT_TASK /* 6.12 */
#include <linux/sched/signal.h>
typeof(dequeue_signal(NULL, NULL, NULL)) probe;
#endif

#ifdef PROBE_WQ_PERCPU /* 6.17 */
#include <linux/workqueue.h>
int probe = WQ_PERCPU;
#endif

#ifdef PROBE_URING_CMD_HEADER /* 6.8 */
#include <linux/io_uring/cmd.h>
int probe = sizeof(struct io_uring_cmd);
#endif

#ifdef PROBE_URING_SQE /* 6.4 */
#include URING_HEADER
int probe = offsetof(struct io_uring_cmd, sqe);
#endif

#ifdef PROBE_URING_TASK_WORK_FLAGS /* 6.3, until 6.19 */
#include URING_HEADER
static_assert(__same_type(&io_uring_cmd_complete_in_task,
			  void (*)(struct io_uring_cmd *,
				   void (*)(struct io_uring_cmd *, unsigned int))));
#endif

#ifdef PROBE_URING_DONE_WITHOUT_RES2 /* 6.18 */
#include URING_HEADER
typeof(io_uring_cmd_done32) probe;
#endif

#ifdef PROBE_URING_TW_REQ /* 6.19 */
#include URING_HEADER
typeof(io_uring_cmd_from_tw) probe;
#endif
