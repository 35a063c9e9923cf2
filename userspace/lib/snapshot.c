// SPDX-License-Identifier: MIT
/* Named snapshots, and handles that read a snapshot. */
#include <stdlib.h>

#include "name.h"
#include "request.h"

static int no_such_snapshot(const char *name)
{
	return fail(-ENOENT, "there is no snapshot '%s'", name);
}

static int change_snapshot(struct kvssd *kv, uint32_t ioctl, const char *name, unsigned int flags)
{
	struct kvssd_snapshot sent = { .flags = flags };
	int result =
		check_snapshot_name(name) ?: channel_require(&kv->channel, KVSSD_HAS_SNAPSHOTS);

	if (result)
		return result;
	memcpy(sent.name, name, strlen(name));
	result = channel_call(&kv->channel, ioctl, &sent, sizeof(sent));
	if (result == -ENOENT)
		return no_such_snapshot(name);
	if (result == -EEXIST)
		return fail(result, "the snapshot '%s' exists", name);
	if (result == -EMLINK)
		return fail(
			result,
			"a tenant has at most %d snapshots, and fewer if the device is short of memory for them; drop one",
			KVSSD_SNAPSHOTS_MAX);
	return result < 0 ? result : 0;
}

int kvssd_snapshot_create(struct kvssd *kv, const char *name)
{
	return change_snapshot(kv, KVSSD_IOC_SNAPSHOT_CREATE, name, 0);
}

int kvssd_snapshot_drop(struct kvssd *kv, const char *name)
{
	return change_snapshot(kv, KVSSD_IOC_SNAPSHOT_DROP, name, 0);
}

/* Returns how many of the snapshots above an id it has put in page; 0 at the end. */
static int list_page(struct kvssd *kv, uint32_t after, struct kvssd_snapshot *page, int room)
{
	struct request request = request_with(KVSSD_IOC_SNAPSHOT_LIST, page, room * sizeof(*page));
	int len, count;

	request.io.id = after;
	len = channel_run(&kv->channel, &request);
	if (len < 0)
		return len;
	if (len % sizeof(*page))
		return fail_plainly(-EPROTO);
	count = len / (int)sizeof(*page);
	for (int i = 0; i < count; after = page[i++].id)
		if (page[i].id <= after || page[i].id > INT32_MAX ||
		    check_snapshot_name(page[i].name))
			return fail(-EPROTO, "the device's list of snapshots is malformed");
	return count;
}

int kvssd_snapshot_list(struct kvssd *kv, struct kvssd_snapshot snapshots[KVSSD_SNAPSHOTS_MAX])
{
	int count = 0, added = channel_require(&kv->channel, KVSSD_HAS_SNAPSHOTS);

	if (added)
		return added;
	do {
		added = list_page(kv, count ? snapshots[count - 1].id : 0, snapshots + count,
				  KVSSD_SNAPSHOTS_MAX - count);
		count += added;
	} while (added > 0 && count < KVSSD_SNAPSHOTS_MAX);
	return added < 0 ? added : count;
}

static bool is_incomplete(struct kvssd *kv, const char *name)
{
	struct kvssd_snapshot snapshots[KVSSD_SNAPSHOTS_MAX];
	int count = kvssd_snapshot_list(kv, snapshots);

	for (int i = 0; i < count; i++)
		if (!strcmp(snapshots[i].name, name))
			return snapshots[i].flags & KVSSD_SNAPSHOT_INCOMPLETE;
	return false;
}

int kvssd_snapshot_rollback(struct kvssd *kv, const char *name, unsigned int flags)
{
	int err;

	if (flags & ~KVSSD_SNAPSHOT_INCOMPLETE)
		return fail(-EINVAL, "a rollback takes only the flag KVSSD_SNAPSHOT_INCOMPLETE");
	err = change_snapshot(kv, KVSSD_IOC_SNAPSHOT_ROLLBACK, name, flags);
	if (err == -EUCLEAN && !flags && is_incomplete(kv, name))
		return fail(
			err,
			"the snapshot '%s' has lost records to damage, so a rollback would lose their keys; kvctl snapshot rollback --force accepts that",
			name);
	return err;
}

static int find_named(struct kvssd *kv, const char *name, struct channel_at *at)
{
	struct kvssd_snapshot snapshots[KVSSD_SNAPSHOTS_MAX];
	int count = check_snapshot_name(name) ?: kvssd_snapshot_list(kv, snapshots);

	for (int i = 0; i < count; i++) {
		if (!strcmp(snapshots[i].name, name)) {
			*at = (struct channel_at){ KVSSD_AT_SNAPSHOT, snapshots[i].id,
						   snapshots[i].bytes };
			return 0;
		}
	}
	return count < 0 ? count : no_such_snapshot(name);
}

static int open_unnamed(struct kvssd *kv, struct channel_at *at)
{
	int cursor = channel_require(&kv->channel, KVSSD_HAS_SNAPSHOTS) ?:
			     channel_call(&kv->channel, KVSSD_IOC_SNAPSHOT_OPEN, NULL, 0);

	if (cursor < 0)
		return cursor;
	*at = (struct channel_at){ .flag = KVSSD_AT_CURSOR, .id = (uint32_t)cursor };
	return 0;
}

int kvssd_snapshot_open(struct kvssd *kv, const char *name, struct kvssd **snapshot)
{
	struct kvssd *opened;
	int err;

	*snapshot = NULL;
	if (kv->channel.at.flag)
		return fail(-EINVAL,
			    "a snapshot is opened from its tenant, not from another snapshot");
	opened = malloc(sizeof(*opened));
	if (!opened)
		return fail_plainly(-ENOMEM);
	err = channel_duplicate(&opened->channel, &kv->channel);
	if (err) {
		free(opened);
		return err;
	}
	err = name ? find_named(kv, name, &opened->channel.at) :
		     open_unnamed(kv, &opened->channel.at);
	if (err)
		(void)kvssd_close(opened);
	else
		*snapshot = opened;
	return err;
}
