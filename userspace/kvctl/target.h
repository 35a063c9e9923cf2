/* SPDX-License-Identifier: MIT */
/*
 * Opens the DEVICE or TENANT that a command names. Each function reports its
 * own failure and returns an enum status.
 *
 * An open image keeps other commands waiting. Read input before opening one or
 * after closing it; output.h does not wait for a reader while one is open.
 */
#ifndef KVCTL_TARGET_H
#define KVCTL_TARGET_H

#include <stdbool.h>

#include "kvssd.h"

struct tenant {
	const char *name;
	struct kvssd *kv;
};

struct device {
	const char *name;
	struct kvssd_device *dev;
};

/* The spelling of a name. what is "tenant" or "snapshot". */
int check_name(const char *what, const char *name);
bool is_image(const char *name);
bool is_tenant_name(const char *name);
/* For a call that took a name from the user, so that -EINVAL is wrong usage. */
int name_failure(const char *name, int err);

/* flags: O_RDONLY or O_RDWR. */
int tenant_open(struct tenant *tenant, const char *name, int flags);
/* Opens it for reading, at the snapshot of this name unless that is NULL. */
int tenant_open_at(struct tenant *tenant, const char *name, const char *snapshot);
int no_such_snapshot(const struct tenant *tenant, const char *snapshot);
/* For a tenant that a library failed to open. */
int tenant_open_failure(const char *name, int flags, int err);
/* Returns status, unless that is STATUS_OK and closing fails. */
int tenant_close(struct tenant *tenant, bool sync, int status);
/* Closes it after a last library call, whose result is reported if it is a failure. */
int tenant_finish(struct tenant *tenant, bool sync, int err);
/* Reports a library call's failure. */
int tenant_failure(const struct tenant *tenant, int err);
/* Says how full the quota is. STATUS_OK if the library's own words for -EDQUOT fit better. */
int quota_failure(const struct tenant *tenant);

int device_open(struct device *device, const char *name, int flags);
int device_close(struct device *device, int status);
int device_finish(struct device *device, int err);
int device_find_tenant(const struct device *device, const char *name, struct kvssd_tenant *found);
/* Reports nothing, and returns a negative errno. */
int device_stat_tenant(const struct device *device, const char *name,
		       struct kvssd_tenant_stat *stat);

#endif
