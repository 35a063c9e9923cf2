// SPDX-License-Identifier: MIT
/* The second core's double, for the host. It does its work late, while it is being asked. */
#include "doubles/doubles.h"
#include "platform.h"

#define LOOKS_MAX 40U

bool second_core_is_missing;

static void (*pending)(void *arg);
static void *pending_arg;
static uint32_t looks_left, jobs;

bool platform_has_second_core(void)
{
	return !second_core_is_missing;
}

void platform_second_core_run(void (*work)(void *arg), void *arg)
{
	RULE(!second_core_is_missing, "only a core that has started gets work");
	pending = work;
	pending_arg = arg;
	looks_left = 1 + jobs++ * 7 % LOOKS_MAX;
}

bool platform_second_core_is_busy(void)
{
	if (looks_left && !--looks_left)
		pending(pending_arg);
	return looks_left;
}
