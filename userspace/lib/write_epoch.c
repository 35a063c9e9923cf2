// SPDX-License-Identifier: MIT
#include "write_epoch.h"

struct epoch_mark write_epoch_mark(struct write_epoch *state)
{
	struct epoch_mark mark;

	pthread_mutex_lock(&state->lock);
	mark = (struct epoch_mark){ state->writes, state->reported };
	pthread_mutex_unlock(&state->lock);
	return mark;
}

static void enter(struct write_epoch *state, const struct epoch_mark *mark, uint32_t epoch)
{
	if (epoch != state->epoch && state->durable < state->writes) {
		state->losses++;
		state->durable = state->writes;
	}
	state->epoch = epoch;
	if (!mark)
		state->writes++;
	else if (state->durable < mark->writes)
		state->durable = mark->writes;
}

void write_epoch_wrote(struct write_epoch *state, const struct epoch_mark *mark, uint32_t epoch)
{
	pthread_mutex_lock(&state->lock);
	enter(state, mark, epoch);
	pthread_mutex_unlock(&state->lock);
}

bool write_epoch_synced(struct write_epoch *state, const struct epoch_mark *mark, uint32_t epoch)
{
	bool intact;

	pthread_mutex_lock(&state->lock);
	enter(state, mark, epoch);
	/* Of syncs that overlap, each fails: any of their threads may own the lost writes. */
	intact = state->losses == mark->reported;
	state->reported = state->losses;
	pthread_mutex_unlock(&state->lock);
	return intact;
}
