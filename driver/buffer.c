// SPDX-License-Identifier: GPL-2.0
/*
 * A request's data. User pages are pinned once, for as long as the request lives,
 * and go to the device as they are wherever the link's alignment allows.
 */
#include <linux/highmem.h>
#include <linux/mm.h>
#include <linux/slab.h>
#include <linux/uaccess.h>

#include "driver.h"

/* Makes room for the pages under len bytes at address, and returns their number. */
static int kvssd_buffer_size(struct kvssd_buffer *buffer, unsigned long address, u32 len)
{
	int count;

	buffer->offset = offset_in_page(address);
	count = DIV_ROUND_UP(buffer->offset + len, PAGE_SIZE);
	if (count <= KVSSD_INLINE_PAGES)
		buffer->pages = buffer->inline_pages;
	else
		buffer->pages = kvmalloc_array(count, sizeof(*buffer->pages), GFP_KERNEL_ACCOUNT);
	return buffer->pages ? count : -ENOMEM;
}

int kvssd_buffer_pin(struct kvssd_buffer *buffer, u64 address, u32 len, bool writable)
{
	int count, pinned;

	if (!len)
		return 0;
	if (!access_ok(u64_to_user_ptr(address), len))
		return -EFAULT;
	count = kvssd_buffer_size(buffer, address, len);
	if (count < 0)
		return count;
	pinned = pin_user_pages_fast(address & PAGE_MASK, count, writable ? FOLL_WRITE : 0,
				     buffer->pages);
	if (pinned < 0)
		return pinned;
	buffer->pinned = true;
	buffer->writable = writable;
	buffer->nr_pages = pinned;
	return pinned == count ? 0 : -EFAULT;
}

/* data is from the page allocator. */
int kvssd_buffer_borrow(struct kvssd_buffer *buffer, void *data, u32 len)
{
	int count = kvssd_buffer_size(buffer, (unsigned long)data, len);

	if (count < 0)
		return count;
	while (buffer->nr_pages < count) {
		struct page *page = virt_to_page(data + buffer->nr_pages * PAGE_SIZE);

		get_page(page);
		buffer->pages[buffer->nr_pages++] = page;
	}
	return 0;
}

/* Copies at most a page from user space. */
int kvssd_buffer_copy(struct kvssd_buffer *buffer, u64 address, u32 len)
{
	struct page *page;

	if (WARN_ON_ONCE(len > PAGE_SIZE))
		return -EINVAL;
	page = alloc_page(GFP_KERNEL_ACCOUNT | __GFP_ZERO);
	if (!page)
		return -ENOMEM;
	buffer->pages = buffer->inline_pages;
	buffer->pages[buffer->nr_pages++] = page;
	return copy_from_user(page_address(page), u64_to_user_ptr(address), len) ? -EFAULT : 0;
}

/* May sleep. */
void kvssd_buffer_release(struct kvssd_buffer *buffer)
{
	unsigned int i;

	if (buffer->pinned) {
		unpin_user_pages_dirty_lock(buffer->pages, buffer->nr_pages, buffer->writable);
	} else {
		for (i = 0; i < buffer->nr_pages; i++)
			put_page(buffer->pages[i]);
	}
	if (buffer->pages != buffer->inline_pages)
		kvfree(buffer->pages);
}

/* Copies the step's first len bytes between the buffer and the bounce pages. */
static void kvssd_bounce_copy(struct kvssd_request *req, u32 len, bool to_buffer)
{
	const struct kvssd_transfer *transfer = &req->transfer;
	u32 start = req->buffer.offset + transfer->step.offset;
	u32 done, part;

	for (done = 0; done < len; done += part) {
		void *bounce = page_address(transfer->vecs[done >> PAGE_SHIFT].bv_page);
		struct page *page = req->buffer.pages[(start + done) >> PAGE_SHIFT];
		u32 offset = offset_in_page(start + done);

		part = min_t(u32, len - done, PAGE_SIZE - max_t(u32, offset, offset_in_page(done)));
		if (to_buffer)
			memcpy_to_page(page, offset, bounce + offset_in_page(done), part);
		else
			memcpy_from_page(bounce + offset_in_page(done), page, offset, part);
	}
}

/* The pages start zeroed, so a device that sends less than it claims reveals nothing. */
static int kvssd_map_bounce(struct kvssd_request *req, u32 len)
{
	struct kvssd_transfer *transfer = &req->transfer;
	u32 left = ALIGN(len, req->link->length_mask + 1);

	while (left) {
		struct bio_vec *vec = &transfer->vecs[transfer->nr_vecs];

		vec->bv_page = alloc_page(GFP_KERNEL | __GFP_ZERO);
		if (!vec->bv_page)
			return -ENOMEM;
		vec->bv_offset = 0;
		vec->bv_len = min_t(u32, left, PAGE_SIZE);
		left -= vec->bv_len;
		transfer->nr_vecs++;
	}
	if (transfer->step.from_key)
		memcpy_to_page(transfer->vecs[0].bv_page, 0, (const char *)req->call.key, len);
	else if (transfer->step.command.opcode & 1)
		kvssd_bounce_copy(req, len, false);
	return 0;
}

static void kvssd_map_direct(struct kvssd_request *req, u32 start, u32 len)
{
	struct kvssd_transfer *transfer = &req->transfer;

	while (len) {
		struct bio_vec *vec = &transfer->vecs[transfer->nr_vecs++];

		vec->bv_page = req->buffer.pages[start >> PAGE_SHIFT];
		vec->bv_offset = offset_in_page(start);
		vec->bv_len = min_t(u32, len, PAGE_SIZE - vec->bv_offset);
		start += vec->bv_len;
		len -= vec->bv_len;
	}
}

/* Finds pages for the request's next step. Whatever it returns, unmap must follow. */
int kvssd_transfer_map(struct kvssd_request *req)
{
	struct kvssd_transfer *transfer = &req->transfer;
	u32 start = req->buffer.offset + transfer->step.offset;
	u32 len = transfer->step.command.data_len;
	unsigned int count = DIV_ROUND_UP(offset_in_page(start) + len, PAGE_SIZE);

	transfer->nr_vecs = 0;
	transfer->vecs = transfer->inline_vecs;
	transfer->bounced = false;
	if (!len)
		return 0;
	if (count > KVSSD_INLINE_PAGES) {
		transfer->vecs = kmalloc_array(count, sizeof(*transfer->vecs), GFP_KERNEL);
		if (!transfer->vecs)
			return -ENOMEM;
	}

	transfer->bounced = transfer->step.from_key || start & req->link->address_mask ||
			    len & req->link->length_mask;
	if (transfer->bounced)
		return kvssd_map_bounce(req, len);
	kvssd_map_direct(req, start, len);
	return 0;
}

/* Does not sleep. received is at most the step's length. */
void kvssd_transfer_unmap(struct kvssd_request *req, u32 received)
{
	struct kvssd_transfer *transfer = &req->transfer;
	unsigned int i;

	if (transfer->bounced) {
		kvssd_bounce_copy(req, received, true);
		for (i = 0; i < transfer->nr_vecs; i++)
			put_page(transfer->vecs[i].bv_page);
	}
	if (transfer->vecs != transfer->inline_vecs)
		kfree(transfer->vecs);
}
