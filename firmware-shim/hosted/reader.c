// SPDX-License-Identifier: MIT
#include <errno.h>
#include <linux/magic.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/vfs.h>

#include "descriptor.h"
#include "linux_port.h"
#include "reader.h"

#define READS_FOR_OWN_FD 1024
#define OWN_FDS_MAX 64 /* in the process, whose descriptors are the program's to spend */
#define CORE_OFFSET FW_READER_ALIGNMENT

_Static_assert(sizeof(struct reader) <= CORE_OFFSET, "the core's part follows it");

static int own_fds; /* atomic */

/* Each read counts a reference to its open file, so threads that share one fight for that count. */
static void open_own_fd(struct reader *reader, const struct media *media)
{
	char path[32];

	/* To a file server, each open and close is a message. */
	if (media->erase_is_slow)
		return;
	(void)snprintf(path, sizeof(path), "/proc/self/fd/%d", media->fd);
	if (__atomic_fetch_add(&own_fds, 1, __ATOMIC_RELAXED) < OWN_FDS_MAX)
		reader->own_fd = ABOVE_STDIO(open(path, O_RDONLY | O_CLOEXEC));
	if (reader->own_fd < 0) {
		__atomic_fetch_sub(&own_fds, 1, __ATOMIC_RELAXED);
		return;
	}
	(void)posix_fadvise(reader->own_fd, 0, 0, POSIX_FADV_RANDOM);
	(void)fcntl(reader->own_fd, F_SETFL, O_NOATIME); /* only its owner may */
}

/* A failure needs no care here: the owner reads again, and deals with what it finds. */
static bool read_media(void *context, uint32_t zone, uint32_t offset, uint32_t len, void *buf)
{
	struct reader *reader = context;
	const struct media *media = &reader->drive->host_port->media;
	uint64_t at = zone * media->zone_stride + offset;
	ssize_t got;
	int fd;

	if (media->kind != MEDIA_FILE)
		return reader->may_block && !media_read(media, buf, len, at);
	if (reader->media_reads < READS_FOR_OWN_FD && ++reader->media_reads == READS_FOR_OWN_FD)
		open_own_fd(reader, media);
	fd = reader->own_fd < 0 ? media->fd : reader->own_fd;
	if (reader->may_block || reader->is_in_memory)
		return pread(fd, buf, len, (off_t)at) == (ssize_t)len;
	if (reader->cannot_ask)
		return false;
	got = preadv2(fd, &(struct iovec){ buf, len }, 1, (off_t)at, RWF_NOWAIT);
	reader->cannot_ask = got < 0 && errno == EOPNOTSUPP;
	return got == (ssize_t)len;
}

struct reader *reader_open(struct drive *drive, const struct fw_host *host)
{
	struct reader *reader = aligned_alloc(FW_READER_ALIGNMENT, CORE_OFFSET + fw_reader_size());
	const struct media *media = &drive->host_port->media;
	struct fw_reader_config config = { host, read_media, reader };
	struct statfs fs;

	if (!reader)
		return NULL;
	*reader = (struct reader){
		.core = (void *)((char *)reader + CORE_OFFSET),
		.drive = drive,
		.own_fd = -1,
		.is_in_memory = !fstatfs(media->fd, &fs) && fs.f_type == TMPFS_MAGIC,
	};
	/*
	 * A port in front of the media, such as a model of NAND, must see each read. A zoned drive
	 * may take a read beyond its write pointer for an error.
	 */
	if (drive->port != &drive->host_port->port || media->kind == MEDIA_ZONED)
		config.read = NULL;
	fw_reader_open(drive->fw, reader->core, &config);
	return reader;
}

void reader_abandon(struct reader *reader)
{
	if (reader->own_fd < 0)
		return;
	close(reader->own_fd);
	__atomic_fetch_sub(&own_fds, 1, __ATOMIC_RELAXED);
}

void reader_close(struct reader *reader)
{
	fw_reader_close(reader->core);
	reader_abandon(reader);
	free(reader);
}
