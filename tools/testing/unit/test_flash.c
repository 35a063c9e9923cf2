// SPDX-License-Identifier: MIT
/* kvssdd --nand, on a clock that the test moves and over media that end when it says. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#include <cmocka.h>

#include "kvssdd/flash.h"

#define US 1000ULL
#define PAGE 16384U
#define OPTIONS "mlc,channels=1,ways=2,read_us=50,program_us=700,erase_us=3000,channel_mb_s=1024"
#define PAGE_TRANSFER (16 * US)

static struct flash flash;
static struct fw_port *port;
static uint64_t now;
static struct fw_io ios[4], *held;
static uint64_t ended_at[ARRAY_SIZE(ios)];
static int statuses[ARRAY_SIZE(ios)];
static bool media_is_slow;

static uint64_t test_clock(void)
{
	return now;
}

static int media_submit(struct fw_port *media, struct fw_io *io)
{
	(void)media;
	held = io;
	return media_is_slow ? FW_IO_PENDING : 0;
}

static void note_end(struct fw_io *io, int status)
{
	ended_at[io - ios] = now;
	statuses[io - ios] = status;
}

static int set_up(void **state)
{
	static struct fw_port media = { .geometry = { 64, 1U << 20, 4096, 0, 0 },
					.submit = media_submit };
	struct cause cause;

	(void)state;
	flash = (struct flash){ .clock = test_clock };
	assert_int_equal(flash_parse(OPTIONS, &flash.timing, &cause), 0);
	port = flash_wrap(&media, &flash);
	memset(ended_at, 0, sizeof(ended_at));
	now = 0;
	media_is_slow = false;
	return 0;
}

static int tear_down(void **state)
{
	(void)state;
	flash_free(&flash);
	return 0;
}

static void start(size_t n, enum fw_io_op op, uint32_t offset, uint32_t len)
{
	ios[n] = (struct fw_io){
		.op = op, .zone = 7, .offset = offset, .len = len, .done = note_end
	};
	assert_int_equal(port->submit(port, &ios[n]), FW_IO_PENDING);
}

static void run_to_the_end(void)
{
	for (; flash_next(&flash) != FW_NEVER; flash_poll(&flash))
		now = MAX(now, flash_next(&flash));
}

static void reads_take_their_die_and_share_the_channel(void **state)
{
	(void)state;
	start(0, FW_IO_READ, 0, PAGE);
	start(1, FW_IO_READ, PAGE, PAGE);
	start(2, FW_IO_READ, 2 * PAGE, 1024);
	run_to_the_end();
	assert_int_equal(ended_at[0], 50 * US + PAGE_TRANSFER);
	assert_int_equal(ended_at[1], 50 * US + 2 * PAGE_TRANSFER);
	assert_int_equal(ended_at[2], ended_at[0] + 50 * US + PAGE_TRANSFER / 16);
}

static void a_late_look_does_not_slow_the_model(void **state)
{
	(void)state;
	start(0, FW_IO_READ, 0, PAGE);
	now = 60 * US;
	flash_poll(&flash);
	assert_int_equal(flash_next(&flash), 50 * US + PAGE_TRANSFER);
	now = 100 * US;
	flash_poll(&flash);
	assert_int_equal(flash.reads.model_ns, 50 * US + PAGE_TRANSFER);
	assert_int_equal(flash.reads.real_ns, 100 * US);
}

static void a_zone_changes_in_order_and_only_what_was_written_is_erased(void **state)
{
	(void)state;
	start(0, FW_IO_RESET, 0, 0);
	start(1, FW_IO_APPEND, 0, PAGE);
	start(2, FW_IO_FINISH, PAGE, 0);
	start(3, FW_IO_RESET, 0, 0);
	run_to_the_end();
	assert_int_equal(ended_at[0], 3000 * US);
	assert_int_equal(ended_at[1], 3700 * US + PAGE_TRANSFER);
	assert_int_equal(ended_at[2], ended_at[1]);
	assert_int_equal(ended_at[3], ended_at[1] + 3000 * US);
	assert_int_equal(flash.usage.block_erases, 2 + 1);
}

static void slower_media_decide_the_end_and_the_status(void **state)
{
	(void)state;
	media_is_slow = true;
	start(0, FW_IO_APPEND, 0, PAGE);
	run_to_the_end();
	assert_int_equal(ended_at[0], 0);
	now = 5000 * US;
	fw_io_done(held, -KVSSD_SC_MEDIA);
	run_to_the_end();
	assert_int_equal(ended_at[0], 5000 * US);
	assert_int_equal(statuses[0], -KVSSD_SC_MEDIA);
}

static void each_parameter_is_read_and_checked(void **state)
{
	static const char *const wrong[] = {
		"",
		"tlc",
		"mlc,",
		"mlc,ways",
		"mlc,ways=",
		"mlc,ways=0",
		"mlc,ways=65",
		"mlc,ways=1.5",
		"mlc,read_us=-1",
		"mlc,read_us=nan",
		"mlc,read_us=.",
		"mlc,page_size=3K",
		"mlc,channel_mb_s=0",
		"mlc,planes=2",
	};
	struct sim_nand timing;
	struct cause cause;

	(void)state;
	assert_int_equal(flash_parse("mlc,page_size=4K,block_pages=9,read_us=2.5,reads_first=0",
				     &timing, &cause),
			 0);
	assert_true(timing.page_size == 4096 && timing.block_pages == 9 && timing.read_ns == 2500);
	assert_true(!timing.reads_first && timing.program_ns == sim_nand_mlc.program_ns);
	for (size_t i = 0; i < ARRAY_SIZE(wrong); i++)
		if (!flash_parse(wrong[i], &timing, &cause))
			fail_msg("it takes \"%s\"", wrong[i]);
}

int main(void)
{
#define TEST(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)
	const struct CMUnitTest tests[] = {
		TEST(reads_take_their_die_and_share_the_channel),
		TEST(a_late_look_does_not_slow_the_model),
		TEST(a_zone_changes_in_order_and_only_what_was_written_is_erased),
		TEST(slower_media_decide_the_end_and_the_status),
		cmocka_unit_test(each_parameter_is_read_and_checked),
	};

	return cmocka_run_group_tests_name("flash", tests, NULL, NULL);
}
