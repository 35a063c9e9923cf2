// SPDX-License-Identifier: MIT
/*
 * usage: full-queue FUNCTION NSID
 * A driver in user space that lets a completion queue fill up, for a guest without an IOMMU.
 * FUNCTION is the folder in /sys of a kvssd that has no driver. It prints the value of each
 * synced put that was acknowledged, and leaves the controller reset with its queue full.
 */
#include <fcntl.h>
#include <linux/pci_regs.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "kvssd_nvme.h"

#define PAGE 4096UL
#define SQ_ENTRIES 64U
#define SMALL_CQ_ENTRIES 4U
#define PUTS 60U
#define VALUE_ROOM 32UL
#define PATIENCE_MS 60000

#define must(condition) ((condition) ? (void)0 : give_up(__LINE__, #condition))
#define await(condition)                                 \
	for (int waited = 0; !(condition); usleep(1000)) \
	must(waited++ < PATIENCE_MS)

/* In dwords. */
enum {
	CC = 0x14 / 4,
	CSTS = 0x1c / 4,
	AQA = 0x24 / 4,
	ASQ = 0x28 / 4,
	ACQ = 0x30 / 4,
	DOORBELLS = 0x1000 / 4,
};

struct pair {
	uint32_t id, cq_entries;
	struct kvssd_command *sq;
	volatile uint32_t (*cq)[4];
	uint32_t tail, reaped;
};

static volatile uint32_t *registers;

static __attribute__((noreturn)) void give_up(int line, const char *condition)
{
	fprintf(stderr, "full_queue.c:%d: not true: %s\n", line, condition);
	exit(EXIT_FAILURE);
}

static void *new_page(void)
{
	void *page = mmap(NULL, PAGE, PROT_READ | PROT_WRITE,
			  MAP_SHARED | MAP_ANONYMOUS | MAP_LOCKED | MAP_POPULATE, -1, 0);

	must(page != MAP_FAILED);
	return page;
}

static uint64_t bus_address(const volatile void *pointer)
{
	int fd = open("/proc/self/pagemap", O_RDONLY);
	uintptr_t at = (uintptr_t)pointer;
	uint64_t entry;

	must(pread(fd, &entry, sizeof(entry), (off_t)(at / PAGE * sizeof(entry))) > 0);
	close(fd);
	return (entry & ((1ULL << 55) - 1)) * PAGE + at % PAGE;
}

static void open_function(const char *folder)
{
	uint16_t command = PCI_COMMAND_MEMORY | PCI_COMMAND_MASTER;
	int config, bar;

	must(!chdir(folder));
	config = open("config", O_WRONLY);
	must(pwrite(config, &command, sizeof(command), PCI_COMMAND) > 0);
	bar = open("resource0", O_RDWR);
	registers = mmap(NULL, 2 * PAGE, PROT_READ | PROT_WRITE, MAP_SHARED, bar, 0);
	must(registers != MAP_FAILED);
}

static void set_enabled(bool enabled)
{
	registers[CC] = 6 << 16 | 4 << 20 | enabled;
	await(registers[CSTS] == enabled);
}

static void write_address(uint32_t place, const volatile void *pointer)
{
	registers[place] = (uint32_t)bus_address(pointer);
	registers[place + 1] = (uint32_t)(bus_address(pointer) >> 32);
}

static void submit(struct pair *pair, const struct kvssd_command *command)
{
	pair->sq[pair->tail] = *command;
	pair->tail = (pair->tail + 1) % SQ_ENTRIES;
	__sync_synchronize();
	registers[DOORBELLS + 2 * pair->id] = pair->tail;
}

/* Whether the device has written the nth completion since the queue was made. */
static bool is_posted(const struct pair *pair, uint32_t nth)
{
	return (pair->cq[nth % pair->cq_entries][3] >> 16 & 1) != nth / pair->cq_entries % 2;
}

/* Returns the id of a command that has succeeded. */
static uint16_t reap(struct pair *pair)
{
	uint32_t last_dword;

	await(is_posted(pair, pair->reaped));
	last_dword = pair->cq[pair->reaped++ % pair->cq_entries][3];
	registers[DOORBELLS + 2 * pair->id + 1] = pair->reaped % pair->cq_entries;
	must(!(last_dword >> 17));
	return (uint16_t)last_dword;
}

static void administer(struct pair *admin, uint8_t opcode, const volatile void *pointer,
		       uint32_t dword10, uint32_t dword11)
{
	struct kvssd_command command = { .opcode = opcode,
					 .data_pointer = { bus_address(pointer) },
					 .data_len = dword10 };

	memcpy((char *)&command + 11 * sizeof(uint32_t), &dword11, sizeof(dword11));
	submit(admin, &command);
	reap(admin);
}

/* A queue is full with one entry unused. The admin queue must go on working meanwhile. */
static void overfill(struct pair *admin, struct pair *io, uint32_t nsid, char *values, char round)
{
	for (uint16_t id = 0; id < PUTS; id++) {
		char *value = values + id * VALUE_ROOM;
		struct kvssd_command put = {
			.opcode = KVSSD_CMD_PUT,
			.command_id = id,
			.nsid = nsid,
			.key0 = { (uint8_t)round, (uint8_t)(id + 'A') },
			.key_len = 2,
			.flags = KVSSD_SYNC,
			.data_pointer = { bus_address(value) },
			.data_len = (uint32_t)snprintf(value, VALUE_ROOM, "value-%c-%u", round, id),
		};

		submit(io, &put);
	}
	await(is_posted(io, io->reaped + SMALL_CQ_ENTRIES - 2));
	usleep(300000);
	administer(admin, 0x06, new_page(), 1, 0); /* Identify */
	must(!is_posted(io, io->reaped + SMALL_CQ_ENTRIES - 1));
}

int main(int argc, char **argv)
{
	struct pair admin = { 0, SQ_ENTRIES, new_page(), new_page(), 0, 0 };
	struct pair io = { 1, SMALL_CQ_ENTRIES, new_page(), new_page(), 0, 0 };
	bool answered[PUTS] = { false };
	char *values = new_page();
	uint32_t nsid;

	must(argc == 3);
	nsid = (uint32_t)strtoul(argv[2], NULL, 10);
	open_function(argv[1]);
	set_enabled(false);
	registers[AQA] = (SQ_ENTRIES - 1) * 0x10001;
	write_address(ASQ, admin.sq);
	write_address(ACQ, admin.cq);
	set_enabled(true);
	administer(&admin, 0x05, io.cq, (SMALL_CQ_ENTRIES - 1) << 16 | 1, 1); /* Create CQ */
	administer(&admin, 0x01, io.sq, (SQ_ENTRIES - 1) << 16 | 1, 1 << 16 | 1); /* Create SQ */

	overfill(&admin, &io, nsid, values, 'a');
	for (uint32_t i = 0; i < PUTS; i++) {
		uint16_t id = reap(&io);

		must(id < PUTS && !answered[id]);
		answered[id] = true;
		puts(values + id * VALUE_ROOM);
	}
	overfill(&admin, &io, nsid, values, 'b');
	set_enabled(false);
	return 0;
}
