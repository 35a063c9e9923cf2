// SPDX-License-Identifier: MIT
#include <time.h>

#include "gather.h"

#define HOLD_MAX_NS 2000000U
#define UNHELD_AFTER_MISS 32U

uint64_t gather_clock_ns(void)
{
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC, &now);
	return (uint64_t)now.tv_sec * 1000000000 + (uint64_t)now.tv_nsec;
}

bool gather_arrive(struct gather *gather, struct fw *fw, unsigned int others)
{
	if (gather->expected && --gather->expected < others)
		gather->expected = others;
	gather->arrived++;
	gather_review(gather, fw);
	return !gather->expected && !gather->unheld_left && !others;
}

/* To wait for half a flush is still better than to need two. */
void gather_depart(struct gather *gather, uint64_t began_ns)
{
	uint64_t now = gather_clock_ns(), hold = (now - began_ns) / 2;

	if (gather->unheld_left) {
		gather->unheld_left--;
		return;
	}
	gather->expected++;
	gather->arrived = 0;
	gather->until_ns = now + (hold < HOLD_MAX_NS ? hold : HOLD_MAX_NS);
}

bool gather_review(struct gather *gather, struct fw *fw)
{
	if (gather->expected && gather_clock_ns() >= gather->until_ns) {
		gather->unheld_left = gather->arrived < gather->expected ? UNHELD_AFTER_MISS : 0;
		gather->expected = 0;
	}
	if (gather->holds == !!gather->expected)
		return false;
	gather->holds = gather->expected;
	fw_hold_syncs(fw, gather->holds);
	return !gather->holds;
}

int64_t gather_limit_sleep(const struct gather *gather, int64_t ns)
{
	int64_t left;

	if (!gather->expected)
		return ns;
	left = (int64_t)(gather->until_ns - gather_clock_ns());
	if (left < 0)
		return 0;
	return ns < 0 || left < ns ? left : ns;
}
