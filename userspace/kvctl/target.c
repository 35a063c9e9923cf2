// SPDX-License-Identifier: MIT
#include <inttypes.h>
#include <pwd.h>
#include <stdlib.h>
#include <unistd.h>

#include "ceph_name.h"
#include "message.h"
#include "output.h"
#include "suggest.h"
#include "target.h"
#include "text.h"
#include "units.h"

#define ALPHANUMERICS "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789"

int check_name(const char *what, const char *name)
{
	size_t len = strlen(name);

	if (len <= KVSSD_NAME_MAX && strspn(name, ALPHANUMERICS) &&
	    strspn(name, ALPHANUMERICS "_.-") == len)
		return STATUS_OK;
	return usage_error("bad %s name '%s': a name has 1 to %d characters of A-Za-z0-9_.- "
			   "and starts with a letter or digit",
			   what, name, KVSSD_NAME_MAX);
}

bool is_image(const char *name)
{
	return kvssd_name_transport(name, NULL) == KVSSD_TRANSPORT_IMAGE;
}

bool is_tenant_name(const char *name)
{
	int is_tenant = 0;

	return kvssd_name_transport(name, &is_tenant) > 0 && is_tenant;
}

static bool is_node(const char *name)
{
	return kvssd_name_transport(name, NULL) == KVSSD_TRANSPORT_DRIVER;
}

static int needs_grant(const char *name, int flags)
{
	const struct passwd *user = getpwuid(geteuid());
	LOCAL_BUFFER(mend);

	buffer_add_string(&mend, "kvctl grant ");
	add_shell_word(&mend, name);
	buffer_add_string(&mend, " --user ");
	if (user)
		add_shell_word(&mend, user->pw_name);
	else
		buffer_printf(&mend, "%u", geteuid());
	if ((flags & O_ACCMODE) == O_RDONLY)
		buffer_add_string(&mend, " --read-only");
	return failure("%s: Permission denied; root can allow this with: %s", name,
		       buffer_string(&mend));
}

/* In rbd://POOL/A/B, the slash before B, which may be meant as a tenant. Otherwise NULL. */
static const char *second_ceph_slash(const char *name)
{
	const char *first = is_ceph_name(name) ? strchr(name + strlen(CEPH_SCHEME), '/') : NULL;
	const char *last = strrchr(name, '/');

	return first && last != first && last[1] ? last : NULL;
}

static int needs_tenant(const char *name)
{
	const char *slash = second_ceph_slash(name);

	if (slash)
		return usage_error(
			"%s names no tenant; write %.*s:%s, or if it is a device, %s:NAME", name,
			(int)(slash - name), name, slash + 1, name);
	if (is_node(name))
		return usage_error("%s is a device; name a tenant, as in /dev/kvssd/by-name/NAME",
				   name);
	if (is_image(name) && !is_ceph_name(name) && access(name, F_OK))
		return system_failure("%s (a tenant is IMAGE:NAME or /dev/kvssd/by-name/NAME)",
				      name);
	return usage_error("%s names no tenant; if it is a device, write %s%cNAME", name, name,
			   is_image(name) ? ':' : '/');
}

int name_failure(const char *name, int err)
{
	return err == -EINVAL ? usage_error("%s: %s", name, kvssd_strerror(err)) :
				library_failure(err, "%s", name);
}

/* Looks again through the device, which names what is missing and can suggest a tenant. */
static int not_found(const char *name)
{
	const char *separator = strrchr(name, is_image(name) ? ':' : '/');
	char *device_name = xmemdup(name, separator - name);
	struct kvssd_tenant found;
	struct device device;

	if (!*device_name)
		failure("%s: the image's name is missing before the colon", name);
	else if (!device_open(&device, device_name, O_RDONLY) &&
		 !device_close(&device, device_find_tenant(&device, separator + 1, &found)))
		failure("%s did not exist a moment ago; try again", name);
	free(device_name);
	return STATUS_FAILED;
}

int tenant_open_failure(const char *name, int flags, int err)
{
	if (kvssd_name_transport(name, NULL) > 0 && !is_tenant_name(name))
		return needs_tenant(name);
	if (err == -EACCES && is_node(name))
		return needs_grant(name, flags);
	return err == -ENOENT && !is_node(name) ? not_found(name) : name_failure(name, err);
}

static int opened(const char *name)
{
	if (is_image(name))
		output_hold(true);
	return STATUS_OK;
}

static int closed(const char *name, int err, int status)
{
	if (is_image(name))
		output_hold(false);
	return err && status != STATUS_FAILED ? library_failure(err, "%s", name) : status;
}

int tenant_open(struct tenant *tenant, const char *name, int flags)
{
	int err = kvssd_open(name, flags, &tenant->kv);

	tenant->name = name;
	return err ? tenant_open_failure(name, flags, err) : opened(name);
}

