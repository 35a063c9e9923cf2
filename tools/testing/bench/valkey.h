/* SPDX-License-Identifier: MIT */
/*
 * A Valkey server in the working folder, and one connection to it. Its log is on and is synced
 * each second, which is what kvssd promises of a put.
 */
#ifndef KVSSD_BENCH_VALKEY_H
#define KVSSD_BENCH_VALKEY_H

#include "bench.h"

#define TCP_VALUE_SIZE 1024
#define TCP_DEPTH_MAX 32

struct valkey {
	struct program program;
	int socket;
};

/* The records to work on: all in order for puts, and at random for gets. */
struct traffic {
	bool puts;
	unsigned int depth;
	uint64_t records, commands;
	uint64_t seed;
};

static inline uint64_t traffic_record(struct traffic *traffic, uint64_t sent)
{
	return traffic->puts ? sent : random_next(&traffic->seed) % traffic->records;
}

void valkey_start(struct valkey *valkey);
/* Keeps depth commands under way, and checks each answer. */
void valkey_drive(struct valkey *valkey, struct traffic traffic);
void valkey_stop(struct valkey *valkey);

#endif
