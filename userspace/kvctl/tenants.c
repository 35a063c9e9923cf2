// SPDX-License-Identifier: MIT
/* create, set, destroy and compact. */
#include <stdio.h>
#include <stdlib.h>
#include <strings.h>
#include <unistd.h>

#include "command.h"
#include "message.h"
#include "nodes.h"
#include "target.h"
#include "term.h"
#include "units.h"

static int parse_limit(const struct args *args, const char *name, __u64 *bytes)
{
	uint64_t size = 0;
	int status = strcmp(args_value(args, name) ?: "", "none") ? args_size(args, name, &size) :
								    STATUS_OK;

	*bytes = size;
	return status;
}

static int parse_shares(const struct args *args, struct kvssd_tenant *tenant)
{
	uint64_t weight = 0, ttl = 0;

	if (parse_limit(args, "quota", &tenant->quota) ||
	    parse_limit(args, "reserve", &tenant->reserve) ||
	    args_number(args, "weight", 1, KVSSD_WEIGHT_MAX, &weight) ||
	    parse_ttl("--ttl", args_value(args, "ttl"), &ttl))
		return STATUS_USAGE;
	tenant->weight = weight;
	tenant->ttl = ttl == KVSSD_TTL_NONE ? 0 : ttl;
	return STATUS_OK;
}

static void note_overcommitted_quotas(const struct device *device)
{
	struct kvssd_device_stat stat;
	struct kvssd_tenant *tenants;
	int count = kvssd_tenant_list(device->dev, &tenants);
	uint64_t sum = 0;

	for (int i = 0; i < count; i++)
		if (__builtin_add_overflow(sum, tenants[i].quota, &sum))
			sum = UINT64_MAX;
	free(tenants);
	if (!kvssd_device_stat(device->dev, &stat) && sum > stat.capacity)
		note("%s: the quotas add up to %s, but the device holds %s; a quota is only a limit, "
		     "and --reserve keeps space for a tenant",
		     device->name, format_size(sum).text, format_size(stat.capacity).text);
}

static int check_key_attrs(const char *key)
{
	int err = key ? attr_check(key, strlen(key)) : 0;

	if (err)
		return usage_error("--key: %s", kvssd_strerror(err));
	err = attr_list_check(key, "key");
	return err ? usage_error("%s", kvssd_strerror(err)) : STATUS_OK;
}

static int parse_new_tenant(const struct args *args, struct kvssd_tenant *tenant)
{
	const char *name = args->operands[1], *key = args_value(args, "key");

	if (check_name("tenant", name) || parse_shares(args, tenant) || check_key_attrs(key))
		return STATUS_USAGE;
	memcpy(tenant->name, name, strlen(name));
	if (key)
		memcpy(tenant->key_attr, key, strlen(key));
	tenant->mode = args_choice(args, "mode", KVSSD_MODE_LSM);
	return STATUS_OK;
}

static int run_create(const struct args *args)
{
	struct kvssd_tenant tenant = {};
	struct device device;
	int status = parse_new_tenant(args, &tenant);
	int err;

	if (status || (status = device_open(&device, args->operands[0], O_RDWR)))
		return status;
	err = kvssd_tenant_create(device.dev, &tenant);
	if (err == -EEXIST && !args_flag(args, "if-absent"))
		status = failure("%s: the tenant '%s' exists already; --if-absent accepts that",
				 device.name, tenant.name);
	else if (err && err != -EEXIST)
		status = library_failure(err, "%s", device.name);
	else
		note_missing_link(device.name, tenant.name);
	if (!err && tenant.quota)
		note_overcommitted_quotas(&device);
	return device_close(&device, status);
}

static int run_set(const struct args *args)
{
	struct kvssd_tenant change = {}, found;
	struct device device;
	const char *name = args_value(args, "name");
	int status = check_name("tenant", args->operands[1]) ?: parse_shares(args, &change);
	int err;

	if (!status && name && !(status = check_name("tenant", name)))
		memcpy(change.name, name, strlen(name));
	change.read_only = !strcmp(args_value(args, "read-only") ?: "", "yes");
	change.set = (args_flag(args, "quota") ? KVSSD_SET_QUOTA : 0) |
		     (args_flag(args, "reserve") ? KVSSD_SET_RESERVE : 0) |
		     (args_flag(args, "weight") ? KVSSD_SET_WEIGHT : 0) |
		     (args_flag(args, "ttl") ? KVSSD_SET_TTL : 0) | (name ? KVSSD_SET_NAME : 0) |
		     (args_flag(args, "read-only") ? KVSSD_SET_READ_ONLY : 0);
	if (!status && !change.set)
		status = usage_error(
			"set needs --quota, --reserve or --weight, or --ttl, --name or --read-only; kvctl put stores a value");
	if (status || (status = device_open(&device, args->operands[0], O_RDWR)))
		return status;
	status = device_find_tenant(&device, args->operands[1], &found);
	if (status)
		return device_close(&device, status);
	change.nsid = found.nsid;
	err = kvssd_tenant_set(device.dev, &change);
	if (!err && name)
		note_missing_link(device.name, name);
	if (!err && change.quota)
		note_overcommitted_quotas(&device);
	return device_finish(&device, err);
}

