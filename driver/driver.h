/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The driver's objects.
 *
 * A device is one kvssd. While it is attached it has a link, which is a queue of the stock
 * NVMe driver. A node is the character device of one of its tenants, or its control node. A
 * file is an open node. A call is an ioctl or an io_uring command on a file; a request
 * carries it out, as one transfer after another, each of them an NVMe command.
 *
 * Locks are taken in this order: a device's lock, the list of devices, a device's link_lock.
 * The prototypes below are listed from the lowest file up, and no file calls a later one.
 */
#ifndef KVSSD_DRIVER_H
#define KVSSD_DRIVER_H

#include <linux/bio.h>
#include <linux/completion.h>
#include <linux/kref.h>
#include <linux/mutex.h>
#include <linux/spinlock.h>
#include <linux/uuid.h>
#include <linux/workqueue.h>
#include <linux/xarray.h>

#include "compat.h"
#include "kvssd_encode.h"
#include "kvssd_lineage.h"

#define KVSSD_INLINE_PAGES 4

struct kvssd_link {
	struct kref ref;
	struct kvssd_bdev_handle *handle;
	struct gendisk *disk;
	struct workqueue_struct *wq; /* sends the steps that may have to wait for a tag */
	uuid_t uuid;
	u32 max_transfer;
	u32 address_mask; /* these bits of a transfer's address must be zero */
	u32 length_mask; /* and these of its length */
	bool dead; /* its disk is gone, or the module is going */
};

struct kvssd_device {
	struct list_head entry;
	uuid_t uuid;
	struct kvssd_node *control;
	struct delayed_work poll;

	spinlock_t link_lock; /* for taking a reference to link */
	struct mutex lock; /* changes to link, and all that follows */
	struct kvssd_link *link;
	struct xarray tenants; /* nodes by nsid */
	unsigned int tenant_count;
	unsigned int denied_count; /* how many of those are denied */
	u32 generation;
	u32 epoch;
	bool list_is_current; /* tenants matches the device at generation and epoch */
	bool reachable; /* the latest poll succeeded */
	int instance; /* the N of kvssdctlN */
	char anchor_name[DISK_NAME_LEN];
	u32 max_transfer;
};

enum kvssd_counter {
	KVSSD_COUNT_GETS,
	KVSSD_COUNT_PUTS,
	KVSSD_COUNT_DELETES,
	KVSSD_COUNT_BATCHES,
	KVSSD_COUNT_QUERIES,
	KVSSD_COUNT_SYNCS,
	KVSSD_COUNT_ERRORS,
	KVSSD_COUNT_COMMANDS,
	KVSSD_COUNT_BOUNCES,
	KVSSD_COUNT_BYTES_IN,
	KVSSD_COUNT_BYTES_OUT,
	KVSSD_COUNT_IN_FLIGHT,
	KVSSD_COUNT_CURSORS,
	KVSSD_COUNTERS,
};

/* A tenant, or with the anchor's nsid, the device's control node. */
struct kvssd_node {
	struct kref ref;
	struct kvssd_device *dev;
	u32 nsid;
	char name[KVSSD_NAME_MAX + 1]; /* changes to these two take the device's lock, and ours */
	u64 lineage;
	u32 mode;
	u32 weight;
	u64 quota;
	bool read_only;
	bool denied; /* the tenant exists, but this host may no longer use it */
	bool destroyed;

	struct device *device; /* NULL while the node is not in /dev */
	u32 minor;
	bool present; /* open() finds it */

	struct xarray handles; /* see cursor.c */
	u32 next_handle;

	spinlock_t lock; /* active, backlog, name and lineage; taken in interrupts */
	unsigned int active; /* requests that may send commands */
	struct list_head backlog; /* requests that wait to become active */

	atomic64_t counters[KVSSD_COUNTERS];
};

/* What a descriptor knows about its writes that are not yet durable. */
struct kvssd_epoch {
	spinlock_t lock; /* taken in interrupts */
	u32 epoch; /* the device's, at the latest write */
	u64 written; /* writes that were acknowledged without being durable */
	u64 synced; /* how many of those have since become durable, or been counted as lost */
	u64 losses; /* changes of epoch while written exceeded synced */
	u64 reported; /* how many of those a sync has reported */
};

/* The same, as a request saw it when it began. */
struct kvssd_epoch_sample {
	u64 written;
	u64 reported;
};

struct kvssd_file {
	struct kref ref; /* a killed request outlives its descriptor */
	struct kvssd_node *node;
	bool may_write; /* it is open for writing, or its opener could have opened it so */
	atomic_t cursors;
	struct kvssd_epoch epoch;
};

/* The whole of a request's data: pinned user pages, or the driver's own. */
struct kvssd_buffer {
	struct page **pages;
	unsigned int nr_pages;
	unsigned int offset;
	bool pinned;
	bool writable;
	struct page *inline_pages[KVSSD_INLINE_PAGES];
};

