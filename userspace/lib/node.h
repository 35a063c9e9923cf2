/* SPDX-License-Identifier: MIT */
/*
 * The driver's nodes. Opening one needs nothing but the node, as in a container. Finding a
 * tenant's node from its device's needs sysfs.
 */
#ifndef KVSSD_LIB_NODE_H
#define KVSSD_LIB_NODE_H

#include "channel.h"

enum node_kind {
	NODE_FOREIGN,
	NODE_CONTROL,
	NODE_TENANT,
};

enum node_kind node_kind(dev_t number);
/* A sysfs attribute. The text is empty if it cannot be read. */
void node_attribute(dev_t number, const char *file, char *text, size_t size);
/* Sends no ioctl to a node that is not of this kind. */
int node_open(struct channel *channel, const char *path, enum node_kind kind);
int node_open_tenant(struct channel *channel, const struct channel *control,
		     const struct kvssd_tenant *tenant);
/* These wait until the node and udev's links to it are there, or gone. */
int node_await(const struct channel *control, const struct kvssd_tenant *tenant);
void node_await_removal(const struct channel *control, const struct kvssd_tenant *tenant);
/* Fails if the module would take the renamed tenant for another, and end its open files. */
int node_check_renaming(const struct channel *control, const struct kvssd_tenant *tenant);
/* Waits until the links have moved. */
int node_await_rename(const struct channel *control, const struct kvssd_tenant *old,
		      const struct kvssd_tenant *renamed);

#endif
