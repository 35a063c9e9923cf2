/* SPDX-License-Identifier: MIT */
/* Checks a caller's arguments and makes a request of them, to run or to queue. */
#ifndef KVSSD_LIB_REQUEST_H
#define KVSSD_LIB_REQUEST_H

#include <errno.h>
#include <string.h>

#include "channel.h"
#include "error.h"

static inline int check_key(const void *key, size_t len)
{
	if (!len || len > KVSSD_KEY_MAX)
		return fail(-EINVAL, "a key has 1 to %d bytes, and this one has %zu", KVSSD_KEY_MAX,
			    len);
	return key ? 0 : fail(-EFAULT, "the key is NULL");
}

static inline int check_value(const void *value, size_t len)
{
	if (len > KVSSD_VALUE_MAX)
		return fail(-E2BIG, "a value has at most %uM (%u bytes), and this one has %zu",
			    KVSSD_VALUE_MAX >> 20, KVSSD_VALUE_MAX, len);
	return value || !len ? 0 : fail(-EFAULT, "the buffer is NULL");
}

static inline int check_conditions(unsigned int flags)
{
	if (flags & KVSSD_IF_PRESENT && flags & KVSSD_IF_ABSENT)
		return fail(-EINVAL, "KVSSD_IF_PRESENT and KVSSD_IF_ABSENT exclude each other");
	return 0;
}

/* A put, get, delete or exists. */
static inline int request_for_key(struct request *request, uint32_t ioctl, const void *key,
				  size_t key_len, const void *data, size_t len, unsigned int flags)
{
	int err;

	if (ioctl == KVSSD_IOC_GET && len > KVSSD_VALUE_MAX)
		len = KVSSD_VALUE_MAX;
	err = check_key(key, key_len) ?: check_value(data, len) ?: check_conditions(flags);
	/* In place: the copy of a struct that was just filled in stalls the processor. */
	memset(request, 0, sizeof(*request));
	request->ioctl = ioctl;
	request->io.data = len ? (uintptr_t)data : 0;
	request->io.data_len = (uint32_t)len;
	request->io.key = (uintptr_t)key;
	request->io.key_len = (uint32_t)key_len;
	request->io.flags = flags;
	return err;
}

/* Callers print these texts, whatever the device sent. */
static inline void tenant_terminate(struct kvssd_tenant *tenant)
{
	tenant->name[KVSSD_NAME_MAX] = '\0';
	tenant->key_attr[KVSSD_ATTR_MAX] = '\0';
}

/* This asks the device, if the batch needs a feature that it is not known to have. */
int request_for_batch(struct request *request, struct channel *channel,
		      const struct kvssd_batch *batch, unsigned int flags);

#endif
