// SPDX-License-Identifier: MIT
#include "base/sanitizer.h"
#include "sched/context.h"
#include "sched/sched.h"

#define CANARY 0x6b76737364666962ULL
#define TURN_NS 30000
#define HANDOVER_NS 300
#define BRIEF_NS (500 * NS_PER_MS)

uint64_t sched_now(struct sched *sched)
{
	return sched->port->now_ns(sched->port);
}

static void suspend(struct sched *sched)
{
	struct fiber *fiber = sched->current;
	void *fake_stack = NULL;

	stack_leave(&fake_stack, sched->outer_stack, sched->outer_stack_size);
	race_state_switch(sched->outer_race_state);
	context_switch(&fiber->stack_pointer, sched->stack_pointer);
	stack_arrive(fake_stack, &sched->outer_stack, &sched->outer_stack_size);
}

/* A fiber that has ended waits in this loop to be used again. */
static void fiber_loop(void *arg)
{
	struct fiber *fiber = arg;
	struct sched *sched = fiber->sched;

	stack_arrive(NULL, &sched->outer_stack, &sched->outer_stack_size);
	for (;;) {
		fiber->main(fiber->arg);
		fiber->ended = true;
		suspend(sched);
	}
}

static void resume(struct sched *sched, struct fiber *fiber)
{
	void *fake_stack = NULL;

	sched->current = fiber;
	stack_leave(&fake_stack, fiber + 1, FW_STACK_SIZE);
	sched->outer_race_state = race_state_current();
	race_state_switch(fiber->race_state);
	context_switch(&sched->stack_pointer, fiber->stack_pointer);
	stack_arrive(fake_stack, NULL, NULL);
	sched->current = NULL;
	fw_assert(fiber->canary == CANARY);
	if (!fiber->ended)
		return;
	sched->alive--;
	if (sched->spares < sched->limits.requests) {
		sched->spares++;
		list_append(&sched->spare, &fiber->link);
	} else {
		race_state_destroy(fiber->race_state);
		heap_free(&sched->heap, fiber);
	}
}

static struct fiber *fiber_get(struct sched *sched, void (*main)(void *arg), void *arg,
			       struct account *account)
{
	struct fiber *fiber = list_entry(sched->spare.last, struct fiber, link);

	if (fiber) {
		list_remove(&sched->spare, &fiber->link);
		sched->spares--;
	} else {
		fiber = heap_alloc(&sched->heap, sizeof(*fiber) + FW_STACK_SIZE);
		if (!fiber)
			return NULL;
		*fiber = (struct fiber){ .sched = sched, .deadline = FW_NEVER, .canary = CANARY };
		fiber->race_state = race_state_create();
		fiber->stack_pointer =
			context_create((uint8_t *)(fiber + 1) + FW_STACK_SIZE, fiber_loop, fiber);
	}
	fiber->main = main;
	fiber->arg = arg;
	fiber->account = account;
	fiber->page_reads = 0;
	fiber->ended = false;
	fiber->takes_last_zones = false;
	sched->alive++;
	return fiber;
}

int fiber_spawn(struct sched *sched, void (*main)(void *arg), void *arg, struct account *account)
{
	struct fiber *fiber = fiber_get(sched, main, arg, account);

	if (!fiber)
		return -KVSSD_SC_NO_MEMORY;
	list_append(&sched->ready, &fiber->link);
	return 0;
}

int fiber_start(struct sched *sched, void (*main)(void *arg), void *arg, struct account *account)
{
	struct fiber *fiber = fiber_get(sched, main, arg, account);

	fw_assert(!sched->current);
	if (!fiber)
		return -KVSSD_SC_NO_MEMORY;
	sched->turn_left = TURN_NS;
	resume(sched, fiber);
	return 0;
}

void fiber_yield(struct sched *sched)
{
	list_append(&sched->ready, &sched->current->link);
	suspend(sched);
}

void fiber_tick(struct sched *sched, uint32_t work)
{
	sched->turn_left -= (int32_t)MIN(work, TURN_NS);
	if (sched->turn_left <= 0)
		fiber_yield(sched);
}

struct account *fiber_charge(struct sched *sched, struct account *account)
{
	struct account *previous = sched->current->account;

