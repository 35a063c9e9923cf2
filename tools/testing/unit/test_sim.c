// SPDX-License-Identifier: MIT
/* The simulated media itself: its rules, its power cuts and its NAND times. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#include <cmocka.h>

#include "sim.h"

#define PAGE 16384U
#define TRANSFER_NS (PAGE * 1000ULL / 333)

struct test_io {
	struct fw_io io;
	int status;
};

static _Alignas(PAGE) uint8_t pages[64][PAGE];
static struct sim *sim;
static jmp_buf on_broken_rule;
static char broken[256];

static void note_broken_rule(const char *message)
{
	strncpy(broken, message, sizeof(broken) - 1);
	longjmp(on_broken_rule, 1);
}

static int destroy(void **state)
{
	(void)state;
	if (sim)
		sim_destroy(sim);
	sim = NULL;
	return 0;
}

static void create(enum sim_flavour flavour, uint64_t seed, const struct sim_nand *nand)
{
	struct sim_config config = {
		.geometry = { 4096, 64U << 20, PAGE, FW_OPEN_ZONES_MIN, 0 },
		.flavour = flavour,
		.seed = seed,
		.nand = nand,
		.broken_rule = note_broken_rule,
	};

	destroy(NULL);
	sim = sim_create(&config);
	for (int i = 0; i < 64; i++)
		memset(pages[i], i + 1, PAGE);
}

static void note_done(struct fw_io *io, int status)
{
	((struct test_io *)io)->status = status;
}

static void start(struct test_io *t, enum fw_io_op op, uint32_t zone, uint32_t page, uint32_t len)
{
	t->io = (struct fw_io){ op, zone, page * PAGE, len, pages[page % 64], .done = note_done };
	t->status = sim_port(sim)->submit(sim_port(sim), &t->io);
}

static int finish(const struct test_io *t)
{
	while (t->status == FW_IO_PENDING)
		sim_port(sim)->wait(sim_port(sim), FW_NEVER);
	return t->status;
}

static int run(enum fw_io_op op, uint32_t zone, uint32_t page, uint32_t len)
{
	static struct test_io t;

	start(&t, op, zone, page, len);
	return finish(&t);
}

static bool page_is_whole(uint32_t zone, uint32_t page)
{
	static uint8_t stored[PAGE];

	sim_peek(sim, zone, page * PAGE, stored, PAGE);
	return !memcmp(stored, pages[page], PAGE);
}

static void assert_refused(enum fw_io_op op, uint32_t zone, uint32_t page, uint32_t len,
			   const char *rule)
{
	if (!setjmp(on_broken_rule)) {
		run(op, zone, page, len);
		fail_msg("allowed, though %s", rule);
	}
	assert_non_null(strstr(broken, rule));
	sim_restart(sim);
}

static void broken_rules_fail_the_run(void **state)
{
	struct test_io append;

	(void)state;
	create(SIM_ZONED, 1, NULL);
	assert_refused(FW_IO_APPEND, 0, 1, PAGE, "not at the zone's end");
	assert_refused(FW_IO_APPEND, 0, 0, 512, "not whole pages");
	assert_refused(FW_IO_READ, 4096, 0, 1, "no such zone");
	assert_refused(FW_IO_READ, 0, 4095, PAGE + 1, "past the end");
	for (uint32_t zone = 0; zone < FW_OPEN_ZONES_MIN; zone++)
		assert_int_equal(run(FW_IO_APPEND, zone, 0, PAGE), 0);
	assert_refused(FW_IO_APPEND, 9, 0, PAGE, "too many zones");
	assert_int_equal(run(FW_IO_FINISH, 0, 1, 0), 0);
	assert_refused(FW_IO_APPEND, 0, 1, PAGE, "finished");
	start(&append, FW_IO_APPEND, 9, 0, PAGE);
	assert_refused(FW_IO_RESET, 9, 0, 0, "under way");
	sim_fail(sim, FW_IO_APPEND, 2, 1);
	assert_int_equal(run(FW_IO_APPEND, 1, 1, PAGE), 0);
	assert_int_equal(run(FW_IO_APPEND, 1, 2, PAGE), -KVSSD_SC_MEDIA);
	assert_refused(FW_IO_APPEND, 2, 1, PAGE, "has failed");
}

/* Flushes four pages, adds eight, and cuts. True if a page outlived an earlier one. */
static bool cut_leaves_gap(enum sim_flavour flavour, uint64_t seed, struct sim_counters *sum)
{
	bool lost = false, gap = false;

	create(flavour, seed, NULL);
	run(FW_IO_APPEND, 4000, 0, 4 * PAGE);
	run(FW_IO_FLUSH, 0, 0, 0);
	sim_cut_power_at(sim, 2);
	assert_int_equal(run(FW_IO_APPEND, 4000, 4, 8 * PAGE), 0);
	assert_int_equal(run(FW_IO_FLUSH, 0, 0, 0), -KVSSD_SC_MEDIA);
	sim_power_cycle(sim);
	for (uint32_t page = 0; page < 12; page++) {
		assert_true(page >= 4 || page_is_whole(4000, page));
		gap |= lost && page_is_whole(4000, page);
		lost |= !page_is_whole(4000, page);
	}
	sum->pages_kept += sim_counters(sim)->pages_kept;
	sum->pages_lost += sim_counters(sim)->pages_lost;
	sum->pages_torn += sim_counters(sim)->pages_torn;
	return gap;
}

