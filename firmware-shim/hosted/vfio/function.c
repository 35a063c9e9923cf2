// SPDX-License-Identifier: MIT
/* The registers of BAR 0, and resets. */
#include <unistd.h>

#include "function.h"

enum nvme_register {
	REG_CAP = 0x00,
	REG_VS = 0x08,
	REG_INTMS = 0x0c,
	REG_INTMC = 0x10,
	REG_CC = 0x14,
	REG_CSTS = 0x1c,
	REG_AQA = 0x24,
	REG_ASQ = 0x28,
	REG_ACQ = 0x30,
	REG_DOORBELLS = 0x1000,
};

#define CAP_CONTIGUOUS_QUEUES (1U << 16)
#define CAP_HIGH_NVM (1U << 5)
#define CAP_HIGH_COMMAND_SETS (1U << 11)
#define AQA_SIZES 0x0fff0fffU
#define PAGE_MASK (~0xfffULL)

void function_init(struct function *function, const struct function_model *model)
{
	fw_assert(model->slots <= FUNCTION_SLOTS_MAX && model->io_queues < FUNCTION_QUEUES_MAX &&
		  model->vectors <= FUNCTION_VECTORS_MAX);
	memset(function, 0, sizeof(*function));
	function->model = model;
	for (uint32_t i = 0; i < FUNCTION_VECTORS_MAX; i++)
		function->vector_fds[i] = -1;
	for (uint32_t slot = model->slots; slot--;)
		function_release(function, slot);
	config_reset(function);
}

/* CSTS.RDY stays until the firmware has got its commands back. */
static void reset_controller(struct function *function)
{
	rings_close_all(function);
	function->csts &= ~NVME_CSTS_FATAL;
	function->pending_vectors = function->masked_vectors = 0;
	function->model->event(function, FUNCTION_RESET);
}

void function_reset(struct function *function)
{
	function->cc = function->csts = function->aqa = 0;
	function->asq = function->acq = 0;
	config_reset(function);
	reset_controller(function);
}

void function_set_vector(struct function *function, uint32_t vector, int fd)
{
	if (function->vector_fds[vector] >= 0)
		close(function->vector_fds[vector]);
	function->vector_fds[vector] = fd;
}

void function_unplug(struct function *function)
{
	function_reset(function);
	guest_unmap(&function->memory, 0, UINT64_MAX);
	for (uint32_t i = 0; i < FUNCTION_VECTORS_MAX; i++)
		function_set_vector(function, i, -1);
}

uint32_t function_bar_size(const struct function *function)
{
	return function->model->msix ? 2 * FUNCTION_MSIX_TABLE : FUNCTION_MSIX_TABLE;
}

/* The virtual machine keeps the MSI-X table, and holds back the vectors that are masked there. */
uint32_t function_read(struct function *function, uint32_t offset)
{
	const struct function_model *model = function->model;

	switch (offset) {
	case REG_CAP:
		return (model->queue_entries - 1) | CAP_CONTIGUOUS_QUEUES |
		       2 * model->ready_seconds << 24;
	case REG_CAP + 4:
		return CAP_HIGH_NVM | (model->command_sets ? CAP_HIGH_COMMAND_SETS : 0);
	case REG_VS:
		return model->version;
	case REG_INTMS:
	case REG_INTMC:
		return function->masked_vectors;
	case REG_CC:
		return function->cc;
	case REG_CSTS:
		return function->csts;
	case REG_AQA:
		return function->aqa;
	case REG_ASQ:
	case REG_ASQ + 4:
		return (uint32_t)(function->asq >> offset % 8 * 8);
	case REG_ACQ:
	case REG_ACQ + 4:
		return (uint32_t)(function->acq >> offset % 8 * 8);
	default:
		return 0;
	}
}

static void enable(struct function *function)
{
	uint32_t sets = function->cc & NVME_CC_COMMAND_SETS;

	if (function->cc & NVME_CC_PAGE_SIZE)
		function_fail(function, "it asks for pages of another size than 4 KiB");
	else if (sets && !(sets == NVME_CC_ALL_COMMAND_SETS && function->model->command_sets))
		function_fail(function, "it asks for a command set that the controller lacks");
	else
		function->model->event(function, FUNCTION_ENABLED);
}

static void write_cc(struct function *function, uint32_t value)
{
	uint32_t changed = function->cc ^ value;

	function->cc = value;
	if (changed & value & NVME_CC_ENABLE)
		enable(function);
	else if (changed & NVME_CC_ENABLE)
		reset_controller(function);
	if (changed & value & NVME_CC_SHUTDOWN && value & NVME_CC_ENABLE)
		function->model->event(function, FUNCTION_SHUTDOWN);
}

static void write_half(uint64_t *address, uint32_t offset, uint32_t value)
{
	if (offset % 8)
		*address = (uint32_t)*address | (uint64_t)value << 32;
	else
		*address = (*address >> 32 << 32 | value) & PAGE_MASK;
}

void function_write(struct function *function, uint32_t offset, uint32_t value)
{
	if (offset >= REG_DOORBELLS && offset < FUNCTION_MSIX_TABLE)
		rings_doorbell(function, (offset - REG_DOORBELLS) / 4, value);
	else if (offset == REG_CC)
		write_cc(function, value);
	else if (offset == REG_AQA)
		function->aqa = value & AQA_SIZES;
	else if (offset == REG_ASQ || offset == REG_ASQ + 4)
		write_half(&function->asq, offset, value);
	else if (offset == REG_ACQ || offset == REG_ACQ + 4)
		write_half(&function->acq, offset, value);
	else if (offset == REG_INTMS && !function->model->msix)
		function->masked_vectors |= value;
	else if (offset == REG_INTMC)
		function->masked_vectors &= ~value;
}
