/* SPDX-License-Identifier: MIT */
/*
 * How long a tenant's recent commands of one kind took, as a histogram for this minute of the
 * clock and one for the last. Nothing here waits.
 *
 * Two reads of a precise clock cost a tenth of a fast Get. So only the first commands of each
 * minute are all timed. After each later one a random number are skipped, and it counts for
 * those too. Randomness keeps a pattern, such as each 64th put filling a buffer, from fooling it.
 *
 * Readers on other threads time their own gets, and the owner adds those times here later.
 */
#ifndef KVSSD_SCHED_LATENCY_H
#define KVSSD_SCHED_LATENCY_H

#include "base/util.h"

struct sched;

struct latency {
	uint32_t countdown; /* the owner's */
	struct latency_minute *minutes; /* two, or NULL until the first command */
};

struct stopwatch {
	struct latency_minute *minute; /* NULL while it does not run */
	uint64_t started_ns;
	uint32_t weight;
};

/* Counts a command. If it is to be timed, the caller must call latency_start(). */
static inline bool latency_is_due(uint32_t *countdown)
{
	return unlikely(!(*countdown)--);
}

/* Gives it memory if it has none, and if that can be spared. Without, nothing is timed. */
void latency_prepare(struct latency *latency, struct sched *sched);
void latency_free(struct latency *latency, struct sched *sched);

/* waited_ns is how long ago the command arrived. */
struct stopwatch latency_start(const struct latency *latency, struct fw_port *port,
			       uint32_t *countdown, uint64_t waited_ns);
void latency_stop(const struct stopwatch *watch, struct fw_port *port);
/* A reader has timed a command that stands for weight of them. */
void latency_add(struct latency *latency, struct sched *sched, uint64_t started_ns, uint32_t ns,
		 uint32_t weight);
/* A reader may skip any number of commands below this between two that it times. */
uint32_t latency_skip_limit(const struct latency *latency, struct sched *sched);
void latency_report(struct latency *latency, struct fw_port *port, struct kvssd_latency *report);

static inline uint64_t precise_now(struct fw_port *port)
{
	return (port->precise_ns ? port->precise_ns : port->now_ns)(port);
}

#endif
