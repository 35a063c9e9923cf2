// SPDX-License-Identifier: GPL-2.0
/*
 * A device answers each write and sync with its epoch, which changes when it may
 * have lost writes that were not yet durable. If that happens to a descriptor's
 * writes, its next sync fails, once, as fsync() does after a failed writeback.
 */
#include "driver.h"

void kvssd_epoch_begin(struct kvssd_epoch *state, struct kvssd_epoch_sample *sample)
{
	unsigned long flags;

	spin_lock_irqsave(&state->lock, flags);
	sample->written = state->written;
	sample->reported = state->reported;
	spin_unlock_irqrestore(&state->lock, flags);
}

/* Takes note of a write or sync that succeeded, and returns its result. */
int kvssd_epoch_end(struct kvssd_epoch *state, const struct kvssd_epoch_sample *sample,
		    const struct kvssd_call *call)
{
	bool is_sync = call->type->opcode == KVSSD_CMD_SYNC;
	unsigned long flags;
	int err = 0;

	spin_lock_irqsave(&state->lock, flags);
	if (state->written != state->synced && state->epoch != call->epoch) {
		state->losses++;
		state->synced = state->written;
	}
	state->epoch = call->epoch;

	/* A durable write makes those that were acknowledged before it durable too. */
	if (is_sync || call->io.flags & KVSSD_SYNC)
		state->synced = max(state->synced, sample->written);
	else
		state->written++;

	/* Every sync that began before a loss was reported must report it. */
	if (is_sync && state->losses != sample->reported) {
		state->reported = state->losses;
		err = -EIO;
	}
	spin_unlock_irqrestore(&state->lock, flags);
	return err;
}
