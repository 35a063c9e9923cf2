// SPDX-License-Identifier: MIT
#include "sched/context.h"

/*
 * A switch returns on another stack, which a shadow stack takes for an attack. The linker
 * turns shadow stacks off for a program if one object does not claim to support them, and
 * build.mk makes this that object.
 */
#if (defined(__CET__) && __CET__ & 2) || defined(__ARM_FEATURE_GCS_DEFAULT)
#error "compile this file without support for shadow stacks"
#endif

#define FUNCTION(name, body)                                                                \
	__asm__(".pushsection .text\n.p2align 4\n.globl " #name "\n.hidden " #name "\n"     \
		".type " #name ", %function\n" #name ":\n" body ".size " #name ", .-" #name \
		"\n.popsection\n")

void context_enter(void);

/* FRAME counts the words that a switch saves; the others are places among them. */
#if defined(__x86_64__)
enum {
	FRAME = 7,
	ARGUMENT = 3,
	ENTRY = 4,
	RETURN = 6
};

FUNCTION(context_switch, "push %rbp; push %rbx; push %r12; push %r13; push %r14; push %r15\n"
			 "mov %rsp, (%rdi); mov %rsi, %rsp\n"
			 "pop %r15; pop %r14; pop %r13; pop %r12; pop %rbx; pop %rbp\n"
			 "ret\n");
FUNCTION(context_enter, "mov %r12, %rdi; call *%rbx; ud2\n");
#elif defined(__aarch64__)
enum {
	FRAME = 20,
	ARGUMENT = 0,
	ENTRY = 1,
	RETURN = 11
};

#define PAIRS(op)                                                                           \
	op " x19, x20, [sp]\n" op " x21, x22, [sp, 16]\n" op " x23, x24, [sp, 32]\n" op     \
	   " x25, x26, [sp, 48]\n" op " x27, x28, [sp, 64]\n" op " x29, x30, [sp, 80]\n" op \
	   " d8, d9, [sp, 96]\n" op " d10, d11, [sp, 112]\n" op " d12, d13, [sp, 128]\n" op \
	   " d14, d15, [sp, 144]\n"
#define SAVE "sub sp, sp, 160\n" PAIRS("stp")
#define RESTORE PAIRS("ldp") "add sp, sp, 160\n"

FUNCTION(context_switch, SAVE "mov x2, sp; str x2, [x0]; mov sp, x1\n" RESTORE "ret\n");
FUNCTION(context_enter, "mov x0, x19; blr x20; brk 0\n");
#elif defined(__arm__) && defined(__ARM_FP)
enum {
	FRAME = 26,
	ARGUMENT = 16,
	ENTRY = 17,
	RETURN = 25
};

FUNCTION(context_switch, "push {r4-r12, lr}; vpush {d8-d15}\n"
			 "mov r2, sp; str r2, [r0]; mov sp, r1\n"
			 "vpop {d8-d15}; pop {r4-r12, pc}\n");
FUNCTION(context_enter, "mov r0, r4; blx r5; udf #0\n");
#else
#error "the firmware runs on x86-64, AArch64 and ARMv7 with floating point"
#endif

void *context_create(void *stack_end, void (*entry)(void *arg), void *arg)
{
	uint8_t *aligned = (uint8_t *)stack_end - ((uintptr_t)stack_end & 15);
	uintptr_t *frame = (uintptr_t *)(void *)aligned - FRAME;

	memset(frame, 0, FRAME * sizeof(*frame));
	frame[ARGUMENT] = (uintptr_t)arg;
	frame[ENTRY] = (uintptr_t)entry;
	frame[RETURN] = (uintptr_t)context_enter;
	return frame;
}
