// SPDX-License-Identifier: MIT
/*
 * usage: board-server SOCKET SIZE
 * The Cosmos+ firmware on its doubles, as a PCIe device for QEMU. The flash is in memory.
 * Each line of input works the power, and is answered by a line:
 *
 *	start	turns it on, and prints the device's NQN
 *	kill	cuts it, and tears the pages that were being programmed
 *	stop	unmounts first
 */
#include <poll.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <time.h>
#include <unistd.h>

#include "doubles/doubles.h"
#include "guest_link.h"
#include "size.h"
#include "vfio/vfio_user.h"

#define ARENA_SIZE (128U << 20)
#define OTHER_MEMORY (1ULL << 30)
#define BLOCK_PAGES 64U
#define DIES 4U
#define ZONES_MAX 8000U
#define POLLS_PER_LOOK 32
#define SLEEP_MS_MAX 50

static struct board board;
static struct board_config config;
static struct vfio_user server = { .fd = -1 };
static uint8_t *pool;
static size_t pool_size, pool_used;
static uint64_t board_ns, looked_at_ns;
static bool powered;

void double_fail(const char *rule)
{
	fprintf(stderr, "board: the firmware broke a rule: %s\n", rule);
	exit(EXIT_FAILURE);
}

void *double_alloc(size_t size)
{
	size_t at = ROUND_UP(pool_used, size < (1U << 20) ? CACHE_LINE : NAND_PAGE_SIZE);

	pool_used = at + size;
	RULE(pool_used <= pool_size, "the test has enough memory");
	return pool + at;
}

void double_raise_interrupt(void)
{
	board_interrupt();
}

static uint64_t advance_clock(uint64_t most_ns)
{
	struct timespec time;
	uint64_t now;

	clock_gettime(CLOCK_MONOTONIC, &time);
	now = (uint64_t)time.tv_sec * 1000 * NS_PER_MS + (uint64_t)time.tv_nsec;
	board_ns += MIN(now - looked_at_ns, most_ns);
	looked_at_ns = now;
	return board_ns;
}

/* The dies work only while this process runs, so time that it is denied must not time them out. */
uint64_t platform_now_ns(void)
{
	return advance_clock(NS_PER_MS / 10);
}

int platform_key(void)
{
	return -1;
}

void xil_printf(const char *format, ...)
{
	va_list arguments;

	va_start(arguments, format);
	vfprintf(stderr, format, arguments);
	va_end(arguments);
}

static void build_board(uint64_t size)
{
	uint64_t zones = size / ((uint64_t)DIES * BLOCK_PAGES * NAND_PAGE_SIZE);
	struct nand_shape shape = {
		.channels = 2,
		.ways = DIES / 2,
		.blocks = ROUND_UP((uint32_t)CLAMP(zones, FW_ZONES_MIN, ZONES_MAX) + 45, 2),
		.pages = BLOCK_PAGES,
		.map_blocks = 32,
		.spare_blocks = 12,
		.wear_gap = 100,
	};

	pool_size = (size_t)shape.blocks * DIES * BLOCK_PAGES * NAND_RAW_SIZE + OTHER_MEMORY;
	pool = mmap(NULL, pool_size, PROT_READ | PROT_WRITE,
		    MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
	RULE(pool != MAP_FAILED, "the test has enough memory");
	flash_create(&shape, 1);
	flash_plant_empty_tables();
	config = (struct board_config){
		.shape = shape,
		.mailbox = double_alloc(sizeof(struct nand_mailbox)),
		.buffers = double_alloc(sizeof(struct board_buffers)),
		.core = { .arena = double_alloc(ARENA_SIZE), .arena_size = ARENA_SIZE },
	};
	cache_attach(config.buffers, sizeof(struct board_buffers), config.mailbox);
}

static void power_on(void)
{
	static char nqn[FW_NQN_SIZE];

	if (!powered) {
		guest_link_power_on();
		board_start(&board, &config);
		RULE(board.fw, "the board mounts");
		fw_subsystem_nqn(board.fw, nqn);
	}
	powered = true;
	puts(nqn);
}

static void power_off(bool in_order)
{
	if (server.fd >= 0)
		vfio_user_detach(&server);
	if (powered && in_order) {
		do
			board_poll(&board);
		while (board.link != LINK_DISABLED);
		board_unmount(&board);
	}
	flash_power_cycle();
	powered = false;
	puts("off");
}

static void obey(void)
{
	char line[16];

	if (!fgets(line, sizeof(line), stdin))
		exit(EXIT_SUCCESS);
	if (!strcmp(line, "start\n"))
		power_on();
	else
		power_off(!strcmp(line, "stop\n"));
	fflush(stdout);
}

/* Returns how long it may sleep, in milliseconds. */
static int run_board(void)
{
	uint64_t steps = guest_link_steps, timer, now;
	enum link_state link = board.link;

	for (int i = 0; i < POLLS_PER_LOOK; i++)
		board_poll(&board);
	function_interrupt(&guest_link);
	if (steps != guest_link_steps || link != board.link || board.nand.pending ||
	    (board.fw && fw_run(board.fw)) || board.nand.pending || board.host.pcie.first_done)
		return 0;
	timer = board.fw ? fw_next_timer(board.fw) : FW_NEVER;
	now = platform_now_ns();
	return timer <= now ? 0 : (int)MIN((timer - now) / NS_PER_MS + 1, SLEEP_MS_MAX);
}

static void take_turn(int listener)
{
	int sleep_ms = powered ? run_board() : -1;
	struct pollfd events[] = {
		{ STDIN_FILENO, POLLIN, 0 },
		{ server.fd, vfio_user_is_sending(&server) ? POLLOUT : POLLIN, 0 },
		{ powered && server.fd < 0 ? listener : -1, POLLIN, 0 },
	};

	poll(events, ARRAY_SIZE(events), sleep_ms);
	advance_clock((uint64_t)MAX(sleep_ms, 0) * NS_PER_MS);
	if (events[1].revents && !vfio_user_serve(&server))
		vfio_user_detach(&server);
	if (events[2].revents)
		vfio_user_attach(&server, &guest_link, accept(listener, NULL, NULL));
	if (events[0].revents)
		obey();
}

int main(int argc, char **argv)
{
	struct cause cause;
	uint64_t size;
	int listener;

	if (argc != 3 || !parse_size(argv[2], &size)) {
		fprintf(stderr, "usage: board-server SOCKET SIZE\n");
		return 2;
	}
	listener = vfio_user_listen(argv[1], &cause);
	if (listener < 0) {
		fprintf(stderr, "board-server: %s: %s\n", argv[1], cause.text);
		return EXIT_FAILURE;
	}
	setvbuf(stdin, NULL, _IONBF, 0);
	build_board(size);
	for (;;)
		take_turn(listener);
}
