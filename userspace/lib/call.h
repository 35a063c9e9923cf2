/* SPDX-License-Identifier: MIT */
/*
 * One request on its way over a transport. A long key or a large value takes several
 * NVMe commands, of which one at a time is in flight.
 */
#ifndef KVSSD_LIB_CALL_H
#define KVSSD_LIB_CALL_H

#include <errno.h>

#include "channel.h"
#include "kvssd_encode.h"

struct call {
	struct transport_command command;
	struct kvssd_call state;
};

/* Makes the first command ready, but for its inbox. */
int call_start(struct call *call, const struct channel *channel, const struct request *request);
/* Takes the command's answer. True if the next is ready; else state.result is. */
bool call_advance(struct call *call);
void call_finish(struct call *call, struct transport *transport);

#endif
