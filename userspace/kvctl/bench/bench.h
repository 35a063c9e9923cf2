/* SPDX-License-Identifier: MIT */
/*
 * kvctl bench measures a tenant through whatever transport its name picks. It touches only keys
 * under a random prefix of its own, checks what it reads, and deletes them at the end.
 *
 * A run is a series of phases, in each of which all threads do the same kind of work. Its
 * records are numbered from 0. Functions that return an int report a failure, and give a status.
 */
#ifndef KVCTL_BENCH_BENCH_H
#define KVCTL_BENCH_BENCH_H

#include <pthread.h>

#include "bench/histogram.h"
#include "target.h"

#define KEY_LEN 24 /* the most that fits in one NVMe command */
#define PREFIX_LEN 17
#define RECORDS_MAX 0x8000000 /* half of the keys that follow a prefix */
#define DEPTH_MAX 256
#define SCATTER 2654435761U /* a prime above RECORDS_MAX, so its multiples visit every record */
#define WORKLOADS "abcdef"

enum operation {
	OPERATION_PUT,
	OPERATION_SYNCED_PUT,
	OPERATION_GET,
	OPERATION_DELETE,
	/* YCSB's */
	OPERATION_READ,
	OPERATION_UPDATE,
	OPERATION_INSERT,
	OPERATION_SCAN,
	OPERATION_READ_MODIFY_WRITE,
};

struct worker;

struct phase {
	const char *label;
	int (*work)(struct worker *worker);
	enum operation operations[2]; /* the second is only for a mix */
	char workload; /* its letter, or 0 */
	unsigned int depth;
	uint64_t limit; /* operations, of all threads together */
	bool is_timed; /* --seconds ends it */
	bool is_cleanup; /* not even Ctrl-C ends it */
	bool syncs; /* at its end, and within its time */
	void *context;

	uint64_t claimed; /* atomic */
	bool stopped; /* atomic */
	double deadline;
};

struct worker {
	struct bench *bench;
	struct phase *phase;
	struct tenant tenant;
	unsigned int index;
	pthread_t thread;
	int status;
	double progress_due;
	char *expected;
	struct histogram histograms[2]; /* for the phase's operations */
};

struct result {
	enum operation operation;
	char workload;
	unsigned int depth;
	double seconds;
	struct histogram histogram;
};

struct bench {
	char prefix[PREFIX_LEN + 1];
	uint64_t seed;
	uint64_t records; /* the most to store, but for a workload's inserts */
	uint64_t value_size, depth, seconds, threads, operations;
	uint64_t ttl; /* of its records, or KVSSD_TTL_DEFAULT */
	uint32_t stored; /* atomic; the records that may exist are those below this */
	struct worker *workers;
	pthread_mutex_t stderr_lock;
	bool has_failed; /* in this phase */
	struct result *results;
	size_t result_count;
};

/* records.c */
int pick_prefix(struct bench *bench);
void make_key(const struct bench *bench, uint32_t record, char key[KEY_LEN]);
/* Free it with free(). */
char *new_value(const struct bench *bench);
void fill_value(const struct bench *bench, const char *key, uint8_t version, char *value);
/* It must be some version of that key's value, and whole. */
int check_value(struct worker *worker, const char *key, const char *value, size_t len);

/* workers.c */
int workers_open(struct bench *bench, const char *tenant);
int workers_close(struct bench *bench, int status);
/* Runs it on all threads, and adds its results. */
int phase_run(struct bench *bench, struct phase *phase);
/* This thread's part of the phase's limit. */
uint64_t worker_share(const struct worker *worker);
/* False once no more operations should start. It also shows the progress. */
bool worker_goes_on(struct worker *worker, double now);
/* These stop the phase. Only the first failure in it is reported. */
int worker_failure(struct worker *worker, int err);
int worker_got_wrong(struct worker *worker, const char *key, const char *what);

/* queued.c: one kind of operation, with several in flight. */
int run_each_operation(struct bench *bench);
int load_records(struct bench *bench);
int delete_records(struct bench *bench);

/* ycsb.c. Those that insert each add up to half as many records as were loaded, rounded up. */
int run_workloads(struct bench *bench, const char *letters);

/* report.c */
extern const char *const operation_names[];
void print_json(const struct bench *bench);
int print_table(const struct bench *bench, bool of_workloads);
void print_histograms(const struct bench *bench, bool of_workloads);

#endif
