// SPDX-License-Identifier: MIT
#include "query/sort_buffer.h"

#include "sched/memory.h"

/* sort_items() never yields, so the items are sorted in slices, which are then merged. */
#define SLICE_ITEMS_MIN 16384U
#define PIVOT_SAMPLES 1024U

bool sort_buffer_grow(struct query_run *run, struct sort_buffer *buffer, uint32_t capacity,
		      bool firmly)
{
	uint8_t *memory;

	fw_assert(capacity > buffer->capacity);
	if (!buffer->used && firmly) {
		mem_return(run->sched, buffer->memory);
		buffer->memory = NULL;
		buffer->capacity = 0;
	}
	memory =
		firmly ? mem_borrow_firmly(run->sched, capacity) : mem_borrow(run->sched, capacity);
	if (!memory)
		return false;
	if (buffer->memory) {
		memcpy(memory, buffer->memory, buffer->used);
		mem_return(run->sched, buffer->memory);
	}
	buffer->memory = memory;
	buffer->capacity = capacity;
	return true;
}

void sort_buffer_free(struct query_run *run, struct sort_buffer *buffer)
{
	mem_return(run->sched, buffer->memory);
	*buffer = (struct sort_buffer){ 0 };
}

void sort_buffer_add(struct sort_buffer *buffer, const struct item *item)
{
	uint32_t size = item_size(item);

	fw_assert(sort_buffer_has_room(buffer, size));
	item_pack(buffer->memory + buffer->used, item);
	buffer->used += size;
	buffer->count++;
	buffer->largest = MAX(buffer->largest, size);
}

static struct sort_item *addresses(const struct sort_buffer *buffer)
{
	return (void *)(buffer->memory + ROUND_UP((size_t)buffer->used, 8));
}

static int compare_packed(const void *a, const void *b, void *context)
{
	struct item left = item_at(a), right = item_at(b);

	(void)context;
	return item_compare(&left, &right);
}

/*
 * Sorts the count items that are packed from p on, and returns where the next one starts.
 * Their heads skip the bytes that all their keys share, which would tell none apart.
 */
static uint8_t *sort_slice(struct sort_item *slice, uint32_t count, uint8_t *p)
{
	const struct item first = item_at(p);
	uint32_t shared = first.key_len;

	for (uint32_t i = 0; i < count; i++) {
		struct item item = item_at(p);

		shared = common_prefix(first.key, item.key, MIN(shared, item.key_len));
		slice[i].item = p;
		p += item_size(&item);
	}
	for (uint32_t i = 0; i < count; i++) {
		struct item item = item_at(slice[i].item);

		slice[i].head = bytes_head(item.key + shared, item.key_len - shared);
	}
	sort_items(slice, count, compare_packed, NULL);
	return p;
}

int sort_buffer_sort(struct query_run *run, struct sort_buffer *buffer, struct merge *merge)
{
	uint32_t step = MAX(DIV_ROUND_UP(buffer->count, MERGE_WAYS), SLICE_ITEMS_MIN);
	uint8_t *p = buffer->memory;
	int err = 0;

	merge_reset(merge);
	for (uint32_t done = 0; !err && done < buffer->count; done += step) {
		struct sort_item *slice = addresses(buffer) + done;
		uint32_t count = MIN(buffer->count - done, step);

		p = sort_slice(slice, count, p);
		merge_add_slice(merge, slice, count);
		err = run_tick(run, count * SORT_ITEM_WORK);
	}
	return err;
}

struct item sort_buffer_pivot(struct sort_buffer *buffer)
{
	uint32_t step = DIV_ROUND_UP(buffer->count, PIVOT_SAMPLES), count = 0;
	struct sort_item *samples = addresses(buffer);
	uint8_t *p = buffer->memory;

	fw_assert(buffer->count >= 2);
	for (uint32_t i = 0, next = 0; i < buffer->count; i++) {
		struct item item = item_at(p);

		if (i == next) {
			samples[count++] = (struct sort_item){ 0, p };
			next += step;
		}
		p += item_size(&item);
	}
	sort_items(samples, count, compare_packed, NULL);
	return item_at(samples[count - 2 - count / 8].item);
}

void sort_buffer_keep_up_to(struct sort_buffer *buffer, const struct buffer *key)
{
	uint32_t end = buffer->used;
	bool has_equal = false;

	sort_buffer_clear(buffer);
	for (uint32_t at = 0, size; at < end; at += size) {
		struct item item = item_at(buffer->memory + at);
		int order = bytes_compare(item.key, item.key_len, key->bytes, key->len);

		size = item_size(&item);
		if (order > 0 || (!order && has_equal))
			continue;
		has_equal |= !order;
		memmove(buffer->memory + buffer->used, buffer->memory + at, size);
		buffer->used += size;
		buffer->count++;
	}
}

void sort_buffer_cut_data(struct sort_buffer *buffer, uint32_t long_len, uint32_t kept_len)
{
	uint32_t end = buffer->used;

	fw_assert(kept_len <= long_len);
	buffer->used = 0;
	buffer->largest = 0;
	for (uint32_t at = 0; at < end;) {
		const uint8_t *packed = buffer->memory + at;
		struct item item = item_at(packed);

		at += item_size(&item);
		if (item.data_len > long_len)
			item.data_len = kept_len;
		memmove(buffer->memory + buffer->used, packed, item_size(&item));
		item_pack_header(buffer->memory + buffer->used, &item);
		buffer->used += item_size(&item);
		buffer->largest = MAX(buffer->largest, item_size(&item));
	}
}
