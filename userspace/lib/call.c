// SPDX-License-Identifier: MIT
#include <limits.h>
#include <string.h>

#include "call.h"
#include "error.h"

/*
 * Cursors take even handles and transfers odd ones. A busy program runs through
 * all the odd ones within minutes, and must not meet a cursor that is still open.
 */
static uint32_t new_handle(struct transport *transport, bool for_cursor)
{
	uint32_t *last = for_cursor ? &transport->last_cursor : &transport->last_handle;
	uint32_t number = __atomic_fetch_add(last, 1, __ATOMIC_RELAXED) % (INT_MAX / 2);

	return 2 * number + (for_cursor ? 2 : 1);
}

static void prepare_command(struct call *call)
{
	struct kvssd_step step;

	kvssd_call_next(&call->state, &step);
	call->command.command = step.command;
	call->command.data = step.from_key ? call->state.key :
					     (void *)(uintptr_t)(call->state.io.data + step.offset);
}

int call_start(struct call *call, const struct channel *channel, const struct request *request)
{
	struct kvssd_call *state = &call->state;
	int err = kvssd_call_init(state, request->ioctl, &request->io);

	if (err)
		return fail_plainly(err);
	state->nsid = channel->nsid;
	state->max_transfer = channel->transport->max_transfer;
	state->epoch = 0;
	if (request->io.key_len)
		memcpy(state->key, (const void *)(uintptr_t)request->io.key, request->io.key_len);
	if (state->type->traits & KVSSD_TAKES_CURSOR)
		state->handle = request->io.id;
	else if (kvssd_call_uses_handle(state))
		state->handle =
			new_handle(channel->transport, state->type->traits & KVSSD_OPENS_CURSOR);
	prepare_command(call);
	return 0;
}

bool call_advance(struct call *call)
{
	if (call->command.error) {
		call->state.result = call->command.error;
		return false;
	}
	if (!kvssd_call_complete(&call->state, call->command.status, call->command.result) &&
	    !kvssd_call_restart(&call->state)) {
		/* A transport has described its own failure; the device's status has no detail. */
		if (call->state.result < 0)
			error_forget();
		return false;
	}
	prepare_command(call);
	return true;
}

void call_finish(struct call *call, struct transport *transport)
{
	struct transport_inbox inbox = { 0 };

	call->command.inbox = &inbox;
	do {
		if (transport->ops->execute) {
			transport->ops->execute(transport, &call->command);
		} else {
			transport->ops->submit(transport, &call->command);
			transport->ops->collect(transport, &inbox, true);
		}
	} while (call_advance(call));
	call->command.inbox = NULL;
}
