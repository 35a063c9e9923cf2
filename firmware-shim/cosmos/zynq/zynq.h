/* SPDX-License-Identifier: MIT */
#ifndef KVSSD_COSMOS_ZYNQ_ZYNQ_H
#define KVSSD_COSMOS_ZYNQ_ZYNQ_H

#include "board.h"

#define AT(address) ((void *)(uintptr_t)(address)) /* NOLINT(performance-no-int-to-ptr) */
#define REGISTER(address) (*(volatile uint32_t *)AT(address))

#define NVME_INTERRUPT 61U

static inline void wake_other_core(void)
{
	__asm__ volatile("dsb; sev" ::: "memory");
}

/* Once the MMU and the vectors are set up: where the second core is to start. */
uint32_t second_core_prepare(void);
void zynq_set_up_exceptions(void);
/* Sets up the memory map, the clock, the interrupt and the second core, and starts the board. */
struct board *zynq_start(const struct nand_shape *shape, uint32_t timer_hz);

/* The library's entry: the Cosmos+ with a controller at each of these addresses. */
_Noreturn void kvssd_main(const uint32_t *channels, uint32_t channel_count, uint32_t cpu_hz);

#endif
