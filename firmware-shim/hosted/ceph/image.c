// SPDX-License-Identifier: MIT
/* The plugin's calls: opening an image as its only holder, and its I/O. */
#include <stddef.h>
#include <stdlib.h>
#include <unistd.h>

#include "cluster.h"
#include "fence.h"
#include "util.h"

#define HEADER_PREFIX "rbd_header."
#define ID_SIZE 64
#define STRANGER_POLL_SECONDS 1
#define NO_NAMESPACE "the pool has no such namespace"

struct ceph_image {
	struct cluster cluster;
	struct lease lease;
	rbd_image_t rbd;
	bool has_standby; /* which can recover the device after a failed write */
	char *name;
	char header[sizeof(HEADER_PREFIX) + ID_SIZE];
};

static char *id_of(struct ceph_image *image)
{
	return image->header + strlen(HEADER_PREFIX);
}

/* It gets the cluster's default features, and the exclusive lock in any case. */
static int create(struct ceph_image *image, struct cause *cause)
{
	rbd_image_options_t options;
	int err;

	rbd_image_options_create(&options);
	rbd_image_options_set_uint64(options, RBD_IMAGE_OPTION_FEATURES_SET,
				     RBD_FEATURE_EXCLUSIVE_LOCK);
	err = rbd_create4(image->cluster.pool, image->name, 0, options);
	rbd_image_options_destroy(options);
	if (err == -ENOENT)
		return cause_set(cause, err, NO_NAMESPACE);
	return err < 0 ? ceph_failure(cause, err, "cannot create the image") : 0;
}

static int check_features(rbd_image_t rbd, struct cause *cause)
{
	uint64_t features;
	int err = rbd_get_features(rbd, &features);

	if (err < 0)
		return ceph_failure(cause, err, "cannot read the image's features");
	if (!(features & RBD_FEATURE_EXCLUSIVE_LOCK))
		return cause_set(
			cause, -EOPNOTSUPP,
			"the image lacks the feature exclusive-lock; see rbd feature enable");
	return 0;
}

static int not_found(struct ceph_image *image, const char *namespace, struct cause *cause)
{
	bool exists;

	if (*namespace && !rbd_namespace_exists(image->cluster.pool, namespace, &exists) && !exists)
		return cause_set(cause, -ENOENT, NO_NAMESPACE);
	return cause_set(cause, -ENOENT, "the pool has no such image; kvctl format makes one");
}

/* It opens the image only for a look, so that one who then waits does not count as its user. */
static int find_header(struct ceph_image *image, const char *namespace, struct cause *cause)
{
	rbd_image_t rbd;
	int err = rbd_open_read_only(image->cluster.pool, image->name, &rbd, NULL);

	if (err == -ENOENT)
		return not_found(image, namespace, cause);
	if (err < 0)
		return ceph_failure(cause, err, "cannot open the image");
	memcpy(image->header, HEADER_PREFIX, sizeof(HEADER_PREFIX));
	err = check_features(rbd, cause);
	if (!err && (err = rbd_get_id(rbd, id_of(image), ID_SIZE)))
		err = ceph_failure(cause, err, "cannot open the image");
	rbd_close(rbd);
	return err;
}

/* If the feature is disabled, librbd lets go of the lock without a word, and goes on writing. */
static int still_has_lock(struct lease *lease, struct cause *cause)
{
	struct ceph_image *image = (void *)((char *)lease - offsetof(struct ceph_image, lease));
	int err = fence_check_lock(lease, cause);

	return err == -ENOLCK ? check_features(image->rbd, cause) ?: err : err;
}

static int open_and_lock(struct ceph_image *image, uint64_t *size, struct cause *cause)
{
	int err = rbd_open_by_id(image->cluster.pool, id_of(image), &image->rbd, NULL);

	if (err < 0)
		return ceph_failure(cause, err, "cannot open the image");
	/* A standby saw the features before it waited. */
	err = check_features(image->rbd, cause) ?: cluster_check_settings(image->rbd, cause);
	if (!err)
		err = fence_and_lock(image->rbd, &image->lease, cause);
	if (!err && (err = rbd_get_size(image->rbd, size)))
		err = ceph_failure(cause, err, "cannot read the image's size");
	if (err)
		rbd_close(image->rbd);
	else
		lease_set_condition(&image->lease, still_has_lock);
	return err;
}

