// SPDX-License-Identifier: MIT
/* Giving keys an expiry, and asking for it. */
#include "batch.h"
#include "request.h"

#define CONDITIONS (KVSSD_IF_PRESENT | KVSSD_IF_ABSENT)

int kvssd_batch_ttl(struct kvssd_batch *batch, uint64_t ttl)
{
	if (!KVSSD_TTL_IS_VALID(ttl))
		return fail(-EINVAL, "a ttl is at most %llu milliseconds, which is 100 years",
			    KVSSD_TTL_MAX);
	batch->ttl = ttl;
	return 0;
}

int kvssd_put_ttl(struct kvssd *kv, const void *key, size_t key_len, const void *value,
		  size_t value_len, uint64_t ttl, unsigned int flags)
{
	struct kvssd_batch batch = { 0 };
	int err =
		kvssd_batch_ttl(&batch, ttl) ?:
			kvssd_batch_put(&batch, key, key_len, value, value_len, flags & CONDITIONS);

	return batch_write_once(kv, &batch, err, flags & ~CONDITIONS);
}

/* An edit that adds nothing leaves only its ttl. */
int kvssd_set_ttl(struct kvssd *kv, const void *key, size_t key_len, uint64_t ttl,
		  unsigned int flags)
{
	struct kvssd_batch batch = { 0 };
	int err = ttl ? kvssd_batch_ttl(&batch, ttl) :
			fail(-EINVAL, "a ttl is at least a millisecond, or KVSSD_TTL_NONE");

	err = err						      ?:
		      channel_require(&kv->channel, KVSSD_HAS_EXPIRY) ?:
		      kvssd_batch_append(&batch, key, key_len, NULL, 0, KVSSD_IF_PRESENT);
	return batch_write_once(kv, &batch, err, flags);
}

int kvssd_get_ttl(struct kvssd *kv, const void *key, size_t key_len, uint64_t *ttl)
{
	struct request request;
	int len =
		request_for_key(&request, KVSSD_IOC_GET_TTL, key, key_len, ttl, sizeof(*ttl), 0) ?:
			channel_require(&kv->channel, KVSSD_HAS_EXPIRY)				 ?:
			channel_run(&kv->channel, &request);

	if (len < 0)
		return len;
	return len == sizeof(*ttl) ? 0 : fail_plainly(-EPROTO);
}
