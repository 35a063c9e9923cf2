/* SPDX-License-Identifier: MIT */
/* What the files of the plugin share. */
#ifndef KVSSD_CEPH_UTIL_H
#define KVSSD_CEPH_UTIL_H

#include <errno.h>
#include <string.h>

#include "cause.h"

#define EBLOCKLISTED ESHUTDOWN /* as Ceph defines it */

/* Describes a negative errno of Ceph's as "WHAT: reason", and returns it. */
static inline int ceph_failure(struct cause *cause, int err, const char *what)
{
	char buf[128];

	if (err == -EPERM || err == -EACCES)
		return cause_set(cause, err,
				 "%s: Ceph refuses this user; KVSSD_CEPH_USER must name one with a "
				 "key here, and 'profile rbd' for the monitors and the pool",
				 what);
	return cause_set(cause, err, "%s: %s", what, strerror_r(-err, buf, sizeof(buf)));
}

#endif
