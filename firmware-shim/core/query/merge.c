// SPDX-License-Identifier: MIT
#include "query/merge.h"

#define PREFETCH_AHEAD 4 /* sorted items are scattered in memory, so each would miss the cache */

void merge_reset(struct merge *merge)
{
	merge->count = 0;
	merge->started = false;
}

static struct merge_source *add_source(struct merge *merge)
{
	fw_assert(!merge->started && merge->count < MERGE_WAYS);
	merge->heap[merge->count] = &merge->sources[merge->count];
	return merge->heap[merge->count++];
}

void merge_add_slice(struct merge *merge, const struct sort_item *items, uint32_t count)
{
	struct merge_source *source = add_source(merge);

	source->next = items;
	source->end = items + count;
}

struct spill_reader *merge_add_spill(struct merge *merge)
{
	struct merge_source *source = add_source(merge);

	source->next = NULL;
	return &source->reader;
}

/* Moves the source at this place on. One that has ended is replaced by the last. */
static int advance(struct merge *merge, uint32_t place)
{
	struct merge_source *source = merge->heap[place];
	int ret = source->next ? source->next < source->end :
				 spill_reader_next(&source->reader, &source->item);

	if (!ret)
		merge->heap[place] = merge->heap[--merge->count];
	if (ret <= 0)
		return ret;
	if (source->next) {
		source->item = item_at(source->next++->item);
		if (source->end - source->next > PREFETCH_AHEAD)
			__builtin_prefetch(source->next[PREFETCH_AHEAD].item);
	}
	source->head = bytes_head(source->item.key, source->item.key_len);
	return 0;
}

static inline bool precedes(const struct merge_source *a, const struct merge_source *b)
{
	return a->head != b->head ? a->head < b->head : item_compare(&a->item, &b->item) < 0;
}

static void sift_down(struct merge *merge, uint32_t place)
{
	struct merge_source **heap = merge->heap, *source = heap[place];

	for (uint32_t child = 2 * place + 1; child < merge->count; child = 2 * place + 1) {
		if (child + 1 < merge->count && precedes(heap[child + 1], heap[child]))
			child++;
		if (!precedes(heap[child], source))
			break;
		heap[place] = heap[child];
		place = child;
	}
	heap[place] = source;
}

int merge_next(struct merge *merge, struct item *item)
{
	uint32_t stale = merge->started ? MIN(merge->count, 1) : merge->count;

	merge->started = true;
	for (uint32_t place = stale; place--;) {
		int err = advance(merge, place);

		if (err)
			return err;
	}
	for (uint32_t place = MIN(stale, merge->count); place--;)
		sift_down(merge, place);
	if (!merge->count)
		return 0;
	*item = merge->heap[0]->item;
	return 1;
}
