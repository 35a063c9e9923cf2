// SPDX-License-Identifier: MIT
/* kvssd-qemu.elf: the board's library, with the doubles, serving the scenario. */
#include "qemu/bsp.h"
#include "scenario.h"
#include "zynq/memory_map.h"
#include "zynq/zynq.h"

#define QEMU_TIMER_HZ 100000000

static struct nand_shape shape;
static struct board *board;
static uint32_t checks;

static void check(bool ok, const char *what)
{
	xil_printf("%s %d - %s\n", ok ? "ok" : "not ok", ++checks, what);
	if (!ok)
		bsp_exit(false);
}

int scenario_send(const struct kvssd_command *command, void *data, uint32_t *result)
{
	static struct link_command sent;
	static uint32_t count;

	count++;
	sent = (struct link_command){
		.command = *command,
		.queue = 1,
		.data = data,
		.len = command->data_len,
		.page_offset = count * (command->opcode & 1 ? 1012 : 1008) % HOST_PAGE,
		.list_offset = count * 520 % HOST_PAGE,
	};
	link_submit(&sent);
	if (!driver_wait(board, &sent))
		return -1;
	*result = sent.result;
	return sent.status;
}

void scenario_print(const char *line)
{
	xil_printf("%s\n", line);
}

void scenario_cut_power_soon(void)
{
	flash_faults.cut_at = 90;
}

static void power_on(void)
{
	flash_power_cycle();
	link_power_on();
	board = zynq_start(&shape, QEMU_TIMER_HZ);
	check(driver_enable(board), "the controller comes ready, and makes its queues");
}

static bool identifies_itself(void)
{
	static uint8_t page[4096];
	static struct link_command identify = {
		.command = { .opcode = 0x06, .data_len = 1 },
		.data = page,
		.len = sizeof(page),
		.page_offset = 2048,
	};

	link_submit(&identify);
	return driver_wait(board, &identify) && !identify.status &&
	       memcmp(page + 24, KVSSD_MODEL " ", sizeof(KVSSD_MODEL)) == 0;
}

/* Against plain loops, for each alignment, overlap and short length. */
static bool moves_and_fills_bytes(uint32_t to, uint32_t from, uint32_t len)
{
	static uint8_t bytes[256];
	bool right = true;

	for (uint32_t i = 0; i < sizeof(bytes); i++)
		bytes[i] = (uint8_t)i;
	memmove(bytes + to, bytes + from, len);
	for (uint32_t i = 0; i < sizeof(bytes); i++)
		right &= bytes[i] == (i - to < len ? i - to + from : i);
	memset(bytes + to, 0x1fe, len);
	memcpy(bytes + 128 + from % 16, bytes + to, len);
	right &= !memcmp(bytes + 128 + from % 16, bytes + to, len);
	for (uint32_t i = 0; i < 128; i++)
		right &= bytes[i] == (i - to < len ? 0xfe : i);
	if (len)
		bytes[to + len - 1] = 1;
	return right && (!len || memcmp(bytes + to, bytes + 128 + from % 16, len) < 0);
}

static bool string_functions_work(void)
{
	for (uint32_t to = 0; to < 36; to += 5)
		for (uint32_t from = 0; from < 40; from++)
			for (uint32_t len = 0; len < 90; len++)
				if (!moves_and_fills_bytes(to, from, len))
					return false;
	return true;
}

static void fit_chips(struct nand_shape new_shape)
{
	bsp_free_all();
	shape = new_shape;
	flash_create(&shape, 1);
	cache_attach(AT(BUFFERS_START), sizeof(struct board_buffers), AT(MAILBOX_START));
}

static void run_scenario_on_the_full_array(void)
{
	fit_chips(nand_shape_of_board(NAND_CHANNELS_MAX));
	flash_plant_empty_tables();
	power_on();
	check(string_functions_work(), "memcpy, memmove, memset and memcmp are right");
	check(identifies_itself(), "Identify names the model");

	flash_faults.fail_program_at = 30;
	flash_faults.read_glitches_per_million = 10000;
	check(scenario_until_power_cut(), "tenants, puts, an index, a chunked find and a top-K");
	check(flash_counters.failures == 1, "a program failed, and the host did not notice");
	check(flash_is_off(), "the power went in the middle of a program");
	power_on();
	check(board->nand.recovered_zones, "start-up recovered the open zones");
	check(scenario_after_power_cut(), "all that was synced is there, and takes more");
	driver_shut_down(board);
	power_on();
	check(!board->nand.recovered_zones, "after a shutdown there is nothing to recover");
}

/* The scan and the self-test touch more of a full array than the doubles could hold. */
static void test_new_chips(void)
{
	struct nand_shape small = nand_shape_of_board(2);

	small.blocks = 96;
	small.pages = 8;
	small.map_blocks = 3;
	small.spare_blocks = 6;
	fit_chips(small);
	flash_block(1, 5)->factory_bad = true;
	power_on();
	check(map_wear(&board->nand.map, 1, 5) == WEAR_BAD, "the factory's mark is found");
	driver_shut_down(board);
	check(selftest_run(board), "the self-test passes");
}

static bool predicts_branches(void)
{
	uint32_t control;

	__asm__ volatile("mrc p15, 0, %0, c1, c0, 0" : "=r"(control));
	return control & 1U << 11;
}

__attribute__((noinline)) static _Noreturn void fail_an_assertion(void)
{
	__builtin_trap();
}

/* The last test ends here, and so does any fault before it. */
void qemu_halted(const char *cause, uint32_t address)
{
	xil_printf("halted by %s at 0x%x\n", cause, address);
	check(address == (uintptr_t)fail_an_assertion,
	      "only a failed assertion halts, and it names its address");
	bsp_exit(true);
}

void qemu_main(void)
{
	bsp_open_console();
	cache_image_end = IMAGE_START + IMAGE_SIZE;
	run_scenario_on_the_full_array();
	test_new_chips();
	check(predicts_branches(), "branch prediction is on");
	fail_an_assertion();
}
