/* SPDX-License-Identifier: MIT */
/* The hosts' time, for the scenarios about expiry. It runs with the simulated clock, and can jump. */
#ifndef KVSSD_TESTING_CALENDAR_H
#define KVSSD_TESTING_CALENDAR_H

#include "oracle.h"

#define MS_PER_HOUR 3600000LL

/* On half of the seeds the port has the calendar. On the others a host tells it, as to a board. */
void calendar_open(struct bench *bench);
void calendar_jump(struct bench *bench, int64_t ms);
/* Mounts, and tells the device the time if it has no calendar. */
void calendar_mount(struct bench *bench);

/* Adds an operation with a ttl, which may be the default. Returns where the value goes. */
uint8_t *add_op_with_ttl(struct oracle *oracle, enum kvssd_op_type type, uint32_t flags,
			 uint32_t key, uint64_t ttl, uint32_t len);
/* Writes the operations in the oracle's buffer, and returns the ioctl's result. */
int write_ops(struct oracle *oracle, uint32_t flags);
/* What the key has left, or 0 if it is absent. */
uint64_t ask_ttl(struct oracle *oracle, uint32_t key);

#endif
