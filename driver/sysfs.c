// SPDX-License-Identifier: GPL-2.0
/* What sysfs and udev see of a node. None of it asks the device. */
#include <linux/sysfs.h>

#include "driver.h"

/* A rename changes these together. */
struct kvssd_identity {
	char name[KVSSD_NAME_MAX + 1];
	u64 lineage;
};

static struct kvssd_identity kvssd_identity_of(struct kvssd_node *node)
{
	struct kvssd_identity identity;

	spin_lock_irq(&node->lock);
	memcpy(identity.name, node->name, sizeof(identity.name));
	identity.lineage = node->lineage;
	spin_unlock_irq(&node->lock);
	return identity;
}

int kvssd_uevent(kvssd_uevent_const struct device *device, struct kobj_uevent_env *env)
{
	struct kvssd_node *node = dev_get_drvdata(device);
	const struct kvssd_identity identity = kvssd_identity_of(node);

	if (add_uevent_var(env, "KVSSD_UUID=%pU", &node->dev->uuid))
		return -ENOMEM;
	if (kvssd_node_is_control(node))
		return 0;
	if (add_uevent_var(env, "KVSSD_NSID=%u", node->nsid) ||
	    add_uevent_var(env, "KVSSD_NAME=%s", identity.name))
		return -ENOMEM;
	if (identity.lineage && add_uevent_var(env, "KVSSD_LINEAGE=%llu", identity.lineage))
		return -ENOMEM;
	/* A node is also removed when its device leaves, and udev must then keep its name. */
	return READ_ONCE(node->destroyed) ? add_uevent_var(env, "KVSSD_DESTROYED=1") : 0;
}

static struct kvssd_node *node_of(struct device *device)
{
	return dev_get_drvdata(device);
}

#define KVSSD_ATTR(_name, format, value)                                                  \
	static ssize_t _name##_show(struct device *device, struct device_attribute *attr, \
				    char *buf)                                            \
	{                                                                                 \
		return sysfs_emit(buf, format "\n", value);                               \
	}                                                                                 \
	static DEVICE_ATTR_RO(_name)

KVSSD_ATTR(uuid, "%pU", &node_of(device)->dev->uuid);

KVSSD_ATTR(anchor, "%s", node_of(device)->dev->anchor_name);
KVSSD_ATTR(state, "%s", READ_ONCE(node_of(device)->dev->reachable) ? "live" : "unreachable");
KVSSD_ATTR(epoch, "%u", READ_ONCE(node_of(device)->dev->epoch));
KVSSD_ATTR(tenants, "%u",
	   READ_ONCE(node_of(device)->dev->tenant_count) -
		   READ_ONCE(node_of(device)->dev->denied_count));
KVSSD_ATTR(max_transfer, "%u", node_of(device)->dev->max_transfer);

static ssize_t name_show(struct device *device, struct device_attribute *attr, char *buf)
{
	const struct kvssd_identity identity = kvssd_identity_of(node_of(device));

	return sysfs_emit(buf, "%s\n", identity.name);
}
static DEVICE_ATTR_RO(name);

KVSSD_ATTR(lineage, "%llu", kvssd_identity_of(node_of(device)).lineage);
KVSSD_ATTR(nsid, "%u", node_of(device)->nsid);
KVSSD_ATTR(mode, "%s", READ_ONCE(node_of(device)->mode) == KVSSD_MODE_HASH ? "hash" : "lsm");
KVSSD_ATTR(quota, "%llu", READ_ONCE(node_of(device)->quota));
KVSSD_ATTR(weight, "%u", READ_ONCE(node_of(device)->weight));
KVSSD_ATTR(read_only, "%d", READ_ONCE(node_of(device)->read_only));

/* clang-format off */
static struct attribute *kvssd_control_attrs[] = {
	&dev_attr_uuid.attr,
	&dev_attr_anchor.attr,
	&dev_attr_state.attr,
	&dev_attr_epoch.attr,
	&dev_attr_tenants.attr,
	&dev_attr_max_transfer.attr,
	NULL,
};

static struct attribute *kvssd_tenant_attrs[] = {
	&dev_attr_uuid.attr,
	&dev_attr_name.attr,
	&dev_attr_lineage.attr,
	&dev_attr_nsid.attr,
	&dev_attr_mode.attr,
	&dev_attr_quota.attr,
	&dev_attr_weight.attr,
	&dev_attr_read_only.attr,
	NULL,
};

/* clang-format on */

struct kvssd_counter_attribute {
	struct device_attribute attr;
	enum kvssd_counter counter;
};

static ssize_t kvssd_counter_show(struct device *device, struct device_attribute *attr, char *buf)
{
	const struct kvssd_node *node = dev_get_drvdata(device);
	const struct kvssd_counter_attribute *which =
		container_of(attr, struct kvssd_counter_attribute, attr);

	return sysfs_emit(buf, "%lld\n", atomic64_read(&node->counters[which->counter]));
}

#define KVSSD_COUNTER(_name, _counter)                                 \
	static struct kvssd_counter_attribute kvssd_attr_##_name = {   \
		.attr = __ATTR(_name, 0444, kvssd_counter_show, NULL), \
		.counter = KVSSD_COUNT_##_counter,                     \
	}

KVSSD_COUNTER(gets, GETS);
KVSSD_COUNTER(puts, PUTS);
KVSSD_COUNTER(deletes, DELETES);
KVSSD_COUNTER(batches, BATCHES);
KVSSD_COUNTER(queries, QUERIES);
KVSSD_COUNTER(syncs, SYNCS);
KVSSD_COUNTER(errors, ERRORS);
KVSSD_COUNTER(commands, COMMANDS);
KVSSD_COUNTER(bounces, BOUNCES);
KVSSD_COUNTER(bytes_in, BYTES_IN);
KVSSD_COUNTER(bytes_out, BYTES_OUT);
KVSSD_COUNTER(in_flight, IN_FLIGHT);
KVSSD_COUNTER(cursors, CURSORS);

/* clang-format off */
static struct attribute *kvssd_counter_attrs[] = {
	&kvssd_attr_gets.attr.attr,
	&kvssd_attr_puts.attr.attr,
	&kvssd_attr_deletes.attr.attr,
	&kvssd_attr_batches.attr.attr,
	&kvssd_attr_queries.attr.attr,
	&kvssd_attr_syncs.attr.attr,
	&kvssd_attr_errors.attr.attr,
	&kvssd_attr_commands.attr.attr,
	&kvssd_attr_bounces.attr.attr,
	&kvssd_attr_bytes_in.attr.attr,
	&kvssd_attr_bytes_out.attr.attr,
	&kvssd_attr_in_flight.attr.attr,
	&kvssd_attr_cursors.attr.attr,
	NULL,
};

/* clang-format on */

static const struct attribute_group kvssd_control_group = {
	.attrs = kvssd_control_attrs,
};

static const struct attribute_group kvssd_tenant_group = {
	.attrs = kvssd_tenant_attrs,
};

static const struct attribute_group kvssd_counter_group = {
	.name = "counters",
	.attrs = kvssd_counter_attrs,
};

const struct attribute_group *kvssd_control_groups[] = {
	&kvssd_control_group,
	NULL,
};

const struct attribute_group *kvssd_tenant_groups[] = {
	&kvssd_tenant_group,
	&kvssd_counter_group,
	NULL,
};
