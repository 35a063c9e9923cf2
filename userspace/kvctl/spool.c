// SPDX-License-Identifier: MIT
#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <stdlib.h>
#include <unistd.h>

#include "file.h"
#include "memory.h"
#include "spool.h"

#define PIECE_SIZE (256 << 10)
#define TRIM_SIZE (16 << 20)

struct spool {
	int file;
	int destination;
	pthread_t thread;
	pthread_mutex_t lock; /* guards the next three */
	off_t added;
	bool finished;
	int error;
	pthread_cond_t changed;
	char piece[PIECE_SIZE];
};

/* The bytes ready past sent, up to a piece; 0 at the end. */
static size_t wait_for_bytes(struct spool *spool, off_t sent)
{
	off_t ready;

	pthread_mutex_lock(&spool->lock);
	while (spool->added == sent && !spool->finished)
		pthread_cond_wait(&spool->changed, &spool->lock);
	ready = spool->added - sent;
	pthread_mutex_unlock(&spool->lock);
	return ready < PIECE_SIZE ? ready : PIECE_SIZE;
}

static void *pass_on(void *argument)
{
	struct spool *spool = argument;
	off_t sent = 0, trimmed = 0;
	size_t len;

	while ((len = wait_for_bytes(spool, sent))) {
		ssize_t got = pread(spool->file, spool->piece, len, sent);

		if (got <= 0 || !write_fully(spool->destination, spool->piece, got)) {
			pthread_mutex_lock(&spool->lock);
			spool->error = got ? errno : EIO;
			pthread_mutex_unlock(&spool->lock);
			break;
		}
		sent += got;
		/* Freeing what was sent keeps the file as small as the backlog. */
		if (sent - trimmed >= TRIM_SIZE) {
			fallocate(spool->file, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, trimmed,
				  TRIM_SIZE);
			trimmed += TRIM_SIZE;
		}
	}
	return NULL;
}

int spool_start(int destination, struct spool **started)
{
	int file = scratch_file();
	struct spool *spool;
	int error;

	if (file < 0)
		return errno;
	spool = xcalloc(1, sizeof(*spool));
	spool->file = file;
	spool->destination = destination;
	pthread_mutex_init(&spool->lock, NULL);
	pthread_cond_init(&spool->changed, NULL);
	error = pthread_create(&spool->thread, NULL, pass_on, spool);
	if (error) {
		close(file);
		free(spool);
		return error;
	}
	*started = spool;
	return 0;
}

int spool_add(struct spool *spool, const void *data, size_t len)
{
	int error;

	if (!write_fully(spool->file, data, len))
		return errno;
	pthread_mutex_lock(&spool->lock);
	spool->added += (off_t)len;
	error = spool->error;
	pthread_cond_signal(&spool->changed);
	pthread_mutex_unlock(&spool->lock);
	return error;
}

int spool_finish(struct spool *spool)
{
	int error;

	pthread_mutex_lock(&spool->lock);
	spool->finished = true;
	pthread_cond_signal(&spool->changed);
	pthread_mutex_unlock(&spool->lock);
	pthread_join(spool->thread, NULL);
	error = spool->error;
	close(spool->file);
	free(spool);
	return error;
}
