/* SPDX-License-Identifier: MIT */
/* A transfer for media that work asynchronously. Its layout is part of ceph_plugin.h's ABI. */
#ifndef KVSSD_HOSTED_MEDIA_JOB_H
#define KVSSD_HOSTED_MEDIA_JOB_H

#include <stdint.h>
#include <sys/uio.h>

enum media_job_op {
	JOB_READ, /* into one piece */
	JOB_WRITE,
	JOB_DISCARD, /* gives the storage back; the range then reads as zeros */
	JOB_FLUSH,
};

struct media_job {
	enum media_job_op op;
	int count; /* of pieces */
	const struct iovec *pieces;
	uint64_t offset, len;
	/* Called once, on any thread, with 0 or a negative errno. */
	void (*done)(struct media_job *job, int err);
	void *media_data; /* for the media, while they have the job */
};

#endif
