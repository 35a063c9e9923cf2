// SPDX-License-Identifier: MIT
/*
 * The one fiber that makes new roots: for checkpoints, and for sync points. A sync point says how far
 * the log is durable. Without it, damage to a synced tail would look just like a write that a
 * power cut tore.
 */
#include "upkeep/upkeep.h"

/* Under the stream's lock, no batch is half appended. */
static void note_stream(struct fw *fw, struct stream *stream, struct root *root,
			struct encoder *numbers)
{
	lock_take(&fw->sched, &stream->lock);
	root->synced[stream->id - STREAM_FIRST_LOG] = stream->at;
	for (uint32_t i = 0; i < fw->tenants.count; i++) {
		const struct tenant *tenant = fw->tenants.table[i];

		if (tenant->log.stream != stream ||
		    tenant->log.next_number == tenant->checkpointed_number)
			continue;
		if (numbers->capacity - numbers->len < 2 * VARINT_MAX) {
			root->flags |= ROOT_NUMBERS_PARTIAL;
			break;
		}
		encode_number(numbers, tenant->info.nsid);
		encode_number(numbers, tenant->log.next_number);
	}
	lock_give(&stream->lock);
}

static void write_sync_point(struct fw *fw)
{
	struct root *root = fw->roots.current;
	struct encoder numbers = { .data = root->data + root->blobs_len,
				   .capacity = ROOT_MARK_AT - MIN(root->blobs_len, ROOT_MARK_AT) };

	fw->dev.checkpoints.sync_point_due = 0;
	fw->dev.checkpoints.last_sync_point = sched_now(&fw->sched);
	if (device_is_recovering(&fw->dev) || fw->sched.write_error)
		return;
	lock_take(&fw->sched, &fw->roots.lock);
	root->flags = 0;
	for (uint32_t i = STREAM_FIRST_LOG; i < fw->zones.stream_count; i++)
		note_stream(fw, &fw->zones.streams[i], root, &numbers);
	root->numbers_len = numbers.len;
	if (numbers.len && !log_sync(&fw->logs))
		root_write(fw);
	/* The next mark of the clock must not pass these positions off as durable. */
	if (!numbers.len)
		memset(root->synced, 0, sizeof(root->synced));
	lock_give(&fw->roots.lock);
}

static uint64_t next_due(const struct device *dev)
{
	const struct checkpoints *checkpoints = &dev->checkpoints;

	if (dev->state != DEVICE_WRITING)
		return FW_NEVER;
	return MIN(checkpoints->due ?: FW_NEVER, checkpoints->sync_point_due ?: FW_NEVER);
}

void checkpointer(void *arg)
{
	struct fw *fw = arg;
	struct device *dev = &fw->dev;
	struct checkpoints *checkpoints = &dev->checkpoints;

	while (dev->state != DEVICE_STOPPED) {
		uint64_t due = next_due(dev);

		checkpoints->busy = true;
		if (checkpoints->start_wanted) {
			checkpoints->error = device_start(fw);
			checkpoints->start_wanted = false;
			wake_all(&checkpoints->done);
		} else if (checkpoints->wanted && dev->state >= DEVICE_WRITING) {
			checkpoint_write(fw);
		} else if (due != FW_NEVER && sched_now(&fw->sched) >= due) {
			if (due == checkpoints->due)
				checkpoint_write(fw);
			else
				write_sync_point(fw);
		} else {
			checkpoints->busy = false;
			wake_all(&dev->idle);
			wait_until(&fw->sched, &checkpoints->checkpointer, due);
		}
	}
}
