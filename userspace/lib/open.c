// SPDX-License-Identifier: MIT
/* From a name to a handle, on each transport, and back. */
#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

#include "ceph_name.h"
#include "error.h"
#include "name.h"
#include "node.h"

static int connect_device(struct channel *channel, const struct name *name)
{
	int err;

	if (name->transport == KVSSD_TRANSPORT_DRIVER)
		return node_open(channel, name->place, NODE_CONTROL);
	if (name->transport == KVSSD_TRANSPORT_IMAGE)
		return image_transport_open(name->place, channel->writable, &channel->transport);
	err = tcp_transport_open(name->place, &channel->transport);
	if (err)
		return err;
	channel->transport->remote = true;
	channel->transport->users = 1;
	return 0;
}

int kvssd_device_open(const char *device, int flags, struct kvssd_device **dev)
{
	struct kvssd_device *opened;
	struct name name;
	int err = name_parse(&name, device);

	*dev = NULL;
	if (err)
		return err;
	if (name.is_tenant)
		return fail(-EINVAL, "this is a tenant, not a device");
	opened = malloc(sizeof(*opened));
	if (!opened)
		return fail_plainly(-ENOMEM);
	err = channel_init(&opened->channel, flags) ?: connect_device(&opened->channel, &name);
	if (err)
		free(opened);
	else
		*dev = opened;
	return err;
}

int kvssd_device_close(struct kvssd_device *dev)
{
	int err = dev ? channel_close(&dev->channel, false) : 0;

	free(dev);
	return err;
}

static int connect_through(struct channel *channel, struct kvssd_device *dev, const char *name)
{
	struct kvssd_tenant tenant;
	int err = kvssd_tenant_find(dev, name, &tenant);

	if (err)
		return err;
	if (!dev->channel.transport)
		return node_open_tenant(channel, &dev->channel, &tenant);
	channel_share(channel, &dev->channel, tenant.nsid);
	return 0;
}

static int connect_tenant(struct channel *channel, const struct name *name)
{
	struct kvssd_device dev;
	int err;

	if (!name->tenant && name->transport == KVSSD_TRANSPORT_DRIVER)
		return node_open(channel, name->place, NODE_TENANT);
	if (!name->tenant)
		return fail(-EINVAL, "this names no tenant, as %s would",
			    name->transport == KVSSD_TRANSPORT_TCP ? "nvme-tcp://HOST:PORT/NAME" :
								     "IMAGE:NAME");
	err = check_tenant_name(name->tenant)						?:
		      channel_init(&dev.channel, channel->writable ? O_RDWR : O_RDONLY) ?:
		      connect_device(&dev.channel, name);
	if (err)
		return err;
	err = connect_through(channel, &dev, name->tenant);
	(void)channel_close(&dev.channel, false);
	return err;
}

/* By a name that says all, or else by a device and the tenant's own name. */
static int open_tenant(const struct name *name, struct kvssd_device *dev, const char *tenant,
		       int flags, struct kvssd **kv)
{
	struct kvssd *opened = malloc(sizeof(*opened));
	int err;

	*kv = NULL;
	if (!opened)
		return fail_plainly(-ENOMEM);
	err = channel_init(&opened->channel, flags);
	if (!err)
		err = name ? connect_tenant(&opened->channel, name) :
			     connect_through(&opened->channel, dev, tenant);
	if (err)
		free(opened);
	else
		*kv = opened;
	return err;
}

int kvssd_open(const char *tenant, int flags, struct kvssd **kv)
{
	struct name name;

	*kv = NULL;
	return name_parse(&name, tenant) ?: open_tenant(&name, NULL, NULL, flags, kv);
}

int kvssd_tenant_open(struct kvssd_device *dev, const char *name, int flags, struct kvssd **kv)
{
	return open_tenant(NULL, dev, name, flags, kv);
}

static int close_tenant(struct kvssd *kv, bool sync)
{
	int err = kv ? channel_close(&kv->channel, sync) : 0;

	free(kv);
	return err;
}

int kvssd_close(struct kvssd *kv)
{
	return close_tenant(kv, true);
}

int kvssd_close_unsynced(struct kvssd *kv)
{
	return close_tenant(kv, false);
}

int kvssd_format(const char *path, uint64_t size, unsigned int flags)
{
	struct name name;
	int err = name_parse(&name, path);

	if (err)
		return err;
	if (flags & ~KVSSD_FORCE)
		return fail(-EINVAL, "a format takes only KVSSD_FORCE");
	if (name.transport != KVSSD_TRANSPORT_IMAGE)
		return fail(-EINVAL, "only an image file or a block device can be formatted");
	/* A file of that name would hide the tenant from every later command. */
	if (name.tenant && (is_ceph_name(path) || !access(name.place, F_OK)))
		return fail(-EINVAL, "this names a tenant of %s, and only a device is formatted",
			    name.place);
	return image_format(path, size, flags & KVSSD_FORCE);
}
