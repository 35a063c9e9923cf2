// SPDX-License-Identifier: MIT
/* The calls on an open tenant that take one request each. */
#include <stdlib.h>

#include "request.h"

static inline int run_for_key(struct kvssd *kv, uint32_t ioctl, const void *key, size_t key_len,
			      const void *data, size_t len, unsigned int flags)
{
	struct request request;

	return request_for_key(&request, ioctl, key, key_len, data, len, flags) ?:
		       channel_run(&kv->channel, &request);
}

int kvssd_put(struct kvssd *kv, const void *key, size_t key_len, const void *value,
	      size_t value_len, unsigned int flags)
{
	return run_for_key(kv, KVSSD_IOC_PUT, key, key_len, value, value_len, flags);
}

ssize_t kvssd_get(struct kvssd *kv, const void *key, size_t key_len, void *buf, size_t buf_len)
{
	int len = channel_try_get(&kv->channel, key, key_len, buf, buf_len, true);

	return len >= 0 ? len : run_for_key(kv, KVSSD_IOC_GET, key, key_len, buf, buf_len, 0);
}

/* A read at a snapshot has no room for an offset, so all up to the part's end crosses to the host. */
static ssize_t get_part_at_snapshot(struct kvssd *kv, struct request *request, size_t offset,
				    void *buf)
{
	size_t end = offset + request->io.data_len;
	char *start = malloc(end + 1);
	int len;

	if (!start)
		return fail_plainly(-ENOMEM);
	request->io.data = (uintptr_t)start;
	request->io.data_len = (uint32_t)end;
	len = channel_run(&kv->channel, request);
	if (len > (int)offset && end > offset)
		memcpy(buf, start + offset, ((size_t)len < end ? (size_t)len : end) - offset);
	free(start);
	return len;
}

ssize_t kvssd_get_part(struct kvssd *kv, const void *key, size_t key_len, size_t offset, void *buf,
		       size_t buf_len)
{
	struct request request;
	int err = request_for_key(&request, KVSSD_IOC_GET, key, key_len, buf, buf_len, 0) ?:
			  channel_require(&kv->channel, KVSSD_HAS_EDITS);

	if (err)
		return err;
	if (offset > KVSSD_VALUE_MAX)
		offset = KVSSD_VALUE_MAX;
	if (kv->channel.at.flag)
		return get_part_at_snapshot(kv, &request, offset, buf);
	request.ioctl = KVSSD_IOC_GET_PART;
	request.io.id = (uint32_t)offset;
	return channel_run(&kv->channel, &request);
}

int kvssd_delete(struct kvssd *kv, const void *key, size_t key_len, unsigned int flags)
{
	return run_for_key(kv, KVSSD_IOC_DELETE, key, key_len, NULL, 0, flags);
}

ssize_t kvssd_exists(struct kvssd *kv, const void *key, size_t key_len)
{
	return run_for_key(kv, KVSSD_IOC_EXISTS, key, key_len, NULL, 0, 0);
}

int kvssd_sync(struct kvssd *kv)
{
	return channel_call(&kv->channel, KVSSD_IOC_SYNC, NULL, 0);
}

int kvssd_stat(struct kvssd *kv, struct kvssd_tenant_stat *stat)
{
	int len = channel_call(&kv->channel, KVSSD_IOC_STAT, stat, sizeof(*stat));

	if (len < 0)
		return len;
	if (len != sizeof(*stat))
		return fail_plainly(-EPROTO);
	tenant_terminate(&stat->tenant);
	return 0;
}

int kvssd_compact(struct kvssd *kv)
{
	return channel_call(&kv->channel, KVSSD_IOC_COMPACT, NULL, 0);
}

int kvssd_settle(struct kvssd *kv)
{
	return channel_call(&kv->channel, KVSSD_IOC_SETTLE, NULL, 0);
}