/* One NVMe command and its data. */
struct kvssd_transfer {
	struct kvssd_step step;
	/* status is an NVMe status, or a negative errno if the device gave none. */
	void (*done)(struct kvssd_transfer *transfer, int status, u32 result);
	bool bounced;
	unsigned int nr_vecs;
	struct bio_vec *vecs;
	struct bio_vec inline_vecs[KVSSD_INLINE_PAGES];
	struct bio bio;
};

struct kvssd_request {
	struct kvssd_call call;
	struct kvssd_buffer buffer;
	struct kvssd_transfer transfer;
	struct kvssd_node *node;
	struct kvssd_link *link;
	struct kvssd_file *file; /* NULL for the driver's own requests */
	struct kvssd_epoch_sample sample;
	bool owns_handle;
	bool aborted; /* the device may still hold something under the handle */
	unsigned long started; /* jiffies */

	struct list_head entry; /* in the node's backlog */
	struct work_struct step_work;
	struct work_struct end_work;

	/* If set, it is called after a success and before done(). It may sleep. */
	void (*on_success)(struct kvssd_request *req);
	/* If set, it is called as the request is freed. delivered: a program gets the result. */
	void (*release)(struct kvssd_request *req, bool delivered);
	/* Called once, in any context. Someone must then call kvssd_request_end(). */
	void (*done)(struct kvssd_request *req);
	atomic_t state;
	struct completion completion;
	struct io_uring_cmd *uring_cmd;
	struct task_struct *submitter; /* with io_uring */
};

static inline bool kvssd_node_is_control(const struct kvssd_node *node)
{
	return node->nsid == KVSSD_ANCHOR_NSID;
}

static inline void kvssd_count(struct kvssd_node *node, enum kvssd_counter counter, s64 amount)
{
	atomic64_add(amount, &node->counters[counter]);
}

static inline bool kvssd_call_fills_buffer(const struct kvssd_call *call)
{
	return call->type->opcode & 2;
}

/* link.c */
struct kvssd_link *kvssd_link_open(dev_t devt);
void kvssd_link_put(struct kvssd_link *link);
int kvssd_link_submit(struct kvssd_link *link, struct kvssd_transfer *transfer, bool may_block);
void kvssd_links_wait(void);

/* buffer.c */
int kvssd_buffer_pin(struct kvssd_buffer *buffer, u64 address, u32 len, bool writable);
int kvssd_buffer_borrow(struct kvssd_buffer *buffer, void *data, u32 len);
int kvssd_buffer_copy(struct kvssd_buffer *buffer, u64 address, u32 len);
void kvssd_buffer_release(struct kvssd_buffer *buffer);
int kvssd_transfer_map(struct kvssd_request *req);
void kvssd_transfer_unmap(struct kvssd_request *req, u32 received);

/* epoch.c */
void kvssd_epoch_begin(struct kvssd_epoch *state, struct kvssd_epoch_sample *sample);
int kvssd_epoch_end(struct kvssd_epoch *state, const struct kvssd_epoch_sample *sample,
		    const struct kvssd_call *call);

/* sysfs.c */
extern const struct attribute_group *kvssd_control_groups[];
extern const struct attribute_group *kvssd_tenant_groups[];
int kvssd_uevent(kvssd_uevent_const struct device *device, struct kobj_uevent_env *env);

/* node.c */
extern struct class *kvssd_class;
extern int kvssd_major;
struct kvssd_node *kvssd_node_new(struct kvssd_device *dev, u32 nsid);
int kvssd_node_register(struct kvssd_node *node);
void kvssd_node_unregister(struct kvssd_node *node);
void kvssd_node_remove(struct kvssd_node *node);
struct kvssd_node *kvssd_node_find(u32 minor);
void kvssd_node_put(struct kvssd_node *node);

/* request.c */
extern struct workqueue_struct *kvssd_wq;
struct kvssd_request *kvssd_request_new(struct kvssd_node *node, u32 ioctl,
					const struct kvssd_io *io);
int kvssd_request_connect(struct kvssd_request *req);
void kvssd_request_start(struct kvssd_request *req);
void kvssd_request_start_async(struct kvssd_request *req);
int kvssd_request_run(struct kvssd_request *req);
int kvssd_request_end(struct kvssd_request *req);
int kvssd_request_fail(struct kvssd_request *req, int err);

/* cursor.c */
int kvssd_cursor_check(struct kvssd_request *req);
int kvssd_handle_alloc(struct kvssd_request *req);
void kvssd_handle_release(struct kvssd_request *req, bool delivered);
void kvssd_cursors_close(struct kvssd_file *file);

/* tenant.c */
int kvssd_tenants_update(struct kvssd_device *dev);
void kvssd_tenant_changed(struct kvssd_request *req);

/* device.c */
int kvssd_device_attach(dev_t devt);
void kvssd_devices_exit(void);

/* submit.c */
struct kvssd_request *kvssd_submit_prepare(struct file *filp, u32 ioctl, const struct kvssd_io *io);
void kvssd_file_put(struct kvssd_file *file);

/* uring.c */
int kvssd_uring_cmd(struct io_uring_cmd *cmd, unsigned int issue_flags);

/* file.c */
extern const struct file_operations kvssd_fops;

#endif
