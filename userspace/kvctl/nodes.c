// SPDX-License-Identifier: MIT
#include <limits.h>
#include <spawn.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <sys/wait.h>
#include <unistd.h>

#include "file.h"
#include "kvssd_ioctl.h"
#include "kvssd_nvme.h"
#include "link_names.h"
#include "message.h"
#include "nodes.h"

#define BY_NAME "/dev/kvssd/by-name/"

/* The text is empty if the file cannot be read. */
static void read_attribute(const struct node *node, const char *name, char *text, size_t size)
{
	char *path = xasprintf("%s/%s", node->sysfs, name);
	int fd = open(path, O_RDONLY | O_CLOEXEC);
	ssize_t len = fd < 0 ? -1 : read_fully(fd, text, size);

	text[len > 0 ? len - 1 : 0] = '\0';
	if (fd >= 0)
		close(fd);
	free(path);
}

bool node_identify(struct node *node, const char *path)
{
	char subsystem[PATH_MAX], link[sizeof(node->sysfs) + 16], nsid[16], lineage[24];
	struct stat st;

	if (stat(path, &st) || !S_ISCHR(st.st_mode))
		return false;
	(void)snprintf(node->sysfs, sizeof(node->sysfs), "/sys/dev/char/%u:%u", major(st.st_rdev),
		       minor(st.st_rdev));
	(void)snprintf(link, sizeof(link), "%s/subsystem", node->sysfs);
	if (!realpath(link, subsystem) || strcmp(subsystem, "/sys/class/kvssd") != 0)
		return false;
	read_attribute(node, "uuid", node->id.uuid, sizeof(node->id.uuid));
	read_attribute(node, "name", node->id.name, sizeof(node->id.name));
	read_attribute(node, "nsid", nsid, sizeof(nsid));
	node->id.nsid = (unsigned int)strtoul(nsid, NULL, 10);
	read_attribute(node, "lineage", lineage, sizeof(lineage));
	node->id.lineage = strtoull(lineage, NULL, 10);
	if (minor(st.st_rdev) < KVSSD_CONTROL_MINORS)
		node->id.nsid = KVSSD_ANCHOR_NSID;
	return *node->id.uuid && node->id.nsid;
}

static bool is_link_to(const char *path, const struct granted_node *id)
{
	char link[PATH_MAX];

	if (!strncmp(path, BY_NAME, strlen(BY_NAME)))
		return !strcmp(path + strlen(BY_NAME), id->name) &&
		       link_name_is_owned_by(id->name, id->uuid);
	(void)snprintf(link, sizeof(link),
		       *id->name ? "/dev/kvssd/by-device/%s/%s" : "/dev/kvssd/by-uuid/%s%s",
		       id->uuid, id->name);
	return !strcmp(path, link);
}

bool node_identify_absent(struct node *node, const char *path)
{
	struct granted_node *ids;
	int at = grants_of_absent_devices(&ids);

	while (at-- && !is_link_to(path, &ids[at]))
		;
	if (at >= 0)
		*node = (struct node){ .id = ids[at] };
	free(ids);
	return at >= 0;
}

int udevadm(const char *const *words)
{
	pid_t pid;
	int status;

	errno = posix_spawnp(&pid, words[0], NULL, NULL, (char *const *)words, environ);
	if (errno)
		return system_failure("the change is saved, but not applied: udevadm");
	while (waitpid(pid, &status, 0) < 0) {
		if (errno != EINTR)
			return system_failure("udevadm");
	}
	if (status)
		return failure("the change is saved, but not applied: udevadm %s failed", words[1]);
	return STATUS_OK;
}

void note_missing_link(const char *device, const char *name)
{
	char owner[UUID_STR_LEN];
	struct node control;

	if (node_identify(&control, device) && link_name_owner(name, owner) &&
	    strcmp(owner, control.id.uuid) != 0)
		note("/dev/kvssd/by-name/%s belongs to the device %s; use /dev/kvssd/by-device/%s/%s, "
		     "or move the name with: kvctl claim %s %s",
		     name, owner, control.id.uuid, name, device, name);
}
