/* SPDX-License-Identifier: MIT */
/* Latencies, each kept to within 1%, in a fixed space however long a run is. */
#ifndef KVCTL_BENCH_HISTOGRAM_H
#define KVCTL_BENCH_HISTOGRAM_H

#include "base/histogram.h"
#include "memory.h"

#define LATENCY_BITS 42 /* nanoseconds: over an hour */
#define LATENCY_PRECISION 6

struct histogram {
	uint64_t count, max_ns;
	uint64_t buckets[HISTOGRAM_BUCKETS(LATENCY_BITS, LATENCY_PRECISION)];
};

void histogram_add(struct histogram *histogram, double seconds);
void histogram_merge(struct histogram *into, const struct histogram *from);
/* The time that one in so many exceeds. It must not be empty. */
uint64_t histogram_percentile(const struct histogram *histogram, uint64_t one_in);
/* Both show a line or an element for each power of two, from the first that is used to the last. */
void histogram_draw(struct buffer *out, const struct histogram *histogram);
void histogram_add_json(struct buffer *out, const struct histogram *histogram);

#endif
