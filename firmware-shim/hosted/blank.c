// SPDX-License-Identifier: MIT
#include <errno.h>
#include <glob.h>
#include <limits.h>
#include <linux/fs.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <unistd.h>

#include "blank.h"
#include "descriptor.h"
#include "firmware.h"
#include "zoned.h"

#define SAMPLE_SIZE (64U << 10)
/* Partition tables and the labels of file systems and RAIDs lie near the ends. */
#define DEVICE_END_BYTES (8U << 20)
#define DEVICE_SAMPLES 256
#define IMAGE_SIZE_MIN (64ULL << 20)

static int plan_zoned(struct media *media, uint64_t size, struct cause *cause)
{
	uint64_t zones = size / media->zone_stride;

	if (zones < FW_ZONES_MIN)
		return cause_set(cause, -EINVAL, "that size holds %u zones; kvssd needs %u",
				 (unsigned int)zones, FW_ZONES_MIN);
	if (zones < media->geometry.zone_count)
		media->geometry.zone_count = (uint32_t)zones;
	return 0;
}

int blank_plan(struct media *media, uint64_t size, struct cause *cause)
{
	if (media->read_only)
		return cause_set(cause, -EROFS, "the device is read-only");
	if (!media->resizable && size > media->size)
		return cause_set(cause, -EINVAL, "the device has only %llu bytes",
				 (unsigned long long)media->size);
	if (!size)
		size = media->size;
	if (!size)
		return cause_set(cause, -EINVAL, "a new image needs a size");
	if (media->kind == MEDIA_ZONED)
		return plan_zoned(media, size, cause);
	if (size < IMAGE_SIZE_MIN)
		return cause_set(cause, -EINVAL, "%llu bytes are too few: the least is 64M",
				 (unsigned long long)size);
	if (size > INT64_MAX || fw_geometry_for(size, &media->geometry))
		return cause_set(cause, -EINVAL, "%llu bytes are more than a device can have",
				 (unsigned long long)size);
	media->zone_stride = media->geometry.zone_size;
	media->planned_size = size;
	return 0;
}

/* What cannot be read counts as data. */
static bool range_holds_data(const struct media *media, uint64_t from, uint64_t to)
{
	_Alignas(FW_PAGE_SIZE_MIN) uint8_t buf[SAMPLE_SIZE];

	for (; from < to; from += sizeof(buf)) {
		size_t len = to - from < sizeof(buf) ? (size_t)(to - from) : sizeof(buf);

		if (media_read(media, buf, len, from) || buf[0] || memcmp(buf, buf + 1, len - 1))
			return true;
	}
	return false;
}

static bool file_holds_data(const struct media *media)
{
	for (off_t at = 0, end;; at = end) {
		at = lseek(media->fd, at, SEEK_DATA);
		if (at < 0)
			return errno != ENXIO;
		end = lseek(media->fd, at, SEEK_HOLE);
		if (end <= at || range_holds_data(media, (uint64_t)at, (uint64_t)end))
			return true;
	}
}

/* Reading all of a disk would take hours, so this reads its ends and samples the rest. */
static bool device_holds_data(const struct media *media)
{
	uint64_t step = media->size / DEVICE_SAMPLES / SAMPLE_SIZE * SAMPLE_SIZE;

	if (!step)
		return range_holds_data(media, 0, media->size);
	for (uint64_t i = 0; i < DEVICE_SAMPLES; i++)
		if (range_holds_data(media, i * step, i * step + SAMPLE_SIZE))
			return true;
	return range_holds_data(media, 0, DEVICE_END_BYTES) ||
	       range_holds_data(media, media->size - DEVICE_END_BYTES, media->size);
}

static bool zones_hold_data(const struct media *media)
{
	for (uint32_t i = 0; i < media->geometry.zone_count; i++) {
		uint64_t start = i * media->zone_stride;
		uint64_t len = i ? SAMPLE_SIZE : media->geometry.zone_size;

		if (len > DEVICE_END_BYTES)
			len = DEVICE_END_BYTES;
		if (media->zones[i].conventional ? range_holds_data(media, start, start + len) :
						   media->zones[i].write_pointer != 0)
			return true;
	}
	return false;
}