int no_such_snapshot(const struct tenant *tenant, const char *snapshot)
{
	struct kvssd_snapshot snapshots[KVSSD_SNAPSHOTS_MAX];
	struct suggestion suggestion = { .typed = snapshot };
	int count = kvssd_snapshot_list(tenant->kv, snapshots);

	for (int i = 0; i < count; i++)
		suggest_offer(&suggestion, snapshots[i].name);
	return failure("%s has no snapshot '%s'%s", tenant->name, snapshot,
		       suggestion.best[0] ? suggest_phrase(&suggestion, "") :
					    "; kvctl snapshot list shows its snapshots");
}

int tenant_open_at(struct tenant *tenant, const char *name, const char *snapshot)
{
	int status = snapshot ? check_name("snapshot", snapshot) : STATUS_OK;
	struct kvssd *at;
	int err;

	if (status || (status = tenant_open(tenant, name, O_RDONLY)) || !snapshot)
		return status;
	err = kvssd_snapshot_open(tenant->kv, snapshot, &at);
	if (err)
		return tenant_close(tenant, false,
				    err == -ENOENT ? no_such_snapshot(tenant, snapshot) :
						     tenant_failure(tenant, err));
	(void)kvssd_close(tenant->kv);
	tenant->kv = at;
	return STATUS_OK;
}

int tenant_close(struct tenant *tenant, bool sync, int status)
{
	return closed(tenant->name, (sync ? kvssd_close : kvssd_close_unsynced)(tenant->kv),
		      status);
}

int tenant_finish(struct tenant *tenant, bool sync, int err)
{
	return tenant_close(tenant, sync, err < 0 ? tenant_failure(tenant, err) : STATUS_OK);
}

int quota_failure(const struct tenant *tenant)
{
	struct kvssd_snapshot snapshots[KVSSD_SNAPSHOTS_MAX];
	struct kvssd_tenant_stat stat;

	if (kvssd_stat(tenant->kv, &stat) ||
	    !KVSSD_INDEXES_FIT(stat.index_bytes, stat.tenant.quota))
		return STATUS_OK;
	if (stat.snapshots && kvssd_snapshot_list(tenant->kv, snapshots) > 0)
		return failure(
			"%s: this would exceed the quota of %s, with %s in use and %s kept by snapshots, under which a delete or an overwrite frees nothing; drop the snapshot '%s'%s, or raise the quota with kvctl set",
			tenant->name, format_size(stat.tenant.quota).text,
			format_size(stat.bytes).text, format_size(stat.snapshot_bytes).text,
			snapshots[0].name, stat.snapshots > 1 ? " or a later one" : "");
	return failure("%s: this would exceed the quota of %s (%" PRIu64
		       " bytes), with %s in use; delete keys, or raise it with kvctl set",
		       tenant->name, format_size(stat.tenant.quota).text,
		       (uint64_t)stat.tenant.quota, format_size(stat.bytes).text);
}

int tenant_failure(const struct tenant *tenant, int err)
{
	if (err == -EDQUOT && quota_failure(tenant))
		return STATUS_FAILED;
	return library_failure(err, "%s", tenant->name);
}

int device_open(struct device *device, const char *name, int flags)
{
	int err;

	*device = (struct device){ .name = name };
	if (is_tenant_name(name))
		return usage_error("%s is a tenant, and this command takes its device", name);
	err = kvssd_device_open(name, flags, &device->dev);
	if (err == -EACCES && is_node(name))
		return failure("%s: Permission denied; only root manages a device, and "
			       "kvctl grant %s --user U --read-only lets others see its figures",
			       name, name);
	return err ? name_failure(name, err) : opened(name);
}

int device_close(struct device *device, int status)
{
	return closed(device->name, kvssd_device_close(device->dev), status);
}

int device_finish(struct device *device, int err)
{
	return device_close(device, err < 0 ? library_failure(err, "%s", device->name) : STATUS_OK);
}

int device_find_tenant(const struct device *device, const char *name, struct kvssd_tenant *found)
{
	struct suggestion suggestion = { .typed = name };
	struct kvssd_tenant *tenants = NULL;
	int count = kvssd_tenant_list(device->dev, &tenants);

	if (count < 0)
		return library_failure(count, "%s", device->name);
	for (int i = 0; i < count; i++) {
		if (!strcmp(tenants[i].name, name)) {
			*found = tenants[i];
			free(tenants);
			return STATUS_OK;
		}
		suggest_offer(&suggestion, tenants[i].name);
	}
	free(tenants);
	return failure("%s has no tenant '%s'%s", device->name, name,
		       suggestion.best[0] ?
			       suggest_phrase(&suggestion, "") :
			       "; kvctl list shows its tenants, and kvctl create adds one");
}

int device_stat_tenant(const struct device *device, const char *name,
		       struct kvssd_tenant_stat *stat)
{
	struct kvssd_tenant found;

	return kvssd_tenant_find(device->dev, name, &found) ?:
		       kvssd_tenant_stat(device->dev, found.nsid, stat);
}
