/* SPDX-License-Identifier: MIT */
/*
 * The benchmark. Each trial runs in a process and a folder of its own, and adds
 * its figures to one CSV file; report.py turns that into ratios and plots.
 */
#ifndef KVSSD_BENCH_BENCH_H
#define KVSSD_BENCH_BENCH_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <stdio.h>
#include <sys/types.h>

#include "kvssd.h"

#ifndef ARRAY_SIZE
#define ARRAY_SIZE(a) (sizeof(a) / sizeof((a)[0]))
#endif
#ifndef MIN
#define MIN(a, b) ((a) < (b) ? (a) : (b))
#define MAX(a, b) ((a) > (b) ? (a) : (b))
#endif
#define KEY_LEN 16
#define MEMORY_BYTES (256U << 20) /* for each engine */

struct settings {
	bool full;
	bool tiny; /* only to see that it runs */
	unsigned int repeats;
	const char *bin; /* kvctl and kvssdd */
	const char *data; /* NULL without the real data sets */
};

extern struct settings settings;

/* trial.c */
void trials_open(const char *csv_path, const char *scratch);
/* Runs body in a child, in an empty working folder. Its figures get this case and subject. */
void trial(const char *name, const char *subject, void (*body)(const void *arg), const void *arg);
/* The same, with its folder in another place. */
void trial_under(const char *parent, const char *name, const char *subject,
		 void (*body)(const void *arg), const void *arg);
void trial_set_repeat(unsigned int repeat);
void figure(const char *metric, double value);
void figure_of(const char *subject, const char *metric, double value);
/* What is no number, such as a version. It must have no comma. */
void fact(const char *subject, const char *text);
void die(const char *format, ...) __attribute__((noreturn, format(printf, 1, 2)));
/* Passes on what is not a negative errno of libkvssd. */
ssize_t must(ssize_t result);
void *allocate(size_t size);
double seconds(void);
double cpu_seconds(void);
double peak_mebibytes(void);
/* By all threads of the process, to any file. */
double bytes_written(void);
/* Sorts the samples. */
double percentile(double *samples, size_t count, double part);
/* The child ends with its parent. */
pid_t fork_child(void);
/* Waits for it. */
bool succeeds(pid_t child);
/* Of the working folder. */
double disk_mebibytes(void);
/* Before a timed fill that will take this much of the page cache. */
void warm_free_memory(uint64_t bytes);

/* programs.c */
struct program {
	const char *name;
	pid_t pid;
	int input;
	FILE *output; /* with stderr */
	char line[512]; /* the last that was read */
};

/* Runs a program to its end, with its output discarded. */
void run_program(const char *const *argv);
/* The first line of its --version. False if there is no such program. */
bool version_of(const char *program, char *line, int size);
#define has_program(name) version_of(name, (char[256]){ 0 }, 256)
struct program program_start(const char *const *argv);
/* Reads lines until one has the text, and returns where. */
const char *program_await(struct program *program, const char *text);
/* Closes its input, sends the signal unless that is 0, and waits for its end. */
void program_stop(struct program *program, int signal);

/* A kvssdd that serves what fresh_image() has made. */
struct server {
	struct program program;
	char tenant[80];
	struct kvssd *kv;
};

/* option is one more argument, or NULL. */
void server_start(struct server *server, const char *option);
void server_start_fresh(struct server *server, uint64_t size, enum kvssd_mode mode);
void server_stop(struct server *server);

/* threads.c. Returns the seconds from the start of the first to the end of the last. */
typedef void thread_body(void *context, unsigned int index);
double run_threads(unsigned int count, thread_body *body, void *context);

/* page_cache.c. A virtual machine may give its page cache back to its host unasked. */
void drop_page_cache(void);
pid_t hold_page_cache(void);
void release_page_cache(pid_t holder);

static inline uint64_t scaled(uint64_t quick, uint64_t full)
{
	return settings.full ? full : quick;
}

/* For records and operations, of which a tiny run can do with fewer. */
static inline uint64_t counted(uint64_t quick, uint64_t full)
{
	return settings.tiny ? quick / 20 : scaled(quick, full);
}

/* data.c: record i has a scattered key, and a value that can be checked. */
uint64_t random_next(uint64_t *state);
void key_of(uint64_t i, char key[KEY_LEN]);
uint64_t record_of(const char key[KEY_LEN]);
const char *value_of(uint64_t i, unsigned int version);
void check_value(uint64_t i, unsigned int version, const void *value, ssize_t len, size_t size);

struct zipf {
	uint64_t count;
	double zeta, eta;
};

void zipf_init(struct zipf *zipf, uint64_t count);
uint64_t zipf_next(const struct zipf *zipf, uint64_t *state);

/* dataset.c: JSON records in memory. */
struct pair {
	char *key, *value;
	uint32_t key_len, value_len;
};

struct dataset {
	struct pair *pairs;
	size_t count;
};

/* Called before trials, it lets them convert the glaciers once between them. */
void datasets_share(void);
void dataset_glaciers(struct dataset *dataset);
void dataset_lineitem(struct dataset *dataset);
/* Readings in order of time, each with a "level" from 0 to 999,999. */
void dataset_readings(struct dataset *dataset, size_t count);
void dataset_shuffle(struct dataset *dataset);
/* By key. All keys have KEY_LEN bytes. */
void dataset_sort(struct dataset *dataset);
void dataset_store(const struct dataset *dataset, struct kvssd *kv);
/* What follows member, such as "\"level\":", in a record; -1 if it is not there. */
double number_in(const void *value, size_t len, const char *member);
struct kvssd_query *query_of(const char *term, const char *second_term);
/* Reads every row, frees the query, and returns how many there were. */
uint64_t query_drain(struct kvssd *kv, struct kvssd_query *query, struct kvssd_explain *explain);
/* A new tenant on a new image, "kv.img", or on a device. */
struct kvssd *fresh_image(uint64_t size, enum kvssd_mode mode);
struct kvssd *fresh_tenant(struct kvssd_device *dev, const char *name, enum kvssd_mode mode);

/* For a section that is run once, because its set-ups cost more than its measurements. */
#define for_each_repeat() \
	for (unsigned int repeat = 0; trial_set_repeat(repeat), repeat < settings.repeats; repeat++)

/* versions.c: a trial. */
void print_versions(const void *arg);

/* The sections. */
void bench_point(void);
void bench_scale(void);
void bench_sizes(void);
void bench_ycsb(void);
void bench_readers(void);
void bench_writers(void);
void bench_scans(void);
void bench_tail(void);
void bench_kvbdev(void);
void bench_events(void);
void bench_range(void);
void bench_indexing(void);
void bench_nand(void);
void bench_overwrites(void);
void bench_space(void);
void bench_queue(void);
void bench_bulk(void);
void bench_fabric(void);
void bench_queries(void);
void bench_flash(void);
void bench_indexes(void);
void bench_tenants(void);
void bench_isolation(void);

#endif
