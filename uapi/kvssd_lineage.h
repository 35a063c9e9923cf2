/* SPDX-License-Identifier: (GPL-2.0 WITH Linux-syscall-note) OR MIT */
/*
 * How a host tells a renamed tenant from another one.
 *
 * An nsid does not settle that, since a device that is put back to an older image gives nsids out
 * again. So a host remembers a tenant's name and its lineage. The lineage is 0 until the tenant's
 * first rename, and then never changes. It holds a hash of the first name, for hosts that knew the
 * tenant before, and a random number, because many tenants may start out under one name.
 */
#ifndef _UAPI_KVSSD_LINEAGE_H
#define _UAPI_KVSSD_LINEAGE_H

#include "kvssd_data.h"

/* 32-bit FNV-1a. */
static inline __u32 kvssd_name_hash(const char *name)
{
	__u32 hash = 0x811c9dc5;

	while (*name)
		hash = (hash ^ (__u8)*name++) * 0x01000193;
	return hash;
}

static inline __u64 kvssd_lineage(const struct kvssd_tenant *tenant)
{
	return (__u64)tenant->rename_id << 32 | tenant->first_name_hash;
}

/* Whether a tenant of this lineage was renamed, and had this name at first. */
static inline int kvssd_began_as(__u64 lineage, const char *name)
{
	return lineage && (__u32)lineage == kvssd_name_hash(name);
}

/* Whether what a host remembers of an nsid describes the tenant that has it now. */
static inline int kvssd_is_same_tenant(const char *old_name, __u64 old_lineage, const char *name,
				       __u64 lineage)
{
	if (old_lineage)
		return old_lineage == lineage;
	return lineage ? kvssd_began_as(lineage, old_name) : !__builtin_strcmp(old_name, name);
}

#endif
