// SPDX-License-Identifier: MIT
/*
 * Starts the second core with the board's own code, and gives it jobs. QEMU's Zynq has one core
 * before release 9.1, so this runs on its vexpress-a9. The exit status is the result.
 */
#include "zynq/zynq.h"

#define JOBS 200U
#define SECTION_SHARED 0x11c0eU
#define MMU_AND_CACHES 0x1005U

struct job {
	double number;
	uint32_t core, control;
};

__attribute__((used)) static volatile uint32_t release;
__attribute__((used)) static uint64_t first_stack[512];
static uint32_t page_table[4096] __attribute__((aligned(16384)));

/* Both cores start here. The second waits for an address, as it does in the Zynq's boot ROM. */
__asm__(".pushsection .text\n.arm\n.global _start\n"
	"_start:	mrc p15, 0, r0, c0, c0, 5; tst r0, #3; bne 1f\n"
	"	mov r0, #0xf << 20; mcr p15, 0, r0, c1, c0, 2; isb\n"
	"	mov r0, #1 << 30; vmsr fpexc, r0\n"
	"	ldr sp, =first_stack + 4096; b first_core_main\n"
	"1:	wfe; ldr r0, =release; ldr r0, [r0]; cmp r0, #0; beq 1b; bx r0\n"
	".ltorg\n.popsection\n");

/* QEMU has no caches. */
void Xil_L1DCacheFlushRange(uint32_t address, uint32_t len)
{
	(void)address;
	(void)len;
}

void Xil_L2CacheFlushRange(uint32_t address, uint32_t len)
{
	(void)address;
	(void)len;
}

static void turn_mmu_on(void)
{
	uint32_t control;

	for (uint32_t i = 0; i < ARRAY_SIZE(page_table); i++)
		page_table[i] = i << 20 | SECTION_SHARED;
	__asm__ volatile("mcr p15, 0, %1, c2, c0, 0; mcr p15, 0, %2, c3, c0, 0;"
			 "mrc p15, 0, %0, c1, c0, 0"
			 : "=r"(control)
			 : "r"(page_table), "r"(0x55555555)
			 : "memory");
	__asm__ volatile("dsb; mcr p15, 0, %0, c1, c0, 0; isb" : : "r"(control | MMU_AND_CACHES));
}

static void work(void *arg)
{
	struct job *job = arg;

	job->number /= 4;
	__asm__ volatile("mrc p15, 0, %0, c0, c0, 5; mrc p15, 0, %1, c1, c0, 0"
			 : "=r"(job->core), "=r"(job->control));
}

__attribute__((used)) static void first_core_main(void)
{
	bool passed = !platform_has_second_core();

	turn_mmu_on();
	release = second_core_prepare();
	wake_other_core();
	while (!platform_has_second_core())
		__asm__ volatile("yield");
	for (uint32_t i = 0; i < JOBS; i++) {
		struct job job = { 4.0 * i, 0, 0 };

		platform_second_core_run(work, &job);
		while (platform_second_core_is_busy())
			__asm__ volatile("yield");
		passed &= job.number == i && (job.core & 3) == 1 &&
			  (job.control & MMU_AND_CACHES) == MMU_AND_CACHES;
	}
	__asm__ volatile("mov r1, %0; mov r0, #0x18; svc 0x123456"
			 :
			 : "r"(passed ? 0x20026 : 0x20023)
			 : "r0", "r1", "memory");
}
