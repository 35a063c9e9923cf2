// SPDX-License-Identifier: MIT
/* A queue of constant depth, whose head lies behind all the keys that were ever deleted. */
#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#include "bench.h"

#define DEPTH 1000
#define VALUE_SIZE 64

struct queue {
	struct kvssd *kv;
	uint64_t head, tail;
};

static void key_at(uint64_t place, char key[KEY_LEN + 1])
{
	snprintf(key, KEY_LEN + 1, "%016" PRIx64, place);
}

static void push(struct queue *queue)
{
	char key[KEY_LEN + 1];

	key_at(queue->tail, key);
	must(kvssd_put(queue->kv, key, KEY_LEN, value_of(queue->tail++, 0), VALUE_SIZE, 0));
}

/* The scan starts at the first key of all, as for a consumer that keeps no place. */
static void pop(struct queue *queue)
{
	struct kvssd_query *query = query_of(NULL, NULL);
	struct kvssd_cursor *cursor;
	char key[KEY_LEN + 1];
	struct kvssd_row row;

	key_at(queue->head, key);
	must(kvssd_query_key_order(query));
	must(kvssd_query_limit(query, 1));
	must(kvssd_find(queue->kv, query, &cursor));
	if (!must(kvssd_cursor_next(cursor, &row)) || row.key_len != KEY_LEN ||
	    memcmp(row.key, key, KEY_LEN) != 0)
		die("the queue's head is not %s", key);
	check_value(queue->head++, 0, row.value, (ssize_t)row.value_len, VALUE_SIZE);
	must(kvssd_cursor_close(cursor));
	kvssd_query_free(query);
	must(kvssd_delete(queue->kv, key, KEY_LEN, 0));
}

/* Returns the CPU microseconds of each pop, with the push that makes up for it. */
static double run_until(struct queue *queue, uint64_t head)
{
	double start = cpu_seconds(), pops = (double)(head - queue->head);

	while (queue->head < head) {
		push(queue);
		pop(queue);
	}
	return (cpu_seconds() - start) * 1e6 / pops;
}

static void time_pops(const void *unused)
{
	struct queue queue = { .kv = fresh_image(1 << 30, KVSSD_MODE_LSM) };

	(void)unused;
	while (queue.tail < DEPTH)
		push(&queue);
	run_until(&queue, 1000);
	figure_of("after a thousand", "CPU us per pop", run_until(&queue, 3000));
	run_until(&queue, 1000000);
	/* Long enough to take in the flushes and merges, and the times just before them. */
	figure_of("after a million", "CPU us per pop", run_until(&queue, 1200000));
}

void bench_queue(void)
{
	trial("queue", "kvssd", time_pops, NULL);
}
