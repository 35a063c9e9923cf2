// SPDX-License-Identifier: MIT
#include <stdlib.h>

#include "cluster.h"
#include "descriptor.h"
#include "util.h"

#define CONNECT_SECONDS "20"

/* These override ceph.conf. */
static const char *const settings[][2] = {
	{ "client_mount_timeout", CONNECT_SECONDS },
	/* After a timeout, nobody would know whether a write may still happen. */
	{ "rados_osd_op_timeout", "0" },
	/* The core has its own cache and write buffers. */
	{ "rbd_cache", "false" },
	{ "rbd_blocklist_on_break_lock", "true" },
	/* The monitors refuse what librbd 16 sends them for any other value. See fence.c. */
	{ "rbd_blocklist_expire_seconds", "0" },
};

static int configure(rados_t client, struct cause *cause)
{
	int err = rados_conf_read_file(client, NULL);

	if (err == -ENOENT)
		return cause_set(
			cause, -EDESTADDRREQ,
			"Ceph's configuration is missing: %.200s; CEPH_CONF names the file",
			getenv("CEPH_CONF") ?: "/etc/ceph/ceph.conf");
	if (err < 0)
		return cause_set(cause, -EDESTADDRREQ, "cannot read Ceph's configuration: %s",
				 strerrordesc_np(-err));
	for (size_t i = 0; i < sizeof(settings) / sizeof(*settings); i++) {
		err = rados_conf_set(client, settings[i][0], settings[i][1]);
		if (err < 0)
			return cause_set(cause, -ELIBACC, "this librados cannot set %s",
					 settings[i][0]);
	}
	return 0;
}

static int reach_pool(struct cluster *cluster, const struct ceph_opener *opener,
		      struct cause *cause)
{
	int err = rados_connect(cluster->client);

	if (err == -ETIMEDOUT)
		return cause_set(cause, err,
				 "no monitor of Ceph answered in " CONNECT_SECONDS " s");
	/* That is its answer if it finds no keyring. */
	if (err < 0)
		return ceph_failure(cause, err == -ENOENT ? -EACCES : err, "cannot connect");
	err = rados_ioctx_create(cluster->client, opener->pool, &cluster->pool);
	if (err == -ENOENT)
		return cause_set(cause, err, "Ceph has no pool '%.200s'", opener->pool);
	if (err < 0)
		return ceph_failure(cause, err, "cannot open the pool");
	rados_ioctx_set_namespace(cluster->pool, opener->namespace);
	return 0;
}

int cluster_connect(struct cluster *cluster, const struct ceph_opener *opener, struct cause *cause)
{
	const char *user = getenv("KVSSD_CEPH_USER");
	int err;

	if (!reserve_standard_descriptors())
		return ceph_failure(cause, -errno, "/dev/null");
	err = rados_create(&cluster->client, user && *user ? user : NULL);
	if (err < 0)
		return ceph_failure(cause, err, "cannot start librados");
	err = configure(cluster->client, cause) ?: reach_pool(cluster, opener, cause);
	if (err)
		rados_shutdown(cluster->client);
	return err;
}

void cluster_disconnect(struct cluster *cluster)
{
	rados_ioctx_destroy(cluster->pool);
	rados_shutdown(cluster->client);
}
