// SPDX-License-Identifier: MIT
#include "base/sanitizer.h"
#include "fw.h"
#include "sched/context.h"

#define CANARY 0x6b76737364666962ULL
#define TURN_NS 30000
#define BRIEF_NS (500 * NS_PER_MS)

uint64_t fw_now(struct fw *fw)
{
	return fw->port->now_ns(fw->port);
}

static void suspend(struct sched *sched)
{
	struct fiber *fiber = sched->current;
	void *fake_stack = NULL;

	stack_leave(&fake_stack, sched->outer_stack, sched->outer_stack_size);
	context_switch(&fiber->stack_pointer, sched->stack_pointer);
	stack_arrive(fake_stack, &sched->outer_stack, &sched->outer_stack_size);
}

/* A fiber that has ended waits in this loop to be used again. */
static void fiber_loop(void *arg)
{
	struct fiber *fiber = arg;
	struct sched *sched = &fiber->fw->sched;

	stack_arrive(NULL, &sched->outer_stack, &sched->outer_stack_size);
	for (;;) {
		fiber->main(fiber->arg);
		fiber->ended = true;
		suspend(sched);
	}
}

static void resume(struct fw *fw, struct fiber *fiber)
{
	struct sched *sched = &fw->sched;
	void *fake_stack = NULL;

	sched->current = fiber;
	sched->turn_left = TURN_NS;
	stack_leave(&fake_stack, fiber + 1, FW_STACK_SIZE);
	context_switch(&sched->stack_pointer, fiber->stack_pointer);
	stack_arrive(fake_stack, NULL, NULL);
	sched->current = NULL;
	fw_assert(fiber->canary == CANARY);
	if (!fiber->ended)
		return;
	sched->alive--;
	if (sched->spares < fw->limits.requests) {
		sched->spares++;
		list_append(&sched->spare, &fiber->link);
	} else {
		heap_free(&fw->heap, fiber);
	}
}

static struct fiber *fiber_get(struct fw *fw, void (*main)(void *arg), void *arg,
			       struct account *account)
{
	struct sched *sched = &fw->sched;
	struct fiber *fiber = list_entry(sched->spare.last, struct fiber, link);

	if (fiber) {
		list_remove(&sched->spare, &fiber->link);
		sched->spares--;
	} else {
		fiber = heap_alloc(&fw->heap, sizeof(*fiber) + FW_STACK_SIZE);
		if (!fiber)
			return NULL;
		*fiber = (struct fiber){ .fw = fw, .deadline = FW_NEVER, .canary = CANARY };
		fiber->stack_pointer =
			context_create((uint8_t *)(fiber + 1) + FW_STACK_SIZE, fiber_loop, fiber);
	}
	fiber->main = main;
	fiber->arg = arg;
	fiber->account = account;
	fiber->page_reads = 0;
	fiber->ended = false;
	sched->alive++;
	return fiber;
}

int fiber_spawn(struct fw *fw, void (*main)(void *arg), void *arg, struct account *account)
{
	struct fiber *fiber = fiber_get(fw, main, arg, account);

	if (!fiber)
		return -KVSSD_SC_NO_MEMORY;
	list_append(&fw->sched.ready, &fiber->link);
	return 0;
}

int fiber_start(struct fw *fw, void (*main)(void *arg), void *arg, struct account *account)
{
	struct fiber *fiber = fiber_get(fw, main, arg, account);

	fw_assert(!fw->sched.current);
	if (!fiber)
		return -KVSSD_SC_NO_MEMORY;
	resume(fw, fiber);
	return 0;
}

void fiber_yield(struct fw *fw)
{
	list_append(&fw->sched.ready, &fw->sched.current->link);
	suspend(&fw->sched);
}

void fiber_tick(struct fw *fw, uint32_t work)
{
	fw->sched.turn_left -= (int32_t)MIN(work, TURN_NS);
	if (fw->sched.turn_left <= 0)
		fiber_yield(fw);
}

struct account *fiber_charge(struct fw *fw, struct account *account)
{
	struct account *previous = fw->sched.current->account;

	fw->sched.current->account = account;
	return previous;
}

static void wake(struct waitq *queue, struct fiber *fiber)
{
	struct sched *sched = &fiber->fw->sched;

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

bool wait_until(struct fw *fw, struct waitq *queue, uint64_t deadline)
{
	struct sched *sched = &fw->sched;
	struct fiber *fiber = sched->current;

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

void wait_on(struct fw *fw, struct waitq *queue)
{
	wait_until(fw, queue, FW_NEVER);
}

int wait_briefly(struct fw *fw, struct waitq *queue, uint64_t *deadline)
{
	uint64_t now = fw_now(fw);

	if (!*deadline)
		*deadline = now + BRIEF_NS;
	if (now >= *deadline || !wait_until(fw, queue, *deadline))
		return -KVSSD_SC_IN_PROGRESS;
	return 0;
}

void lock_take(struct fw *fw, struct lock *lock)
{
	if (lock->held)
		wait_on(fw, &lock->waiters);
	lock->held = true;
}

void lock_give(struct lock *lock)
{
	if (lock->waiters.fibers.first)
		wake(&lock->waiters, container_of(lock->waiters.fibers.first, struct fiber, link));
	else
		lock->held = false;
}

static void expire_timers(struct fw *fw)
{
	struct sched *sched = &fw->sched;
	uint64_t now = fw_now(fw);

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

uint64_t fw_next_timer(const struct fw *fw)
{
	return fw->sched.timers.first ? fw->sched.next_timer : FW_NEVER;
}

bool fw_run(struct fw *fw)
{
	struct sched *sched = &fw->sched;
	const struct link *last;

	if (sched->timers.first)
		expire_timers(fw);
	for (last = sched->ready.last; last;) {
		struct link *link = sched->ready.first;

		if (link == last)
			last = NULL;
		list_remove(&sched->ready, link);
		resume(fw, container_of(link, struct fiber, link));
	}
	if (fw->shares.waiters)
		io_dispatch(fw);
	return sched->ready.first;
}
