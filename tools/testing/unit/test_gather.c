// SPDX-License-Identifier: MIT
/* Synced writes that come one after another share a flush, if their threads were expected. */

#include "drive.h"
#include "fw.h"
#include "gather.h"
#include "query_bed.h"
#include "turn.h"

#define THREADS 4U

static struct drive drive;
static struct gather gather;
static struct fw_request requests[THREADS];
static unsigned int answers;

static void note_answer(struct fw_request *request)
{
	assert_int_equal(request->status, 0);
	answers++;
}

static void start_put(unsigned int thread)
{
	static struct fw_host host;

	requests[thread] = (struct fw_request){
		.command = { KVSSD_CMD_PUT, .nsid = drive.fw->tenants.table[0]->info.nsid,
			     .key0 = { (uint8_t)thread }, .key_len = 1, .flags = KVSSD_SYNC },
		.host = &host,
		.done = note_answer,
	};
	fw_submit(drive.fw, &requests[thread]);
}

static void expect_threads(unsigned int count)
{
	while (count--)
		gather_depart(&gather, gather_clock_ns());
	gather.until_ns = UINT64_MAX;
	gather_review(&gather, drive.fw);
}

static void no_flush_starts_until_all_are_back(void **state)
{
	uint64_t rounds = drive.fw->logs.syncs_started;

	(void)state;
	expect_threads(THREADS);
	for (unsigned int i = 0; i < THREADS; i++) {
		for (int turns = 0; turns < 20; turns++)
			take_turn(&drive);
		assert_int_equal(answers, 0);
		assert_int_equal(gather_arrive(&gather, drive.fw, 0), i == THREADS - 1);
		start_put(i);
	}
	assert_int_equal(drive.fw->logs.syncs_started, rounds);
	while (answers < THREADS)
		take_turn(&drive);
}

static void threads_that_stay_away_hold_nobody_for_long(void **state)
{
	(void)state;
	expect_threads(THREADS);
	assert_false(gather_arrive(&gather, drive.fw, 0));
	start_put(0);
	gather.until_ns = gather_clock_ns();
	assert_int_equal(gather_limit_sleep(&gather, -1), 0);
	assert_true(gather_review(&gather, drive.fw));
	while (!answers)
		take_turn(&drive);
	expect_threads(THREADS);
	assert_false(drive.fw->logs.syncs_held);
}

/* The first write of a mount starts the workers. */
static int setup(void **state)
{
	struct cause cause;

	(void)state;
	bed_start("16M");
	must(kvssd_close(bed_create("first", KVSSD_MODE_LSM)));
	must(drive_open(&drive, bed_image(), &(struct drive_options){ 0 }, &cause));
	gather = (struct gather){ 0 };
	answers = 0;
	for (start_put(0); !answers || drive.fw->logs.syncing;)
		take_turn(&drive);
	answers = 0;
	return 0;
}

static int teardown(void **state)
{
	struct cause cause;

	must(drive_close(&drive, &cause));
	return bed_end(state);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test_setup_teardown(no_flush_starts_until_all_are_back, setup,
						teardown),
		cmocka_unit_test_setup_teardown(threads_that_stay_away_hold_nobody_for_long, setup,
						teardown),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
