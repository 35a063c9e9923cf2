// SPDX-License-Identifier: MIT
/* sched/ alone: how far fibers get in one round, and what they learn of their I/O. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>
#include <sys/mman.h>

#include "sched/sched.h"

#define HEAP_BYTES (16U << 20)
#define LINE 32U

static struct sched sched;
static struct lock lock;
static unsigned int served, order[LINE];

static int setup(void **state)
{
	*state = mmap(NULL, HEAP_BYTES, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
	assert_true(*state != MAP_FAILED);
	sched = (struct sched){ 0 };
	heap_init(&sched.heap, *state, HEAP_BYTES);
	served = 0;
	return 0;
}

static int teardown(void **state)
{
	assert_int_equal(sched.alive, 0);
	assert_false(lock.held);
	heap_abandon(&sched.heap);
	return munmap(*state, HEAP_BYTES);
}

static void hold_for_a_round(void *unused)
{
	(void)unused;
	lock_take(&sched, &lock);
	fiber_yield(&sched);
	lock_give(&lock);
}

static void pass_once(void *place)
{
	lock_take(&sched, &lock);
	*(unsigned int *)place = served++;
	lock_give(&lock);
}

static void a_line_at_a_lock_passes_in_one_round(void **state)
{
	(void)state;
	assert_int_equal(fiber_start(&sched, hold_for_a_round, NULL, &sched.account), 0);
	for (unsigned int i = 0; i < LINE; i++)
		assert_int_equal(fiber_start(&sched, pass_once, &order[i], &sched.account), 0);
	assert_int_equal(served, 0);
	assert_false(sched_run(&sched));
	for (unsigned int i = 0; i < LINE; i++)
		assert_int_equal(order[i], i);
}

static void wake_and_hand_over(void *queue)
{
	lock_take(&sched, &lock);
	fiber_yield(&sched);
	wake_all(queue);
	lock_give(&lock);
}

static void await_wake(void *queue)
{
	wait_on(&sched, queue);
	order[0] = served++;
}

static void an_heir_does_not_pass_one_that_was_woken_first(void **state)
{
	struct waitq queue = { 0 };

	(void)state;
	assert_int_equal(fiber_start(&sched, wake_and_hand_over, &queue, &sched.account), 0);
	assert_int_equal(fiber_start(&sched, pass_once, &order[1], &sched.account), 0);
	assert_int_equal(fiber_start(&sched, await_wake, &queue, &sched.account), 0);
	while (sched_run(&sched))
		;
	assert_int_equal(order[0], 0);
	assert_int_equal(order[1], 1);
}

static void pass_again_and_again(void *unused)
{
	(void)unused;
	while (served < 100000) {
		lock_take(&sched, &lock);
		served++;
		lock_give(&lock);
	}
}

static void fibers_that_trade_a_lock_let_the_round_end(void **state)
{
	(void)state;
	assert_int_equal(fiber_start(&sched, hold_for_a_round, NULL, &sched.account), 0);
	for (int i = 0; i < 2; i++)
		assert_int_equal(fiber_start(&sched, pass_again_and_again, NULL, &sched.account),
				 0);
	assert_true(sched_run(&sched));
	assert_in_range(served, 1, 1000);
	while (sched_run(&sched))
		;
}

static struct fw_io *in_flight[2];

static int keep_pending(struct fw_port *port, struct fw_io *io)
{
	(void)port;
	in_flight[served++] = io;
	return FW_IO_PENDING;
}

static void flush(void *status)
{
	*(int *)status = io_run(&sched, FW_IO_FLUSH, 0, 0, 0, NULL);
}

static void a_flush_fails_if_one_beside_it_has(void **state)
{
	struct fw_port port = { .submit = keep_pending };
	int statuses[2] = { 0 };

	(void)state;
	sched.port = &port;
	for (int i = 0; i < 2; i++)
		assert_int_equal(fiber_start(&sched, flush, &statuses[i], &sched.account), 0);
	fw_io_done(in_flight[0], -KVSSD_SC_MEDIA);
	fw_io_done(in_flight[1], 0);
	assert_false(sched_run(&sched));
	assert_int_equal(statuses[0], -KVSSD_SC_MEDIA);
	assert_int_equal(statuses[1], -KVSSD_SC_MEDIA);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test_setup_teardown(a_line_at_a_lock_passes_in_one_round, setup,
						teardown),
		cmocka_unit_test_setup_teardown(an_heir_does_not_pass_one_that_was_woken_first,
						setup, teardown),
		cmocka_unit_test_setup_teardown(fibers_that_trade_a_lock_let_the_round_end, setup,
						teardown),
		cmocka_unit_test_setup_teardown(a_flush_fails_if_one_beside_it_has, setup,
						teardown),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
