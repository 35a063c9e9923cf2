// SPDX-License-Identifier: MIT
/* The threads of a run. Each opens the tenant for itself, as separate clients would. */
#include <stdlib.h>

#include "bench/bench.h"
#include "interrupt.h"
#include "message.h"
#include "progress.h"
#include "units.h"

#define PROGRESS_SECONDS 0.1

int workers_open(struct bench *bench, const char *tenant)
{
	bench->workers = xcalloc(bench->threads, sizeof(*bench->workers));
	for (unsigned int i = 0; i < bench->threads; i++) {
		struct worker *worker = &bench->workers[i];
		int status = tenant_open(&worker->tenant, tenant, O_RDWR);

		if (status) {
			if (i)
				note("each thread opens a handle of its own, and only %u could; try --threads %u",
				     i, i);
			bench->threads = i;
			return workers_close(bench, status);
		}
		worker->bench = bench;
		worker->index = i;
		worker->expected = new_value(bench);
	}
	return STATUS_OK;
}

int workers_close(struct bench *bench, int status)
{
	for (size_t i = 0; i < bench->threads; i++) {
		status = tenant_close(&bench->workers[i].tenant, true, status);
		free(bench->workers[i].expected);
	}
	free(bench->workers);
	return status;
}

/* Takes the lock. True if the caller is to report its failure. */
static bool begin_failure(struct worker *worker)
{
	struct bench *bench = worker->bench;
	bool is_first;

	__atomic_store_n(&worker->phase->stopped, true, __ATOMIC_RELAXED);
	pthread_mutex_lock(&bench->stderr_lock);
	is_first = !bench->has_failed;
	bench->has_failed = true;
	return is_first;
}

static int end_failure(struct worker *worker)
{
	pthread_mutex_unlock(&worker->bench->stderr_lock);
	return STATUS_FAILED;
}

int worker_failure(struct worker *worker, int err)
{
	if (begin_failure(worker))
		tenant_failure(&worker->tenant, err);
	return end_failure(worker);
}

int worker_got_wrong(struct worker *worker, const char *key, const char *what)
{
	if (begin_failure(worker))
		failure("%s: the key '%.*s' gave a wrong %s", worker->tenant.name, KEY_LEN, key,
			what);
	return end_failure(worker);
}

uint64_t worker_share(const struct worker *worker)
{
	uint64_t limit = worker->phase->limit, threads = worker->bench->threads;

	return limit / threads + (worker->index < limit % threads);
}

static void show_progress(struct bench *bench)
{
	uint64_t count = 0;

	for (size_t i = 0; i < bench->threads; i++)
		for (size_t j = 0; j < ARRAY_SIZE(bench->workers[i].histograms); j++)
			count += __atomic_load_n(&bench->workers[i].histograms[j].count,
						 __ATOMIC_RELAXED);
	pthread_mutex_lock(&bench->stderr_lock);
	progress_update(count * bench->value_size, count);
	pthread_mutex_unlock(&bench->stderr_lock);
}

bool worker_goes_on(struct worker *worker, double now)
{
	const struct phase *phase = worker->phase;

	if (!worker->index && now > worker->progress_due) {
		worker->progress_due = now + PROGRESS_SECONDS;
		show_progress(worker->bench);
	}
	if (phase->is_cleanup)
		return true;
	return !interrupted() && !__atomic_load_n(&phase->stopped, __ATOMIC_RELAXED) &&
	       !(phase->is_timed && now > phase->deadline);
}

static void *worker_main(void *arg)
{
	struct worker *worker = arg;

	worker->status = worker->phase->work(worker);
	return NULL;
}

/* The first worker is this thread, so that the cleanup runs even if no other can be had. */
static int run_workers(struct bench *bench, struct phase *phase)
{
	struct worker *workers = bench->workers;
	int status = STATUS_OK, err = 0;
	size_t started = 1;

	for (; started < bench->threads; started++) {
		err = pthread_create(&workers[started].thread, NULL, worker_main,
				     &workers[started]);
		if (err)
			break;
	}
	if (err && !phase->is_cleanup) {
		if (begin_failure(workers))
			message(STATUS_FAILED, strerror(err), "cannot start a thread");
		status = end_failure(workers);
	}
	status = phase->work(workers) ?: status;
	for (size_t i = 1; i < started; i++) {
		pthread_join(workers[i].thread, NULL);
		status = status ?: workers[i].status;
	}
	return status;
}

static void add_results(struct bench *bench, const struct phase *phase, double seconds)
{
	for (size_t kind = 0; kind < ARRAY_SIZE(phase->operations); kind++) {
		struct result *result;

		bench->results = xgrow(bench->results, bench->result_count, sizeof(*result));
		result = &bench->results[bench->result_count];
		*result = (struct result){ .operation = phase->operations[kind],
					   .workload = phase->workload,
					   .depth = phase->depth,
					   .seconds = seconds };
		for (size_t i = 0; i < bench->threads; i++)
			histogram_merge(&result->histogram, &bench->workers[i].histograms[kind]);
		bench->result_count += result->histogram.count > 0;
	}
}

int phase_run(struct bench *bench, struct phase *phase)
{
	double started;
	int status, err;

	if (!phase->limit || (interrupted() && !phase->is_cleanup))
		return STATUS_OK;
	for (size_t i = 0; i < bench->threads; i++) {
		bench->workers[i].phase = phase;
		memset(bench->workers[i].histograms, 0, sizeof(bench->workers[i].histograms));
	}
	bench->has_failed = false;
	progress_start(phase->label, 0);
	started = monotonic_seconds();
	phase->deadline = started + (double)bench->seconds;
	status = run_workers(bench, phase);
	if (status)
		return status;
	/* A sync covers the writes of every handle. */
	err = phase->syncs ? kvssd_sync(bench->workers->tenant.kv) : 0;
	if (err)
		return tenant_failure(&bench->workers->tenant, err);
	add_results(bench, phase, monotonic_seconds() - started);
	return STATUS_OK;
}
