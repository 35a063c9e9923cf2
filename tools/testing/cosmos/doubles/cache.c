// SPDX-License-Identifier: MIT
#include "doubles/doubles.h"

uint32_t cache_image_end;

static uint8_t *cpu_view, *dram;
static size_t buffers_size;
static struct nand_mailbox *uncached;

/* The range that one level has flushed or invalidated, and the other has yet to. */
static struct half_done {
	uint32_t address, len;
} flushed, invalidated;

void cache_attach(void *buffers, size_t size, struct nand_mailbox *mailbox)
{
	cpu_view = buffers;
	buffers_size = size;
	dram = double_alloc(size);
	uncached = mailbox;
	flushed = invalidated = (struct half_done){ 0 };
}

/* On a 64-bit host a bus address is the low half of a pointer. */
static uint32_t offset_of(uint32_t address, uint32_t len)
{
	uint32_t offset = address - bus_address(cpu_view);

	RULE(offset <= buffers_size && len <= buffers_size - offset,
	     "DMA and cache maintenance stay inside the DMA buffers");
	return offset;
}

/* Returns the range's offset. */
static uint32_t second_half(struct half_done *first, uint32_t address, uint32_t len)
{
	RULE(first->address == address && first->len == len,
	     "a flush goes from the inner cache outwards, and an invalidation inwards");
	RULE((address | len) % CACHE_LINE == 0, "cache maintenance covers whole lines");
	*first = (struct half_done){ 0 };
	return offset_of(address, len);
}

void Xil_L1DCacheFlushRange(uint32_t address, uint32_t len)
{
	flushed = (struct half_done){ address, len };
}

void Xil_L2CacheFlushRange(uint32_t address, uint32_t len)
{
	uint32_t offset;

	if (address < cache_image_end && address == flushed.address && len == CACHE_LINE)
		return;
	offset = second_half(&flushed, address, len);
	memcpy(dram + offset, cpu_view + offset, len);
}

void Xil_L2CacheInvalidateRange(uint32_t address, uint32_t len)
{
	invalidated = (struct half_done){ address, len };
}

void Xil_L1DCacheInvalidateRange(uint32_t address, uint32_t len)
{
	uint32_t offset = second_half(&invalidated, address, len);

	memcpy(cpu_view + offset, dram + offset, len);
}

uint8_t *cache_dma_view(uint32_t address, uint32_t len)
{
	uint32_t offset = offset_of(address, len);

	RULE(address % 4 == 0, "DMA starts on a dword of the board's memory");
	RULE(memcmp(dram + offset, cpu_view + offset, len) == 0,
	     "a buffer is flushed before DMA, and left alone until it ends");
	return dram + offset;
}

void cache_check_uncached(uint32_t address, uint32_t len)
{
	RULE(address - bus_address(uncached) <= sizeof(*uncached) - len,
	     "status words lie in uncached memory");
}
