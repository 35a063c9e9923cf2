// SPDX-License-Identifier: MIT
/* The NAND layer alone, a case for each thing that it promises. */
#include "zone_io.h"

#define ZONES 48
#define PAGES 8
#define DIES 4
#define ZONE_PAGES (DIES * PAGES)

static int blank_flash(void **state)
{
	(void)state;
	testbed_create(testbed_small_shape(ZONES, PAGES), 1);
	return 0;
}

static int started_flash(void **state)
{
	blank_flash(state);
	return testbed_start_nand();
}

static struct flash_block *block_of(uint32_t zone, uint32_t die)
{
	return flash_block(die, testbed.nand->map.zone[zone].block[die]);
}

static void settle(void)
{
	for (int i = 0; i < 4; i++)
		nand_poll(testbed.nand);
}

static uint32_t bad_blocks(void)
{
	uint32_t count = 0;

	for (uint32_t i = 0; i < testbed.nand->array.dies * testbed.config.shape.blocks; i++)
		count += testbed.nand->map.wear[i] == WEAR_BAD;
	return count;
}

static void expect_refusal(int status)
{
	uint64_t writes = flash_counters.programs + flash_counters.erases;

	assert_int_equal(testbed_start_nand(), -status);
	assert_int_equal(flash_counters.programs + flash_counters.erases, writes);
}

static uint32_t turns;

static void take_turn(void *turn)
{
	*(uint32_t *)turn = ++turns;
}

static void a_flush_is_computed_before_the_jobs_of_queries(void **state)
{
	(void)state;
	for (uint32_t cores = 1; cores <= 2; cores++) {
		struct fw_port *port = &testbed.nand->port;
		struct test_io ios[3];
		uint32_t turn_of[3];

		second_core_is_missing = cores == 1;
		assert_int_equal(testbed_start_nand(), 0);
		assert_int_equal(port->helpers, cores - 1);
		turns = 0;
		for (uint32_t i = 0; i < 3; i++) {
			ios[i].io = (struct fw_io){ .op = FW_IO_COMPUTE,
						    .len = i < 2,
						    .buf = &turn_of[i],
						    .work = take_turn,
						    .done = test_io_done };
			ios[i].status = port->submit(port, &ios[i].io);
		}
		while (testbed.nand->pending)
			port->wait(port, FW_NEVER);
		for (uint32_t i = 0; i < 3; i++) {
			assert_int_equal(ios[i].status, 0);
			assert_int_equal(turn_of[i], (i + 1) % 3 + 1);
		}
	}
}

static void any_range_reads_back(void **state)
{
	static uint8_t want[5 * NAND_PAGE_SIZE], got[sizeof(want) + 2];
	uint64_t rng = 7;

	(void)state;
	assert_int_equal(append(3, 0, 4, 9), 0);
	fill_pages(want, 3, 0, 4, 9);
	for (int i = 0; i < 200; i++) {
		uint32_t offset = random_below(&rng, sizeof(want));
		uint32_t len = random_between(&rng, 1, sizeof(want) - offset);

		memset(got, 0xaa, sizeof(got));
		assert_int_equal(run_io(FW_IO_READ, 3, offset, len, got + 1), 0);
		assert_memory_equal(got + 1, want + offset, len);
		assert_true(got[0] == 0xaa && got[len + 1] == 0xaa);
	}
}

static void wrong_requests_are_refused(void **state)
{
	static uint8_t page[NAND_PAGE_SIZE];

	(void)state;
	assert_int_equal(append(0, 1, 1, 0), -KVSSD_SC_INVALID);
	assert_int_equal(append(ZONES, 0, 1, 0), -KVSSD_SC_INVALID);
	assert_int_equal(append(0, 0, ZONE_PAGES + 1, 0), -KVSSD_SC_INVALID);
	assert_int_equal(run_io(FW_IO_APPEND, 0, 0, 4096, page), -KVSSD_SC_INVALID);
	assert_int_equal(run_io(FW_IO_READ, 0, UINT32_MAX, 2, page), -KVSSD_SC_INVALID);
	assert_int_equal(append(0, 0, 1, 0), 0);
	assert_int_equal(run_io(FW_IO_FINISH, 0, NAND_PAGE_SIZE, 0, NULL), 0);
	assert_int_equal(append(0, 1, 1, 0), -KVSSD_SC_INVALID);
}

