// SPDX-License-Identifier: MIT
/* The core's sort and its copy of short keys, against libc's. */
#include <stdlib.h>
#include <string.h>

#include "rig.h"

#include "base/sort.h"
#include "random.h"

#define ITEMS_MAX 20000

static int by_item(const void *a, const void *b, void *context)
{
	(void)context;
	return (a > b) - (a < b);
}

static int by_head_and_item(const void *left, const void *right)
{
	const struct sort_item *a = left, *b = right;

	return (a->head > b->head) - (a->head < b->head) ?: by_item(a->item, b->item, NULL);
}

/* Few bits vary, or many; and heads of very different sizes need the most rounds of splitting. */
static void draw_items(uint64_t *seed, struct sort_item *items, uint32_t count)
{
	static char places[ITEMS_MAX];
	uint64_t base = random_next(seed), varying = UINT64_MAX;
	bool skewed = random_percent(seed, 30);

	for (uint32_t thinnings = random_below(seed, 7); thinnings; thinnings--)
		varying &= random_next(seed);
	for (uint32_t i = 0; i < count; i++) {
		uint64_t bits = random_next(seed) & varying;

		items[i].head = base ^ (skewed ? bits >> random_below(seed, 64) : bits);
		items[i].item = &places[random_below(seed, ITEMS_MAX)];
	}
}

static void the_sort_agrees_with_qsort(void **state)
{
	static struct sort_item items[ITEMS_MAX], expected[ITEMS_MAX];

	(void)state;
	for (uint64_t round = 0, seed = 1; round < 300; round++) {
		uint32_t count = random_below(&seed, ITEMS_MAX >> round % 13);
		bool breaks_ties = round % 2;

		draw_items(&seed, items, count);
		memcpy(expected, items, count * sizeof(*items));
		qsort(expected, count, sizeof(*items), by_head_and_item);
		sort_items(items, count, breaks_ties ? by_item : NULL, NULL);
		for (uint32_t i = 0; i < count; i++)
			assert_int_equal(items[i].head, expected[i].head);
		if (!breaks_ties)
			qsort(items, count, sizeof(*items), by_head_and_item);
		assert_memory_equal(items, expected, count * sizeof(*items));
	}
}

static void a_short_copy_writes_just_its_bytes(void **state)
{
	uint8_t from[40], to[48], expected[48];
	uint64_t seed = 1;

	(void)state;
	for (size_t len = 0; len <= sizeof(from); len++) {
		random_fill(&seed, from, sizeof(from));
		random_fill(&seed, to, sizeof(to));
		memcpy(expected, to, sizeof(to));
		memcpy(expected + 3, from, len);
		assert_ptr_equal(copy_short(to + 3, from, len), to + 3);
		assert_memory_equal(to, expected, sizeof(to));
	}
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(the_sort_agrees_with_qsort),
		cmocka_unit_test(a_short_copy_writes_just_its_bytes),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
