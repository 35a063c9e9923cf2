/* SPDX-License-Identifier: MIT */
/* What the files of the plugin share. */
#ifndef KVSSD_CEPH_UTIL_H
#define KVSSD_CEPH_UTIL_H

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "cause.h"

#define EBLOCKLISTED ESHUTDOWN /* as Ceph defines it */
#define USER_PREFIX "client." /* librados adds it */

static inline const char *ceph_user(void)
{
	const char *user = getenv("KVSSD_CEPH_USER");

	return user && *user ? user : "admin";
}

/* Describes a negative errno of Ceph's as "WHAT: reason", and returns it. */
static inline int ceph_failure(struct cause *cause, int err, const char *what)
{
	const char *advice = "KVSSD_CEPH_USER must name one with a key here, and 'profile rbd' "
			     "for the monitors and the pool";
	char buf[128];

	if (!strncmp(ceph_user(), USER_PREFIX, strlen(USER_PREFIX)))
		advice = "leave '" USER_PREFIX "' out of KVSSD_CEPH_USER";
	if (err == -EPERM || err == -EACCES)
		return cause_set(cause, err, "%s: Ceph refuses the user '%.64s'; %s", what,
				 ceph_user(), advice);
	return cause_set(cause, err, "%s: %s", what, strerror_r(-err, buf, sizeof(buf)));
}

#endif
