// SPDX-License-Identifier: GPL-2.0
/*
 * Attaching, polling and detaching devices.
 *
 * 1. A device is known by its uuid, and is freed only when the module is unloaded. Its
 *    nodes thus keep their minors, and open files work again when it is attached anew.
 * 2. While a device is attached, its poll is queued or running. Only the poll, or another
 *    attach, detaches it.
 */
#define pr_fmt(fmt) KBUILD_MODNAME ": " fmt

#include <linux/module.h>
#include <linux/slab.h>

#include "driver.h"

#define KVSSD_POLL_INTERVAL HZ

static LIST_HEAD(kvssd_devices);
static DEFINE_SPINLOCK(kvssd_devices_lock);

static DEFINE_MUTEX(kvssd_watch_lock);
static struct class_interface kvssd_disk_watch;

static void kvssd_device_free(struct kvssd_device *dev)
{
	struct kvssd_node *node;
	unsigned long nsid;

	xa_for_each(&dev->tenants, nsid, node)
		kvssd_node_remove(node);
	xa_destroy(&dev->tenants);
	kvssd_node_remove(dev->control);
	kfree(dev);
}

static void kvssd_device_set_link(struct kvssd_device *dev, struct kvssd_link *link)
{
	lockdep_assert_held(&dev->lock);
	spin_lock(&dev->link_lock);
	dev->link = link;
	spin_unlock(&dev->link_lock);
}

static void kvssd_device_detach(struct kvssd_device *dev)
{
	struct kvssd_link *link = dev->link;
	struct kvssd_node *node;
	unsigned long nsid;

	WRITE_ONCE(link->dead, true);
	kvssd_device_set_link(dev, NULL);
	xa_for_each(&dev->tenants, nsid, node) {
		kvssd_node_unregister(node);
		cond_resched();
	}
	kvssd_node_unregister(dev->control);
	pr_info("%s: detached %pU\n", dev->anchor_name, &dev->uuid);
	kvssd_link_put(link);
}

static bool kvssd_link_is_gone(struct kvssd_link *link)
{
	return READ_ONCE(link->dead) || !disk_live(link->disk);
}

static void kvssd_device_poll(struct work_struct *work)
{
	struct kvssd_device *dev = container_of(to_delayed_work(work), struct kvssd_device, poll);

	mutex_lock(&dev->lock);
	if (dev->link) {
		if (kvssd_link_is_gone(dev->link) || kvssd_tenants_update(dev) == -EMEDIUMTYPE)
			kvssd_device_detach(dev);
		else
			queue_delayed_work(kvssd_wq, &dev->poll, KVSSD_POLL_INTERVAL);
	}
	mutex_unlock(&dev->lock);
}

/*
 * Marks the link on this disk as dead, or every link if disk is NULL. The block class is
 * locked while it reports a removal, so the detaching is left to the poll.
 */
static void kvssd_devices_unplug(const struct device *disk)
{
	struct kvssd_device *dev;

	spin_lock(&kvssd_devices_lock);
	list_for_each_entry(dev, &kvssd_devices, entry) {
		spin_lock(&dev->link_lock);
		if (dev->link && (!disk || disk == disk_to_dev(dev->link->disk))) {
			WRITE_ONCE(dev->link->dead, true);
			mod_delayed_work(kvssd_wq, &dev->poll, 0);
		}
		spin_unlock(&dev->link_lock);
	}
	spin_unlock(&kvssd_devices_lock);
}

static void kvssd_disk_removed(KVSSD_REMOVE_DEV_ARGS)
{
	kvssd_devices_unplug(device);
}

/* Asks to be told of removed disks. Their class is not exported, but any disk points to it. */
static int kvssd_watch_disks(struct gendisk *disk)
{
	int err = 0;

	mutex_lock(&kvssd_watch_lock);
	if (!kvssd_disk_watch.class) {
		kvssd_disk_watch.class = disk_to_dev(disk)->class;
		kvssd_disk_watch.remove_dev = kvssd_disk_removed;
		err = class_interface_register(&kvssd_disk_watch);
		if (err)
			kvssd_disk_watch.class = NULL;
	}
	mutex_unlock(&kvssd_watch_lock);
	return err;
}

