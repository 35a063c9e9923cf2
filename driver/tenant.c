// SPDX-License-Identifier: GPL-2.0
/* Keeps a device's nodes in step with its list of tenants, which we distrust. */
#define pr_fmt(fmt) KBUILD_MODNAME ": " fmt

#include <linux/ctype.h>
#include <linux/gfp.h>
#include <linux/sizes.h>
#include <linux/timekeeping.h>

#include "driver.h"

#define KVSSD_LIST_BYTES SZ_32K

/* Runs one of the driver's own calls, and returns the bytes received. data starts a page. */
static int kvssd_fetch(struct kvssd_device *dev, u32 ioctl, u32 id, void *data, u32 len)
{
	struct kvssd_io io = { .data_len = len, .id = id };
	struct kvssd_request *req;
	int err;

	req = kvssd_request_new(dev->control, ioctl, &io);
	if (IS_ERR(req))
		return PTR_ERR(req);
	err = kvssd_request_connect(req) ?: kvssd_buffer_borrow(&req->buffer, data, len);
	return err ? kvssd_request_fail(req, err) : kvssd_request_run(req);
}

/* A name becomes a path in /dev and a value in udev's environment. */
static bool kvssd_name_is_valid(const char *name)
{
	size_t len = strnlen(name, KVSSD_NAME_MAX + 1);
	size_t i;

	if (!len || len > KVSSD_NAME_MAX)
		return false;
	for (i = 0; i < len; i++) {
		if (!isascii(name[i]) || !(isalnum(name[i]) || (i && strchr("_.-", name[i]))))
			return false;
	}
	return true;
}

static void kvssd_tenant_set_denied(struct kvssd_node *node, bool denied)
{
	WRITE_ONCE(node->dev->denied_count, node->dev->denied_count + denied - node->denied);
	node->denied = denied;
}

static void kvssd_tenant_remove(struct kvssd_device *dev, struct kvssd_node *node)
{
	kvssd_tenant_set_denied(node, false);
	WRITE_ONCE(node->destroyed, true);
	xa_erase(&dev->tenants, node->nsid);
	WRITE_ONCE(dev->tenant_count, dev->tenant_count - 1);
	kvssd_node_remove(node);
}

/*
 * The list also leaves out a tenant that the device now denies to this host. That one keeps its
 * minor and its name, since it may be given back. Only the device can tell which is which.
 */
static int kvssd_tenant_missing(struct kvssd_device *dev, struct kvssd_node *node)
{
	void *stat = (void *)get_zeroed_page(GFP_KERNEL);
	int ret;

	if (!stat)
		return -ENOMEM;
	ret = kvssd_fetch(dev, KVSSD_IOC_TENANT_STAT, node->nsid, stat,
			  sizeof(struct kvssd_tenant_stat));
	free_page((unsigned long)stat);
	if (ret == -EACCES) {
		kvssd_tenant_set_denied(node, true);
		kvssd_node_unregister(node);
		return 0;
	}
	if (ret != -ENODEV || READ_ONCE(dev->link->dead))
		return ret < 0 ? ret : -EPROTO;
	kvssd_tenant_remove(dev, node);
	return 0;
}

static int kvssd_tenants_missing(struct kvssd_device *dev, u32 first, u32 last)
{
	struct kvssd_node *node;
	unsigned long nsid;

	if (first > last)
		return 0;
	xa_for_each_range(&dev->tenants, nsid, node, first, last) {
		int err = kvssd_tenant_missing(dev, node);

		if (err)
			return err;
	}
	return 0;
}

