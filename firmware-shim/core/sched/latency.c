// SPDX-License-Identifier: MIT
#include "sched/latency.h"

#include "base/histogram.h"
#include "sched/sched.h"

#define MINUTE_NS (60000 * NS_PER_MS)
#define PRECISION 3 /* the middle of a bucket is within 6% of its times */
#define TICK_SHIFT 3 /* buckets count in 8 ns */
#define BUCKETS HISTOGRAM_BUCKETS(32 - TICK_SHIFT, PRECISION)
#define ALL_TIMED 1024U
#define SKIP_MAX 512U
#define ARENA_PART 16 /* the most that all tenants' histograms take */

#define peek(word) __atomic_load_n(&(word), __ATOMIC_RELAXED)
#define poke(word, value) __atomic_store_n(&(word), value, __ATOMIC_RELAXED)

struct latency_minute {
	uint32_t number;
	uint32_t samples;
	uint32_t weights[BUCKETS];
};

#define MINUTES_SIZE (2 * sizeof(struct latency_minute))

void latency_prepare(struct latency *latency, struct sched *sched)
{
	if (latency->minutes || sched->latency_bytes + MINUTES_SIZE > sched->heap.size / ARENA_PART)
		return;
	__atomic_store_n(&latency->minutes, heap_zalloc(&sched->heap, MINUTES_SIZE),
			 __ATOMIC_RELEASE);
	sched->latency_bytes += latency->minutes ? MINUTES_SIZE : 0;
}

void latency_free(struct latency *latency, struct sched *sched)
{
	sched->latency_bytes -= latency->minutes ? MINUTES_SIZE : 0;
	heap_free(&sched->heap, latency->minutes);
}

/* A minute takes the place of the one before last. */
static struct latency_minute *minute_at(struct latency_minute *minutes, uint64_t now)
{
	uint32_t number = (uint32_t)(now / MINUTE_NS);
	struct latency_minute *minute = &minutes[number % 2];

	if (peek(minute->number) != number) {
		poke(minute->samples, 0);
		for (uint32_t i = 0; i < BUCKETS; i++)
			poke(minute->weights[i], 0);
		poke(minute->number, number);
	}
	return minute;
}

struct stopwatch latency_start(const struct latency *latency, struct fw_port *port,
			       uint32_t *countdown, uint64_t waited_ns)
{
	struct latency_minute *minutes = __atomic_load_n(&latency->minutes, __ATOMIC_ACQUIRE);
	struct latency_minute *minute;
	uint32_t samples;
	uint64_t now;

	*countdown = SKIP_MAX;
	if (!minutes)
		return (struct stopwatch){ 0 };
	now = precise_now(port);
	minute = minute_at(minutes, now);
	samples = peek(minute->samples);
	/* Not the port's randomness: a draw from that would change what a seed replays. */
	*countdown = samples < ALL_TIMED ?
			     0 :
			     (uint32_t)mix64(now + samples) % MIN(samples / 8, SKIP_MAX);
	return (struct stopwatch){ minute, now - waited_ns, *countdown + 1 };
}

void latency_stop(const struct stopwatch *watch, struct fw_port *port)
{
	uint64_t ns = precise_now(port) - watch->started_ns;
	uint32_t bucket = histogram_bucket(MIN(ns, UINT32_MAX) >> TICK_SHIFT, PRECISION);
	struct latency_minute *minute = watch->minute;

	/* The margin is for other threads that add at the same time. */
	if (peek(minute->weights[bucket]) < UINT32_MAX - (SKIP_MAX << 12))
		__atomic_fetch_add(&minute->weights[bucket], watch->weight, __ATOMIC_RELAXED);
	__atomic_fetch_add(&minute->samples, 1, __ATOMIC_RELAXED);
}

struct window {
	const struct latency_minute *minutes[2];
	uint32_t count;
	uint64_t samples, weight;
};

static uint64_t weight_in(const struct window *window, uint32_t bucket)
{
	uint64_t weight = 0;

	for (uint32_t i = 0; i < window->count; i++)
		weight += peek(window->minutes[i]->weights[bucket]);
	return weight;
}

/* The time that one command in so many exceeds, or 0 if fewer than that were timed. */
static uint32_t percentile(const struct window *window, uint32_t one_in)
{
	uint64_t left = window->weight - window->weight / one_in, weight;
	uint32_t bucket = 0;

	if (window->samples < (one_in > 2 ? one_in : 1))
		return 0;
	for (; bucket < BUCKETS - 1 && (weight = weight_in(window, bucket)) < left; bucket++)
		left -= weight;
	if (bucket == BUCKETS - 1)
		return KVSSD_LATENCY_OVER;
	return (uint32_t)((histogram_floor(bucket, PRECISION) +
			   histogram_floor(bucket + 1, PRECISION))
			  << (TICK_SHIFT - 1));
}

void latency_report(struct latency *latency, struct fw_port *port, struct kvssd_latency *report)
{
	uint32_t number = (uint32_t)(precise_now(port) / MINUTE_NS);
	struct window window = { 0 };

	for (uint32_t i = 0; latency->minutes && i < 2; i++) {
		if (number - peek(latency->minutes[i].number) > 1)
			continue;
		window.minutes[window.count++] = &latency->minutes[i];
		window.samples += peek(latency->minutes[i].samples);
	}
	for (uint32_t bucket = 0; window.samples && bucket < BUCKETS; bucket++)
		window.weight += weight_in(&window, bucket);
	*report = (struct kvssd_latency){ .samples = (uint32_t)MIN(window.samples, UINT32_MAX),
					  .p50_ns = percentile(&window, 2),
					  .p99_ns = percentile(&window, 100),
					  .p999_ns = percentile(&window, 1000) };
	/* Or a trickle of commands after a flood would go untimed for hours. */
	if (!window.samples)
		latency->countdown = 0;
}
