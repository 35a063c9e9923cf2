// SPDX-License-Identifier: MIT
#include "device/device.h"

#define CHECKPOINT_DELAY_NS (3000 * NS_PER_MS)
#define SYNC_POINT_DELAY_NS (10 * NS_PER_MS)
#define SYNC_POINT_INTERVAL_NS (100 * NS_PER_MS)

bool manifest_add(struct manifest *manifest, enum manifest_kind kind, void *object, void *page)
{
	struct encoder *state = &manifest->state;

	if (!state->error)
		state->error = heap_grow(state->heap, &manifest->objects, &manifest->capacity,
					 manifest->count + 1, sizeof(*manifest->objects));
	if (state->error)
		return false;
	manifest->objects[manifest->count++] = (struct manifest_object){ kind, object, page };
	return true;
}

void change_begin(struct device *dev)
{
	while (unlikely(dev->checkpoints.cutting))
		wait_on(dev->sched, &dev->checkpoints.gate);
	change_join(dev);
}

void change_join(struct device *dev)
{
	dev->checkpoints.changers++;
}

void change_end(struct device *dev)
{
	fw_assert(dev->checkpoints.changers);
	if (!--dev->checkpoints.changers && unlikely(dev->checkpoints.cutting))
		wake_all(&dev->checkpoints.gate);
}

void checkpoint_request(struct device *dev)
{
	dev->checkpoints.wanted = true;
	wake_all(&dev->checkpoints.checkpointer);
}

void checkpoint_soon(struct device *dev)
{
	if (dev->write_refusal || dev->sched->write_error || device_is_closing(dev))
		return;
	dev->checkpoints.start_wanted |= dev->state == DEVICE_READING;
	checkpoint_request(dev);
}

/* Until a checkpoint holds it, a record whose header is damaged could have replaced any key. */
void checkpoint_schedule(struct device *dev)
{
	dev->checkpoints.due = sched_now(dev->sched) + CHECKPOINT_DELAY_NS;
	wake_all(&dev->checkpoints.checkpointer);
}

int checkpoint_now(struct device *dev)
{
	struct checkpoints *checkpoints = &dev->checkpoints;
	int err = device_begin_writing(dev);
	uint64_t cut = checkpoints->cut + 1;

	if (err)
		return err;
	checkpoint_request(dev);
	while (checkpoints->ended < cut)
		wait_on(dev->sched, &checkpoints->done);
	return checkpoints->durable >= cut ? 0 : checkpoints->error;
}

bool checkpoint_is_under_way(const struct device *dev)
{
	return dev->checkpoints.ended != dev->checkpoints.cut;
}

int checkpoint_wait(struct device *dev, uint64_t *deadline)
{
	struct checkpoints *checkpoints = &dev->checkpoints;
	int err = device_begin_writing(dev);

	if (err)
		return err;
	if (!checkpoint_is_under_way(dev))
		checkpoint_request(dev);
	return wait_briefly(dev->sched, &checkpoints->done, deadline) ?: checkpoints->error;
}

void sync_point_request(struct device *dev)
{
	struct checkpoints *checkpoints = &dev->checkpoints;

	if (checkpoints->sync_point_due || !device_is_writing(dev))
		return;
	checkpoints->sync_point_due = MAX(sched_now(dev->sched) + SYNC_POINT_DELAY_NS,
					  checkpoints->last_sync_point + SYNC_POINT_INTERVAL_NS);
	wake_all(&checkpoints->checkpointer);
}
