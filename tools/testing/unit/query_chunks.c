// SPDX-License-Identifier: MIT
#include "query_chunks.h"

#include <sched.h>

#include "log/snapshot.h"
#include "query/parallel.h"

/* NOLINTBEGIN(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp) */
#define WRAPPED(function) __typeof__(function) __real_##function, __wrap_##function
WRAPPED(parallel_plan);
WRAPPED(snapshot_count);
WRAPPED(sched_getaffinity);

static enum chunks_mode mode;
static int core_count;
static unsigned long records;
static uint64_t seed;

void chunks_set_mode(enum chunks_mode next)
{
	mode = next;
}

void chunks_set_cores(int cores)
{
	core_count = cores;
}

unsigned long chunks_take_count(void)
{
	return __atomic_exchange_n(&records, 0, __ATOMIC_RELAXED);
}

/* From 512 bytes to 32 KiB. */
static uint32_t draw_size(void)
{
	uint32_t least = 512U << mix64(++seed) % 6;

	return least + (uint32_t)(mix64(++seed) % least) / 8 * 8;
}

bool __wrap_parallel_plan(const struct search *search, struct parallel_shape *shape)
{
	if (mode != CHUNKS_DRAWN)
		return mode == CHUNKS_AS_USUAL && __real_parallel_plan(search, shape);
	shape->serial_bytes = mix64(++seed) % 4 ? 0 : draw_size();
	shape->chunk_bytes = draw_size();
	shape->findings_bytes = draw_size();
	return parallel_is_possible(search);
}

/* A scan asks this about each stretch that it passes. */
int64_t __wrap_snapshot_count(struct snapshot *snapshot, uint64_t first, uint64_t end)
{
	int64_t count = __real_snapshot_count(snapshot, first, end);

	__atomic_fetch_add(&records, count > 0 ? (unsigned long)count : 0, __ATOMIC_RELAXED);
	return count;
}

int __wrap_sched_getaffinity(pid_t pid, size_t size, cpu_set_t *cores)
{
	if (!core_count)
		return __real_sched_getaffinity(pid, size, cores);
	CPU_ZERO_S(size, cores);
	for (int core = 0; core < core_count; core++)
		CPU_SET_S(core, size, cores);
	return 0;
}
/* NOLINTEND(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp) */
