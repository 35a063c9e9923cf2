// SPDX-License-Identifier: GPL-2.0
/*
 * Nodes: the character device of a tenant, and the control node of a device.
 *
 * 1. A node is registered, and so is in /dev and sysfs, only while its device is attached.
 * 2. A node keeps its minor while it is not registered. A copy of the node in a container
 *    therefore reaches the same tenant after a reconnect, and nothing in between.
 * 3. A device holds one reference to each of its nodes, until kvssd_node_remove().
 *    Open files and requests hold the others.
 */
#include <linux/idr.h>
#include <linux/random.h>
#include <linux/slab.h>

#include "driver.h"

#define KVSSD_TENANT_MINORS (MINORMASK + 1 - KVSSD_CONTROL_MINORS)

struct class *kvssd_class;
int kvssd_major;

/* Each node that has a minor, by minor. The lock also covers their field "present". */
static DEFINE_XARRAY_ALLOC(kvssd_minors);
static DEFINE_MUTEX(kvssd_minors_lock);
static u32 kvssd_first_minor; /* that of kvssd0 */
static u32 kvssd_next_minor;

/* The N of kvssdctlN. Unlike the minor, it is free for another device after a detach. */
static DEFINE_IDA(kvssd_instances);

struct kvssd_node *kvssd_node_new(struct kvssd_device *dev, u32 nsid)
{
	struct kvssd_node *node = kzalloc(sizeof(*node), GFP_KERNEL);

	if (!node)
		return NULL;
	kref_init(&node->ref);
	node->dev = dev;
	node->nsid = nsid;
	xa_init_flags(&node->handles, XA_FLAGS_ALLOC1 | XA_FLAGS_ACCOUNT);
	spin_lock_init(&node->lock);
	INIT_LIST_HEAD(&node->backlog);
	return node;
}

static void kvssd_node_release(struct kref *ref)
{
	struct kvssd_node *node = container_of(ref, struct kvssd_node, ref);

	WARN_ON_ONCE(node->active || !xa_empty(&node->handles));
	xa_destroy(&node->handles);
	kfree(node);
}

void kvssd_node_put(struct kvssd_node *node)
{
	kref_put(&node->ref, kvssd_node_release);
}

/* Returns a reference to the registered node with this minor, or NULL. */
struct kvssd_node *kvssd_node_find(u32 minor)
{
	struct kvssd_node *node;

	mutex_lock(&kvssd_minors_lock);
	node = xa_load(&kvssd_minors, minor);
	if (node && node->present)
		kref_get(&node->ref);
	else
		node = NULL;
	mutex_unlock(&kvssd_minors_lock);
	return node;
}

static bool kvssd_node_has_minor(const struct kvssd_node *node)
{
	lockdep_assert_held(&kvssd_minors_lock);
	return xa_load(&kvssd_minors, node->minor) == node;
}

/* Control minors are few. Once all have been given out, a detached device gives up its own. */
static int kvssd_node_alloc_control_minor(struct kvssd_node *node)
{
	const struct xa_limit limit = XA_LIMIT(0, KVSSD_CONTROL_MINORS - 1);
	int err = xa_alloc(&kvssd_minors, &node->minor, node, limit, GFP_KERNEL);
	struct kvssd_node *other;
	unsigned long minor;

	if (err != -EBUSY)
		return err;
	xa_for_each_range(&kvssd_minors, minor, other, limit.min, limit.max) {
		if (!other->present) {
			node->minor = minor;
			return xa_err(xa_store(&kvssd_minors, minor, node, GFP_KERNEL));
		}
	}
	return -EBUSY;
}

/*
 * Minors are given out in a cycle, because links and copies of a node can outlive its tenant. If
 * the next tenant had the same minor, they would lead to it. They can outlive the module too, so
 * the cycle starts at a random place.
 */
static int kvssd_node_alloc_tenant_minor(struct kvssd_node *node)
{
	int err;

	if (!kvssd_first_minor) {
		kvssd_first_minor = KVSSD_CONTROL_MINORS + get_random_u32() % KVSSD_TENANT_MINORS;
		kvssd_next_minor = kvssd_first_minor;
	}
	err = xa_alloc_cyclic(&kvssd_minors, &node->minor, node,
			      XA_LIMIT(KVSSD_CONTROL_MINORS, MINORMASK), &kvssd_next_minor,
			      GFP_KERNEL);
	return min(err, 0);
}

/* Lets open() find the node, which gets its minor the first time. */
static int kvssd_node_enable(struct kvssd_node *node)
{
	int err = 0;

	mutex_lock(&kvssd_minors_lock);
	if (!kvssd_node_has_minor(node))
		err = kvssd_node_is_control(node) ? kvssd_node_alloc_control_minor(node) :
						    kvssd_node_alloc_tenant_minor(node);
	node->present = !err;
	mutex_unlock(&kvssd_minors_lock);
	return err;
}

static void kvssd_node_disable(struct kvssd_node *node)
{
	mutex_lock(&kvssd_minors_lock);
	node->present = false;
	mutex_unlock(&kvssd_minors_lock);
}

/* It has no parent in sysfs, since the NVMe controller may be removed before it. */
static struct device *kvssd_node_create_control(struct kvssd_node *node)
{
	int instance = ida_alloc(&kvssd_instances, GFP_KERNEL);
	struct device *device;

	if (instance < 0)
		return ERR_PTR(instance);
	WRITE_ONCE(node->dev->instance, instance);
	device = device_create_with_groups(kvssd_class, NULL, MKDEV(kvssd_major, node->minor), node,
					   kvssd_control_groups, "kvssdctl%d", instance);
	if (IS_ERR(device))
		ida_free(&kvssd_instances, instance);
	return device;
}

static struct device *kvssd_node_create_tenant(struct kvssd_node *node)
{
	u32 n = (node->minor + KVSSD_TENANT_MINORS - kvssd_first_minor) % KVSSD_TENANT_MINORS;

	return device_create_with_groups(kvssd_class, node->dev->control->device,
					 MKDEV(kvssd_major, node->minor), node, kvssd_tenant_groups,
					 "kvssd%u", n);
}

/* Puts the node in /dev and in sysfs. */
int kvssd_node_register(struct kvssd_node *node)
{
	struct device *device;
	int err;

	lockdep_assert_held(&node->dev->lock);
	err = kvssd_node_enable(node);
	if (err)
		return err;
	device = kvssd_node_is_control(node) ? kvssd_node_create_control(node) :
					       kvssd_node_create_tenant(node);
	if (IS_ERR(device)) {
		kvssd_node_disable(node);
		return PTR_ERR(device);
	}
	node->device = device;
	return 0;
}

/* Takes the node out of /dev and sysfs, if it is there. */
void kvssd_node_unregister(struct kvssd_node *node)
{
	if (!node->device)
		return;
	lockdep_assert_held(&node->dev->lock);
	device_unregister(node->device);
	node->device = NULL;
	if (kvssd_node_is_control(node))
		ida_free(&kvssd_instances, node->dev->instance);
	kvssd_node_disable(node);
}

/* Unregisters the node for good, frees its minor, and drops its device's reference. */
void kvssd_node_remove(struct kvssd_node *node)
{
	kvssd_node_unregister(node);
	mutex_lock(&kvssd_minors_lock);
	if (kvssd_node_has_minor(node))
		xa_erase(&kvssd_minors, node->minor);
	mutex_unlock(&kvssd_minors_lock);
	kvssd_node_put(node);
}
