// SPDX-License-Identifier: MIT
/* Managing a device and its tenants. */
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "cursor.h"
#include "error.h"
#include "name.h"
#include "node.h"
#include "request.h"
#include "units.h"

#define PAGE_TENANTS 128
#define SETTINGS                                                                                   \
	(KVSSD_SET_QUOTA | KVSSD_SET_WEIGHT | KVSSD_SET_RESERVE | KVSSD_SET_TTL | KVSSD_SET_NAME | \
	 KVSSD_SET_READ_ONLY)

int kvssd_device_stat(struct kvssd_device *dev, struct kvssd_device_stat *stat)
{
	int len = channel_call(&dev->channel, KVSSD_IOC_DEVICE_STAT, stat, sizeof(*stat));

	if (len < 0)
		return len;
	return len == sizeof(*stat) ? 0 : fail_plainly(-EPROTO);
}

int kvssd_fsck(struct kvssd_device *dev, unsigned int flags, struct kvssd_cursor **cursor)
{
	struct request request = { .ioctl = KVSSD_IOC_FSCK, .io.flags = flags };

	return cursor_open(&dev->channel, &request, cursor);
}

/* Returns how many of the tenants above an nsid it has put in page; 0 at the end. */
static int list_page(struct kvssd_device *dev, uint32_t after, struct kvssd_tenant *page, int room)
{
	struct request request = request_with(KVSSD_IOC_TENANT_LIST, page, room * sizeof(*page));
	int len, count;

	request.io.id = after;
	len = channel_run(&dev->channel, &request);
	if (len < 0)
		return len;
	if (len % sizeof(*page))
		return fail_plainly(-EPROTO);
	count = len / (int)sizeof(*page);
	for (int i = 0; i < count; after = page[i++].nsid) {
		tenant_terminate(&page[i]);
		if (page[i].nsid <= after || check_tenant_name(page[i].name))
			return fail(-EPROTO, "the device's list of tenants is malformed");
	}
	return count;
}

int kvssd_tenant_list(struct kvssd_device *dev, struct kvssd_tenant **tenants)
{
	struct kvssd_tenant *list = NULL, *larger;
	int count = 0, added;

	*tenants = NULL;
	do {
		larger = reallocarray(list, (size_t)count + PAGE_TENANTS, sizeof(*list));
		if (!larger) {
			added = fail_plainly(-ENOMEM);
			break;
		}
		list = larger;
		added = list_page(dev, count ? list[count - 1].nsid : 0, list + count,
				  PAGE_TENANTS);
		count += added;
		/* Tenants that come and go during the walk can make it longer than the limit. */
		if (count > 4 * KVSSD_TENANTS_MAX)
			added = fail(-EPROTO, "the device's list of tenants does not end");
	} while (added > 0);
	if (added < 0) {
		free(list);
		return added;
	}
	*tenants = list;
	return count;
}

static int search(struct kvssd_device *dev, const char *name, struct kvssd_tenant *page,
		  struct kvssd_tenant *tenant)
{
	uint32_t latest = __atomic_load_n(&dev->channel.latest_found, __ATOMIC_RELAXED);
	int count;

	/* A program that opens each listed tenant in turn would list them all each time. */
	if (latest && list_page(dev, latest, page, 1) == 1 && !strcmp(page->name, name)) {
		*tenant = *page;
		return 0;
	}
	for (uint32_t after = 0; (count = list_page(dev, after, page, PAGE_TENANTS)) > 0;
	     after = page[count - 1].nsid) {
		for (int i = 0; i < count; i++) {
			if (!strcmp(page[i].name, name)) {
				*tenant = page[i];
				return 0;
			}
		}
	}
	return count ? count : fail(-ENOENT, "the device has no tenant '%s'", name);
}

int kvssd_tenant_find(struct kvssd_device *dev, const char *name, struct kvssd_tenant *tenant)
{
	struct kvssd_tenant *page;
	int err = check_tenant_name(name);

	if (err)
		return err;
	page = malloc(PAGE_TENANTS * sizeof(*page));
	if (!page)
		return fail_plainly(-ENOMEM);
	err = search(dev, name, page, tenant);
	if (!err)
		__atomic_store_n(&dev->channel.latest_found, tenant->nsid, __ATOMIC_RELAXED);
	free(page);
	return err;
}

static int bad_weight(void)
{
	return fail(-EINVAL, "a weight is from 1 to %d", KVSSD_WEIGHT_MAX);
}

static int check_ttl(uint64_t ttl)
{
	if (ttl <= KVSSD_TTL_MAX)
		return 0;
	return fail(-EINVAL, "a tenant's ttl is 0, or at most %llu milliseconds", KVSSD_TTL_MAX);
}

/* All else in sent has been checked, so the reserve is to blame for a refusal. */
static int send_settings(struct kvssd_device *dev, uint32_t ioctl, const struct kvssd_tenant *sent)
{
	uint64_t needs =
		(sent->reserve || sent->set & KVSSD_SET_RESERVE ? KVSSD_HAS_RESERVES : 0) |
		(sent->ttl || sent->set & KVSSD_SET_TTL ? KVSSD_HAS_EXPIRY : 0) |
		(sent->set & (KVSSD_SET_NAME | KVSSD_SET_READ_ONLY) ? KVSSD_HAS_RENAME : 0);
	int result = check_ttl(sent->ttl)			   ?:
			     channel_require(&dev->channel, needs) ?:
			     channel_call(&dev->channel, ioctl, sent, sizeof(*sent));
	struct kvssd_device_stat stat = { 0 };

	if (result != -ENOSPC || !sent->reserve || kvssd_device_stat(dev, &stat) ||
	    stat.state & KVSSD_DEVICE_STORAGE_FULL)
		return result;
	return fail(result, "cannot reserve %s: the device has only %s available%s",
		    format_size(sent->reserve).text, format_size(stat.available_bytes).text,
		    sent->nsid ? ", beside what the tenant has already" : "");
}

