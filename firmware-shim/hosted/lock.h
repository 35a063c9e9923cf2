/* SPDX-License-Identifier: MIT */
/* One process at a time owns an image, in the order in which they asked. */
#ifndef KVSSD_HOSTED_LOCK_H
#define KVSSD_HOSTED_LOCK_H

#include <stdbool.h>
#include <stdint.h>

#include "cause.h"

struct image_lock {
	int fd; /* the image, opened by the caller */
	int name_fd; /* a server's description; -1 at first */
};

/*
 * Those that can only read share the image. -EBUSY, naming the holder, if that
 * is a server or keeps the image for KVSSD_WAIT seconds.
 */
int image_lock_take(struct image_lock *lock, bool shared, const char *server, struct cause *cause);
/* How long to wait for a holder that is no server: KVSSD_WAIT, or the default. */
int image_lock_patience(int64_t *us, struct cause *cause);
/* Both close the descriptors. A child that abandons the lock leaves it to its parent. */
void image_lock_release(struct image_lock *lock);
void image_lock_abandon(struct image_lock *lock);

#endif
