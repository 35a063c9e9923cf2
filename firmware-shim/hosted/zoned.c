// SPDX-License-Identifier: MIT
/*
 * A conventional zone has no write pointer, and the core expects one of all
 * zones or of none. So it counts as full when the device is opened, and we keep
 * its pointer from its next reset on.
 */
#include <errno.h>
#include <linux/blkzoned.h>
#include <linux/fs.h>
#include <stdlib.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#include "base/util.h"
#include "zoned.h"

#define SECTOR_SHIFT 9
#define BIO_PAGES_MAX 256U

/* 0 if the device states none. */
static uint32_t queue_limit(const struct media *media, const char *name)
{
	char path[96], text[24];
	uint32_t limit = 0;
	struct stat st;
	FILE *file;

	if (fstat(media->fd, &st))
		return 0;
	(void)snprintf(path, sizeof(path), "/sys/dev/block/%u:%u/queue/%s", major(st.st_rdev),
		       minor(st.st_rdev), name);
	file = fopen(path, "re");
	if (!file)
		return 0;
	if (fgets(text, sizeof(text), file))
		limit = (uint32_t)strtoul(text, NULL, 10);
	(void)fclose(file);
	return limit;
}

/*
 * Linux splits a write that is too large for one request. Before 6.10, only the scheduler
 * mq-deadline keeps the parts in order, and a drive refuses one that comes early. So we
 * write one request at a time, which needs no scheduler. A page may be a segment of its own.
 */
static uint32_t largest_request(const struct media *media)
{
	uint32_t by_size = queue_limit(media, "max_sectors_kb") / (FW_PAGE_SIZE_MIN >> 10);
	uint32_t by_segments = queue_limit(media, "max_segments");
	uint32_t pages = MIN(BIO_PAGES_MAX, MIN(by_size, by_segments));

	return MAX(pages * FW_PAGE_SIZE_MIN / media->geometry.page_size, 1) *
	       media->geometry.page_size;
}

static int apply_limits(struct media *media, struct cause *cause)
{
	uint32_t open = queue_limit(media, "max_open_zones");
	uint32_t active = queue_limit(media, "max_active_zones");
	uint32_t unit = queue_limit(media, "zone_write_granularity");
	struct fw_geometry *geometry = &media->geometry;

	geometry->max_open_zones = active && (!open || active < open) ? active : open;
	if (geometry->max_open_zones && geometry->max_open_zones < FW_OPEN_ZONES_MIN)
		return cause_set(cause, -EINVAL, "it allows %u open zones; kvssd needs %u",
				 geometry->max_open_zones, FW_OPEN_ZONES_MIN);
	if (unit > FW_PAGE_SIZE_MAX)
		return cause_set(cause, -EINVAL, "it writes %u bytes at a time; at most %u work",
				 unit, FW_PAGE_SIZE_MAX);
	geometry->page_size = unit > FW_PAGE_SIZE_MIN ? unit : FW_PAGE_SIZE_MIN;
	media->write_max = largest_request(media);
	return 0;
}

static uint64_t capacity_of(const struct blk_zone_report *report, uint32_t i)
{
	const struct blk_zone *zone = &report->zones[i];

	return (report->flags & BLK_ZONE_REP_CAPACITY ? zone->capacity : zone->len) << SECTOR_SHIFT;
}

static uint32_t write_pointer_of(const struct blk_zone *zone, uint32_t zone_size)
{
	uint64_t written = (zone->wp - zone->start) << SECTOR_SHIFT;

	switch (zone->cond) {
	case BLK_ZONE_COND_EMPTY:
		return 0;
	case BLK_ZONE_COND_IMP_OPEN:
	case BLK_ZONE_COND_EXP_OPEN:
	case BLK_ZONE_COND_CLOSED:
		return written < zone_size ? (uint32_t)written : zone_size;
	default:
		return zone_size;
	}
}

static int adopt_report(struct media *media, const struct blk_zone_report *report,
			struct cause *cause)
{
	struct fw_geometry *geometry = &media->geometry;
	uint64_t smallest = FW_ZONE_SIZE_MAX;

