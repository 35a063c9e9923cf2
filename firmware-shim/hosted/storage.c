// SPDX-License-Identifier: MIT
#include <errno.h>
#include <linux/fs.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>

#include "descriptor.h"
#include "storage.h"

#define PIECE_SIZE (1U << 20)
#define BLOCK_SIZE_MIN FW_PAGE_SIZE_MIN

int storage_write_status(void)
{
	return errno == ENOSPC || errno == EDQUOT ? -KVSSD_SC_NO_SPACE : -KVSSD_SC_MEDIA;
}

/* False, with errno, if it fails. */
static bool allocate(const struct media *media, int mode, uint64_t offset, uint64_t len)
{
	while (len && fallocate(media->fd, mode | FALLOC_FL_KEEP_SIZE, (off_t)offset, (off_t)len))
		if (errno != EINTR)
			return false;
	return true;
}

static int write_at(int fd, const uint8_t *buf, size_t len, uint64_t offset)
{
	for (size_t done = 0; done < len;) {
		ssize_t put = pwrite(fd, buf + done, len - done, (off_t)(offset + done));

		if (put > 0)
			done += (size_t)put;
		else if (!put || errno != EINTR)
			return put ? storage_write_status() : -KVSSD_SC_MEDIA;
	}
	return 0;
}

static bool is_zero(const uint8_t *block)
{
	return !block[0] && !memcmp(block, block + 1, BLOCK_SIZE_MIN - 1);
}

/* Which blocks of a range write_zeros() writes. A hole reads as zeros. */
enum zeroing {
	ZERO_HOLES,
	ZERO_DATA,
};

static int zero_piece(int fd, uint8_t *piece, size_t len, uint64_t offset, enum zeroing which)
{
	int status = 0;

	for (size_t start = 0, end; !status && start < len; start = end + BLOCK_SIZE_MIN) {
		for (end = start; end < len && is_zero(piece + end) == (which == ZERO_HOLES);)
			end += BLOCK_SIZE_MIN;
		memset(piece + start, 0, end - start);
		status = write_at(fd, piece + start, end - start, offset + start);
	}
	return status;
}

static int write_zeros(const struct media *media, int fd, uint64_t offset, uint64_t len,
		       enum zeroing which)
{
	uint8_t *piece = aligned_alloc(BLOCK_SIZE_MIN, PIECE_SIZE);
	int status = piece ? 0 : -KVSSD_SC_MEDIA;

	for (uint64_t end = offset + len; !status && offset < end; offset += PIECE_SIZE) {
		size_t size = end - offset < PIECE_SIZE ? (size_t)(end - offset) : PIECE_SIZE;

		/* What cannot be read may hold data, and is no hole. */
		if (media_read(media, piece, size, offset))
			memset(piece, 0xff, size);
		status = zero_piece(fd, piece, size, offset, which);
	}
	free(piece);
	return status;
}

/*
 * Without fallocate(), as on NFS before 4.2, only a write allocates. A write through the page
 * cache learns of a full disk at the next flush, which would then fail for all of its data. A
 * direct write learns of it at once, and harms no other.
 */
static int fill_holes(const struct media *media, uint64_t offset, uint64_t len)
{
	char path[32];
	int direct, status;

	(void)snprintf(path, sizeof(path), "/proc/self/fd/%d", media->fd);
	direct = ABOVE_STDIO(open(path, O_WRONLY | O_DIRECT | O_CLOEXEC));
	status = write_zeros(media, direct < 0 ? media->fd : direct, offset, len, ZERO_HOLES);
	if (direct >= 0)
		close(direct);
	return status;
}

int storage_reserve(const struct media *media, uint64_t offset, uint64_t len)
{
	if (allocate(media, 0, offset, len))
		return 0;
	return errno == EOPNOTSUPP ? fill_holes(media, offset, len) : storage_write_status();
}

/* Punching a hole may split an extent, and so need space itself. */
static bool cannot_punch(void)
{
	return errno == EOPNOTSUPP || errno == ENOSPC || errno == EDQUOT;
}

int storage_release(const struct media *media, uint64_t offset, uint64_t len)
{
	if (allocate(media, FALLOC_FL_PUNCH_HOLE, offset, len) || cannot_punch())
		return 0;
	return -KVSSD_SC_MEDIA;
}

int storage_erase(const struct media *media, uint64_t offset, uint64_t len)
{
	uint64_t range[] = { offset, len };

	/* On a drive, this is a command that writes zeros without moving them. */
	if (allocate(media, FALLOC_FL_PUNCH_HOLE, offset, len))
		return 0;
	/* A drive may refuse a discard, or accept it and keep the bytes. Only a read tells. */
	if (media->kind != MEDIA_FILE)
		(void)ioctl(media->fd, BLKDISCARD, range);
	else if (!cannot_punch())
		return -KVSSD_SC_MEDIA;
	return write_zeros(media, media->fd, offset, len, ZERO_DATA);
}

bool storage_holds(const struct media *media, uint64_t offset, uint64_t bytes)
{
	struct statx now;
	uint64_t found;

	return !statx(media->fd, "", AT_EMPTY_PATH, STATX_SIZE | STATX_NLINK, &now) &&
	       now.stx_size >= media->size && (now.stx_nlink || !media->has_name) &&
	       pread(media->fd, &found, sizeof(found), (off_t)offset) == sizeof(found) &&
	       found == bytes;
}