static int take(struct ceph_image *image, const struct ceph_opener *opener, uint64_t *size,
		struct cause *cause)
{
	image->lease.pool = image->cluster.pool;
	image->lease.header = image->header;
	image->lease.client = rados_get_instance_id(image->cluster.client);
	for (bool first = true;; first = false) {
		int err = lease_take(&image->lease, opener, cause);

		if (err)
			return err;
		err = open_and_lock(image, size, cause);
		if (err)
			lease_give_up(&image->lease);
		if (err != -EBUSY || !opener->stand_by)
			return err;
		if (first)
			opener->stand_by("a Ceph client that is not a kvssd");
		sleep(STRANGER_POLL_SECONDS);
	}
}

static void dispose(struct ceph_image *image)
{
	if (image)
		free(image->name);
	free(image);
}

static int image_open(const struct ceph_opener *opener, struct ceph_image **opened, uint64_t *size,
		      struct cause *cause)
{
	struct ceph_image *image = calloc(1, sizeof(*image));
	int err;

	if (!image || !(image->name = strdup(opener->image)))
		err = cause_set(cause, -ENOMEM, "out of memory");
	else
		err = cluster_connect(&image->cluster, opener, cause);
	if (err) {
		dispose(image);
		return err;
	}
	if (opener->create)
		err = create(image, cause);
	err = err						   ?:
		      find_header(image, opener->namespace, cause) ?:
								     take(image, opener, size, cause);
	if (!err) {
		image->has_standby = opener->stand_by;
		*opened = image;
		return 0;
	}
	cluster_disconnect(&image->cluster);
	dispose(image);
	return err;
}

/* The lock goes before the lease, or the next holder would take us for dead, and fence us. */
static void image_close(struct ceph_image *image, bool remove)
{
	lease_set_condition(&image->lease, NULL);
	rbd_close(image->rbd);
	lease_give_up(&image->lease);
	if (remove)
		(void)rbd_remove(image->cluster.pool, image->name);
	cluster_disconnect(&image->cluster);
	dispose(image);
}

static int image_lease_ms(struct ceph_image *image, bool wait, struct cause *cause)
{
	return lease_left_ms(&image->lease, wait, cause);
}

static bool may_write(struct ceph_image *image)
{
	struct cause cause;

	return image_lease_ms(image, true, &cause) > 0;
}

static int image_size(struct ceph_image *image, uint64_t *size)
{
	return rbd_get_size(image->rbd, size);
}

static int image_resize(struct ceph_image *image, uint64_t size)
{
	return may_write(image) ? rbd_resize(image->rbd, size) : -EIO;
}

static int image_read(struct ceph_image *image, void *buf, size_t len, uint64_t offset)
{
	return rbd_read(image->rbd, offset, len, buf) == (ssize_t)len ? 0 : -EIO;
}

/* After a failed change the device would serve only reads, and keep the standby out. */
static void end_job(struct ceph_image *image, struct media_job *job, int err)
{
	if (err && job->op != JOB_READ && image->has_standby) {
		struct cause cause;

		(void)lease_failure(&cause, err,
				    job->op == JOB_FLUSH ? "a flush has failed" :
							   "a write has failed");
		lease_lose(&image->lease, &cause);
	}
	job->done(job, err);
}

static void job_ended(rbd_completion_t completion, void *arg)
{
	ssize_t result = rbd_aio_get_return_value(completion);
	struct media_job *job = arg;

	rbd_aio_release(completion);
	if (result >= 0 && job->op == JOB_READ && (uint64_t)result != job->len)
		result = -EIO;
	end_job(job->media_data, job, result < 0 ? (int)result : 0);
}

static int submit(rbd_image_t rbd, const struct media_job *job, rbd_completion_t completion)
{
	switch (job->op) {
	case JOB_READ:
		return rbd_aio_read(rbd, job->offset, job->len, job->pieces->iov_base, completion);
	case JOB_WRITE:
		return rbd_aio_writev(rbd, job->pieces, job->count, job->offset, completion);
	case JOB_DISCARD:
		/* This is a discard that may not skip the ends of its range, as a plain one may. */
		return rbd_aio_write_zeroes(rbd, job->offset, job->len, completion, 0, 0);
	case JOB_FLUSH:
		return rbd_aio_flush(rbd, completion);
	}
	return -EINVAL;
}

static void image_start(struct ceph_image *image, struct media_job *job)
{
	rbd_completion_t completion;
	int err = may_write(image) ? rbd_aio_create_completion(job, job_ended, &completion) : -EIO;

	job->media_data = image;
	if (!err && (err = submit(image->rbd, job, completion)) < 0)
		rbd_aio_release(completion);
	if (err < 0)
		end_job(image, job, err);
}

__attribute__((visibility("default"))) const struct ceph_plugin kvssd_ceph_plugin = {
	.open = image_open,
	.close = image_close,
	.lease_ms = image_lease_ms,
	.size = image_size,
	.resize = image_resize,
	.read = image_read,
	.start = image_start,
};
