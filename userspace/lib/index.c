// SPDX-License-Identifier: MIT
#include <errno.h>
#include <string.h>

#include "channel.h"
#include "error.h"

static int describe(int err, const struct kvssd_index *index)
{
	switch (err) {
	case -EEXIST:
		return fail(err, "the index on '%s' exists", index->attr);
	case -ENOENT:
		return fail(err, "there is no such index on '%s'", index->attr);
	case -EMLINK:
		return fail(err, "a tenant has at most %d indexes", KVSSD_INDEXES_MAX);
	case -EBADMSG:
		return fail(err,
			    "'%s' is not an attribute: a path such as a.b[0], or bytes:OFFSET:TYPE",
			    index->attr);
	default:
		return err;
	}
}

static int change_index(struct kvssd *kv, uint32_t ioctl, const char *attr, unsigned int kind)
{
	struct kvssd_index index = { .kind = kind };
	size_t len = strlen(attr);

	if (!len || len > KVSSD_ATTR_MAX)
		return fail(-EINVAL, "an attribute has 1 to %d bytes, and this one has %zu",
			    KVSSD_ATTR_MAX, len);
	if (kind > KVSSD_INDEX_BITMAP || (!kind && ioctl == KVSSD_IOC_INDEX_CREATE))
		return fail(-EINVAL, "%u is not a kind of index", kind);
	memcpy(index.attr, attr, len + 1);
	return describe(channel_call(&kv->channel, ioctl, &index, sizeof(index)), &index);
}

int kvssd_index_create(struct kvssd *kv, const char *attr, enum kvssd_index_kind kind)
{
	int err = change_index(kv, KVSSD_IOC_INDEX_CREATE, attr, kind);

	if (err)
		return err;
	err = kvssd_settle(kv);
	/* A half-built index would go on building, and take all the room that deletes free. */
	if (err == -ENOSPC && !kvssd_index_drop(kv, attr, kind))
		return fail(err, "no space left%s for an index on '%s', so it was not created",
			    channel_storage_is_full(&kv->channel) ?
				    " on the file system under the image" :
				    "",
			    attr);
	return err;
}

int kvssd_index_drop(struct kvssd *kv, const char *attr, enum kvssd_index_kind kind)
{
	return change_index(kv, KVSSD_IOC_INDEX_DROP, attr, kind);
}

int kvssd_index_list(struct kvssd *kv, struct kvssd_index indexes[KVSSD_INDEXES_MAX])
{
	int len = channel_call(&kv->channel, KVSSD_IOC_INDEX_LIST, indexes,
			       KVSSD_INDEXES_MAX * sizeof(indexes[0]));
	int count = len / (int)sizeof(indexes[0]);

	if (len < 0)
		return len;
	if (len % sizeof(indexes[0]))
		return fail_plainly(-EPROTO);
	for (int i = 0; i < count; i++)
		indexes[i].attr[KVSSD_ATTR_MAX] = '\0';
	return count;
}
