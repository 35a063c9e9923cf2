// SPDX-License-Identifier: MIT
/* Growing a device. It refuses with a bare status, so its limits are asked for first. */
#include <errno.h>
#include <stdio.h>

#include "error.h"
#include "request.h"
#include "units.h"

/* Exact, and as --size takes it. */
static struct figure size_of(const struct kvssd_growth *growth, uint32_t zones)
{
	static const char *const units[] = { "", "K", "M", "G", "T" };
	unsigned long long amount = (unsigned long long)zones * growth->zone_size;
	struct figure figure;
	size_t unit = 0;

	for (; amount && !(amount % 1024) && unit + 1 < sizeof(units) / sizeof(units[0]); unit++)
		amount /= 1024;
	(void)snprintf(figure.text, sizeof(figure.text), "%llu%s", amount, units[unit]);
	return figure;
}

static int send_grow(struct kvssd_device *dev, uint32_t zones, struct kvssd_growth *growth)
{
	struct request request = request_with(KVSSD_IOC_GROW, growth, sizeof(*growth));
	int len;

	request.io.id = zones;
	len = channel_run(&dev->channel, &request);
	if (len < 0)
		return len;
	return len == sizeof(*growth) && growth->zone_size ? 0 : fail_plainly(-EPROTO);
}

static int past_limit(const struct kvssd_growth *growth, uint32_t limit, const char *cause)
{
	return fail(-EFBIG, "%s; the largest size possible is %s", cause,
		    size_of(growth, limit > growth->zones ? limit : growth->zones).text);
}

/* It names the lowest limit, since only that one says what size will work. */
static int check_limits(const struct kvssd_growth *growth, uint64_t zones)
{
	uint32_t media = growth->media_limit, memory = growth->memory_limit;
	uint32_t format = growth->format_limit;
	char cause[160];

	if (zones <= media && zones <= memory && zones <= format)
		return 0;
	if (!media)
		return past_limit(growth, 0, "the media of this device cannot grow");
	if (media < memory && media < format)
		return past_limit(
			growth, media,
			media == growth->media_zones ?
				"the storage under the device is too small, so enlarge that first" :
				"the file system or ulimit -f allows no image that long");
	if (memory < format)
		return past_limit(
			growth, memory,
			"the device has too little memory for that many zones, so raise KVSSD_MEMORY or the --memory of kvssdd");
	(void)snprintf(cause, sizeof(cause),
		       "a device has at most %s zones, and this one was formatted with zones of %s",
		       format_count(format).text, size_of(growth, 1).text);
	return past_limit(growth, format, cause);
}

static int explain(struct kvssd_device *dev, const struct kvssd_growth *growth, int err)
{
	struct kvssd_device_stat stat;

	if (err == -EROFS)
		return fail(err, "the device is read-only, so its size stays %s",
			    size_of(growth, growth->zones).text);
	if (err == -ENOSPC && !kvssd_device_stat(dev, &stat) &&
	    !(stat.state & (KVSSD_DEVICE_STORAGE_FULL | KVSSD_DEVICE_FAILED)))
		return fail(err,
			    "there is no room to rewrite the superblock; delete some data first");
	return err;
}

int kvssd_device_grow(struct kvssd_device *dev, uint64_t size)
{
	struct kvssd_growth growth = { 0 }, after;
	int err = channel_require(&dev->channel, KVSSD_HAS_GROW) ?: send_grow(dev, 0, &growth);
	uint64_t zones;

	if (err)
		return err;
	zones = size ? size / growth.zone_size : growth.media_zones;
	if (zones < growth.zones)
		return fail(-EINVAL, "a device cannot shrink, and this one has %s",
			    size_of(&growth, growth.zones).text);
	if (!size && zones == growth.zones && growth.media_limit > zones)
		return fail(
			-EINVAL,
			"the device takes all %s of its image, so it needs a size to grow to, as --size gives",
			size_of(&growth, growth.zones).text);
	if (zones == growth.zones)
		return 0;
	return check_limits(&growth, zones) ?:
		       explain(dev, &growth, send_grow(dev, (uint32_t)zones, &after));
}
