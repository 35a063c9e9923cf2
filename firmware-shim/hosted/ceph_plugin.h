/* SPDX-License-Identifier: MIT */
/*
 * What libkvssd-rbd.so offers. It is built from ceph/, is the only code that links librbd, and is
 * loaded when a name first asks for it. It may be of another release than its caller, so a change
 * to anything here needs a new number in CEPH_PLUGIN.
 *
 * Functions return 0 or a negative errno. Any thread may call those that take an open image.
 * All but lease_ms() need more stack than a fiber has.
 */
#ifndef KVSSD_HOSTED_CEPH_PLUGIN_H
#define KVSSD_HOSTED_CEPH_PLUGIN_H

#include <stdbool.h>

#include "cause.h"
#include "media_job.h"

#define CEPH_PLUGIN "libkvssd-rbd.so.1"

struct ceph_image;

struct ceph_opener {
	const char *pool, *namespace, *image;
	bool create; /* with a size of 0; -EEXIST if it exists */
	const char *name; /* how others are to speak of this process */
	bool is_server; /* so they need not wait for it */
	int64_t patience_ms; /* with a holder that is alive, and no server */
	/* If set, patience has no end, and a failed write or flush ends the lease. */
	void (*stand_by)(const char *holder);
};

struct ceph_plugin {
	/*
	 * Returns with the image's lease and its exclusive lock. Any former holder is fenced.
	 * The threads that it starts inherit the caller's signal mask.
	 */
	int (*open)(const struct ceph_opener *opener, struct ceph_image **image, uint64_t *size,
		    struct cause *cause);
	/* No job may be under way. */
	void (*close)(struct ceph_image *image, bool remove);
	/* See drive_lease_ms(). */
	int (*lease_ms)(struct ceph_image *image, bool wait, struct cause *cause);
	int (*size)(struct ceph_image *image, uint64_t *size);
	int (*resize)(struct ceph_image *image, uint64_t size);
	int (*read)(struct ceph_image *image, void *buf, size_t len, uint64_t offset);
	/* It waits while the lease has lapsed. */
	void (*start)(struct ceph_image *image, struct media_job *job);
};

extern const struct ceph_plugin kvssd_ceph_plugin;

#endif
