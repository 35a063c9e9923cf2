/* SPDX-License-Identifier: MIT */
/*
 * Which device owns each link /dev/kvssd/by-name/NAME. Several devices may have a tenant of
 * one name, as after a restore, and writes through the link must never reach the wrong one.
 *
 * The record is a folder LINK_NAMES_FOLDER/NAME. It holds a symbolic link "owner", whose text
 * is a device's uuid, and an empty file UUID-NSID for each such tenant that this host has seen
 * and has not seen destroyed or renamed.
 *
 * 1. A tenant that is seen for the first time takes the name, unless the owner has such a tenant.
 * 2. Nothing else moves a name but link_name_claim(). In particular, a tenant that once found
 *    the name taken does not get it when the owner leaves, or when the owner's tenant is destroyed.
 *
 * Changes are durable on return, and take turns under a lock. Failures are described errnos.
 */
#ifndef KVSSD_COMMON_LINK_NAMES_H
#define KVSSD_COMMON_LINK_NAMES_H

#include <stdbool.h>
#include <uuid/uuid.h>

#include "kvssd_data.h"

/* Not in /var, which may not be mounted yet when udev finds a PCIe device. */
#define LINK_NAMES_FOLDER "/etc/kvssd/names"

/* False if the name has no owner, or if the caller may not read the record. */
bool link_name_owner(const char *name, char uuid[UUID_STR_LEN]);
bool link_name_is_owned_by(const char *name, const char *uuid);
/* Changes a tenant's name to the one under which this host saw it last, if there is any. */
void link_name_latest(char name[KVSSD_NAME_MAX + 1], const char *uuid, unsigned int nsid);

int link_name_add(const char *name, const char *uuid, unsigned int nsid);
int link_name_remove(const char *name, const char *uuid, unsigned int nsid);
/* Removes the tenant from the record of each name but this one. */
int link_name_remove_others(const char *name, const char *uuid, unsigned int nsid);
/* Like link_name_add(), but the device always becomes the owner. */
int link_name_claim(const char *name, const char *uuid, unsigned int nsid);

#endif