static struct kvssd_device *kvssd_device_new(const uuid_t *uuid)
{
	struct kvssd_device *dev = kzalloc(sizeof(*dev), GFP_KERNEL);

	if (!dev)
		return NULL;
	dev->control = kvssd_node_new(dev, KVSSD_ANCHOR_NSID);
	if (!dev->control) {
		kfree(dev);
		return NULL;
	}
	uuid_copy(&dev->uuid, uuid);
	INIT_DELAYED_WORK(&dev->poll, kvssd_device_poll);
	spin_lock_init(&dev->link_lock);
	mutex_init(&dev->lock);
	xa_init(&dev->tenants);
	return dev;
}

static struct kvssd_device *kvssd_device_find_or_add(const uuid_t *uuid)
{
	struct kvssd_device *fresh = kvssd_device_new(uuid);
	struct kvssd_device *dev;

	if (!fresh)
		return NULL;
	spin_lock(&kvssd_devices_lock);
	list_for_each_entry(dev, &kvssd_devices, entry) {
		if (uuid_equal(&dev->uuid, uuid)) {
			spin_unlock(&kvssd_devices_lock);
			kvssd_device_free(fresh);
			return dev;
		}
	}
	list_add_tail(&fresh->entry, &kvssd_devices);
	spin_unlock(&kvssd_devices_lock);
	return fresh;
}

static int kvssd_device_use_link(struct kvssd_device *dev, struct kvssd_link *link)
{
	int err;

	if (dev->link && kvssd_link_is_gone(dev->link))
		kvssd_device_detach(dev);
	if (dev->link) {
		if (dev->link->disk == link->disk)
			return 0;
		pr_warn("%s: not attached: %s has the same uuid, %pU\n", link->disk->disk_name,
			dev->anchor_name, &dev->uuid);
		return -EEXIST;
	}

	strscpy(dev->anchor_name, link->disk->disk_name, sizeof(dev->anchor_name));
	dev->max_transfer = link->max_transfer;
	dev->list_is_current = false;
	dev->reachable = true;
	kref_get(&link->ref);
	kvssd_device_set_link(dev, link);
	err = kvssd_node_register(dev->control);
	if (err) {
		kvssd_device_detach(dev);
		return err;
	}
	pr_info("%s: attached %pU as %s\n", dev->anchor_name, &dev->uuid,
		dev_name(dev->control->device));

	/* The poll repeats this if it fails, and notices a disk that is already gone. */
	kvssd_tenants_update(dev);
	queue_delayed_work(kvssd_wq, &dev->poll, KVSSD_POLL_INTERVAL);
	return 0;
}

/* Attaching an anchor a second time does nothing. */
int kvssd_device_attach(dev_t devt)
{
	struct kvssd_device *dev;
	struct kvssd_link *link;
	int err;

	link = kvssd_link_open(devt);
	if (IS_ERR(link))
		return PTR_ERR(link);
	err = kvssd_watch_disks(link->disk);
	if (err)
		goto put_link;
	dev = kvssd_device_find_or_add(&link->uuid);
	if (!dev) {
		err = -ENOMEM;
		goto put_link;
	}

	mutex_lock(&dev->lock);
	err = kvssd_device_use_link(dev, link);
	mutex_unlock(&dev->lock);
put_link:
	kvssd_link_put(link);
	return err;
}

/* Detaches and frees every device. No node is open, and nothing can be attached any more. */
void kvssd_devices_exit(void)
{
	struct kvssd_device *dev, *next;

	kvssd_devices_unplug(NULL);
	if (kvssd_disk_watch.class)
		class_interface_unregister(&kvssd_disk_watch);

	/* The request of a killed task holds its link until kvssd_wq frees it. */
	kvssd_links_wait();
	flush_workqueue(kvssd_wq);

	list_for_each_entry_safe(dev, next, &kvssd_devices, entry) {
		cancel_delayed_work_sync(&dev->poll);
		kvssd_device_free(dev);
	}
}
