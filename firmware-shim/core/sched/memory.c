// SPDX-License-Identifier: MIT
#include "sched/sched.h"

#define RECLAIM_PAUSE_NS (50 * NS_PER_MS)
#define RECLAIM_TRIES 20
#define WAKE_BYTES 4096U /* less is not worth waking those who wait for memory */

size_t mem_available(const struct sched *sched)
{
	return sched->limits.borrow_bytes - MIN(sched->borrowed, sched->limits.borrow_bytes);
}

static void *borrow_within(struct sched *sched, size_t size, size_t budget)
{
	void *p = size <= budget - MIN(budget, sched->borrowed) ? heap_alloc(&sched->heap, size) :
								  NULL;

	if (p)
		sched->borrowed += heap_size_of(p);
	return p;
}

void *mem_borrow(struct sched *sched, size_t size)
{
	return borrow_within(sched, size, sched->limits.borrow_bytes);
}

static size_t overdraft_limit(const struct sched *sched)
{
	return sched->limits.borrow_bytes / 8 * 9;
}

void *mem_overdraw(struct sched *sched, size_t size)
{
	return borrow_within(sched, size, overdraft_limit(sched));
}

static void *insist(struct sched *sched, size_t size, size_t budget)
{
	void *p = borrow_within(sched, size, budget);

	if (!p && size > sched->limits.borrow_bytes) {
		sched->current->asked_too_much = true;
		return NULL;
	}
	for (int pauses = 0; !p && pauses < RECLAIM_TRIES;) {
		if (sched->reclaim && sched->reclaim(sched)) {
			fiber_yield(sched);
		} else {
			wait_until(sched, &sched->memory_returned,
				   sched_now(sched) + RECLAIM_PAUSE_NS);
			pauses++;
		}
		p = borrow_within(sched, size, budget);
	}
	return p;
}

void *mem_borrow_firmly(struct sched *sched, size_t size)
{
	return insist(sched, size, sched->limits.borrow_bytes);
}

void *mem_overdraw_firmly(struct sched *sched, size_t size)
{
	return insist(sched, size, overdraft_limit(sched));
}

/*
 * A record may fill the budget so nearly that the query's own buffers leave it no room. No other
 * may overdraw: a cursor keeps its record until the host reads on, and writes need that room.
 */
void *mem_borrow_for_record(struct sched *sched, size_t size)
{
	size_t budget = sched->limits.borrow_bytes;

	return insist(sched, size, size > budget / 2 ? overdraft_limit(sched) : budget);
}

void mem_return(struct sched *sched, void *p)
{
	size_t size = p ? heap_size_of(p) : 0;

	fw_assert(size <= sched->borrowed);
	sched->borrowed -= size;
	heap_free(&sched->heap, p);
	if (size >= WAKE_BYTES)
		wake_all(&sched->memory_returned);
}
