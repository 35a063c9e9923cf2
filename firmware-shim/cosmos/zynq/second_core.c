// SPDX-License-Identifier: MIT
/*
 * The second Cortex-A9. It takes the first one's page table and vectors, has no interrupts, and
 * runs what it finds in a mailbox. The snoop control unit keeps the two cores' caches coherent for
 * the image and the arena, which is all that a job touches.
 */
#include "zynq/memory_map.h"
#include "zynq/zynq.h"

#define READ_CP15(name, value) __asm__ volatile("mrc p15, 0, %0, " name : "=r"(value))

/* The entry reads this, in this order, before its caches are on. */
__attribute__((used, aligned(CACHE_LINE))) static struct {
	uint32_t auxiliary, page_table, domains, vectors, control, stack_end;
} second_core_boot;

static uint64_t stack[SECOND_STACK_SIZE / sizeof(uint64_t)];

/* The first core sets busy after the job, and the second clears it after the work. */
static struct {
	void (*work)(void *arg);
	void *arg;
	bool busy, is_up;
} mailbox;

extern const uint32_t second_core_entry[];

/*
 * After a reset its caches hold garbage. The data cache has 4 ways of 256 lines. A fault never
 * returns, so its modes may share the stack.
 */
__asm__(".pushsection .text\n.p2align 2\n.arm\n"
	"second_core_entry:\n"
	"	cpsid if\n"
	"	mov r0, #0\n"
	"	mcr p15, 0, r0, c7, c5, 0; mcr p15, 0, r0, c7, c5, 6; mcr p15, 0, r0, c8, c7, 0\n"
	"	mcr p15, 0, r0, c2, c0, 2\n"
	"1:	mcr p15, 0, r0, c7, c6, 2; adds r0, r0, #1 << 30; bcc 1b\n"
	"	add r0, r0, #32; cmp r0, #256 * 32; blo 1b\n"
	"	movw r0, #:lower16:second_core_boot; movt r0, #:upper16:second_core_boot\n"
	"	ldm r0, {r1-r6}\n"
	"	mcr p15, 0, r1, c1, c0, 1; mcr p15, 0, r2, c2, c0, 0\n"
	"	mcr p15, 0, r3, c3, c0, 0; mcr p15, 0, r4, c12, c0, 0\n"
	"	dsb; isb; mcr p15, 0, r5, c1, c0, 0; isb\n"
	"	cps #0x17; mov sp, r6; cps #0x1b; mov sp, r6; cps #0x1f; mov sp, r6\n"
	"	mov r0, #0xf << 20; mcr p15, 0, r0, c1, c0, 2; isb\n"
	"	mov r0, #1 << 30; vmsr fpexc, r0; mov r0, #0; vmsr fpscr, r0\n"
	"	b second_core_main\n"
	".popsection\n");

__attribute__((used)) static void second_core_main(void)
{
	__atomic_store_n(&mailbox.is_up, true, __ATOMIC_RELEASE);
	for (;;) {
		while (!platform_second_core_is_busy())
			__asm__ volatile("wfe");
		mailbox.work(mailbox.arg);
		__atomic_store_n(&mailbox.busy, false, __ATOMIC_RELEASE);
	}
}

uint32_t second_core_prepare(void)
{
	READ_CP15("c1, c0, 1", second_core_boot.auxiliary);
	READ_CP15("c2, c0, 0", second_core_boot.page_table);
	READ_CP15("c3, c0, 0", second_core_boot.domains);
	READ_CP15("c12, c0, 0", second_core_boot.vectors);
	READ_CP15("c1, c0, 0", second_core_boot.control);
	second_core_boot.stack_end = bus_address(stack + ARRAY_SIZE(stack));
	cache_hand_over(&second_core_boot, sizeof(second_core_boot));
	return bus_address(second_core_entry);
}

bool platform_has_second_core(void)
{
	return __atomic_load_n(&mailbox.is_up, __ATOMIC_ACQUIRE);
}

bool platform_second_core_is_busy(void)
{
	return __atomic_load_n(&mailbox.busy, __ATOMIC_ACQUIRE);
}

void platform_second_core_run(void (*work)(void *arg), void *arg)
{
	mailbox.work = work;
	mailbox.arg = arg;
	__atomic_store_n(&mailbox.busy, true, __ATOMIC_RELEASE);
	wake_other_core();
}