static void states_survive_power_loss(void **state)
{
	(void)state;
	for (uint32_t zone = 0; zone < 5; zone++)
		assert_int_equal(append(zone, 0, zone == 4 ? ZONE_PAGES : 6, 1), 0);
	assert_int_equal(run_io(FW_IO_PAUSE, 1, 6 * NAND_PAGE_SIZE, 0, NULL), 0);
	assert_int_equal(run_io(FW_IO_FINISH, 2, 6 * NAND_PAGE_SIZE, 0, NULL), 0);
	assert_int_equal(run_io(FW_IO_RESET, 3, 0, 0, NULL), 0);
	assert_int_equal(run_io(FW_IO_FINISH, 5, 0, 0, NULL), 0);
	assert_int_equal(testbed_start_nand(), 0);
	assert_int_equal(testbed.nand->recovered_zones, 1);
	assert_int_equal(written_pages(0), 6);
	assert_int_equal(written_pages(1), 6);
	assert_int_equal(written_pages(2), ZONE_PAGES);
	assert_int_equal(written_pages(3), 0);
	assert_int_equal(written_pages(4), ZONE_PAGES);
	assert_int_equal(written_pages(5), ZONE_PAGES);
	for (uint32_t zone = 0; zone < 2; zone++) {
		assert_int_equal(append(zone, 6, 3, 1), 0);
		expect_pages(zone, 0, 9, 1);
	}
	expect_pages(2, 0, 6, 1);
	assert_int_equal(nand_stop(testbed.nand), 0);
	assert_int_equal(testbed_start_nand(), 0);
	assert_int_equal(testbed.nand->recovered_zones, 0);
	expect_pages(0, 0, 9, 1);
}

static void factory_bad_blocks_are_never_touched(void **state)
{
	/* The double fails the test if one is programmed or erased. */
	static const uint32_t bad[] = { 1, 2, 8, 9, 10, 11, 40, 67 };

	(void)state;
	for (size_t i = 0; i < ARRAY_SIZE(bad); i++)
		flash_block(2, bad[i])->factory_bad = true;
	for (int round = 0; round < 2; round++) {
		assert_int_equal(testbed_start_nand(), 0);
		assert_int_equal(bad_blocks(), ARRAY_SIZE(bad));
		/* No erased row was put through the ECC, whose verdict on it is unknown. */
		assert_int_equal(testbed.nand->array.counters.read_failures, 0);
		assert_int_equal(nand_wipe(testbed.nand), 0);
		for (uint32_t zone = 0; zone < ZONES; zone++)
			assert_int_equal(append(zone, 0, ZONE_PAGES, 2), 0);
	}
}

static void too_many_bad_blocks_are_reported(void **state)
{
	(void)state;
	for (uint32_t block = 20; block < 32; block++)
		flash_block(1, block)->factory_bad = true;
	expect_refusal(KVSSD_SC_NO_SPACE);
}

static void the_vendors_data_is_kept_and_its_table_used(void **state)
{
	uint8_t table[ZONES + 20] = { [30] = 1 };

	(void)state;
	for (uint32_t die = 0; die < DIES; die++) {
		if (die) /* on die 0, data must be told from marks without a table */
			flash_plant(die, 0, 1, table, sizeof(table));
		for (uint32_t block = 1; block < 25; block++)
			flash_plant(die, block, 0, "ext4", 4);
	}
	expect_refusal(KVSSD_SC_FOREIGN);
	assert_int_equal(nand_wipe(testbed.nand), 0);
	assert_int_equal(testbed_start_nand(), 0);
	assert_int_equal(bad_blocks(), DIES - 1);
	assert_int_equal(map_wear(&testbed.nand->map, 1, 30), WEAR_BAD);
}

static void garble_blocks(uint32_t first, uint32_t last)
{
	for (uint32_t die = 0; die < DIES; die++)
		for (uint32_t block = first; block <= last; block++)
			for (uint32_t page = 0; page < PAGES; page++)
				if (flash_block(die, block)->cells[page])
					flash_block(die, block)->cells[page] = CELLS_GARBLED;
}

static void an_unreadable_map_is_not_taken_for_blank(void **state)
{
	(void)state;
	assert_int_equal(append(0, 0, 4, 3), 0);
	garble_blocks(1, testbed.config.shape.map_blocks);
	expect_refusal(KVSSD_SC_DAMAGED);
	garble_blocks(0, testbed.config.shape.blocks - 1);
	expect_refusal(KVSSD_SC_DAMAGED);
}

static void another_shape_is_refused(void **state)
{
	(void)state;
	testbed.config.shape.spare_blocks -= 2;
	expect_refusal(KVSSD_SC_NEWER);
}

