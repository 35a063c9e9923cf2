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
	latency->minutes = heap_zalloc(&sched->heap, MINUTES_SIZE);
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

	if (minute->number != number) {
		memset(minute, 0, sizeof(*minute));
		minute->number = number;
	}
	return minute;
}

static uint32_t skip_limit(uint32_t samples)
{
	return samples < ALL_TIMED ? 1 : MIN(samples / 8, SKIP_MAX);
}

uint32_t latency_skip_limit(const struct latency *latency, struct sched *sched)
{
	if (!latency->minutes)
		return SKIP_MAX;
	return skip_limit(minute_at(latency->minutes, precise_now(sched->port))->samples);
}

struct stopwatch latency_start(const struct latency *latency, struct fw_port *port,
			       uint32_t *countdown, uint64_t waited_ns)
{
	struct latency_minute *minutes = latency->minutes;
	struct latency_minute *minute;
	uint32_t samples;
	uint64_t now;

	*countdown = SKIP_MAX;
	if (!minutes)
		return (struct stopwatch){ 0 };
	now = precise_now(port);
	minute = minute_at(minutes, now);
	samples = minute->samples;
	/* Not the port's randomness: a draw from that would change what a seed replays. */
	*countdown = (uint32_t)mix64(now + samples) % skip_limit(samples);
	return (struct stopwatch){ minute, now - waited_ns, *countdown + 1 };
}

static void add_time(struct latency_minute *minute, uint64_t ns, uint32_t weight)
{
	uint32_t bucket = histogram_bucket(MIN(ns, UINT32_MAX) >> TICK_SHIFT, PRECISION);

	minute->weights[bucket] += MIN(weight, UINT32_MAX - minute->weights[bucket]);
	minute->samples++;
}

void latency_stop(const struct stopwatch *watch, struct fw_port *port)
{
	add_time(watch->minute, precise_now(port) - watch->started_ns, watch->weight);
}

void latency_add(struct latency *latency, struct sched *sched, uint64_t started_ns, uint32_t ns,
		 uint32_t weight)
{
	latency_prepare(latency, sched);
	if (latency->minutes && precise_now(sched->port) / MINUTE_NS - started_ns / MINUTE_NS <= 1)
		add_time(minute_at(latency->minutes, started_ns), ns, weight);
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
		weight += window->minutes[i]->weights[bucket];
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
		if (number - latency->minutes[i].number > 1)
			continue;
		window.minutes[window.count++] = &latency->minutes[i];
		window.samples += latency->minutes[i].samples;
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