static bool holds_data(const struct media *media)
{
	if (media->kind == MEDIA_FILE)
		return file_holds_data(media);
	return media->kind == MEDIA_ZONED ? zones_hold_data(media) : device_holds_data(media);
}

static bool names_file(const char *attribute, const struct stat *file)
{
	FILE *text = fopen(attribute, "re");
	char path[PATH_MAX];
	struct stat st;
	bool same = false;

	if (!text)
		return false;
	if (fgets(path, sizeof(path), text)) {
		path[strcspn(path, "\n")] = '\0';
		same = !stat(path, &st) && st.st_dev == file->st_dev && st.st_ino == file->st_ino;
	}
	(void)fclose(text);
	return same;
}

/* A file is mounted through a loop device, which takes no lock. */
static int check_loop_devices(const struct media *media, struct cause *cause)
{
	struct stat file;
	glob_t found;
	int err = 0;

	if (fstat(media->fd, &file) ||
	    glob("/sys/block/loop*/loop/backing_file", GLOB_NOSORT, NULL, &found))
		return 0;
	for (size_t i = 0; i < found.gl_pathc && !err; i++) {
		const char *name = found.gl_pathv[i] + strlen("/sys/block/");

		if (names_file(found.gl_pathv[i], &file))
			err = cause_set(cause, -EBUSY, "it is mounted or in use as /dev/%.*s",
					(int)strcspn(name, "/"), name);
	}
	globfree(&found);
	return err;
}

int blank_check(const struct media *media, bool force, struct cause *cause)
{
	struct media formatted = *media;
	int err = 0;

	if (media->kind == MEDIA_FILE && media->size)
		err = check_loop_devices(media, cause);
	if (err || force || !holds_data(media))
		return err;
	err = media_probe(&formatted, cause);
	return cause_set(cause, -EEXIST, "it holds %s, which only a forced format overwrites",
			 err == -EMEDIUMTYPE || err == -EIO ? "data" : "a kvssd");
}

/* Other programs must not find the old labels, and take the device for theirs. */
static int wipe(const struct media *media, uint64_t from, uint64_t len, struct cause *cause)
{
	_Alignas(FW_PAGE_SIZE_MIN) uint8_t zeros[SAMPLE_SIZE] = { 0 };

	for (uint64_t done = 0; done + sizeof(zeros) <= len; done += sizeof(zeros))
		if (pwrite(media->fd, zeros, sizeof(zeros), (off_t)(from + done)) < 0)
			return cause_errno(cause, "cannot erase it");
	return 0;
}

static int erase_zones(struct media *media, struct cause *cause)
{
	for (uint32_t i = 0; i < media->geometry.zone_count; i++) {
		if (media->zones[i].write_pointer && zoned_reset(media, i))
			return cause_set(cause, -EIO, "cannot reset zone %u", i);
		media->zones[i].write_pointer = 0;
	}
	return 0;
}

static int erase_thin(struct media *media, struct cause *cause)
{
	uint64_t size = media->planned_size;
	/* Growing it first finds a size that cannot be had while the old data is whole. */
	int err = size > media->size ? media->ops->resize(media, size, cause) : 0;

	if (!err && media->size)
		err = media->ops->resize(media, 0, cause) ?: media->ops->resize(media, size, cause);
	if (err)
		return err;
	media->size = size;
	if (media->kind == MEDIA_FILE)
		make_private(media->fd);
	return 0;
}

int blank_erase(struct media *media, struct cause *cause)
{
	int err;

	if (media->resizable)
		return erase_thin(media, cause);
	if (media->kind == MEDIA_ZONED)
		return erase_zones(media, cause);
	/* The old tenants go as far as a discard can promise. Zeroing a whole drive takes hours. */
	(void)ioctl(media->fd, BLKDISCARD,
		    (uint64_t[]){ 0, media->geometry.zone_count *
					     (uint64_t)media->geometry.zone_size });
	err = wipe(media, 0, DEVICE_END_BYTES, cause);
	return err ? err : wipe(media, media->size - DEVICE_END_BYTES, DEVICE_END_BYTES, cause);
}
