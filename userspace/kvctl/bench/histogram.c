// SPDX-License-Identifier: MIT
#include <inttypes.h>
#include <sys/param.h>

#include "bench/histogram.h"
#include "units.h"

#define BAR "########################################"

void histogram_add(struct histogram *histogram, double seconds)
{
	uint64_t ns = (uint64_t)(seconds * 1e9);

	histogram->buckets[histogram_bucket(MIN(ns, (1ULL << LATENCY_BITS) - 1),
					    LATENCY_PRECISION)]++;
	histogram->max_ns = MAX(histogram->max_ns, ns);
	/* The progress line reads it from another thread. */
	__atomic_store_n(&histogram->count, histogram->count + 1, __ATOMIC_RELAXED);
}

void histogram_merge(struct histogram *into, const struct histogram *from)
{
	for (size_t i = 0; i < ARRAY_SIZE(into->buckets); i++)
		into->buckets[i] += from->buckets[i];
	into->max_ns = MAX(into->max_ns, from->max_ns);
	into->count += from->count;
}

uint64_t histogram_percentile(const struct histogram *histogram, uint64_t one_in)
{
	uint64_t left = histogram->count - histogram->count / one_in, middle;
	uint32_t bucket = 0;

	while (histogram->buckets[bucket] < left)
		left -= histogram->buckets[bucket++];
	middle = (histogram_floor(bucket, LATENCY_PRECISION) +
		  histogram_floor(bucket + 1, LATENCY_PRECISION)) /
		 2;
	return MIN(middle, histogram->max_ns);
}

/* The bucket that starts at a power of two has a number that this divides. */
#define PER_POWER (1U << LATENCY_PRECISION)

struct row {
	uint64_t below_ns;
	uint64_t count, so_far;
	uint32_t next_bucket;
};

/* Start with a zeroed row. */
static bool next_row(const struct histogram *histogram, struct row *row)
{
	if (row->so_far == histogram->count)
		return false;
	do {
		row->count = 0;
		for (uint32_t i = 0; i < PER_POWER; i++)
			row->count += histogram->buckets[row->next_bucket++];
		row->so_far += row->count;
	} while (!row->so_far);
	row->below_ns = histogram_floor(row->next_bucket, LATENCY_PRECISION);
	return true;
}

void histogram_draw(struct buffer *out, const struct histogram *histogram)
{
	uint64_t most = 1;

	for (struct row row = {}; next_row(histogram, &row);)
		most = MAX(most, row.count);
	buffer_printf(out, "%10s  %13s  %8s\n", "BELOW", "COUNT", "SO FAR");
	for (struct row row = {}; next_row(histogram, &row);) {
		int width = (int)((row.count * strlen(BAR) + most - 1) / most);
		/* Rounded down, so that only the last line says 100%. */
		uint64_t part = row.so_far * 100000 / histogram->count;

		buffer_printf(out, "%10s  %13s  %7.3f%%%s%.*s\n",
			      format_nanoseconds(row.below_ns).text, format_count(row.count).text,
			      (double)part / 1000, width ? "  " : "", width, BAR);
	}
}

void histogram_add_json(struct buffer *out, const struct histogram *histogram)
{
	const char *separator = "";

	buffer_add_char(out, '[');
	for (struct row row = {}; next_row(histogram, &row); separator = ",")
		buffer_printf(out, "%s{\"below_us\":%.3f,\"count\":%" PRIu64 "}", separator,
			      (double)row.below_ns / 1e3, row.count);
	buffer_add_char(out, ']');
}
