// SPDX-License-Identifier: MIT
#include <dirent.h>
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#include "descriptor.h"
#include "error.h"
#include "link_names.h"
#include "node.h"
#include "request.h"

#define PATH_SIZE 512
#define BY_NAME "/dev/kvssd/by-name/"
#define WAIT_US 30000000L
#define POLL_US 2000L
#define POLL_MAX_US 50000L

/* How to know a tenant's node, and where udev links to it. */
struct wanted {
	dev_t control;
	uint32_t nsid;
	const char *name;
	char uuid[UUID_STR_LEN];
	char by_device[PATH_SIZE];
	char by_name[PATH_SIZE];
};

static void sysfs_path(char path[PATH_SIZE], dev_t number, const char *child, const char *file)
{
	(void)snprintf(path, PATH_SIZE, "/sys/dev/char/%u:%u/%s/%s", major(number), minor(number),
		       child, file);
}

/* The text is empty if the file cannot be read. */
static void read_attribute(dev_t number, const char *child, const char *file, char *text,
			   size_t size)
{
	char path[PATH_SIZE];
	ssize_t len = 0;
	int fd;

	sysfs_path(path, number, child, file);
	fd = open(path, O_RDONLY | O_CLOEXEC);
	if (fd >= 0) {
		len = read(fd, text, size - 1);
		close(fd);
	}
	text[len > 0 ? len : 0] = '\0';
	text[strcspn(text, "\n")] = '\0';
}

void node_attribute(dev_t number, const char *file, char *text, size_t size)
{
	read_attribute(number, ".", file, text, size);
}

/* Whether the kernel says that this major number is not our driver's. */
static bool is_foreign(dev_t number)
{
	FILE *drivers = fopen("/proc/devices", "re");
	char ours[32], line[128];
	bool found = false;

	if (!drivers)
		return false;
	(void)snprintf(ours, sizeof(ours), "%3u kvssd\n", major(number));
	while (!found && fgets(line, sizeof(line), drivers))
		found = !strcmp(line, ours);
	(void)fclose(drivers);
	return !found;
}

enum node_kind node_kind(dev_t number)
{
	if (is_foreign(number))
		return NODE_FOREIGN;
	return minor(number) < KVSSD_CONTROL_MINORS ? NODE_CONTROL : NODE_TENANT;
}

/* For errno, after a node could not be found or opened. */
static int describe_missing(const char *path, enum node_kind kind)
{
	char owner[UUID_STR_LEN];

	if (errno != ENOENT)
		return fail_errno(NULL);
	if (!access("/sys/class", F_OK) && access("/sys/class/kvssd", F_OK))
		return fail(-ENOENT, "no such node; the kvssd module is not loaded");
	if (!strncmp(path, BY_NAME, strlen(BY_NAME)) &&
	    link_name_owner(path + strlen(BY_NAME), owner))
		return fail(-ENOENT,
			    "no such tenant; the name belongs to the device %s, which is away or "
			    "lacks it (kvctl claim moves a name)",
			    owner);
	return fail(-ENOENT, "no such %s", kind == NODE_TENANT ? "tenant" : "device");
}

int node_open(struct channel *channel, const char *path, enum node_kind kind)
{
	enum node_kind found;
	struct stat st;

	if (stat(path, &st))
		return describe_missing(path, kind);
	found = S_ISCHR(st.st_mode) ? node_kind(st.st_rdev) : NODE_FOREIGN;
	if (found == NODE_FOREIGN)
		return fail(-ENOTTY, "not a node of the kvssd driver");
	if (found != kind)
		return fail(-EINVAL, "this is %s",
			    found == NODE_TENANT ? "a tenant, not a device" :
						   "a device, not a tenant");
	channel->fd = ABOVE_STDIO(open(path, (channel->writable ? O_RDWR : O_RDONLY) | O_CLOEXEC));
	if (channel->fd >= 0)
		return 0;
	/* A bind mount outlasts its node, from which the kernel then takes all permissions. */
	if (errno == ENODEV || (errno == EACCES && !(st.st_mode & ACCESSPERMS)))
		return fail(-ENODEV, "the device is away%s",
			    kind == NODE_TENANT ? ", or the tenant was destroyed" : "");
	return describe_missing(path, kind);
}

int kvssd_tenant_stat(struct kvssd_device *dev, uint32_t nsid, struct kvssd_tenant_stat *stat)
{
	struct request request = request_with(KVSSD_IOC_TENANT_STAT, stat, sizeof(*stat));
	int len;

	request.io.id = nsid;
	len = channel_run(&dev->channel, &request);
	if (len < 0)
		return len;
	if (len != sizeof(*stat))
		return fail_plainly(-EPROTO);
	tenant_terminate(&stat->tenant);
	return 0;
}

static bool has_nsid(dev_t number, const char *child, uint32_t nsid)
{
	char text[16];

	read_attribute(number, child, "nsid", text, sizeof(text));
	return strtoul(text, NULL, 10) == nsid;
}

static int describe_wanted(struct wanted *wanted, const struct channel *control,
			   const struct kvssd_tenant *tenant)
{
	struct stat st;

	*wanted = (struct wanted){ .nsid = tenant->nsid, .name = tenant->name };
	if (fstat(control->fd, &st))
		return fail_errno(NULL);
	wanted->control = st.st_rdev;
	read_attribute(st.st_rdev, ".", "uuid", wanted->uuid, sizeof(wanted->uuid));
	(void)snprintf(wanted->by_device, PATH_SIZE, "/dev/kvssd/by-device/%s/%s", wanted->uuid,
		       tenant->name);
	(void)snprintf(wanted->by_name, PATH_SIZE, BY_NAME "%s", tenant->name);
	return 0;
}

