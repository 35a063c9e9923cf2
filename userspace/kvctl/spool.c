// SPDX-License-Identifier: MIT
#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <semaphore.h>
#include <stdatomic.h>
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
	sem_t changed; /* posted after each addition, and at the end */
	atomic_bool finished;
	atomic_int error;
	char piece[PIECE_SIZE];
};

static void *pass_on(void *argument)
{
	struct spool *spool = argument;

	for (off_t sent = 0, trimmed = 0; !spool->error;) {
		/* Read first, so that nothing can have been added after the pread() below. */
		bool finished = spool->finished;
		ssize_t got = pread(spool->file, spool->piece, PIECE_SIZE, sent);

		if (got < 0 || !write_fully(spool->destination, spool->piece, got))
			spool->error = errno;
		else if (!got && finished)
			break;
		else if (!got)
			sem_wait(&spool->changed);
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
	sem_init(&spool->changed, 0, 0);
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
	if (!write_fully(spool->file, data, len))
		return errno;
	sem_post(&spool->changed);
	return spool->error;
}

int spool_finish(struct spool *spool)
{
	int error;

	spool->finished = true;
	sem_post(&spool->changed);
	pthread_join(spool->thread, NULL);
	error = spool->error;
	close(spool->file);
	free(spool);
	return error;
}
