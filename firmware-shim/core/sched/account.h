/* SPDX-License-Identifier: MIT */
/*
 * An account is whoever pays for a fiber's flash time, cache and spills: a tenant, or the
 * device itself. The layers below the tenants know a tenant only by its account.
 *
 * Invariant: a fiber holds a reference to the tenant's account that it is charged to.
 */
#ifndef KVSSD_SCHED_ACCOUNT_H
#define KVSSD_SCHED_ACCOUNT_H

#include "base/list.h"

struct waitq {
	struct list fibers;
};

/* An account's pages that are in the cache and nowhere else; see zone/cache.h. */
struct scratch {
	uint64_t id; /* no other scratch has had it */
	uint32_t *frames; /* for each page, 1 + its frame */
	uint16_t *sightings; /* its user's, in the same block of the heap */
	uint32_t pages, present;
	uint32_t kept_until; /* a period of the cache */
	uint32_t hot_frame; /* 1 + the frame of its newest hot page, while that is there */
	/* Hears of each of its hot pages just before the eviction. It must not use the cache. */
	void (*hot_page_leaves)(void *user, uint32_t frame);
	void *user;
};

struct account {
	struct link link;
	uint32_t refs;
	struct waitq released; /* a reference was given up */
	/* Frees the account's owner when the last reference has gone. */
	void (*destroy)(struct account *account);

	uint32_t owner; /* its bit in zones' owners, which tenants may share; 0 for the device */
	uint32_t weight;
	uint32_t cache_pages;
	uint32_t cache_period; /* in which it last used the cache */
	int32_t waiters; /* for their turn */
	uint64_t finish; /* of its last operation, in virtual time */
	uint64_t last_write; /* the virtual time when one ended */
	uint64_t promised_bytes; /* of writes that have had their turn, and are yet to end */
	uint64_t spill_pages, spill_limit;
	size_t chunk_bytes; /* see log/chunk_queue.h */
	uint32_t chunk_jobs;
	struct scratch scratch;

	/* For stat. */
	uint64_t page_reads, bytes_written, filter_loads, merges, moved_bytes;
};

/* Never waits. */
static inline void account_hold(struct account *account)
{
	account->refs++;
}

/* Never waits. */
void account_put(struct account *account);

#endif
