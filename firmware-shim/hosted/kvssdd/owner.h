/* SPDX-License-Identifier: MIT */
/*
 * The lock that makes a thread the owner of the core and of the target. The event loop holds it
 * except while it waits for events. A queue's thread takes it for what its reader cannot answer.
 */
#ifndef KVSSDD_OWNER_H
#define KVSSDD_OWNER_H

#include <pthread.h>

#include "drive.h"

struct owner {
	struct drive *drive;
	pthread_mutex_t lock;
	/* A mutex is not fair. Whoever waits for it holds this one, so that nobody can pass. */
	pthread_mutex_t turnstile;
	uint64_t loop_wakes_ms; /* when the event loop's wait ends; 0 if it is not asleep */
};

static inline void owner_lock(struct owner *owner)
{
	pthread_mutex_lock(&owner->turnstile);
	pthread_mutex_lock(&owner->lock);
	pthread_mutex_unlock(&owner->turnstile);
}

static inline bool owner_try_lock(struct owner *owner)
{
	return !pthread_mutex_trylock(&owner->lock);
}

static inline void owner_unlock(struct owner *owner)
{
	pthread_mutex_unlock(&owner->lock);
}

#endif
