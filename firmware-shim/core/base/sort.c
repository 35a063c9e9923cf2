// SPDX-License-Identifier: MIT
/*
 * Long ranges are split in place by eight bits of their heads at a time. Short ones, and those
 * whose heads are all equal, go to a quicksort on a bounded stack, with heapsort for ranges that
 * defeat it.
 */
#include "base/sort.h"

#define SHORT_RANGE 16
#define RADIX_RANGE_MIN 128
#define DIGITS 256U

struct order {
	int (*tie)(const void *a, const void *b, void *context);
	void *context;
};

struct range {
	struct sort_item *items;
	uint32_t count;
	uint32_t depth_left;
};

static inline bool before(const struct order *order, const struct sort_item *a,
			  const struct sort_item *b)
{
	if (unlikely(a->head == b->head))
		return order->tie && order->tie(a->item, b->item, order->context) < 0;
	return a->head < b->head;
}

static inline void swap(struct sort_item *a, struct sort_item *b)
{
	struct sort_item saved = *a;

	*a = *b;
	*b = saved;
}

static void insertion_sort(const struct order *order, struct sort_item *items, uint32_t count)
{
	for (uint32_t i = 1; i < count; i++) {
		struct sort_item moving = items[i];
		uint32_t j = i;

		for (; j && before(order, &moving, &items[j - 1]); j--)
			items[j] = items[j - 1];
		items[j] = moving;
	}
}

static void sift(const struct order *order, struct sort_item *items, uint32_t at, uint32_t count)
{
	while (at < count / 2) {
		uint32_t child = 2 * at + 1;

		if (child + 1 < count && before(order, &items[child], &items[child + 1]))
			child++;
		if (!before(order, &items[at], &items[child]))
			return;
		swap(&items[at], &items[child]);
		at = child;
	}
}

static void heap_sort(const struct order *order, struct sort_item *items, uint32_t count)
{
	for (uint32_t i = count / 2; i--;)
		sift(order, items, i, count);
	while (--count) {
		swap(&items[0], &items[count]);
		sift(order, items, 0, count);
	}
}

/* Returns the pivot's place. The loop has no branch on the data to mispredict. */
static uint32_t partition(const struct order *order, struct sort_item *items, uint32_t count)
{
	struct sort_item *a = &items[count / 4], *b = &items[count / 2];
	struct sort_item *c = &items[count - count / 4], pivot;
	uint32_t low = 1;

	if (before(order, b, a))
		swap(a, b);
	if (before(order, c, b))
		swap(b, c);
	if (before(order, b, a))
		swap(a, b);
	swap(items, b);
	pivot = items[0];
	for (uint32_t i = 1; i < count; i++) {
		struct sort_item item = items[i];

		items[i] = items[low];
		items[low] = item;
		/* Without tie(), equal heads alternate, to keep the halves even. */
		if (unlikely(item.head == pivot.head))
			low += order->tie ? before(order, &item, &pivot) : i & 1;
		else
			low += item.head < pivot.head;
	}
	swap(items, &items[low - 1]);
	return low - 1;
}

static void quick_sort(const struct order *order, struct sort_item *items, uint32_t count)
{
	struct range stack[33];
	uint32_t depth = 1;

	stack[0] = (struct range){ items, count, 64 };
	while (depth) {
		struct range range = stack[--depth], left, right;
		uint32_t pivot;

		if (range.count <= SHORT_RANGE) {
			insertion_sort(order, range.items, range.count);
			continue;
		}
		if (!range.depth_left--) {
			heap_sort(order, range.items, range.count);
			continue;
		}
		pivot = partition(order, range.items, range.count);
		left = (struct range){ range.items, pivot, range.depth_left };
		right = (struct range){ range.items + pivot + 1, range.count - pivot - 1,
					range.depth_left };
		/* The smaller goes first, which bounds the stack. */
		stack[depth++] = left.count > right.count ? left : right;
		stack[depth++] = left.count > right.count ? right : left;
	}
}

/*
 * Orders by the digit at shift. Each swap puts one item where it belongs, and the item that it
 * displaces waits for the next round. So no step depends on the last, and they can overlap.
 */
static void distribute(struct sort_item *items, uint32_t count, uint32_t shift)
{
	uint32_t next[DIGITS], ends[DIGITS] = { 0 }, unfinished = 0, sum = 0;
	uint8_t digits[DIGITS];

	for (uint32_t i = 0; i < count; i++)
		ends[(uint8_t)(items[i].head >> shift)]++;
	for (uint32_t digit = 0; digit < DIGITS; digit++) {
		digits[unfinished] = (uint8_t)digit;
		unfinished += ends[digit] != 0;
		next[digit] = sum;
		sum += ends[digit];
		ends[digit] = sum;
	}
	while (unfinished > 1) {
		uint32_t kept = 0;

		for (uint32_t k = 0; k < unfinished; k++) {
			uint8_t digit = digits[k];

			for (uint32_t i = next[digit], end = ends[digit]; i < end; i++)
				swap(&items[i], &items[next[(uint8_t)(items[i].head >> shift)]++]);
			digits[kept] = digit;
			kept += next[digit] < ends[digit];
		}
		unfinished = kept;
	}
}

/* A range that has been distributed. */
struct level {
	uint32_t end;
	uint64_t sorted_bits; /* of the heads */
};

void sort_items(struct sort_item *items, uint32_t count,
		int (*tie)(const void *a, const void *b, void *context), void *context)
{
	const struct order order = { tie, context };
	struct level levels[1 + sizeof(items->head)] = { { count, 0 } };
	uint32_t depth = 0;

	for (uint32_t at = 0; at < count;) {
		uint64_t first = items[at].head, varying = 0;
		uint32_t end = at + 1, shift;

		while (at == levels[depth].end)
			depth--;
		while (end < levels[depth].end &&
		       !((items[end].head ^ first) & levels[depth].sorted_bits))
			varying |= items[end++].head ^ first;
		if (!varying || end - at < RADIX_RANGE_MIN) {
			if (end - at > 1 && (varying || tie))
				quick_sort(&order, items + at, end - at);
			at = end;
			continue;
		}
		shift = 56 - (uint32_t)__builtin_clzll(varying | 0xff);
		distribute(items + at, end - at, shift);
		levels[++depth] = (struct level){ end, UINT64_MAX << shift };
	}
}