static struct kvssd_node *kvssd_tenant_add(struct kvssd_device *dev,
					   const struct kvssd_tenant *tenant)
{
	struct kvssd_node *node;
	int err;

	/* During a scan, the count still includes destroyed tenants that it has yet to reach. */
	if (dev->tenant_count >= 2 * KVSSD_TENANTS_MAX)
		return ERR_PTR(-EPROTO);
	node = kvssd_node_new(dev, tenant->nsid);
	if (!node)
		return ERR_PTR(-ENOMEM);
	strscpy(node->name, tenant->name, sizeof(node->name));
	node->lineage = kvssd_lineage(tenant);
	err = xa_insert(&dev->tenants, tenant->nsid, node, GFP_KERNEL);
	if (err) {
		kvssd_node_remove(node);
		return ERR_PTR(err);
	}
	WRITE_ONCE(dev->tenant_count, dev->tenant_count + 1);
	return node;
}

/* The node stays, and so do its open files. udev moves its links. */
static void kvssd_tenant_rename(struct kvssd_node *node, const struct kvssd_tenant *tenant)
{
	spin_lock_irq(&node->lock);
	strscpy(node->name, tenant->name, sizeof(node->name));
	node->lineage = kvssd_lineage(tenant);
	spin_unlock_irq(&node->lock);
	if (node->device)
		kobject_uevent(&node->device->kobj, KOBJ_CHANGE);
}

static int kvssd_tenant_found(struct kvssd_device *dev, const struct kvssd_tenant *tenant)
{
	struct kvssd_node *node = xa_load(&dev->tenants, tenant->nsid);
	u64 lineage = kvssd_lineage(tenant);

	/* A device restored from an older image may have given the nsid out again. */
	if (node && !kvssd_is_same_tenant(node->name, node->lineage, tenant->name, lineage)) {
		kvssd_tenant_remove(dev, node);
		node = NULL;
	}
	if (!node) {
		node = kvssd_tenant_add(dev, tenant);
		if (IS_ERR(node))
			return PTR_ERR(node);
	} else if (strcmp(node->name, tenant->name) || node->lineage != lineage) {
		kvssd_tenant_rename(node, tenant);
	}
	kvssd_tenant_set_denied(node, false);
	WRITE_ONCE(node->mode, tenant->mode);
	WRITE_ONCE(node->weight, tenant->weight);
	WRITE_ONCE(node->quota, tenant->quota);
	WRITE_ONCE(node->read_only, tenant->read_only);
	return node->device ? 0 : kvssd_node_register(node);
}

/* Returns how many tenants follow the nsid. A list is taken whole or not at all. */
static int kvssd_tenants_list(struct kvssd_device *dev, u32 after, struct kvssd_tenant *list,
			      u32 len)
{
	int bytes = kvssd_fetch(dev, KVSSD_IOC_TENANT_LIST, after, list, len);
	int count, i;

	if (bytes < 0)
		return bytes;
	if (bytes % sizeof(*list))
		return -EPROTO;
	count = bytes / sizeof(*list);
	for (i = 0; i < count; i++) {
		if (list[i].nsid <= after || list[i].nsid > INT_MAX ||
		    !kvssd_name_is_valid(list[i].name))
			return -EPROTO;
		after = list[i].nsid;
	}
	return count;
}

/* Makes the nodes from nsid first to last match the device. */
static int kvssd_tenants_scan(struct kvssd_device *dev, u32 first, u32 last, void *buf, u32 len)
{
	struct kvssd_tenant *list = buf;
	unsigned int seen = 0;
	int count, err, i;

	do {
		count = kvssd_tenants_list(dev, first - 1, list, len);
		if (count < 0)
			return count;
		seen += count;
		if (seen > 2 * KVSSD_TENANTS_MAX)
			return -EPROTO;

		for (i = 0; i < count && list[i].nsid <= last; i++) {
			err = kvssd_tenants_missing(dev, first, list[i].nsid - 1) ?:
				      kvssd_tenant_found(dev, &list[i]);
			if (err)
				return err;
			first = list[i].nsid + 1;
			cond_resched();
		}
	} while (count && i == count && first <= last);

	return kvssd_tenants_missing(dev, first, last);
}