static void one_copy_of_the_map_is_enough(void **state)
{
	for (uint32_t die = 0; die < DIES; die++) {
		started_flash(state);
		for (uint32_t zone = 0; zone < 11; zone++)
			assert_int_equal(append(zone, 0, ZONE_PAGES, 4), 0);
		for (uint32_t block = 1; block <= testbed.config.shape.map_blocks; block++)
			memset(flash_block(die, block)->cells, CELLS_GARBLED, PAGES);
		assert_int_equal(testbed_start_nand(), 0);
		for (uint32_t zone = 0; zone < 11; zone++)
			expect_pages(zone, 0, ZONE_PAGES, 4);
	}
}

/* The least worn blocks are the first choice, and here they hold most of the map. */
static void the_log_keeps_the_blocks_that_it_needs(void **state)
{
	(void)state;
	testbed.config.shape.map_slice = 256;
	assert_int_equal(testbed_start_nand(), 0);
	for (uint32_t die = 0; die < DIES; die++)
		for (uint32_t block = 2; block <= testbed.config.shape.map_blocks; block++)
			testbed.nand->map.wear[die * testbed.config.shape.blocks + block] = 1000;
	for (uint32_t zone = 0; zone < ZONES; zone++)
		assert_int_equal(append(zone, 0, ZONE_PAGES, 4), 0);
	assert_int_equal(testbed_start_nand(), 0);
	expect_pages(0, 0, ZONE_PAGES, 4);
}

static void find_last_map_page(uint8_t *cells[MAP_COPIES])
{
	for (int copy = 0; copy < MAP_COPIES; copy++) {
		const struct map_head *head = &testbed.nand->map.head[copy];

		cells[copy] = &flash_block(head->die, head->block)->cells[head->page - 1];
	}
}

/* A reset was torn and did not count. Later its page can be read, and its successor cannot. */
static void a_torn_change_never_comes_back(void **state)
{
	uint8_t *torn[MAP_COPIES], *successor[MAP_COPIES];

	(void)state;
	assert_int_equal(append(0, 0, ZONE_PAGES, 4), 0);
	assert_int_equal(testbed_start_nand(), 0);
	assert_int_equal(run_io(FW_IO_RESET, 0, 0, 0, NULL), 0);
	find_last_map_page(torn);
	*torn[0] = *torn[1] = CELLS_GARBLED;
	assert_int_equal(testbed_start_nand(), 0);
	assert_int_equal(run_io(FW_IO_FINISH, 1, 0, 0, NULL), 0);
	find_last_map_page(successor);
	assert_int_equal(run_io(FW_IO_FINISH, 2, 0, 0, NULL), 0);
	expect_pages(0, 0, ZONE_PAGES, 4);
	*torn[0] = *torn[1] = CELLS_GOOD;
	*successor[0] = *successor[1] = CELLS_GARBLED;
	expect_refusal(KVSSD_SC_DAMAGED);
}

static void each_failed_program_or_erase_is_hidden(void **state)
{
	for (uint32_t nth = 1; nth <= 46; nth++) {
		started_flash(state);
		if (nth <= 4)
			flash_faults.fail_erase_at = nth;
		else
			flash_faults.fail_program_at = nth - 4;
		assert_int_equal(append(0, 0, 13, 5), 0);
		assert_int_equal(append(0, 13, ZONE_PAGES - 13, 5), 0);
		assert_int_equal(append(1, 0, 8, 5), 0);
		assert_int_equal(nand_stop(testbed.nand), 0);
		assert_int_equal(flash_counters.failures, 1);
		assert_int_equal(testbed_start_nand(), 0);
		assert_int_equal(bad_blocks(), 1);
		expect_pages(0, 0, ZONE_PAGES, 5);
		expect_pages(1, 0, 8, 5);
	}
}

static void a_worn_out_die_stops_writes_but_not_reads(void **state)
{
	(void)state;
	assert_int_equal(append(0, 0, 10, 6), 0);
	for (uint32_t block = map_first_data_block(&testbed.nand->map); block < ZONES + 20; block++)
		flash_block(3, block)->worn_out = true;
	assert_int_equal(append(0, 10, 8, 6), -KVSSD_SC_MEDIA);
	assert_int_equal(run_io(FW_IO_FLUSH, 0, 0, 0, NULL), -KVSSD_SC_MEDIA);
	expect_pages(0, 0, 10, 6);
	assert_int_equal(testbed_start_nand(), 0);
	assert_int_equal(written_pages(0), ZONE_PAGES);
	expect_pages(0, 0, 10, 6);
}

