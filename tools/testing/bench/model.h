/* SPDX-License-Identifier: MIT */
/*
 * The firmware on the simulator's NAND model, reached through libkvssd. Time
 * here is modelled: it counts the flash, and neither the CPU nor the link.
 */
#ifndef KVSSD_BENCH_MODEL_H
#define KVSSD_BENCH_MODEL_H

#include "bench.h"
#include "channel.h"
#include "sim.h"

#define MODEL_VALUE_SIZE 1024
#define MODEL_TENANTS_MAX 12 /* more than the log has write streams */

struct model {
	struct transport transport;
	struct kvssd_device device;
	struct sim *sim;
	struct fw *fw;
	struct fw_config config;
	struct fw_host host;
	struct kvssd *tenants[MODEL_TENANTS_MAX]; /* of tenants_create() */
	size_t tenant_count;
	/* Cerberus's baseline: those are handles on one tenant, each with a prefix to its keys. */
	bool one_tenant;
};

struct model *model_create(size_t arena_size);
void model_destroy(struct model *model);
/* Mounts again, so the cache is cold. Handles stay valid. */
void model_remount(struct model *model);
void model_settle(struct model *model);
double model_seconds(const struct model *model);
struct kvssd_tenant_stat stat_of(struct kvssd *kv);

enum activity {
	GETS,
	PUTS,
	STATS,
	SCANS,
	INDEX_BUILDS
};

/* clients.c: a tenant that keeps depth commands under way. */
struct client {
	struct kvssd *kv;
	enum activity activity;
	unsigned int depth;
	uint64_t records; /* gets choose among this many, and puts cycle through them */
	uint64_t limit; /* operations; with 0 it goes on until those with one are done */
	uint32_t value_len, flags; /* of puts; 0 is MODEL_VALUE_SIZE */
	bool at_random; /* puts choose as gets do */
	double *latencies; /* limit of them, in seconds, or NULL */

	uint64_t started, ended, refused;
	double seconds; /* until its last operation ended */
};

void clients_run(struct model *model, struct client *clients, size_t count);
void tenants_create(struct model *model, struct kvssd **kvs, size_t count);
void tenant_set(struct model *model, struct kvssd *kv, uint32_t weight, uint64_t quota);
/* Each stores this many records, a put at a time. Returns the seconds until all are durable. */
double tenants_fill(struct model *model, struct kvssd **kvs, size_t count, uint64_t records);
/* Each makes this many random gets, one at a time. Returns the gets a second of all. */
double tenants_read(struct model *model, struct kvssd **kvs, size_t count, uint64_t records,
		    uint64_t gets);

/* contest.c */
struct contest {
	size_t readers; /* the first tenants get, and the rest put */
	unsigned int depth;
	uint64_t operations; /* of the first tenant, which ends the contest */
	uint32_t weights[MODEL_TENANTS_MAX]; /* a tenant with 0 is idle */
};

struct share {
	uint32_t weight;
	double of_due; /* its part of the dies' time, over its part of the weights */
	double per_second;
};

/* Creates the tenants. Fills in a share for each busy one, and returns their count. */
size_t contest_run(struct model *model, const struct contest *contest, struct share *shares);

#endif
