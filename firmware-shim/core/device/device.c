// SPDX-License-Identifier: MIT
#include "device/device.h"

int device_start_workers(struct device *dev)
{
	struct checkpoints *checkpoints = &dev->checkpoints;

	if (dev->sched->write_error || dev->write_refusal)
		return dev->sched->write_error ?: dev->write_refusal;
	if (dev->state == DEVICE_STOPPED)
		return -KVSSD_SC_IN_PROGRESS;
	checkpoints->start_wanted = true;
	wake_all(&checkpoints->checkpointer);
	wait_on(dev->sched, &checkpoints->done);
	return device_is_writing(dev) ? dev->sched->write_error : checkpoints->error;
}

int device_fail(struct device *dev, int err)
{
	io_stop_writing(dev->sched, err);
	wake_all(&dev->space.collector);
	wake_all(&dev->space.freed);
	return dev->sched->write_error;
}

int device_check_media(struct device *dev)
{
	return io_media_is_lost(dev->sched) ? device_fail(dev, -KVSSD_SC_MEDIA) : 0;
}