/* Learns the tenant's nsid, so that the answer cannot apply to a later one of its name. */
static int confirm_destroy(const char *device_name, const char *name, struct kvssd_tenant *tenant)
{
	struct kvssd_tenant_stat stat;
	struct device device;
	char answer[16] = "";
	bool counted;
	int status;

	if (!isatty(STDIN_FILENO))
		return usage_error("destroying '%s' deletes all its data; off a terminal, "
				   "that needs --force",
				   name);
	status = device_open(&device, device_name, O_RDONLY);
	if (status)
		return status;
	status = device_find_tenant(&device, name, tenant);
	counted = !status && !device_stat_tenant(&device, name, &stat);
	status = device_close(&device, status);
	if (status)
		return status;

	if (counted)
		fprintf(stderr, "Destroy %s, with its %s key%s (%s)? [y/N] ", name,
			format_count(stat.keys).text, plural(stat.keys),
			format_size(stat.bytes).text);
	else
		fprintf(stderr, "Destroy %s, with all its data? [y/N] ", name);
	if (!fgets(answer, sizeof(answer), stdin))
		fputc('\n', stderr);
	answer[strcspn(answer, "\r\n")] = '\0';
	if (strcasecmp(answer, "y") != 0 && strcasecmp(answer, "yes") != 0)
		return unmet("%s is kept", name);
	return STATUS_OK;
}

static int run_destroy(const struct args *args)
{
	const char *name = args->operands[1];
	bool force = args_flag(args, "force");
	struct kvssd_tenant tenant = {};
	struct device device;
	int status = check_name("tenant", name);

	if (!status && !force)
		status = confirm_destroy(args->operands[0], name, &tenant);
	if (status || (status = device_open(&device, args->operands[0], O_RDWR)))
		return status;
	if (force)
		status = device_find_tenant(&device, name, &tenant);
	if (status)
		return device_close(&device, status);
	return device_finish(&device, kvssd_tenant_destroy(device.dev, tenant.nsid));
}

static int run_compact(const struct args *args)
{
	struct tenant tenant;

	return tenant_open(&tenant, args->operands[0], O_RDWR) ?:
		       tenant_finish(&tenant, true, kvssd_compact(tenant.kv));
}

static const struct command_option share_options[] = {
	{ "quota", "SIZE", .help = "the most bytes of keys and values, or none" },
	{ "reserve", "SIZE", .help = "space that no other tenant can take, or none" },
	{ "weight", "N", .help = "its share of a busy device, 1 to 10000" },
	{ "ttl", "DURATION", .help = "when the records put from now on expire, or none" },
	{ "no-sync", .help = "accepted, but this change is always durable" },
	{}
};

static const struct command_option create_options[] = {
	{ "key", "ATTR", .help = "the attribute that load takes keys from" },
	{ "mode", "lsm|hash", .help = "keep keys sorted, or hashed: scans are then slow" },
	{ "if-absent", .help = "succeed, and change nothing, if it exists" },
	{}
};

COMMAND(create) = {
	.name = "create",
	.operands = "DEVICE NAME",
	.summary = "create a tenant",
	.details =
		"A name has 1 to 63 characters of A-Za-z0-9_.- and starts with a letter or digit.\n"
		"By default a tenant is in lsm mode, with no quota or reserve and a weight of 100.\n",
	.examples = "kvctl create data.img alice\n"
		    "kvctl create /dev/kvssdctl0 bob --key id --quota 1G --weight 200\n",
	.options = create_options,
	.shared_options = share_options,
	.group = GROUP_TENANTS,
	.run = run_create,
};

static const struct command_option set_options[] = {
	{ "name", "NEW", .help = "rename it; its node, grants and open descriptors stay" },
	{ "read-only", "yes|no", .help = "refuse all changes to its records and indexes" },
	{}
};

COMMAND(set) = {
	.name = "set",
	.operands = "DEVICE NAME",
	.summary = "change a tenant's settings or its name",
	.details = "The change applies at once. A quota below what is stored deletes nothing.\n"
		   "When --read-only yes returns, each write that succeeded can be read, and no\n"
		   "other will succeed.\n",
	.examples = "kvctl set data.img alice --quota 2G --reserve 16M\n"
		    "kvctl set data.img alice --quota none --weight 50\n"
		    "kvctl set data.img alice --name alice-old --read-only yes\n",
	.options = set_options,
	.shared_options = share_options,
	.group = GROUP_TENANTS,
	.run = run_set,
};

static const struct command_option destroy_options[] = {
	{ "force", .help = "do not ask; needed off a terminal", .letter = 'f' }, {}
};

COMMAND(destroy) = {
	.name = "destroy",
	.operands = "DEVICE NAME",
	.summary = "remove a tenant and all its data",
	.examples = "kvctl destroy data.img alice\n",
	.options = destroy_options,
	.shared_options = durable_options,
	.group = GROUP_TENANTS,
	.run = run_destroy,
};

COMMAND(compact) = {
	.name = "compact",
	.operands = "TENANT",
	.summary = "free a tenant's garbage and put its values in key order",
	.details =
		"The device collects garbage by itself as it needs space. This does it all now.\n",
	.examples = "kvctl compact data.img:alice\n",
	.shared_options = durable_options,
	.group = GROUP_TENANTS,
	.run = run_compact,
};
