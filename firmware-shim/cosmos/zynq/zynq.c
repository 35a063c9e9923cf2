// SPDX-License-Identifier: MIT
/* The Zynq-7000: page attributes, the global timer, UART 1 and the start of the second core. */
#include "zynq/memory_map.h"
#include "zynq/zynq.h"

#define SECTION_SIZE (1U << 20)
#define SECTION_CACHED 0x1c0eU /* normal memory: write-back, write-allocate */
#define SECTION_ORDERED 0x0c12U /* strongly ordered, and never executed */
#define SECTION_SHARED (1U << 16) /* coherent between the cores */
#define PREDICT_BRANCHES (1U << 11)
#define JOIN_COHERENCE 0x41U /* ACTLR's SMP and FW */

#define SNOOP_CONTROL 0xf8f00000U
#define SECOND_CORE_START 0xfffffff0U /* the boot ROM has it wait for an address here */
#define SECOND_CORE_WAIT_NS (10 * NS_PER_MS)

#define TIMER_LOW 0xf8f00200U
#define TIMER_HIGH 0xf8f00204U
#define TIMER_CONTROL 0xf8f00208U

#define UART_STATUS 0xe000102cU
#define UART_FIFO 0xe0001030U
#define UART_NOTHING_RECEIVED (1U << 1)

_Static_assert(sizeof(struct nand_mailbox) <= MAILBOX_SIZE, "the mailbox fits");
_Static_assert(sizeof(struct board_buffers) <= BUFFERS_SIZE, "the buffers fit");

static struct board board;
static uint32_t ns_per_tick; /* with 24 bits of fraction */

static void set_up_memory(void)
{
	uint32_t control;

	Xil_ICacheDisable();
	Xil_DCacheDisable();
	Xil_DisableMMU();
	REGISTER(SNOOP_CONTROL) |= 1;
	__asm__ volatile("mrc p15, 0, %0, c1, c0, 1" : "=r"(control));
	__asm__ volatile("mcr p15, 0, %0, c1, c0, 1; isb" : : "r"(control | JOIN_COHERENCE));
	for (uint32_t section = 0; section < 4096; section++) {
		uint32_t address = section * SECTION_SIZE;
		bool cached = address < DRAM_SIZE && address - MAILBOX_START >= MAILBOX_SIZE;
		bool shared = address < MAILBOX_START || address - ARENA_START < ARENA_SIZE;

		Xil_SetTlbAttributes(address, (cached ? SECTION_CACHED : SECTION_ORDERED) |
						      (shared ? SECTION_SHARED : 0));
	}
	Xil_EnableMMU();
	Xil_ICacheEnable();
	Xil_DCacheEnable();
	/* The BSP turns branch prediction off with the MMU, for an erratum, and leaves it off. */
	__asm__ volatile("mrc p15, 0, %0, c1, c0, 0" : "=r"(control));
	__asm__ volatile("mcr p15, 0, %0, c1, c0, 0; isb" : : "r"(control | PREDICT_BRANCHES));
}

uint64_t platform_now_ns(void)
{
	uint32_t high, low;

	do {
		high = REGISTER(TIMER_HIGH);
		low = REGISTER(TIMER_LOW);
	} while (high != REGISTER(TIMER_HIGH));
	return ((uint64_t)high * ns_per_tick << 8) + ((uint64_t)low * ns_per_tick >> 24);
}

int platform_key(void)
{
	return REGISTER(UART_STATUS) & UART_NOTHING_RECEIVED ? -1 :
							       (int)(REGISTER(UART_FIFO) & 0xff);
}

/* A debugger may hold it, so the board does not depend on its answer. */
static void start_second_core(void)
{
	uint64_t deadline = platform_now_ns() + SECOND_CORE_WAIT_NS;

	REGISTER(SECOND_CORE_START) = second_core_prepare();
	wake_other_core();
	while (!platform_has_second_core() && platform_now_ns() < deadline)
		;
	if (!platform_has_second_core())
		xil_printf("kvssd: the second core does not answer; going on without it\r\n");
}

struct board *zynq_start(const struct nand_shape *shape, uint32_t timer_hz)
{
	struct board_config config = {
		.shape = *shape,
		.mailbox = AT(MAILBOX_START),
		.buffers = AT(BUFFERS_START),
		.core = { .arena = AT(ARENA_START), .arena_size = ARENA_SIZE },
	};

	set_up_memory();
	ns_per_tick = (uint32_t)((1000 * NS_PER_MS << 24) / timer_hz);
	REGISTER(TIMER_CONTROL) = 1;
	zynq_set_up_exceptions();
	start_second_core();
	board_start(&board, &config);
	return &board;
}

void kvssd_main(const uint32_t *channels, uint32_t channel_count, uint32_t cpu_hz)
{
	struct nand_shape shape = nand_shape_of_board(MIN(channel_count, NAND_CHANNELS_MAX));

	for (uint32_t i = 0; i < shape.channels; i++)
		shape.registers[i] = AT(channels[i]);
	/* The global timer ticks at half the CPU's rate. */
	zynq_start(&shape, cpu_hz / 2);
	for (;;)
		board_poll(&board);
}
