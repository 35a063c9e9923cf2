// SPDX-License-Identifier: MIT
/* Media that are a descriptor: a sparse file, a block device or a zoned one. */
#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <linux/fs.h>
#include <linux/magic.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <sys/vfs.h>
#include <unistd.h>

#include "descriptor.h"
#include "media.h"
#include "prewrite.h"
#include "storage.h"
#include "zoned.h"

#define BOUNCE_SIZE (256U << 10)
#define CLAIM_TRIES 50
#define CLAIM_PAUSE_US 20000

/* The kernel grants O_EXCL to one user: a file system, a RAID, swap or us. */
static int claim_block_device(struct media *media, const char *path, struct cause *cause)
{
	int flags = (media->read_only ? O_RDONLY : O_RDWR) | O_EXCL | O_DIRECT | O_CLOEXEC;

	/* The claim of a killed owner outlasts its lock by a moment. */
	for (int tries = 1; (media->fd = ABOVE_STDIO(open(path, flags))) < 0; tries++) {
		if (errno != EBUSY)
			return cause_errno(cause, NULL);
		if (tries == CLAIM_TRIES)
			return cause_set(cause, -EBUSY,
					 "the device is mounted or otherwise in use");
		usleep(CLAIM_PAUSE_US);
	}
	return 0;
}

static int open_block_device(struct media *media, const char *path, struct cause *cause)
{
	int block_size, read_only;
	int err = claim_block_device(media, path, cause);

	if (err)
		return err;
	if (ioctl(media->fd, BLKGETSIZE64, &media->size) ||
	    ioctl(media->fd, BLKSSZGET, &block_size) || ioctl(media->fd, BLKROGET, &read_only))
		return cause_errno(cause, "cannot query the block device");
	if (block_size > (int)FW_PAGE_SIZE_MIN)
		return cause_set(cause, -EINVAL, "its blocks have %d bytes; at most %u work",
				 block_size, FW_PAGE_SIZE_MIN);
	media->kind = MEDIA_BLOCK;
	media->erase_is_slow = true;
	media->alignment = (uint32_t)block_size;
	media->read_only |= read_only;
	return zoned_discover(media, cause);
}

static void note_file_system(struct media *media)
{
	struct statfs fs;

	if (fstatfs(media->fd, &fs))
		return;
	/* Not XFS or btrfs, where a reflink or a snapshot may share the blocks. */
	media->overwrites_in_place = fs.f_type == EXT4_SUPER_MAGIC || fs.f_type == TMPFS_MAGIC;
	media->marks_unwritten = fs.f_type == EXT4_SUPER_MAGIC || fs.f_type == XFS_SUPER_MAGIC;
	media->erase_is_slow = fs.f_type == NFS_SUPER_MAGIC || fs.f_type == FUSE_SUPER_MAGIC;
}

static int open_file(struct media *media, struct cause *cause)
{
	/* The last owner may have formatted it while we waited. */
	off_t size = lseek(media->lock.fd, 0, SEEK_END);

	if (size < 0)
		return cause_errno(cause, NULL);
	media->fd = media->lock.fd;
	media->kind = MEDIA_FILE;
	media->resizable = true;
	note_file_system(media);
	media->alignment = 1;
	media->size = (uint64_t)size;
	/* The core knows what it will need, and asks for that. */
	(void)posix_fadvise(media->fd, 0, 0, POSIX_FADV_RANDOM);
	(void)fcntl(media->fd, F_SETFL, O_NOATIME); /* only its owner may */
	return 0;
}

static int lock_and_open(struct media *media, const char *path, const char *server,
			 struct cause *cause)
{
	struct stat st;
	int err;

	if (fstat(media->lock.fd, &st))
		return cause_errno(cause, NULL);
	if (!S_ISREG(st.st_mode) && !S_ISBLK(st.st_mode))
		return cause_set(cause, -EMEDIUMTYPE, "neither a regular file nor a block device");
	media->has_name = st.st_nlink;
	/* O_NONBLOCK kept a FIFO from hanging open(); io_uring would heed it too. */
	if (fcntl(media->lock.fd, F_SETFL, 0))
		return cause_errno(cause, NULL);
	err = image_lock_take(&media->lock, media->read_only, server, cause);
	if (err)
		return err;
	return S_ISBLK(st.st_mode) ? open_block_device(media, path, cause) :
				     open_file(media, cause);
}