/* Sends only what a create takes, so that a listed tenant can serve as a pattern. */
static int prepare_create(struct kvssd_tenant *sent, const struct kvssd_tenant *tenant)
{
	size_t attr_len = strnlen(tenant->key_attr, sizeof(tenant->key_attr));
	int err = check_tenant_name(tenant->name);

	*sent = (struct kvssd_tenant){
		.mode = tenant->mode,
		.weight = tenant->weight,
		.quota = tenant->quota,
		.reserve = tenant->reserve,
		.ttl = tenant->ttl,
	};
	if (err)
		return err;
	if (tenant->mode > KVSSD_MODE_HASH)
		return fail(-EINVAL, "%u is not a tenant's mode", tenant->mode);
	if (tenant->weight > KVSSD_WEIGHT_MAX)
		return bad_weight();
	if (attr_len > KVSSD_ATTR_MAX)
		return fail(-EINVAL, "an attribute has at most %d bytes", KVSSD_ATTR_MAX);
	memcpy(sent->name, tenant->name, strlen(tenant->name));
	memcpy(sent->key_attr, tenant->key_attr, attr_len);
	return 0;
}

int kvssd_tenant_create(struct kvssd_device *dev, struct kvssd_tenant *tenant)
{
	struct kvssd_tenant sent;
	int nsid =
		prepare_create(&sent, tenant) ?: send_settings(dev, KVSSD_IOC_TENANT_CREATE, &sent);

	/* Another process may have just created it, and this caller needs the node too. */
	if (nsid == -EEXIST && !dev->channel.transport &&
	    !kvssd_tenant_find(dev, tenant->name, &sent))
		(void)node_await(&dev->channel, &sent);
	if (nsid == -EEXIST)
		return fail(nsid, "the tenant '%s' exists", sent.name);
	if (nsid == -EMLINK)
		return fail(nsid, "the device has as many tenants as its size and memory allow");
	if (nsid < 0)
		return nsid;
	tenant->nsid = (uint32_t)nsid;
	return dev->channel.transport ? 0 : node_await(&dev->channel, tenant);
}

/* Through the driver, it returns when the links have moved. */
static int send_rename(struct kvssd_device *dev, const struct kvssd_tenant *sent)
{
	struct kvssd_tenant old = { 0 };
	bool has_node = !dev->channel.transport && list_page(dev, sent->nsid - 1, &old, 1) == 1 &&
			old.nsid == sent->nsid;
	int err = has_node ? node_check_renaming(&dev->channel, &old) : 0;

	err = err ?: send_settings(dev, KVSSD_IOC_TENANT_SET, sent);
	if (err == -EEXIST)
		return fail(err, "the tenant '%s' exists", sent->name);
	if (err == -EACCES)
		return fail(
			err,
			"permission denied; to rename a tenant, a host must manage the device, and be granted both names");
	return err || !has_node ? err : node_await_rename(&dev->channel, &old, sent);
}

int kvssd_tenant_set(struct kvssd_device *dev, const struct kvssd_tenant *tenant)
{
	struct kvssd_tenant sent = {
		.nsid = tenant->nsid,
		.set = tenant->set,
		.quota = tenant->set & KVSSD_SET_QUOTA ? tenant->quota : 0,
		.reserve = tenant->set & KVSSD_SET_RESERVE ? tenant->reserve : 0,
		.weight = tenant->set & KVSSD_SET_WEIGHT ? tenant->weight : 0,
		.ttl = tenant->set & KVSSD_SET_TTL ? tenant->ttl : 0,
		.read_only = tenant->set & KVSSD_SET_READ_ONLY && tenant->read_only,
	};
	int err;

	if (sent.set & ~SETTINGS)
		return fail(
			-EINVAL,
			"only a tenant's name, quota, reserve, weight, ttl and read_only can be set");
	if (sent.set & KVSSD_SET_WEIGHT && (!sent.weight || sent.weight > KVSSD_WEIGHT_MAX))
		return bad_weight();
	if (!(sent.set & KVSSD_SET_NAME))
		return send_settings(dev, KVSSD_IOC_TENANT_SET, &sent);
	err = check_tenant_name(tenant->name);
	if (err)
		return err;
	memcpy(sent.name, tenant->name, strlen(tenant->name));
	return send_rename(dev, &sent);
}

int kvssd_tenant_destroy(struct kvssd_device *dev, uint32_t nsid)
{
	struct kvssd_tenant sent = { .nsid = nsid }, listed = { 0 };
	bool has_node = !dev->channel.transport && list_page(dev, nsid - 1, &listed, 1) == 1;
	int err = channel_call(&dev->channel, KVSSD_IOC_TENANT_DESTROY, &sent, sizeof(sent));

	if (err == -EUCLEAN)
		return fail(
			err,
			"the tenant is gone, but damage beside its data keeps some of that from being erased; kvctl fsck --repair finishes it");
	/* A link that outlived its node would lead to the next tenant with that number. */
	if (!err && has_node && listed.nsid == nsid)
		node_await_removal(&dev->channel, &listed);
	return err;
}
