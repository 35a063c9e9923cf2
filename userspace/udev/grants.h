/* SPDX-License-Identifier: MIT */
/*
 * Grants: the users and groups that may open one node.
 *
 * They are stored as a udev rule that matches the device's uuid and the tenant's nsid, so
 * they survive reboots, and do not pass to a new tenant of the same name. A rule also
 * names its tenant, since an image that is rolled back gives nsids out again. It keeps the name
 * that it was written with, and the tenant's lineage (kvssd_lineage.h) carries it over a rename.
 * kvctl writes the rule. kvssd-udev reads it at each event, and makes each grant an entry in the
 * node's ACL.
 * The node stays root's, because its owner could change its mode.
 *
 * Failures are described errnos.
 */
#ifndef KVSSD_UDEV_GRANTS_H
#define KVSSD_UDEV_GRANTS_H

#include <stdbool.h>
#include <sys/types.h>
#include <uuid/uuid.h>

#include "kvssd_data.h"

#define GRANTS_MAX 32
#define GRANTS_TEXT_SIZE (GRANTS_MAX * sizeof(",u:4294967294:rw"))

struct grant {
	bool is_group;
	bool writes;
	unsigned int id;
};

struct grants {
	char uuid[UUID_STR_LEN];
	unsigned int nsid; /* KVSSD_ANCHOR_NSID for the device's control node */
	const char *name; /* the tenant's */
	unsigned long long lineage;
	struct grant list[GRANTS_MAX];
	int count;
	bool stale; /* there is a rule, but for another tenant that had this nsid */
};

/* A node that has a rule. */
struct granted_node {
	char uuid[UUID_STR_LEN];
	unsigned int nsid;
	char name[KVSSD_NAME_MAX + 1]; /* empty for a control node */
	unsigned long long lineage;
};

/* Those of the devices that are not attached, oldest tenant first. Returns how many. Free it. */
int grants_of_absent_devices(struct granted_node **nodes);

/* Returns a descriptor. Until it is closed, nobody else changes grants. */
int grants_lock(void);
/* Fills in the rest, from uuid, nsid, name and lineage. After a failure there are no grants. */
int grants_read(struct grants *grants);
/* Durable on return. No grants means no file. */
int grants_write(int lock, const struct grants *grants);

/* The mode of a node that has these grants. Its group bits are the ACL's mask. */
mode_t grants_mode(const struct grants *grants);
/* Makes a node root's, with exactly these grants. */
int grants_apply(const struct grants *grants, const char *node);
bool grants_are_applied(const struct grants *grants, const char *node);

#endif
