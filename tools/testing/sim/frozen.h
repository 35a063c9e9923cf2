/* SPDX-License-Identifier: MIT */
/* A snapshot of an oracle's tenant is another oracle, whose reads go to that snapshot. */
#ifndef KVSSD_TESTING_FROZEN_H
#define KVSSD_TESTING_FROZEN_H

#include "oracle.h"

/* Create, drop or rollback, of the snapshot with this number in its name. The ioctl's result. */
int call_on_snapshot(struct oracle *oracle, uint32_t ioctl, uint32_t number);
/* Gives to what from holds. It must be zeroed, or have as many keys. */
void oracle_copy(struct oracle *to, const struct oracle *from);
/* Returns the ioctl's error, or 0. */
int frozen_try_create(struct oracle *frozen, struct oracle *oracle, uint32_t number);
void frozen_create(struct oracle *frozen, struct oracle *oracle, uint32_t number);
void frozen_open_unnamed(struct oracle *frozen, struct oracle *oracle);
/* Drops or closes it, and zeroes frozen. */
void frozen_drop(struct oracle *frozen, uint32_t number);
void frozen_roll_back(struct oracle *oracle, const struct oracle *frozen, uint32_t number);
/* The keys and values of the records that these have and the oracle has not, each once. */
uint64_t frozen_kept_bytes(const struct oracle *oracle, const struct oracle *frozen,
			   uint32_t count);
/* Settles. Then stat and the list must be exact. Those of frozen that are zeroed do not exist. */
void frozen_check_counts(struct oracle *oracle, struct oracle *frozen, uint32_t count);

#endif