static void weak_and_flaky_pages_are_rewritten(void **state)
{
	struct flash_block *weak, *flaky;

	(void)state;
	assert_int_equal(append(0, 0, 20, 7), 0);
	weak = block_of(0, 1);
	flaky = block_of(0, 2);
	weak->cells[2] = CELLS_WEAK;
	flaky->cells[0] = CELLS_FLAKY;
	expect_pages(0, 0, 20, 7);
	settle();
	assert_true(testbed.nand->array.counters.read_retries >= 3);
	assert_int_equal(testbed.nand->moved_blocks, 2);
	assert_true(block_of(0, 1) != weak && block_of(0, 2) != flaky);
	assert_int_equal(append(0, 20, 12, 7), 0);
	expect_pages(0, 0, ZONE_PAGES, 7);
}

static void a_lost_page_stays_an_error_and_ends_nothing(void **state)
{
	static uint8_t page[NAND_PAGE_SIZE];

	(void)state;
	assert_int_equal(append(0, 0, 7, 8), 0);
	assert_int_equal(append(0, 7, 1, 8), 0);
	block_of(0, 1)->cells[1] = CELLS_GARBLED; /* page 5, the last on its die */
	for (int round = 0; round < 2; round++) {
		assert_int_equal(written_pages(0), 8);
		assert_int_equal(run_io(FW_IO_READ, 0, 5 * NAND_PAGE_SIZE, 1, page),
				 -KVSSD_SC_DAMAGED);
		expect_pages(0, 0, 5, 8);
		expect_pages(0, 6, 2, 8);
		assert_int_equal(testbed_start_nand(), 0);
	}
}

static void a_silent_die_fails_its_io_and_spoils_no_block(void **state)
{
	static uint8_t page[NAND_PAGE_SIZE];

	(void)state;
	assert_int_equal(append(0, 0, 8, 9), 0);
	flash_faults.silent_dies = DIE_BIT(2);
	assert_int_equal(run_io(FW_IO_READ, 0, 2 * NAND_PAGE_SIZE, 1, page), -KVSSD_SC_MEDIA);
	expect_pages(0, 0, 2, 9);
	assert_int_equal(append(1, 0, 4, 9), -KVSSD_SC_MEDIA);
	expect_refusal(KVSSD_SC_MEDIA);
	flash_faults.silent_dies = 0;
	assert_int_equal(testbed_start_nand(), 0);
	assert_int_equal(bad_blocks(), 0);
	expect_pages(0, 0, 8, 9);
}

/* The core may compute for seconds between two polls. */
static void a_slow_die_is_not_blamed_for_the_cpus_absence(void **state)
{
	static uint8_t page[NAND_PAGE_SIZE];
	struct test_io read;

	(void)state;
	assert_int_equal(append(0, 0, 8, 9), 0);
	flash_faults.silent_dies = DIE_BIT(2);
	start_io(&read, FW_IO_READ, 0, 2 * NAND_PAGE_SIZE, 1, page);
	for (int polls = 0; polls < 5000; polls++)
		nand_poll(testbed.nand);
	flash_faults.silent_dies = 0;
	while (read.status == FW_IO_PENDING) {
		testbed_sleep_until(testbed_now() + 3000 * NS_PER_MS);
		nand_poll(testbed.nand);
	}
	assert_int_equal(read.status, 0);
	assert_int_equal(testbed.nand->array.dead, 0);
}

/* Four zones take every write, as the core's roots might, and the rest never change. */
static void wear_is_levelled(void **state)
{
	uint32_t least = UINT32_MAX, most = 0;

	(void)state;
	for (uint32_t zone = 4; zone < ZONES; zone++)
		assert_int_equal(append(zone, 0, ZONE_PAGES, 10), 0);
	for (uint32_t round = 0; round < 2000; round++) {
		assert_int_equal(run_io(FW_IO_RESET, round % 4, 0, 0, NULL), 0);
		assert_int_equal(append(round % 4, 0, DIES, round), 0);
		if (round % 500 == 499)
			assert_int_equal(testbed_start_nand(), 0);
	}
	for (uint32_t die = 0; die < DIES; die++) {
		for (uint32_t block = map_first_data_block(&testbed.nand->map); block < ZONES + 20;
		     block++) {
			least = MIN(least, flash_block(die, block)->erases);
			most = MAX(most, flash_block(die, block)->erases);
			assert_int_equal(map_wear(&testbed.nand->map, die, block),
					 flash_block(die, block)->erases);
		}
	}
	print_message("# erases of a block: %u to %u\n", least, most);
	assert_in_range(most - least, 0, 3 * testbed.config.shape.wear_gap);
	for (uint32_t zone = 4; zone < ZONES; zone++)
		expect_pages(zone, 0, ZONE_PAGES, 10);
}

