// SPDX-License-Identifier: MIT
#include "device/device.h"

#define LEAD_MIN_MS 60000U
#define SET_BACK_MIN_MS 1000U

static uint64_t running(struct device *dev)
{
	return dev->clock.base + (sched_now(dev->sched) - dev->clock.base_ns) / NS_PER_MS;
}

static void advance(struct device *dev, uint64_t time)
{
	if (time <= running(dev))
		return;
	dev->clock.base = time;
	dev->clock.base_ns = sched_now(dev->sched);
}

void clock_restore(struct device *dev, const struct clock_mark *mark)
{
	struct clock *clock = &dev->clock;

	clock->base = MIN(mark->time, KVSSD_TIME_MAX);
	clock->base_ns = sched_now(dev->sched);
	clock->lead = MIN(mark->lead, clock->base);
	clock->promised = MIN(mark->promised, clock->base + CLOCK_LEASE_MS);
	clock->mounted = (struct clock_mark){ clock->base, clock->lead, clock->promised };
}

/*
 * If the hosts were behind at the mark, what their clock has gained since is the time that has
 * passed. But it may also have been put right, and to count that would expire records years early.
 * So a gain counts only while it is nearer to the old reading than to the device's.
 */
static void count_time_off(struct device *dev, uint64_t hosts_time)
{
	const struct clock_mark *mark = &dev->clock.mounted;
	uint64_t then = mark->time - mark->lead;

	if (hosts_time >= then && hosts_time - then < mark->lead / 2)
		advance(dev, mark->time + (hosts_time - then));
	else
		dev->clock.was_set_back = hosts_time + SET_BACK_MIN_MS < mark->time;
}

void clock_tell(struct device *dev, uint64_t hosts_time)
{
	hosts_time = MIN(hosts_time, KVSSD_TIME_MAX);
	if (!dev->clock.told)
		count_time_off(dev, hosts_time);
	dev->clock.told = true;
	advance(dev, hosts_time);
	dev->clock.lead = running(dev) - hosts_time;
}

uint64_t clock_now(struct device *dev)
{
	struct fw_port *port = dev->sched->port;

	if (port->calendar_ms)
		clock_tell(dev, port->calendar_ms(port));
	return running(dev);
}

uint64_t clock_after(struct device *dev, uint64_t ms)
{
	return sched_now(dev->sched) + ms * NS_PER_MS;
}

/* In whole seconds, so that two dumps of one tenant are equal. */
uint64_t clock_lead(const struct device *dev)
{
	return dev->clock.lead < LEAD_MIN_MS ? 0 : (dev->clock.lead + 500) / 1000 * 1000;
}

struct clock_mark clock_mark(struct device *dev, bool is_last)
{
	uint64_t now = clock_now(dev);

	return (struct clock_mark){ now, dev->clock.lead,
				    is_last || dev->clock.promised <= now ? 0 :
									    dev->clock.promised };
}

/* A device that cannot be written must still serve reads. Its next root will have the time. */
int clock_secure(struct device *dev, uint64_t time)
{
	struct clock *clock = &dev->clock;
	int err;

	if (device_begin_writing(dev) || time <= clock->durable)
		return 0;
	clock->promised = clock_now(dev) + CLOCK_LEASE_MS;
	err = clock->write_mark(dev);
	return dev->sched->write_error ? 0 : err;
}

void clock_keep_promise(struct device *dev)
{
	struct waitq nobody = { 0 };

	for (uint64_t now; (now = clock_now(dev)) < dev->clock.mounted.promised;)
		wait_until(dev->sched, &nobody,
			   clock_after(dev, dev->clock.mounted.promised - now));
}