	for (uint32_t i = 0; i < geometry->zone_count; i++)
		if (capacity_of(report, i) && capacity_of(report, i) < smallest)
			smallest = capacity_of(report, i);
	geometry->zone_size = (uint32_t)(smallest - smallest % geometry->page_size);
	if (geometry->zone_size < FW_ZONE_SIZE_MIN)
		return cause_set(cause, -EINVAL, "its zones hold %u bytes; kvssd needs %u",
				 geometry->zone_size, FW_ZONE_SIZE_MIN);

	media->zones = calloc(geometry->zone_count, sizeof(*media->zones));
	if (!media->zones)
		return cause_errno(cause, NULL);
	for (uint32_t i = 0; i < geometry->zone_count; i++)
		media->zones[i] = (struct media_zone){
			.write_pointer = write_pointer_of(&report->zones[i], geometry->zone_size),
			.conventional = report->zones[i].type == BLK_ZONE_TYPE_CONVENTIONAL,
			.oversized = capacity_of(report, i) > geometry->zone_size,
		};
	media->kind = MEDIA_ZONED;
	return 0;
}

static int read_report(struct media *media, struct cause *cause)
{
	uint32_t count = media->geometry.zone_count;
	struct blk_zone_report *report;
	int err;

	report = calloc(1, sizeof(*report) + count * sizeof(report->zones[0]));
	if (!report)
		return cause_errno(cause, NULL);
	report->nr_zones = count;
	if (ioctl(media->fd, BLKREPORTZONE, report))
		err = cause_errno(cause, "cannot list the device's zones");
	else if (report->nr_zones != count)
		err = cause_set(cause, -EIO, "the device lists %u of its %u zones",
				report->nr_zones, count);
	else
		err = adopt_report(media, report, cause);
	free(report);
	return err;
}

int zoned_discover(struct media *media, struct cause *cause)
{
	uint32_t sectors = 0;
	uint64_t count;
	int err;

	if (ioctl(media->fd, BLKGETZONESZ, &sectors) || !sectors)
		return 0;
	media->zone_stride = (uint64_t)sectors << SECTOR_SHIFT;
	count = media->size / media->zone_stride; /* without a smaller last zone */
	if (count < FW_ZONES_MIN)
		return cause_set(cause, -EINVAL, "it has %u zones; kvssd needs %u",
				 (unsigned int)count, FW_ZONES_MIN);
	media->geometry.zone_count = count < FW_ZONES_MAX ? (uint32_t)count : FW_ZONES_MAX;
	err = apply_limits(media, cause);
	return err ? err : read_report(media, cause);
}

void zoned_track(struct media *media, const struct fw_io *io)
{
	if (io->op == FW_IO_APPEND)
		media->zones[io->zone].write_pointer = io->offset + io->len;
	else if (io->op == FW_IO_RESET)
		media->zones[io->zone].write_pointer = 0;
	else if (io->op == FW_IO_FINISH)
		media->zones[io->zone].write_pointer = media->geometry.zone_size;
}

ssize_t zoned_write(const struct media *media, const struct iovec *pieces, int count,
		    uint64_t offset)
{
	size_t len = 0;
	int fitting = 0;

	while (fitting < count && (len += pieces[fitting].iov_len) <= media->write_max)
		fitting++;
	if (!fitting)
		return pwrite(media->fd, pieces->iov_base, media->write_max, (off_t)offset);
	return pwritev(media->fd, pieces, fitting, (off_t)offset);
}

static int manage(const struct media *media, uint32_t zone, unsigned long request)
{
	struct blk_zone_range range = {
		.sector = zone * media->zone_stride >> SECTOR_SHIFT,
		.nr_sectors = media->zone_stride >> SECTOR_SHIFT,
	};

	if (media->zones[zone].conventional)
		return 0;
	return ioctl(media->fd, request, &range) ? -KVSSD_SC_MEDIA : 0;
}

int zoned_reset(const struct media *media, uint32_t zone)
{
	uint64_t range[] = { zone * media->zone_stride, media->geometry.zone_size };

	/* Or an old root, further on in the zone, would hide the newest from a mount. */
	if (media->zones[zone].conventional && zone < FW_ZONES_SEARCHED)
		return ioctl(media->fd, BLKZEROOUT, range) ? -KVSSD_SC_MEDIA : 0;
	return manage(media, zone, BLKRESETZONE);
}

int zoned_finish(const struct media *media, uint32_t zone)
{
	return manage(media, zone, BLKFINISHZONE);
}
