// SPDX-License-Identifier: GPL-2.0
/* What sysfs and udev see of a node. None of it asks the device. */
#include <linux/sysfs.h>

#include "driver.h"

int kvssd_uevent(kvssd_uevent_const struct device *device, struct kobj_uevent_env *env)
{
	const struct kvssd_node *node = dev_get_drvdata(device);

	if (add_uevent_var(env, "KVSSD_UUID=%pU", &node->dev->uuid))
		return -ENOMEM;
	if (kvssd_node_is_control(node))
		return 0;
	if (add_uevent_var(env, "KVSSD_NSID=%u", node->nsid) ||
	    add_uevent_var(env, "KVSSD_NAME=%s", node->name))
		return -ENOMEM;
	/* A node is also removed when its device leaves, and udev must then keep its name. */
	return READ_ONCE(node->destroyed) ? add_uevent_var(env, "KVSSD_DESTROYED=1") : 0;
}

static const struct kvssd_node *node_of(struct device *device)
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

KVSSD_ATTR(name, "%s", node_of(device)->name);
KVSSD_ATTR(nsid, "%u", node_of(device)->nsid);
KVSSD_ATTR(mode, "%s", READ_ONCE(node_of(device)->mode) == KVSSD_MODE_HASH ? "hash" : "lsm");
KVSSD_ATTR(quota, "%llu", READ_ONCE(node_of(device)->quota));
KVSSD_ATTR(weight, "%u", READ_ONCE(node_of(device)->weight));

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
	&dev_attr_nsid.attr,
	&dev_attr_mode.attr,
	&dev_attr_quota.attr,
	&dev_attr_weight.attr,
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
