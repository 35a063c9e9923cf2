// SPDX-License-Identifier: MIT
/* What a device can do. An older one would only call a request invalid, so the library asks first. */
#include <errno.h>

#include "channel.h"
#include "error.h"
#include "span.h"

/* Each ends the sentence "the device runs a release that has no". */
static const struct {
	uint64_t bit;
	const char *name;
} names[] = {
	{ KVSSD_HAS_RESERVES, "reserves" },
	{ KVSSD_HAS_PAGING, "descending key order, start after a key, or second sort order" },
	{ KVSSD_HAS_BACKUP, "backups (kvctl dump saves a tenant)" },
	{ KVSSD_HAS_DELETE_MATCHES, "command to delete the matches of a query" },
	{ KVSSD_HAS_EDITS, "increments, patches, appends or reads of a part" },
	{ KVSSD_HAS_EXPRESSIONS, "expressions" },
	{ KVSSD_HAS_EXPIRY, "expiry" },
	{ KVSSD_HAS_SNAPSHOTS, "snapshots" },
	{ KVSSD_HAS_RENAME, "renames or read-only tenants" },
	{ KVSSD_HAS_GROW, "command to grow" },
};

static int ask(struct channel *channel, uint64_t *features)
{
	struct kvssd_tenant_stat tenant = { 0 };
	struct kvssd_device_stat device = { 0 };
	int len = channel_call(channel, KVSSD_IOC_STAT, &tenant, sizeof(tenant));

	/* So a device's channel answers, on its node and over a transport. */
	if (len == -ENOTTY || len == -EOPNOTSUPP)
		len = channel_call(channel, KVSSD_IOC_DEVICE_STAT, &device, sizeof(device));
	*features = tenant.features | device.features;
	return len < 0 ? len : 0;
}

int channel_require(struct channel *channel, uint64_t needs)
{
	uint64_t features = __atomic_load_n(&channel->features, __ATOMIC_RELAXED);
	int err;

	if (!(needs & ~features))
		return 0;
	/* A node outlasts an upgrade of its device, so a lack is never remembered. */
	err = ask(channel, &features);
	if (err)
		return err;
	__atomic_store_n(&channel->features, features, __ATOMIC_RELAXED);
	for (size_t i = 0; i < ARRAY_SIZE(names); i++)
		if (needs & ~features & names[i].bit)
			return fail(-EOPNOTSUPP,
				    "the device runs a release that has no %s; upgrade its kvssdd "
				    "or firmware",
				    names[i].name);
	return needs & ~features ? fail_plainly(-EOPNOTSUPP) : 0;
}
