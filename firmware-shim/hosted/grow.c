// SPDX-License-Identifier: MIT
/* More zones for a mounted device. A file is made longer; a block device must have the room. */
#include <errno.h>
#include <linux/fs.h>
#include <sys/ioctl.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/util.h"
#include "storage.h"

/* Somebody may have enlarged it since it was opened. Of a zoned one, we have only that report. */
static uint64_t present_size(const struct media *media)
{
	uint64_t size = media->size;
	struct stat st;

	if (media->kind == MEDIA_BLOCK)
		(void)ioctl(media->fd, BLKGETSIZE64, &size);
	else if (media->kind == MEDIA_FILE && !fstat(media->fd, &st))
		size = (uint64_t)st.st_size;
	return size;
}

/* No call gives a file system's longest file, but a seek beyond it fails. */
static uint64_t longest_file(const struct media *media)
{
	uint64_t size = 0;
	struct rlimit limit;

	for (uint64_t bit = 1ULL << 62; bit; bit >>= 1)
		if (lseek(media->fd, (off_t)(size | bit), SEEK_SET) >= 0)
			size |= bit;
	return getrlimit(RLIMIT_FSIZE, &limit) ? size : MIN(size, limit.rlim_cur);
}

struct fw_room media_local_room(const struct media *media)
{
	uint64_t present = present_size(media);
	uint64_t most = media->kind == MEDIA_FILE ? longest_file(media) : present;

	return (struct fw_room){ present / media->zone_stride, most / media->zone_stride };
}

/* The core is told that a file's new zones are blank, so what the file had there must go. */
static int lengthen_file(const struct media *media, uint64_t size)
{
	uint64_t from = media->geometry.zone_count * media->zone_stride;
	uint64_t had = ROUND_UP(MIN(present_size(media), size), FW_PAGE_SIZE_MIN);

	if (present_size(media) < size && ftruncate(media->fd, (off_t)size))
		return errno == EFBIG ? -KVSSD_SC_CANNOT_GROW : storage_write_status();
	return had > from ? storage_erase(media, from, had - from) : 0;
}

int media_local_extend(const struct media *media, uint64_t size)
{
	return media->kind == MEDIA_FILE ? lengthen_file(media, size) : 0;
}
