/* SPDX-License-Identifier: MIT */
/* Tells the name of an image in Ceph from a path. */
#ifndef KVSSD_COMMON_CEPH_NAME_H
#define KVSSD_COMMON_CEPH_NAME_H

#include <stdbool.h>
#include <string.h>

#define CEPH_SCHEME "rbd://"

static inline bool is_ceph_name(const char *name)
{
	return !strncmp(name, CEPH_SCHEME, strlen(CEPH_SCHEME));
}

#endif
