/* SPDX-License-Identifier: MIT */
/* The driver's nodes, for the commands that change what udev makes of them. */
#ifndef KVCTL_NODES_H
#define KVCTL_NODES_H

#include <stdbool.h>
#include <uuid/uuid.h>

#include "kvssd.h"

struct node {
	char sysfs[64];
	char uuid[UUID_STR_LEN];
	unsigned int nsid; /* KVSSD_ANCHOR_NSID for a control node */
	char name[KVSSD_NAME_MAX + 1]; /* empty for a control node */
};

/* False if the path is no node of the driver. */
bool node_identify(struct node *node, const char *path);
/* Runs udevadm, which is words[0]. It reports its failure, and returns an enum status. */
int udevadm(const char *const *words);
/* If device is a node, and another device owns this by-name link, it tells the user. */
void note_missing_link(const char *device, const char *name);

#endif
