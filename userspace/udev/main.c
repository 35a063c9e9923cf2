// SPDX-License-Identifier: MIT
/*
 * kvssd-udev: 60-kvssd.rules runs it for each event of a node, before udev changes any link.
 * The event is in its environment. It applies the node's grants, keeps the record of names,
 * and prints properties for the rules:
 *
 *	KVSSD_MODE=0660		the node has grants, and must keep this mode
 *	KVSSD_MODE=0600		its rule is for another tenant, or could not be applied
 *	KVSSD_OWNS_NAME=1	the tenant is to have the by-name link
 *
 * A step that fails is logged, and no access or link results from it.
 */
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <sys/xattr.h>
#include <syslog.h>
#include <unistd.h>

#include "error.h"
#include "grants.h"
#include "kvssd_nvme.h"
#include "link_names.h"

/*
 * A container's bind mount refers to the inode of a node, and not to its path. When a device
 * leaves, the kernel takes all permissions from that inode and unlinks it; when the device
 * returns, the kernel makes another. So we keep a hard link to each node's first inode in this
 * folder, and put that inode back in /dev. The bind mount then works again, and follows grants.
 */
#define INODES_FOLDER "/dev/.kvssd"

struct event {
	const char *node;
	dev_t number;
	const char *uuid;
	unsigned int nsid;
	const char *name; /* NULL for a control node */
	unsigned long long lineage; /* 0 unless the tenant has been renamed */
	char inode[PATH_MAX]; /* our hard link */
};

static unsigned int number_in(const char *variable, unsigned int otherwise)
{
	const char *text = getenv(variable);

	return text ? (unsigned int)strtoul(text, NULL, 10) : otherwise;
}

static bool read_event(struct event *event)
{
	event->node = getenv("DEVNAME");
	event->number = makedev(number_in("MAJOR", 0), number_in("MINOR", 0));
	event->uuid = getenv("KVSSD_UUID");
	event->nsid = number_in("KVSSD_NSID", KVSSD_ANCHOR_NSID);
	event->name = getenv("KVSSD_NAME");
	event->lineage = strtoull(getenv("KVSSD_LINEAGE") ?: "", NULL, 10);
	if (!event->node || !event->uuid)
		return false;
	(void)snprintf(event->inode, sizeof(event->inode), INODES_FOLDER "/%s-%u-%u:%u",
		       event->uuid, event->nsid, major(event->number), minor(event->number));
	return true;
}

static bool succeeded(const struct event *event, int err)
{
	if (err)
		syslog(LOG_ERR, "%s: %s", event->node, error_detail(err) ?: strerror(-err));
	return !err;
}

/*
 * Makes event->inode and the node one file. Events lag behind the kernel, so it returns
 * -ENODEV if the node has gone since, or if its path is by now another device's.
 */
static int restore_inode(const struct event *event)
{
	char spare[PATH_MAX + 8];
	struct stat node, kept;
	int err = 0;

	(void)snprintf(spare, sizeof(spare), "%s.spare", event->inode);
	(void)mkdir(INODES_FOLDER, 0700);
	(void)unlink(spare);
	if (link(event->node, spare))
		return errno == ENOENT ? -ENODEV : fail_errno(INODES_FOLDER);
	if (stat(spare, &node) || node.st_rdev != event->number) {
		err = -ENODEV;
	} else if (stat(event->inode, &kept)) {
		err = rename(spare, event->inode) ? fail_errno(INODES_FOLDER) : 0;
	} else if (kept.st_ino != node.st_ino) {
		/* Unlike a plain rename, an exchange cannot bring back a node that just went. */
		if (unlink(spare) || link(event->inode, spare) ||
		    renameat2(AT_FDCWD, spare, AT_FDCWD, event->node, RENAME_EXCHANGE))
			err = errno == ENOENT ? -ENODEV : fail_errno(INODES_FOLDER);
	}
	(void)unlink(spare);
	return err;
}

static void set_access(const struct event *event)
{
	struct grants grants = { .nsid = event->nsid,
				 .name = event->name,
				 .lineage = event->lineage };
	int err = restore_inode(event);

	if (err == -ENODEV)
		return;
	(void)snprintf(grants.uuid, sizeof(grants.uuid), "%s", event->uuid);
	if (succeeded(event, err)) {
		err = grants_read(&grants);
		/* A node that has neither grants nor an ACL is left to udev's rules. */
		if (grants.count || getxattr(event->inode, "system.posix_acl_access", NULL, 0) >= 0)
			err = grants_apply(&grants, event->inode) ?: err;
		(void)succeeded(event, err);
	}
	if (err || grants.stale || grants.count)
		printf("KVSSD_MODE=%04o\n", err ? 0600 : grants_mode(&grants));
}

static void node_present(const struct event *event)
{
	set_access(event);
	/* The rename may have come while the device was away, so no event need name the old name. */
	if (event->name && event->lineage)
		(void)succeeded(event,
				link_name_remove_others(event->name, event->uuid, event->nsid));
	if (event->name && succeeded(event, link_name_add(event->name, event->uuid, event->nsid)) &&
	    link_name_is_owned_by(event->name, event->uuid))
		puts("KVSSD_OWNS_NAME=1");
}

static void node_removed(const struct event *event)
{
	/* The kernel has done so too, but an earlier event may have been handled after that. */
	(void)chmod(event->inode, 0);
	if (!event->name || !getenv("KVSSD_DESTROYED"))
		return;
	(void)unlink(event->inode);
	(void)succeeded(event, link_name_remove(event->name, event->uuid, event->nsid));
}

int main(void)
{
	const char *action = getenv("ACTION");
	struct event event;

	if (!action || !read_event(&event)) {
		(void)fputs("kvssd-udev: only udev runs this, from 60-kvssd.rules\n", stderr);
		return 2;
	}
	openlog("kvssd-udev", LOG_PERROR, LOG_DAEMON);
	if (!strcmp(action, "remove"))
		node_removed(&event);
	else
		node_present(&event);
	return 0;
}
