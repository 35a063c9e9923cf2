/* SPDX-License-Identifier: MIT */
/*
 * What the owner posts for readers on other threads (read/reader.h). It lasts as long as the
 * mount, and changes seldom, so it stays in the processor caches of all readers. Nothing here
 * waits.
 *
 * A gate is a tenant's sequence count. It is barred while the address table would give answers
 * that the tenant must not give, as in the middle of a batch. A get counts only if it found the
 * gate open at its start, and the same at its end. Tenants may share a gate.
 *
 * Invariant: a gate's low half counts the tenants that bar it, and its high half rises with
 * each barring.
 */
#ifndef KVSSD_SCHED_BULLETIN_H
#define KVSSD_SCHED_BULLETIN_H

#include "base/shared.h"

#define GATES 512U
#define FRONTIERS 16U

struct account;

struct bulletin {
	uint8_t apart[CACHE_LINE];
	/* The account that has the media to itself, or NULL. Compared, never followed. */
	const struct account *sole_user;
	/* Of each zone. A grow posts a larger array, and the old one stays as it was then. */
	const uint64_t *births;
	uint32_t cache_period;
	uint8_t apart_from_gates[CACHE_LINE];
	uint64_t gates[GATES];
	uint8_t apart_from_frontiers[CACHE_LINE];
	uint64_t frontiers[FRONTIERS]; /* how far each write stream has reached the media */
	uint8_t apart_from_next[CACHE_LINE];
};

static inline bool gate_is_open(uint64_t gate)
{
	return !(uint32_t)gate;
}

static inline void gate_bar(struct bulletin *bulletin, uint32_t nsid)
{
	shared_store(bulletin->gates[nsid % GATES],
		     bulletin->gates[nsid % GATES] + (1ULL << 32) + 1);
}

static inline void gate_unbar(struct bulletin *bulletin, uint32_t nsid)
{
	fw_assert(!gate_is_open(bulletin->gates[nsid % GATES]));
	shared_store(bulletin->gates[nsid % GATES], bulletin->gates[nsid % GATES] - 1);
}

static inline void frontier_post(struct bulletin *bulletin, uint32_t stream, uint32_t zone,
				 uint32_t offset)
{
	shared_store(bulletin->frontiers[stream], (uint64_t)zone << 32 | offset);
}

/* Only a hint, which spares a reader the read of a record that is still in the stream's buffer. */
static inline bool frontier_is_before(const struct bulletin *bulletin, uint32_t stream,
				      uint32_t zone, uint32_t end)
{
	uint64_t frontier = shared_load(bulletin->frontiers[stream]);

	return frontier >> 32 == zone && (uint32_t)frontier < end;
}

#endif