static void local_abandon(struct media *media)
{
	if (media->fd >= 0 && media->fd != media->lock.fd)
		close(media->fd);
	image_lock_abandon(&media->lock);
}

static void local_close(struct media *media)
{
	if (media->fd >= 0 && media->fd != media->lock.fd)
		close(media->fd);
	image_lock_release(&media->lock);
	free(media->zones);
	media->zones = NULL;
}

static int local_open(struct media *media, const char *path, int flags,
		      const struct media_opener *opener, struct cause *cause)
{
	int err;

	media->lock.name_fd = -1;
	media->lock.fd =
		ABOVE_STDIO(open(path, flags | O_CLOEXEC | O_NOCTTY | O_NONBLOCK, PRIVATE_MODE));
	if (media->lock.fd < 0)
		return cause_errno(cause, NULL);
	err = lock_and_open(media, path, opener->server, cause);
	if (err)
		local_close(media);
	return err;
}

static int sync_folder_of(const char *path, struct cause *cause)
{
	char *copy = strdup(path);
	int fd = copy ? open(dirname(copy), O_RDONLY | O_DIRECTORY | O_CLOEXEC) : -1;
	int err = 0;

	if (fd >= 0) {
		if (fsync(fd) && errno != EINVAL)
			err = cause_errno(cause, "cannot sync its folder");
		close(fd);
	}
	free(copy);
	return err;
}

static int local_close_new(struct media *media, const char *path, int err, struct cause *cause)
{
	if (!err)
		err = sync_folder_of(path, cause);
	if (err)
		unlink(path);
	local_close(media);
	return err;
}

static int local_resize(const struct media *media, uint64_t size, struct cause *cause)
{
	if (ftruncate(media->fd, (off_t)size))
		return cause_errno(cause, "cannot give the image its size");
	return 0;
}

/* Linux marks a page whose write has failed as clean, and goes on serving it. */
void media_drop_cache(const struct media *media)
{
	if (media->kind != MEDIA_FILE)
		return;
	(void)fdatasync(media->fd);
	(void)posix_fadvise(media->fd, 0, 0, POSIX_FADV_DONTNEED);
}

uint64_t media_storage_left(const struct media *media)
{
	struct statfs fs;

	/* A file system that has no limit, as tmpfs may be, reports no blocks at all. */
	if (media->kind != MEDIA_FILE || fstatfs(media->fd, &fs) || !fs.f_blocks)
		return UINT64_MAX;
	return (uint64_t)(geteuid() ? fs.f_bavail : fs.f_bfree) * (uint64_t)fs.f_frsize;
}

static int read_fully(int fd, uint8_t *buf, size_t len, uint64_t offset)
{
	while (len) {
		ssize_t got = pread(fd, buf, len, (off_t)offset);

		if (got < 0 && errno == EINTR)
			continue;
		if (got <= 0)
			return -KVSSD_SC_MEDIA;
		buf += got;
		len -= (size_t)got;
		offset += (uint64_t)got;
	}
	return 0;
}

static int read_bounced(const struct media *media, uint8_t *buf, size_t len, uint64_t offset)
{
	const size_t mask = media->alignment - 1;
	size_t skip = offset & mask, span = (skip + len + mask) & ~mask;
	size_t room = span < BOUNCE_SIZE ? span : BOUNCE_SIZE;
	uint8_t *bounce = aligned_alloc(media->alignment, room);
	int status = bounce ? 0 : -KVSSD_SC_NO_MEMORY;

	for (offset -= skip; len && !status; offset += room, skip = 0) {
		size_t piece = len < room - skip ? len : room - skip;

		status = read_fully(media->fd, bounce, (skip + piece + mask) & ~mask, offset);
		if (!status)
			memcpy(buf, bounce + skip, piece);
		buf += piece;
		len -= piece;
	}
	free(bounce);
	return status;
}

