// SPDX-License-Identifier: MIT
/* Most tenants here are too small for a parallel scan, so the linker has this plan them instead. */
#include "log/snapshot.h"
#include "query/parallel.h"

/* NOLINTBEGIN(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp) */
__typeof__(parallel_plan) __real_parallel_plan, __wrap_parallel_plan;

/* The shape follows from the device's state, so a seed replays it. */
bool __wrap_parallel_plan(const struct search *search, struct parallel_shape *shape)
{
	const struct snapshot *snapshot = search->run->snapshot;
	uint64_t draw = mix64(snapshot->id << 32 ^ snapshot->end);

	if (draw % 2)
		return __real_parallel_plan(search, shape);
	*shape = (struct parallel_shape){ .chunk_bytes = 4096U << (draw >> 8) % 3,
					  .findings_bytes = 256U << (draw >> 16) % 7 };
	return parallel_is_possible(search);
}
/* NOLINTEND(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp) */
