// SPDX-License-Identifier: MIT
/* Virtual time: the run loop, which moves the clock from one event to the next. */
#include "state.h"

static bool is_due(const struct sim *sim, uint64_t time)
{
	return sim->time.count && timeline_next(&sim->time) <= time;
}

void sim_wait(struct sim *sim, uint64_t until_ns)
{
	if (is_due(sim, MAX(until_ns, sim->time.now)))
		timeline_fire_first(&sim->time);
	else if (until_ns != FW_NEVER)
		sim->time.now = MAX(sim->time.now, until_ns);
	else
		sim_broken_rule(sim, NULL, "it waits for ever, with no I/O under way");
}

bool sim_step(struct sim *sim, struct fw *fw, uint64_t until_ns)
{
	bool busy = fw_run(fw);

	if (sim->off)
		return false;
	if (busy) {
		sim->time.now += sim->config.turn_ns;
		while (is_due(sim, sim->time.now))
			timeline_fire_first(&sim->time);
		return true;
	}
	until_ns = MIN(until_ns, fw_next_timer(fw));
	if (until_ns == FW_NEVER && !sim->time.count)
		return false;
	sim_wait(sim, until_ns);
	return true;
}

uint64_t sim_now(const struct sim *sim)
{
	return sim->time.now;
}
