// SPDX-License-Identifier: MIT
/* What all media share: the choice of a backend, and their geometry. */
#include <errno.h>
#include <fcntl.h>

#include "ceph_name.h"
#include "firmware.h"
#include "media.h"

int media_open(struct media *media, const char *path, int flags, const struct media_opener *opener,
	       struct cause *cause)
{
	*media = (struct media){
		.ops = is_ceph_name(path) ? &media_ceph_ops : &media_local_ops,
		.fd = -1,
		.read_only = (flags & O_ACCMODE) == O_RDONLY,
	};
	return media->ops->open(media, path, flags, opener ?: &(struct media_opener){ 0 }, cause);
}

static int adopt_geometry(struct media *media, const struct fw_geometry *found, struct cause *cause)
{
	uint64_t needed = (uint64_t)found->zone_count * found->zone_size;

	if (media->kind == MEDIA_ZONED) {
		if (found->zone_size != media->geometry.zone_size ||
		    found->zone_count > media->geometry.zone_count)
			return cause_set(cause, -EMEDIUMTYPE,
					 "it was formatted for other zones than this device has");
		media->geometry.zone_count = found->zone_count;
		media->geometry.page_size = found->page_size;
		return 0;
	}
	if (media->size < needed)
		return cause_set(cause, -EUCLEAN,
				 "the image is cut short: it has %llu of its %llu bytes",
				 (unsigned long long)media->size, (unsigned long long)needed);
	media->geometry = *found;
	media->zone_stride = found->zone_size;
	return 0;
}

static int probe_at(const struct media *media, uint64_t offset, struct fw_geometry *found)
{
	_Alignas(FW_PAGE_SIZE_MIN) uint8_t start[FW_PROBE_SIZE];

	if (media->size < offset + sizeof(start))
		return -KVSSD_SC_FOREIGN;
	/* A short process feels each page of stack that it touches. */
	if (!media_read(media, start, FW_PAGE_SIZE_MIN, offset) &&
	    !fw_probe(start, FW_PAGE_SIZE_MIN, found))
		return 0;
	return media_read(media, start, sizeof(start), offset) ?:
		       fw_probe(start, sizeof(start), found);
}

/* The smallest zones come first, since the places for larger ones may hold a tenant's values. */
static bool probe_far(const struct media *media, struct fw_geometry *found)
{
	if (media->kind == MEDIA_ZONED)
		return !probe_at(media, FW_FAR_SUPERBLOCK_ZONE * media->zone_stride, found);
	for (uint64_t size = FW_ZONE_SIZE_MIN; size <= FW_ZONE_SIZE_MAX; size *= 2)
		if (!probe_at(media, FW_FAR_SUPERBLOCK_ZONE * size, found) &&
		    found->zone_size == size)
			return true;
	return false;
}

int media_probe(struct media *media, struct cause *cause)
{
	struct fw_geometry found = { 0 };
	int status = probe_at(media, 0, &found);

	if (status && (status == -KVSSD_SC_NEWER || !probe_far(media, &found)))
		return cause_status(cause, status);
	return adopt_geometry(media, &found, cause);
}

int media_grow(struct media *media, uint32_t zone_count)
{
	uint64_t size = zone_count * media->zone_stride;
	int status = media->ops->extend(media, size);

	if (status)
		return status;
	if (media->size < size)
		media->size = size;
	media->geometry.zone_count = zone_count;
	return 0;
}