static void cuts_keep_lose_tear_and_reorder(void **state)
{
	struct sim_counters sum = { 0 };
	unsigned int gaps = 0;

	(void)state;
	for (uint64_t seed = 0; seed < 50; seed++) {
		assert_false(cut_leaves_gap(SIM_ZONED, seed, &sum));
		gaps += cut_leaves_gap(SIM_OVERWRITABLE, seed, &sum);
	}
	assert_true(gaps && sum.pages_kept && sum.pages_lost && sum.pages_torn);
}

static void thin_storage_fills_and_empties(void **state)
{
	(void)state;
	create(SIM_OVERWRITABLE, 1, NULL);
	sim_limit_storage(sim, 4ULL * PAGE);
	assert_int_equal(run(FW_IO_RESERVE, 0, 0, 3 * PAGE), 0);
	assert_int_equal(run(FW_IO_RESERVE, 1, 0, 2 * PAGE), -KVSSD_SC_NO_SPACE);
	assert_int_equal(run(FW_IO_RESET, 0, 0, 0), 0);
	assert_int_equal(run(FW_IO_RESERVE, 1, 0, 2 * PAGE), 0);
}

static uint64_t time_of(enum fw_io_op op, uint32_t page, uint32_t len)
{
	uint64_t before = sim_now(sim);

	assert_int_equal(run(op, 7, page, len), 0);
	return sim_now(sim) - before;
}

static void nand_times_add_up(void **state)
{
	struct test_io append;

	(void)state;
	create(SIM_ZONED, 1, &sim_nand_mlc);
	/* Eight ways share a channel, and then program at the same time. */
	assert_int_equal(time_of(FW_IO_APPEND, 0, 32 * PAGE), 8 * TRANSFER_NS + 750000);
	assert_int_equal(time_of(FW_IO_READ, 0, PAGE), 75000 + TRANSFER_NS);
	assert_int_equal(time_of(FW_IO_READ, 0, 32 * PAGE), 75000 + 8 * TRANSFER_NS);
	/* A read waits for the program on its die. */
	start(&append, FW_IO_APPEND, 7, 32, PAGE);
	assert_int_equal(time_of(FW_IO_READ, 0, PAGE), 750000 + 75000 + 2 * TRANSFER_NS);
	assert_int_equal(finish(&append), 0);
	assert_int_equal(time_of(FW_IO_RESET, 0, 0), 3800000);
	assert_int_equal(sim_counters(sim)->nand.block_erases, 32);
	assert_int_equal(sim_counters(sim)->page_programs, 33);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(broken_rules_fail_the_run),
		cmocka_unit_test(cuts_keep_lose_tear_and_reorder),
		cmocka_unit_test(thin_storage_fills_and_empties),
		cmocka_unit_test(nand_times_add_up),
	};

	return cmocka_run_group_tests(tests, NULL, destroy);
}
