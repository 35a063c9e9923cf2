/* SPDX-License-Identifier: MIT */
/*
 * Switching stacks: the only code in the core that each kind of CPU needs its own of. Only
 * fiber.c uses it.
 *
 * Invariant: a saved stack pointer is loaded at most once.
 */
#ifndef KVSSD_SCHED_CONTEXT_H
#define KVSSD_SCHED_CONTEXT_H

#include "base/util.h"

/* A stack pointer that, once switched to, calls entry(arg), which never returns. Never waits. */
void *context_create(void *stack_end, void (*entry)(void *arg), void *arg);
/* Saves this stack in *save, and goes on in load. Every wait in the core ends up here. */
void context_switch(void **save, void *load);

#endif