static int local_read(const struct media *media, void *buf, size_t len, uint64_t offset)
{
	if (!len || media_is_aligned(media, buf, len, offset))
		return read_fully(media->fd, buf, len, offset);
	return read_bounced(media, buf, len, offset);
}

int media_append(const struct media *media, const struct fw_io *first, struct iovec *pieces,
		 int count, uint32_t zeros_to)
{
	uint64_t start = media_offset(media, first), offset = start;

	while (count) {
		ssize_t put = media->zones ? zoned_write(media, pieces, count, offset) :
					     pwritev(media->fd, pieces, count, (off_t)offset);

		if (put < 0 && errno == EINTR)
			continue;
		if (put <= 0)
			return put ? storage_write_status() : -KVSSD_SC_MEDIA;
		offset += (uint64_t)put;
		for (; count && (size_t)put >= pieces->iov_len; pieces++, count--)
			put -= (ssize_t)pieces->iov_len;
		if (count) {
			pieces->iov_base = (uint8_t *)pieces->iov_base + put;
			pieces->iov_len -= (size_t)put;
		}
	}
	prewrite_zeros(media, first->zone, first->offset + (uint32_t)(offset - start), zeros_to);
	if (media->zones && media->zones[first->zone].oversized &&
	    first->offset + (offset - start) == media->geometry.zone_size)
		return zoned_finish(media, first->zone);
	return 0;
}

/* Gives back the storage of a file's zone, from an offset on. */
static int release(const struct media *media, uint32_t zone, uint32_t from)
{
	if (media->kind != MEDIA_FILE)
		return 0;
	return storage_release(media, zone * media->zone_stride + from,
			       media->geometry.zone_size - from);
}

static int reset(const struct media *media, const struct fw_io *io)
{
	/* The core expects any reset on a zoned drive to erase, but conventional zones have none. */
	if (media->zones && (!media->zones[io->zone].conventional || io->zone < FW_ZONES_SEARCHED))
		return zoned_reset(media, io->zone);
	if (media->zones || !io->len)
		return storage_erase(media, io->zone * media->zone_stride,
				     media->geometry.zone_size);
	if (media->kind == MEDIA_BLOCK)
		(void)ioctl(media->fd, BLKDISCARD,
			    (uint64_t[]){ io->zone * media->zone_stride, io->len });
	return release(media, io->zone, 0);
}

static bool local_ignores(const struct media *media, const struct fw_io *io)
{
	switch (io->op) {
	case FW_IO_RESERVE:
		return media->kind != MEDIA_FILE;
	case FW_IO_RESET:
		return media->overwrites_in_place && io->len;
	case FW_IO_FINISH:
	case FW_IO_PAUSE:
		return !media->zones && (io->len || io->offset == media->geometry.zone_size);
	default:
		return false;
	}
}

static int local_perform(const struct media *media, const struct fw_io *io)
{
	struct iovec piece = { io->buf, io->len };

	if (local_ignores(media, io))
		return 0;
	switch (io->op) {
	case FW_IO_READ:
		return local_read(media, io->buf, io->len, media_offset(media, io));
	case FW_IO_APPEND:
		return media_append(media, io, &piece, 1, (uint32_t)io->port_data);
	case FW_IO_FLUSH:
		return fdatasync(media->fd) ? storage_write_status() : 0;
	case FW_IO_RESET:
		return reset(media, io);
	case FW_IO_RESERVE:
		return storage_reserve(media, media_offset(media, io), io->len);
	case FW_IO_FINISH:
		if (media->zones)
			return zoned_finish(media, io->zone);
		return release(media, io->zone, io->offset);
	case FW_IO_PAUSE:
		return media->zones ? 0 : release(media, io->zone, io->offset);
	default:
		return -KVSSD_SC_INTERNAL;
	}
}

const struct media_ops media_local_ops = {
	.open = local_open,
	.close = local_close,
	.close_new = local_close_new,
	.abandon = local_abandon,
	.resize = local_resize,
	.room = media_local_room,
	.extend = media_local_extend,
	.read = local_read,
	.ignores = local_ignores,
	.perform = local_perform,
};