/* A board has no calendar. A device that this host may not manage refuses, and has its own. */
static void kvssd_tell_time(struct kvssd_device *dev, u64 *page)
{
	*page = ktime_to_ms(ktime_get_real());
	kvssd_fetch(dev, KVSSD_IOC_SET_TIME, 0, page, sizeof(*page));
}

/* Returns 1 if the list of tenants may have changed. */
static int kvssd_tenants_check(struct kvssd_device *dev)
{
	struct kvssd_device_stat *stat = (void *)get_zeroed_page(GFP_KERNEL);
	int ret;

	if (!stat)
		return -ENOMEM;
	ret = kvssd_fetch(dev, KVSSD_IOC_DEVICE_STAT, 0, stat, sizeof(*stat));
	if (ret == sizeof(*stat) && memcmp(stat->uuid, &dev->uuid, sizeof(stat->uuid))) {
		pr_warn("%s: is now another device, %pU\n", dev->anchor_name, stat->uuid);
		ret = -EMEDIUMTYPE;
	} else if (ret == sizeof(*stat)) {
		ret = !dev->list_is_current || stat->tenant_generation != dev->generation ||
		      stat->epoch != dev->epoch;
		dev->generation = stat->tenant_generation;
		WRITE_ONCE(dev->epoch, stat->epoch);
		if (stat->features & KVSSD_HAS_EXPIRY)
			kvssd_tell_time(dev, (u64 *)stat);
	} else if (ret >= 0 || ret == -EMEDIUMTYPE) {
		ret = -EPROTO;
	}
	free_page((unsigned long)stat);
	return ret;
}

static int kvssd_tenants_scan_all(struct kvssd_device *dev)
{
	void *buf = alloc_pages_exact(KVSSD_LIST_BYTES, GFP_KERNEL | __GFP_ZERO);
	int err;

	if (!buf)
		return -ENOMEM;
	err = kvssd_tenants_scan(dev, KVSSD_ANCHOR_NSID + 1, INT_MAX, buf, KVSSD_LIST_BYTES);
	free_pages_exact(buf, KVSSD_LIST_BYTES);
	return err == -EMEDIUMTYPE ? -EPROTO : err;
}

/* -EMEDIUMTYPE says that another device has taken this one's place. */
int kvssd_tenants_update(struct kvssd_device *dev)
{
	int ret;

	lockdep_assert_held(&dev->lock);
	ret = kvssd_tenants_check(dev);
	if (ret > 0)
		ret = kvssd_tenants_scan_all(dev);

	if (ret && dev->reachable && !READ_ONCE(dev->link->dead))
		pr_notice("%s: cannot list the tenants: %pe\n", dev->anchor_name, ERR_PTR(ret));
	WRITE_ONCE(dev->reachable, !ret);
	dev->list_is_current = !ret;
	return ret;
}

static void kvssd_tenant_refresh(struct kvssd_device *dev, u32 nsid)
{
	void *buf;

	if (nsid <= KVSSD_ANCHOR_NSID || nsid > INT_MAX)
		return;
	buf = (void *)get_zeroed_page(GFP_KERNEL);
	mutex_lock(&dev->lock);
	if (!buf || kvssd_tenants_scan(dev, nsid, nsid, buf, sizeof(struct kvssd_tenant)))
		dev->list_is_current = false;
	mutex_unlock(&dev->lock);
	free_page((unsigned long)buf);
}

/*
 * Follows a successful create, destroy or set without waiting for the poll, so that the
 * call returns with the tenant's node present, gone or up to date.
 */
void kvssd_tenant_changed(struct kvssd_request *req)
{
	const struct kvssd_tenant *tenant = page_address(req->buffer.pages[0]);
	bool created = req->call.type->opcode == KVSSD_CMD_TENANT_CREATE;

	kvssd_tenant_refresh(req->node->dev, created ? req->call.result : tenant->nsid);
}
