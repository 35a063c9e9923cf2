/* SPDX-License-Identifier: MIT */
/* Splits the name of a device or a tenant, and chooses its transport. It opens nothing. */
#ifndef KVSSD_LIB_NAME_H
#define KVSSD_LIB_NAME_H

#include <limits.h>

#include "kvssd.h"

struct name {
	enum kvssd_transport transport;
	char place[PATH_MAX]; /* a path, an rbd:// name, or a network address without its scheme */
	const char *tenant; /* within the text, or NULL */
	int is_tenant; /* also where place is a tenant's own node */
};

int name_parse(struct name *name, const char *text);
int check_tenant_name(const char *name);
int check_snapshot_name(const char *name);

#endif
