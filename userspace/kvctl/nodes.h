/* SPDX-License-Identifier: MIT */
/* The driver's nodes, for the commands that change what udev makes of them. */
#ifndef KVCTL_NODES_H
#define KVCTL_NODES_H

#include <stdbool.h>
#include <uuid/uuid.h>

#include "grants.h"

struct node {
	struct granted_node id;
	char sysfs[64]; /* empty while its device is away */
};

/* False if the path is no node of the driver. */
bool node_identify(struct node *node, const char *path);
/* The same for a link in /dev/kvssd/ to a node that has grants, and whose device is away. */
bool node_identify_absent(struct node *node, const char *path);
/* Runs udevadm, which is words[0]. It reports its failure, and returns an enum status. */
int udevadm(const char *const *words);
/* If device is a node, and another device owns this by-name link, it tells the user. */
void note_missing_link(const char *device, const char *name);

#endif
