// SPDX-License-Identifier: MIT
#include <stdlib.h>

#include "cluster.h"
#include "descriptor.h"
#include "util.h"

#define CONNECT_SECONDS "20"
#define DEFAULT_CONFIGURATION "/etc/ceph/ceph.conf"
#define OPTIONS_MAX 512

/* These override ceph.conf. A pool or an image can override them in turn. */
static const struct setting {
	const char *name, *value;
	const char *otherwise; /* what another value would mean, unless that is harmless */
} settings[] = {
	{ "client_mount_timeout", CONNECT_SECONDS, NULL },
	/* After a timeout, nobody would know whether a write may still happen. */
	{ "rados_osd_op_timeout", "0", NULL },
	/* The core has its own cache and write buffers. */
	{ "rbd_cache", "false", NULL },
	/* With that cache, a flush reaches only this machine's disk. */
	{ "rbd_persistent_cache_mode", "disabled", "a failover could lose synced writes" },
	/* librbd breaks a dead client's lock by itself. */
	{ "rbd_blocklist_on_break_lock", "true", "no holder could be fenced" },
	/* The monitors refuse what librbd 16 sends them for any other value. See fence.c. */
	{ "rbd_blocklist_expire_seconds", "0", "no holder could be fenced" },
};

#define SETTINGS_END (settings + sizeof(settings) / sizeof(*settings))

static int configure(rados_t client, struct cause *cause)
{
	/* Left to itself, librados would also take a ceph.conf in the current folder. */
	const char *named = getenv("CEPH_CONF");
	const char *path = named && *named ? named : DEFAULT_CONFIGURATION;
	int err = rados_conf_read_file(client, path);

	if (err == -ENOENT)
		return cause_set(
			cause, -EDESTADDRREQ,
			"Ceph's configuration is missing: %.200s; CEPH_CONF names the file", path);
	if (err < 0)
		return cause_set(cause, -EDESTADDRREQ, "cannot read Ceph's configuration: %s",
				 strerrordesc_np(-err));
	for (const struct setting *setting = settings; setting < SETTINGS_END; setting++)
		if (rados_conf_set(client, setting->name, setting->value) < 0)
			return cause_set(cause, -ELIBACC, "this librados cannot set %s",
					 setting->name);
	return 0;
}

static int check_option(const rbd_config_option_t *option, struct cause *cause)
{
	for (const struct setting *setting = settings; setting < SETTINGS_END; setting++)
		if (setting->otherwise && !strcmp(option->name, setting->name) &&
		    strcmp(option->value, setting->value) != 0)
			return cause_set(
				cause, -EOPNOTSUPP,
				"its pool or the image sets %s to other than %s, so %s; see rbd config",
				setting->name, setting->value, setting->otherwise);
	return 0;
}

int cluster_check_settings(rbd_image_t image, struct cause *cause)
{
	rbd_config_option_t options[OPTIONS_MAX];
	int count = OPTIONS_MAX, err = rbd_config_image_list(image, options, &count);

	if (err < 0)
		return ceph_failure(cause, err, "cannot read the image's settings");
	for (int i = 0; i < count && !err; i++)
		err = check_option(&options[i], cause);
	rbd_config_image_list_cleanup(options, count);
	return err;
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
	int err;

	if (!reserve_standard_descriptors())
		return ceph_failure(cause, -errno, "/dev/null");
	err = rados_create(&cluster->client, ceph_user());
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
