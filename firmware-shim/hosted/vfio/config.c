// SPDX-License-Identifier: MIT
/* Configuration space: a PCI Express endpoint with one BAR, MSI or MSI-X, and no interrupt pin. */
#include <linux/pci_regs.h>

#include "function.h"

#define CLASS_NVME 0x010802U

/* Where the capabilities lie. */
enum {
	POWER = 0x40,
	EXPRESS = 0x60,
	MESSAGES = 0xa0,
};

static void define(struct function *function, uint32_t offset, size_t size, uint32_t value,
		   uint32_t writable)
{
	memcpy(function->config + offset, &value, size);
	memcpy(function->config_writable + offset, &writable, size);
}

static void define_header(struct function *function)
{
	const struct function_model *model = function->model;

	define(function, PCI_VENDOR_ID, 2, model->vendor_id, 0);
	define(function, PCI_DEVICE_ID, 2, model->device_id, 0);
	define(function, PCI_COMMAND, 2, 0,
	       PCI_COMMAND_MEMORY | PCI_COMMAND_MASTER | PCI_COMMAND_PARITY | PCI_COMMAND_SERR |
		       PCI_COMMAND_INTX_DISABLE);
	define(function, PCI_STATUS, 2, PCI_STATUS_CAP_LIST, 0);
	define(function, PCI_CLASS_REVISION, 4, CLASS_NVME << 8, 0);
	define(function, PCI_CACHE_LINE_SIZE, 1, 0, 0xff);
	define(function, PCI_BASE_ADDRESS_0, 4, PCI_BASE_ADDRESS_MEM_TYPE_64,
	       -function_bar_size(function));
	define(function, PCI_BASE_ADDRESS_1, 4, 0, UINT32_MAX);
	define(function, PCI_SUBSYSTEM_VENDOR_ID, 2, model->vendor_id, 0);
	define(function, PCI_SUBSYSTEM_ID, 2, model->subsystem_id, 0);
	define(function, PCI_CAPABILITY_LIST, 1, POWER, 0);
	define(function, PCI_INTERRUPT_LINE, 1, 0, 0xff);
}

static void define_power(struct function *function)
{
	define(function, POWER, 2, PCI_CAP_ID_PM | EXPRESS << 8, 0);
	define(function, POWER + PCI_PM_PMC, 2, 3, 0); /* version 1.2 */
	define(function, POWER + PCI_PM_CTRL, 2, PCI_PM_CTRL_NO_SOFT_RESET, PCI_PM_CTRL_STATE_MASK);
}

static void define_express(struct function *function)
{
	const uint32_t link = PCI_EXP_LNKSTA_CLS_2_5GB | PCI_EXP_LNKSTA_NLW_X1;

	define(function, EXPRESS, 2, PCI_CAP_ID_EXP | MESSAGES << 8, 0);
	define(function, EXPRESS + PCI_EXP_FLAGS, 2, 2 | PCI_EXP_TYPE_ENDPOINT << 4, 0);
	define(function, EXPRESS + PCI_EXP_DEVCAP, 4, PCI_EXP_DEVCAP_RBER | PCI_EXP_DEVCAP_FLR, 0);
	define(function, EXPRESS + PCI_EXP_DEVCTL, 2, PCI_EXP_DEVCTL_READRQ_512B,
	       PCI_EXP_DEVCTL_BCR_FLR - 1);
	define(function, EXPRESS + PCI_EXP_LNKCAP, 4, link, 0);
	define(function, EXPRESS + PCI_EXP_LNKSTA, 2, link, 0);
}

static void define_msix(struct function *function)
{
	define(function, MESSAGES, 2, PCI_CAP_ID_MSIX, 0);
	define(function, MESSAGES + PCI_MSIX_FLAGS, 2, function->model->vectors - 1,
	       PCI_MSIX_FLAGS_ENABLE | PCI_MSIX_FLAGS_MASKALL);
	define(function, MESSAGES + PCI_MSIX_TABLE, 4, FUNCTION_MSIX_TABLE, 0);
	define(function, MESSAGES + PCI_MSIX_PBA, 4, FUNCTION_MSIX_PENDING, 0);
}

static void define_msi(struct function *function)
{
	uint32_t order = (uint32_t)__builtin_ctz(function->model->vectors);

	define(function, MESSAGES, 2, PCI_CAP_ID_MSI, 0);
	define(function, MESSAGES + PCI_MSI_FLAGS, 2, PCI_MSI_FLAGS_64BIT | order << 1,
	       PCI_MSI_FLAGS_ENABLE | PCI_MSI_FLAGS_QSIZE);
	define(function, MESSAGES + PCI_MSI_ADDRESS_LO, 4, 0, ~3U);
	define(function, MESSAGES + PCI_MSI_ADDRESS_HI, 4, 0, UINT32_MAX);
	define(function, MESSAGES + PCI_MSI_DATA_64, 2, 0, UINT16_MAX);
}

void config_reset(struct function *function)
{
	define_header(function);
	define_power(function);
	define_express(function);
	if (function->model->msix)
		define_msix(function);
	else
		define_msi(function);
}

uint8_t config_read(const struct function *function, uint32_t offset)
{
	return offset < sizeof(function->config) ? function->config[offset] : 0;
}

bool config_write(struct function *function, uint32_t offset, uint8_t value)
{
	uint8_t writable;

	if (offset >= sizeof(function->config))
		return false;
	writable = function->config_writable[offset];
	function->config[offset] = (function->config[offset] & ~writable) | (value & writable);
	return offset == EXPRESS + PCI_EXP_DEVCTL + 1 && value & PCI_EXP_DEVCTL_BCR_FLR >> 8;
}

bool config_is_bus_master(const struct function *function)
{
	return function->config[PCI_COMMAND] & PCI_COMMAND_MASTER;
}