static bool is_wanted(const struct wanted *wanted, const struct stat *st)
{
	char uuid[UUID_STR_LEN];

	if (!S_ISCHR(st->st_mode) || !has_nsid(st->st_rdev, ".", wanted->nsid))
		return false;
	read_attribute(st->st_rdev, ".", "uuid", uuid, sizeof(uuid));
	return !strcmp(uuid, wanted->uuid);
}

static bool leads_to(const struct wanted *wanted, const char *path)
{
	struct stat st;

	return !stat(path, &st) && is_wanted(wanted, &st);
}

static bool find_node(const struct wanted *wanted, char path[PATH_SIZE])
{
	const struct dirent *entry = NULL;
	bool found = false;
	DIR *folder;

	/* The link saves a walk over every tenant. */
	memcpy(path, wanted->by_device, PATH_SIZE);
	if (leads_to(wanted, path))
		return true;
	sysfs_path(path, wanted->control, ".", ".");
	folder = opendir(path);
	if (!folder)
		return false;
	while (!found && (entry = readdir(folder)))
		found = !strncmp(entry->d_name, "kvssd", strlen("kvssd")) &&
			has_nsid(wanted->control, entry->d_name, wanted->nsid);
	if (found)
		(void)snprintf(path, PATH_SIZE, "/dev/%s", entry->d_name);
	closedir(folder);
	return found && leads_to(wanted, path);
}

static bool has_node(const struct wanted *wanted)
{
	char path[PATH_SIZE];

	return find_node(wanted, path);
}

/* kvssd-udev has recorded the owner of the name by the time that udev makes any link. */
static bool has_links(const struct wanted *wanted)
{
	return leads_to(wanted, wanted->by_device) &&
	       (leads_to(wanted, wanted->by_name) ||
		!link_name_is_owned_by(wanted->name, wanted->uuid));
}

static bool dangles(const char *link)
{
	struct stat st;

	return !lstat(link, &st) && access(link, F_OK);
}

static bool has_no_links(const struct wanted *wanted)
{
	return !leads_to(wanted, wanted->by_device) && !dangles(wanted->by_device) &&
	       !dangles(wanted->by_name);
}

static bool await(bool (*holds)(const struct wanted *), const struct wanted *wanted)
{
	for (long waited = 0, pause; !holds(wanted); waited += pause) {
		if (waited > WAIT_US)
			return false;
		pause = POLL_US + waited / 8;
		if (pause > POLL_MAX_US)
			pause = POLL_MAX_US;
		usleep((useconds_t)pause);
	}
	return true;
}

static bool udev_runs(void)
{
	return !access("/run/udev/control", F_OK);
}

int node_open_tenant(struct channel *channel, const struct channel *control,
		     const struct kvssd_tenant *tenant)
{
	char path[PATH_SIZE];
	struct wanted wanted;
	struct stat st;
	int err = describe_wanted(&wanted, control, tenant);

	if (err)
		return err;
	if (!*wanted.uuid)
		return fail(-ENOENT, "without /sys, a tenant can be opened only by its own node");
	/* The driver may not have heard yet of a tenant that another host made. */
	if (!await(has_node, &wanted) || !find_node(&wanted, path))
		return fail(-ENOENT, "the tenant '%s' has no node", tenant->name);
	err = node_open(channel, path, NODE_TENANT);
	if (err || (!fstat(channel->fd, &st) && is_wanted(&wanted, &st)))
		return err;
	close(channel->fd);
	return fail_plainly(-ENODEV);
}

int node_await(const struct channel *control, const struct kvssd_tenant *tenant)
{
	struct wanted wanted;
	int err = describe_wanted(&wanted, control, tenant);

	/* Without /sys we cannot tell the node, and the call that made it has waited for it. */
	if (err || !*wanted.uuid || await(udev_runs() ? has_links : has_node, &wanted))
		return err;
	if (!has_node(&wanted))
		return fail(-ETIMEDOUT, "the tenant was created, but its node has not appeared");
	return fail(
		-ETIMEDOUT,
		"the tenant was created, but udev has not made %s; is 60-kvssd.rules installed?",
		wanted.by_name);
}

void node_await_removal(const struct channel *control, const struct kvssd_tenant *tenant)
{
	struct wanted wanted;

	if (udev_runs() && !describe_wanted(&wanted, control, tenant))
		(void)await(has_no_links, &wanted);
}

int node_check_renaming(const struct channel *control, const struct kvssd_tenant *tenant)
{
	char path[PATH_SIZE], lineage[24];
	struct wanted wanted;
	struct stat st;
	int err = describe_wanted(&wanted, control, tenant);

	if (err || !find_node(&wanted, path) || stat(path, &st))
		return err;
	node_attribute(st.st_rdev, "lineage", lineage, sizeof(lineage));
	return *lineage ? 0 :
			  fail(-EOPNOTSUPP, "the kvssd module that is loaded is too old for this");
}

static bool has_lost_links(const struct wanted *wanted)
{
	return !leads_to(wanted, wanted->by_device) && !leads_to(wanted, wanted->by_name);
}

int node_await_rename(const struct channel *control, const struct kvssd_tenant *old,
		      const struct kvssd_tenant *renamed)
{
	struct wanted before, after;
	int err =
		describe_wanted(&before, control, old) ?: describe_wanted(&after, control, renamed);

	if (err || !*after.uuid || !udev_runs() || !strcmp(old->name, renamed->name) ||
	    (await(has_links, &after) && await(has_lost_links, &before)))
		return err;
	return fail(
		-ETIMEDOUT,
		"the tenant was renamed, but udev has not moved %s; is 60-kvssd.rules installed?",
		before.by_name);
}
