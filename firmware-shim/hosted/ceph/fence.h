/* SPDX-License-Identifier: MIT */
/* Taking librbd's exclusive lock, from a former holder if need be. */
#ifndef KVSSD_CEPH_FENCE_H
#define KVSSD_CEPH_FENCE_H

#include <rbd/librbd.h>

#include "lease.h"

/*
 * The caller has the lease. If a former holder of that still has the lock, it is put on the
 * blocklist first, so that no OSD takes its writes. -EBUSY, naming it, if the lock belongs to a
 * live client that is not a kvssd. The lock is not handed to those who ask for it.
 */
int fence_and_lock(rbd_image_t image, struct lease *lease, struct cause *cause);
/* -ENOLCK if the lock is no longer ours. */
int fence_check_lock(const struct lease *lease, struct cause *cause);

#endif