	sched->current->account = account;
	return previous;
}

static void wake(struct waitq *queue, struct fiber *fiber)
{
	struct sched *sched = fiber->sched;

	list_remove(&queue->fibers, &fiber->link);
	if (fiber->deadline != FW_NEVER)
		list_remove(&sched->timers, &fiber->timer);
	fiber->deadline = FW_NEVER;
	list_append(&sched->ready, &fiber->link);
}

void wake_all(struct waitq *queue)
{
	while (queue->fibers.first) {
		struct fiber *fiber = container_of(queue->fibers.first, struct fiber, link);

		wake(queue, fiber);
		fiber->waits_on = NULL;
	}
}

bool wait_until(struct sched *sched, struct waitq *queue, uint64_t deadline)
{
	struct fiber *fiber = sched->current;

	fw_assert(fiber && fiber->deadline == FW_NEVER);
	fiber->waits_on = queue;
	fiber->deadline = deadline;
	list_append(&queue->fibers, &fiber->link);
	if (deadline != FW_NEVER) {
		if (!sched->timers.first || deadline < sched->next_timer)
			sched->next_timer = deadline;
		list_append(&sched->timers, &fiber->timer);
	}
	suspend(sched);
	return !fiber->waits_on;
}

void wait_on(struct sched *sched, struct waitq *queue)
{
	wait_until(sched, queue, FW_NEVER);
}

bool brief_is_over(struct sched *sched, uint64_t *deadline)
{
	uint64_t now = sched_now(sched);

	if (!*deadline)
		*deadline = now + BRIEF_NS;
	return now >= *deadline;
}

int wait_briefly(struct sched *sched, struct waitq *queue, uint64_t *deadline)
{
	if (brief_is_over(sched, deadline) || !wait_until(sched, queue, *deadline))
		return -KVSSD_SC_IN_PROGRESS;
	return 0;
}

void lock_take(struct sched *sched, struct lock *lock)
{
	if (lock->held)
		wait_on(sched, &lock->waiters);
	lock->held = true;
}

void lock_give(struct lock *lock)
{
	struct fiber *heir = list_entry(lock->waiters.fibers.first, struct fiber, link);

	fw_assert(lock->held);
	lock->held = heir;
	if (!heir)
		return;
	wake(&lock->waiters, heir);
	if (!heir->sched->heir)
		heir->sched->heir = heir;
}

static void expire_timers(struct sched *sched)
{
	uint64_t now = sched_now(sched);

	if (now < sched->next_timer)
		return;
	sched->next_timer = FW_NEVER;
	list_for_each(struct fiber, fiber, &sched->timers, timer) {
		if (fiber->deadline <= now)
			wake(fiber->waits_on, fiber);
		else
			sched->next_timer = MIN(sched->next_timer, fiber->deadline);
	}
}

uint64_t sched_next_timer(const struct sched *sched)
{
	return sched->timers.first ? sched->next_timer : FW_NEVER;
}

/*
 * A fiber that is handed a lock gets the rest of the turn. If it waited for the next round, a line
 * of writers would move by one for each pass of the port's loop, and new ones would keep it full.
 * It does not pass those that were woken with it, or that line could keep readers out for ever.
 */
static void run_turn(struct sched *sched, struct fiber *fiber)
{
	const struct link *earlier;

	sched->turn_left = TURN_NS;
	do {
		list_remove(&sched->ready, &fiber->link);
		earlier = sched->ready.last;
		sched->heir = NULL;
		resume(sched, fiber);
		sched->turn_left -= HANDOVER_NS;
		fiber = sched->heir;
	} while (fiber && fiber->link.prev == earlier && sched->turn_left > 0);
}

bool sched_run(struct sched *sched)
{
	const struct link *last;

	fw_assert(!sched->current);
	if (sched->timers.first)
		expire_timers(sched);
	for (last = sched->ready.last; last;) {
		struct link *link = sched->ready.first;

		if (link == last)
			last = NULL;
		run_turn(sched, container_of(link, struct fiber, link));
	}
	if (sched->shares.waiters)
		io_dispatch(sched);
	return sched->ready.first;
}