static void a_barely_used_zone_erases_few_blocks(void **state)
{
	uint64_t erases = 0;

	(void)state;
	for (uint32_t round = 0; round < 20; round++) {
		assert_int_equal(append(0, 0, 1, round), 0);
		assert_int_equal(run_io(FW_IO_RESET, 0, 0, 0, NULL), 0);
	}
	for (uint32_t block = map_first_data_block(&testbed.nand->map); block < ZONES + 20; block++)
		erases += flash_block(3, block)->erases;
	assert_int_equal(erases, 1);
}

/* All 64 dies of 8,368 blocks. */
static void the_real_board_starts_in_bounded_time_and_keeps_dies_busy(void **state)
{
	uint64_t reads;

	(void)state;
	testbed_create(nand_shape_of_board(8), 1);
	flash_plant_empty_tables();
	assert_int_equal(testbed_start_nand(), 0);
	assert_int_equal(testbed.nand->port.geometry.zone_count, 8000);
	assert_int_equal(testbed.nand->port.geometry.zone_size, 128 << 20);
	assert_int_equal(append(7999, 0, 64, 11), 0);
	flash_counters.polls = flash_counters.busy_dies = 0;
	assert_int_equal(append(7999, 64, NAND_JOBS + 100, 11), 0);
	print_message("# dies at work during an append: %.1f of 64\n",
		      8.0 * (double)flash_counters.busy_dies / (double)flash_counters.polls);
	assert_true(flash_counters.busy_dies > 5 * flash_counters.polls);
	assert_int_equal(nand_stop(testbed.nand), 0);

	for (uint32_t zone = 0; zone < 200; zone++)
		assert_int_equal(run_io(FW_IO_FINISH, zone, 0, 0, NULL), 0);
	reads = flash_counters.reads;
	assert_int_equal(testbed_start_nand(), 0);
	reads = flash_counters.reads - reads;
	print_message("# reads at start-up: %lu, for a map of %u pages\n", (unsigned long)reads,
		      testbed.nand->map.slices);
	assert_in_range(reads, 1, 4000);
	assert_int_equal(written_pages(199), 8192);
	expect_pages(7999, 0, NAND_JOBS + 164, 11);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test_setup(any_range_reads_back, started_flash),
		cmocka_unit_test_setup(a_flush_is_computed_before_the_jobs_of_queries,
				       started_flash),
		cmocka_unit_test_setup(wrong_requests_are_refused, started_flash),
		cmocka_unit_test_setup(states_survive_power_loss, started_flash),
		cmocka_unit_test_setup(factory_bad_blocks_are_never_touched, blank_flash),
		cmocka_unit_test_setup(too_many_bad_blocks_are_reported, blank_flash),
		cmocka_unit_test_setup(the_vendors_data_is_kept_and_its_table_used, blank_flash),
		cmocka_unit_test_setup(an_unreadable_map_is_not_taken_for_blank, started_flash),
		cmocka_unit_test_setup(another_shape_is_refused, started_flash),
		cmocka_unit_test(one_copy_of_the_map_is_enough),
		cmocka_unit_test_setup(the_log_keeps_the_blocks_that_it_needs, blank_flash),
		cmocka_unit_test_setup(a_torn_change_never_comes_back, started_flash),
		cmocka_unit_test(each_failed_program_or_erase_is_hidden),
		cmocka_unit_test_setup(a_worn_out_die_stops_writes_but_not_reads, started_flash),
		cmocka_unit_test_setup(weak_and_flaky_pages_are_rewritten, started_flash),
		cmocka_unit_test_setup(a_lost_page_stays_an_error_and_ends_nothing, started_flash),
		cmocka_unit_test_setup(a_silent_die_fails_its_io_and_spoils_no_block,
				       started_flash),
		cmocka_unit_test_setup(a_slow_die_is_not_blamed_for_the_cpus_absence,
				       started_flash),
		cmocka_unit_test_setup(wear_is_levelled, started_flash),
		cmocka_unit_test_setup(a_barely_used_zone_erases_few_blocks, started_flash),
		cmocka_unit_test(the_real_board_starts_in_bounded_time_and_keeps_dies_busy),
	};

	return cmocka_run_group_tests_name("cosmos_nand", tests, NULL, NULL);
}
