/* SPDX-License-Identifier: MIT */
/* Reaching a pool, with the configuration and the keys that Ceph's own tools would use. */
#ifndef KVSSD_CEPH_CLUSTER_H
#define KVSSD_CEPH_CLUSTER_H

#include <rbd/librbd.h>

#include "ceph_plugin.h"

struct cluster {
	rados_t client;
	rados_ioctx_t pool;
};

int cluster_connect(struct cluster *cluster, const struct ceph_opener *opener, struct cause *cause);
/* Refuses an image whose own settings, or its pool's, make a failover unsafe. */
int cluster_check_settings(rbd_image_t image, struct cause *cause);
void cluster_disconnect(struct cluster *cluster);

#endif
