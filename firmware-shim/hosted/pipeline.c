// SPDX-License-Identifier: MIT
#include <errno.h>
#include <stdlib.h>

#include "base/util.h"
#include "pipeline.h"

#define DEPTH 128
#define MERGE_MAX 16
#define MERGE_BYTES_MAX (1U << 20)

struct job {
	struct media_job media;
	struct pipeline *pipeline;
	struct job *next; /* among the free jobs, or the writes */
	struct io_list ios;
	uint32_t zone;
	bool has_ended;
	int status;
	struct iovec pieces[MERGE_MAX];
};

struct pipeline {
	struct workers *workers;
	struct io_list waiting_writes, waiting_reads;

	pthread_mutex_t lock; /* for all below */
	pthread_cond_t idle;
	struct job *writes; /* started and not finished, oldest first */
	struct job *free;
	unsigned int busy;
	struct job jobs[DEPTH];
};

static bool is_write(enum fw_io_op op)
{
	return op == FW_IO_APPEND || op == FW_IO_RESET;
}

static void finish(struct pipeline *pipeline, struct job *job)
{
	while (job->ios.first)
		workers_finish(pipeline->workers, io_list_pop(&job->ios), job->status);
	job->next = pipeline->free;
	pipeline->free = job;
	if (!--pipeline->busy)
		pthread_cond_signal(&pipeline->idle);
}

/* Finishes a zone's writes, as far as the first that is still under way. */
static void finish_in_order(struct pipeline *pipeline, uint32_t zone)
{
	for (struct job **link = &pipeline->writes, *job; (job = *link);) {
		if (job->zone != zone) {
			link = &job->next;
			continue;
		}
		if (!job->has_ended)
			return;
		*link = job->next;
		finish(pipeline, job);
	}
}

static void job_done(struct media_job *media, int err)
{
	struct job *job = container_of(media, struct job, media);
	struct pipeline *pipeline = job->pipeline;

	pthread_mutex_lock(&pipeline->lock);
	job->has_ended = true;
	if (err)
		job->status =
			err == -ENOSPC || err == -EDQUOT ? -KVSSD_SC_NO_SPACE : -KVSSD_SC_MEDIA;
	if (is_write(job->ios.first->op))
		finish_in_order(pipeline, job->zone);
	else
		finish(pipeline, job);
	pthread_mutex_unlock(&pipeline->lock);
}

static struct media_job describe(const struct media *media, const struct fw_io *io)
{
	struct media_job job = { .offset = media_offset(media, io), .len = io->len };

	if (io->op == FW_IO_RESET)
		return (struct media_job){ .op = JOB_DISCARD,
					   .offset = io->zone * media->zone_stride,
					   .len = media->geometry.zone_size };
	job.op = io->op == FW_IO_READ ? JOB_READ : io->op == FW_IO_APPEND ? JOB_WRITE : JOB_FLUSH;
	return job;
}

static bool must_wait(const struct pipeline *pipeline, const struct fw_io *io)
{
	struct media_job range = describe(pipeline->workers->media, io);

	if (!is_write(io->op))
		return false;
	for (const struct job *job = pipeline->writes; job; job = job->next)
		if (range.offset < job->media.offset + job->media.len &&
		    job->media.offset < range.offset + range.len)
			return true;
	return false;
}

static bool can_merge(const struct job *job, const struct fw_io *io)
{
	const struct fw_io *last = job->ios.last;

	return io && last->op == FW_IO_APPEND && io->op == FW_IO_APPEND && io->zone == last->zone &&
	       io->offset == last->offset + last->len && job->media.count < MERGE_MAX &&
	       job->media.len < MERGE_BYTES_MAX && !must_wait(job->pipeline, io);
}

static void add_piece(struct job *job, struct fw_io *io)
{
	job->pieces[job->media.count++] = (struct iovec){ io->buf, io->len };
	io_list_add(&job->ios, io);
}

/* A job for the first of a list and the appends that continue it; NULL if that must wait. */
static struct job *take_job(struct pipeline *pipeline, struct io_list *waiting)
{
	struct job *job = pipeline->free, **end = &pipeline->writes;
	const struct fw_io *first = waiting->first;

	if (!job || must_wait(pipeline, first))
		return NULL;
	pipeline->free = job->next;
	pipeline->busy++;
	*job = (struct job){ .media = describe(pipeline->workers->media, first),
			     .pipeline = pipeline,
			     .zone = first->zone };
	job->media.pieces = job->pieces;
	job->media.done = job_done;
	add_piece(job, io_list_pop(waiting));
	while (can_merge(job, waiting->first)) {
		job->media.len += waiting->first->len;
		add_piece(job, io_list_pop(waiting));
	}
	if (is_write(first->op)) {
		while (*end)
			end = &(*end)->next;
		*end = job;
	}
	return job;
}

static void start_all(struct pipeline *pipeline, struct io_list *waiting)
{
	const struct media *media = pipeline->workers->media;

	while (waiting->first) {
		struct job *job;

		pthread_mutex_lock(&pipeline->lock);
		job = take_job(pipeline, waiting);
		pthread_mutex_unlock(&pipeline->lock);
		if (!job)
			return;
		media->ops->start(media, &job->media);
	}
}

void pipeline_flush(struct pipeline *pipeline)
{
	start_all(pipeline, &pipeline->waiting_writes);
	start_all(pipeline, &pipeline->waiting_reads);
}

/* A flush must not queue behind a scan's reads, so it goes with the writes. */
void pipeline_add(struct pipeline *pipeline, struct fw_io *io)
{
	io_list_add(io->op == FW_IO_READ ? &pipeline->waiting_reads : &pipeline->waiting_writes,
		    io);
}

struct pipeline *pipeline_open(struct workers *workers)
{
	struct pipeline *pipeline = calloc(1, sizeof(*pipeline));

	if (!pipeline)
		return NULL;
	pipeline->workers = workers;
	pthread_mutex_init(&pipeline->lock, NULL);
	pthread_cond_init(&pipeline->idle, NULL);
	for (struct job *job = pipeline->jobs; job < pipeline->jobs + DEPTH; job++) {
		job->next = pipeline->free;
		pipeline->free = job;
	}
	return pipeline;
}

void pipeline_close(struct pipeline *pipeline)
{
	pthread_mutex_lock(&pipeline->lock);
	while (pipeline->busy)
		pthread_cond_wait(&pipeline->idle, &pipeline->lock);
	pthread_mutex_unlock(&pipeline->lock);
	pthread_cond_destroy(&pipeline->idle);
	pthread_mutex_destroy(&pipeline->lock);
	free(pipeline);
}
