/* SPDX-License-Identifier: MIT */
/* The board's 1 GiB. "make firmware" reads these lines, and checks that the image fits. */
#ifndef KVSSD_COSMOS_ZYNQ_MEMORY_MAP_H
#define KVSSD_COSMOS_ZYNQ_MEMORY_MAP_H

#define IMAGE_START 0x00100000 /* code, tables and stacks, by the SDK's linker script */
#define IMAGE_SIZE 0x00f00000
#define MAILBOX_START 0x01000000 /* the only memory that is not cached */
#define MAILBOX_SIZE 0x00100000
#define BUFFERS_START 0x02000000
#define BUFFERS_SIZE 0x08200000
#define ARENA_START 0x10000000
#define ARENA_SIZE 0x20000000
#define DRAM_SIZE 0x40000000

#define MAIN_STACK_SIZE 0x00010000 /* what the SDK's _STACK_SIZE must be */
#define SECOND_STACK_SIZE 0x00010000

#endif
