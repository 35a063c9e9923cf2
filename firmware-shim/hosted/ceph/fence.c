// SPDX-License-Identifier: MIT
#include <inttypes.h>
#include <stdlib.h>

#include "fence.h"
#include "util.h"

/* The client id of the last kvssd that asked for the lock. */
#define LOCKER_ATTRIBUTE "kvssd.locker"
#define LOCK_NAME "rbd_lock"
#define LOCK_TEXT_SIZE 256
#define ID_SIZE 24
#define WATCHERS_MAX 256
#define BLOCKLIST_SECONDS (365 * 86400)

/* A client that is alive watches the header. Returns 1 if this one does, and is no kvssd. */
static int is_live_stranger(rbd_image_t image, const struct lease *lease, const char *address)
{
	rbd_image_watcher_t watchers[WATCHERS_MAX];
	size_t count = WATCHERS_MAX;
	char locker[ID_SIZE] = "";
	int found = rados_getxattr(lease->pool, lease->header, LOCKER_ATTRIBUTE, locker,
				   sizeof(locker) - 1);

	if (found < 0 && found != -ENODATA)
		return found;
	found = rbd_watchers_list(image, watchers, &count);
	if (found < 0)
		return found;
	for (size_t i = 0; i < count; i++)
		found |= !strcmp(watchers[i].addr, address) &&
			 watchers[i].id != strtoll(locker, NULL, 10);
	rbd_watchers_list_cleanup(watchers, count);
	return found;
}

static int fence(rbd_image_t image, struct lease *lease, char *address, struct cause *cause)
{
	rados_t client = rados_ioctx_get_cluster(lease->pool);
	int err = is_live_stranger(image, lease, address);

	if (err < 0)
		return ceph_failure(cause, err, "cannot list the image's clients");
	if (err)
		return cause_set(cause, -EBUSY, "in use by the Ceph client at %s", address);
	/* Had we stalled and lost the lease, this address could be our successor's. */
	err = lease_renew(lease, NULL, NULL, cause);
	if (err)
		return err;
	/*
	 * librbd would blocklist it for an hour, after which a thawed holder could send the writes
	 * that it has queued. An entry keeps the time that it was first given.
	 */
	err = rados_blocklist_add(client, address, BLOCKLIST_SECONDS);
	if (!err)
		err = rbd_lock_break(image, RBD_LOCK_MODE_EXCLUSIVE, address);
	if (err < 0 && err != -ENOENT)
		return ceph_failure(cause, err, "cannot fence the image's former holder");
	return 0;
}

static int fence_any_holder(rbd_image_t image, struct lease *lease, struct cause *cause)
{
	rbd_lock_mode_t mode;
	size_t count = 1;
	char *address;
	int err = rbd_lock_get_owners(image, &mode, &address, &count);

	if (err == -ENOENT)
		return 0;
	if (err == -EBUSY)
		return cause_set(cause, err, "in use by the Ceph client that rbd lock ls shows");
	if (err < 0)
		return ceph_failure(cause, err, "cannot read the image's lock");
	err = fence(image, lease, address, cause);
	rbd_lock_get_owners_cleanup(&address, count);
	return err;
}

int fence_and_lock(rbd_image_t image, struct lease *lease, struct cause *cause)
{
	char id[ID_SIZE];
	int err = fence_any_holder(image, lease, cause);

	if (err)
		return err;
	/*
	 * An OSD serves us only when it has a map as new as ours, and so has the blocklist. Even if
	 * we found no holder, another process may just have fenced one.
	 */
	err = rados_wait_for_latest_osdmap(rados_ioctx_get_cluster(lease->pool));
	if (err < 0)
		return ceph_failure(cause, err, "cannot fetch the map of the OSDs");
	(void)snprintf(id, sizeof(id), "%" PRIu64, lease->client);
	err = lease_renew(lease, LOCKER_ATTRIBUTE, id, cause);
	if (err)
		return err;
	err = rbd_lock_acquire(image, RBD_LOCK_MODE_EXCLUSIVE);
	if (err == -EROFS)
		return cause_set(cause, -EBUSY, "in use by a Ceph client that has just come");
	if (err < 0)
		return ceph_failure(cause, err, "cannot lock the image");
	/* Whoever takes the lease after this finds our lock, and fences us. */
	return lease_renew(lease, NULL, NULL, cause);
}

/* rbd_is_exclusive_lock_owner() also compares a cookie, which changes when librbd reconnects. */
int fence_check_lock(const struct lease *lease, struct cause *cause)
{
	struct {
		char text[LOCK_TEXT_SIZE];
		size_t len;
	} tag = { "", LOCK_TEXT_SIZE }, client = tag, cookie = tag, address = tag;
	char us[sizeof(USER_PREFIX) + ID_SIZE];
	int exclusive;
	ssize_t count = rados_list_lockers(lease->pool, lease->header, LOCK_NAME, &exclusive,
					   tag.text, &tag.len, client.text, &client.len,
					   cookie.text, &cookie.len, address.text, &address.len);

	if (count < 0)
		return lease_failure(cause, (int)count, "cannot read the image's lock");
	(void)snprintf(us, sizeof(us), USER_PREFIX "%" PRIu64, lease->client);
	if (count != 1 || strcmp(client.text, us) != 0)
		return cause_set(cause, -ENOLCK, "the image's lock is gone");
	return 0;
}
