// SPDX-License-Identifier: MIT
/*
 * The core workloads of YCSB (Cooper et al., 2010). As there, each thread makes one call at a
 * time, and picks records by a Zipfian law. A record is one value, so an update replaces it all.
 */
#include <math.h>
#include <stdlib.h>
#include <sys/param.h>

#include "bench/bench.h"
#include "lazy.h"
#include "message.h"
#include "units.h"

#define THETA 0.99
#define SCAN_MAX 100
#define TERMS_SUMMED 1000
#define NO_RECORD UINT32_MAX

/* In the order in which YCSB runs them: those that insert come last. */
static const struct mix {
	const char *label;
	enum operation usual, other;
	unsigned int other_percent;
	char letter;
	bool latest; /* the newest records are the popular ones */
} mixes[] = {
	{ "workload a", OPERATION_READ, OPERATION_UPDATE, 50, 'a', false },
	{ "workload b", OPERATION_READ, OPERATION_UPDATE, 5, 'b', false },
	{ "workload c", OPERATION_READ, OPERATION_READ, 0, 'c', false },
	{ "workload f", OPERATION_READ, OPERATION_READ_MODIFY_WRITE, 50, 'f', false },
	{ "workload d", OPERATION_READ, OPERATION_INSERT, 5, 'd', true },
	{ "workload e", OPERATION_SCAN, OPERATION_INSERT, 5, 'e', false },
};

/* Linking libm would slow the start of every other command. */
static struct {
	LAZY_POINTER(pow);
} math;

static const struct lazy_symbol math_symbols[] = { LAZY_SYMBOL(math, pow), {} };
static struct lazy_library libm = { LIBM, math_symbols, false };

/* Gray et al., "Quickly generating billion-record synthetic databases", 1994. */
struct zipf {
	uint64_t count;
	double zeta, zeta2, eta;
};

struct workload {
	const struct mix *mix;
	struct zipf zipf;

	pthread_mutex_t lock;
	uint32_t *inserting; /* each thread's record, or NO_RECORD */
	uint32_t insert_end;
	uint32_t readable; /* atomic; the records below this have all been acknowledged */
};

/* A thread's own. */
struct client {
	struct worker *worker;
	struct workload *workload;
	uint64_t random;
	char *value;
};

static uint64_t next_random(struct client *client)
{
	uint64_t x = client->random += 0x9e3779b97f4a7c15;

	x = (x ^ x >> 30) * 0xbf58476d1ce4e5b9;
	x = (x ^ x >> 27) * 0x94d049bb133111eb;
	return x ^ x >> 31;
}

static struct zipf zipf_over(uint64_t count)
{
	struct zipf zipf = { .count = count };
	const uint64_t summed = MIN(count, TERMS_SUMMED);

	for (uint64_t rank = 1; rank <= summed; rank++)
		zipf.zeta += math.pow((double)rank, -THETA);
	/* The rest of the sum is as good as its integral. */
	zipf.zeta += (math.pow((double)count + 0.5, 1 - THETA) -
		      math.pow((double)summed + 0.5, 1 - THETA)) /
		     (1 - THETA);
	zipf.zeta2 = 1 + math.pow(2, -THETA);
	if (count > 2)
		zipf.eta =
			(1 - math.pow(2 / (double)count, 1 - THETA)) / (1 - zipf.zeta2 / zipf.zeta);
	return zipf;
}

static uint64_t zipf_rank(const struct zipf *zipf, uint64_t random)
{
	double part = (double)(random >> 11) / (double)(1ULL << 53);
	uint64_t rank = part * zipf->zeta >= 1;

	if (part * zipf->zeta >= zipf->zeta2)
		rank = (uint64_t)((double)zipf->count *
				  math.pow(zipf->eta * (part - 1) + 1, 1 / (1 - THETA)));
	return MIN(rank, zipf->count - 1);
}

/* The popular records are scattered, so that they do not share pages of the log. */
static uint32_t pick_record(struct client *client)
{
	const struct workload *workload = client->workload;
	uint64_t rank = zipf_rank(&workload->zipf, next_random(client));

	if (workload->mix->latest)
		return __atomic_load_n(&workload->readable, __ATOMIC_ACQUIRE) - 1 - rank;
	return rank * SCATTER % workload->zipf.count;
}

/* NO_RECORD if the workload has added all that it may. */
static uint32_t begin_insert(struct client *client)
{
	struct workload *workload = client->workload;
	struct bench *bench = client->worker->bench;
	uint32_t record;

	pthread_mutex_lock(&workload->lock);
	record = bench->stored < workload->insert_end ? bench->stored++ : NO_RECORD;
	workload->inserting[client->worker->index] = record;
	pthread_mutex_unlock(&workload->lock);
	return record;
}

static void end_insert(struct client *client)
{
	struct workload *workload = client->workload;
	const struct bench *bench = client->worker->bench;
	uint32_t readable;

	pthread_mutex_lock(&workload->lock);
	workload->inserting[client->worker->index] = NO_RECORD;
	readable = bench->stored;
	for (size_t i = 0; i < bench->threads; i++)
		readable = MIN(readable, workload->inserting[i]);
	__atomic_store_n(&workload->readable, readable, __ATOMIC_RELEASE);
	pthread_mutex_unlock(&workload->lock);
}

static int put(struct client *client, const char *key)
{
	struct worker *worker = client->worker;
	const struct bench *bench = worker->bench;
	struct kvssd *kv = worker->tenant.kv;
	int err = bench->ttl ? kvssd_put_ttl(kv, key, KEY_LEN, client->value, bench->value_size,
					     bench->ttl, 0) :
			       kvssd_put(kv, key, KEY_LEN, client->value, bench->value_size, 0);

	return err ? worker_failure(worker, err) : STATUS_OK;
}

/* Returns the value's length, or -1 after a failure. */
static ssize_t get(struct client *client, const char *key)
{
	struct worker *worker = client->worker;
	ssize_t len = kvssd_get(worker->tenant.kv, key, KEY_LEN, client->value,
				worker->bench->value_size);

	if (len < 0)
		worker_failure(worker, (int)len);
	return len < 0 ? -1 : len;
}

static int read_modify_write(struct client *client, const char *key)
{
	ssize_t len = get(client, key);

	if (len < 0 || check_value(client->worker, key, client->value, len))
		return STATUS_FAILED;
	fill_value(client->worker->bench, key, client->value[1] + 1, client->value);
	return put(client, key);
}

static int check_rows(struct worker *worker, struct kvssd_cursor *cursor, const char *first)
{
	struct kvssd_row row;
	char last[KEY_LEN];
	size_t rows = 0;
	int more;

	memcpy(last, first, KEY_LEN);
	while ((more = kvssd_cursor_next(cursor, &row)) > 0) {
		int order;

		if (row.type != KVSSD_ROW_RECORD)
			continue;
		order = row.key_len == KEY_LEN ? memcmp(row.key, last, KEY_LEN) : -1;
		if (rows++ ? order <= 0 : order != 0)
			return worker_got_wrong(worker, first, "scan");
		memcpy(last, row.key, KEY_LEN);
		if (check_value(worker, last, row.value, row.value_len))
			return STATUS_FAILED;
	}
	if (more < 0)
		return worker_failure(worker, more);
	return rows ? STATUS_OK : worker_got_wrong(worker, first, "scan");
}

/* The prefix keeps it from running on into the tenant's own records. */
static int scan(struct client *client, const char *key)
{
	struct worker *worker = client->worker;
	struct kvssd_query *query = NULL;
	struct kvssd_cursor *cursor;
	int status, err = kvssd_query_new(&query);

	err = err ?: kvssd_query_key_order(query);
	err = err ?: kvssd_query_key_prefix(query, key, PREFIX_LEN);
	err = err ?: kvssd_query_key_from(query, key, KEY_LEN);
	err = err ?: kvssd_query_limit(query, 1 + next_random(client) % SCAN_MAX);
	err = err ?: kvssd_find(worker->tenant.kv, query, &cursor);
	kvssd_query_free(query);
	if (err)
		return worker_failure(worker, err);
	status = check_rows(worker, cursor, key);
	err = kvssd_cursor_close(cursor);
	return err ? worker_failure(worker, err) : status;
}

/* The making and checking of values is outside the time, where it can be. */
static int operate(struct client *client, size_t kind, uint32_t record, double *now)
{
	struct worker *worker = client->worker;
	enum operation operation = worker->phase->operations[kind];
	int status = STATUS_OK;
	char key[KEY_LEN];
	ssize_t len = 0;
	double started;

	make_key(worker->bench, record, key);
	if (operation == OPERATION_UPDATE || operation == OPERATION_INSERT)
		fill_value(worker->bench, key, next_random(client), client->value);
	started = monotonic_seconds();
	if (operation == OPERATION_READ)
		len = get(client, key);
	else if (operation == OPERATION_SCAN)
		status = scan(client, key);
	else if (operation == OPERATION_READ_MODIFY_WRITE)
		status = read_modify_write(client, key);
	else
		status = put(client, key);
	*now = monotonic_seconds();
	if (status || len < 0)
		return STATUS_FAILED;
	histogram_add(&worker->histograms[kind], *now - started);
	if (operation == OPERATION_INSERT)
		end_insert(client);
	return operation == OPERATION_READ ? check_value(worker, key, client->value, len) :
					     STATUS_OK;
}

static int work(struct worker *worker)
{
	struct phase *phase = worker->phase;
	struct client client = { worker, phase->context,
				 worker->bench->seed * (2 * worker->index + 1) + phase->workload,
				 calloc(1, worker->bench->value_size + sizeof(uint64_t)) };
	int status = STATUS_OK;
	double now = 0;

	if (!client.value)
		return worker_failure(worker, -ENOMEM);
	for (uint64_t left = worker_share(worker); left && !status && worker_goes_on(worker, now);
	     left--) {
		size_t kind = next_random(&client) % 100 < client.workload->mix->other_percent;
		uint32_t record = phase->operations[kind] == OPERATION_INSERT ?
					  begin_insert(&client) :
					  pick_record(&client);

		if (record == NO_RECORD)
			__atomic_store_n(&phase->stopped, true, __ATOMIC_RELAXED);
		else
			status = operate(&client, kind, record, &now);
	}
	free(client.value);
	return status;
}

static int run_mix(struct bench *bench, struct workload *workload)
{
	const struct mix *mix = workload->mix;
	struct phase phase = { .label = mix->label,
			       .work = work,
			       .operations = { mix->usual, mix->other },
			       .workload = mix->letter,
			       .depth = 1,
			       .limit = bench->operations ?: UINT64_MAX,
			       .is_timed = bench->seconds,
			       .syncs = mix->other_percent,
			       .context = workload };
	int status;

	workload->readable = bench->stored;
	workload->insert_end = bench->stored + (bench->records + 1) / 2;
	for (size_t i = 0; i < bench->threads; i++)
		workload->inserting[i] = NO_RECORD;
	status = phase_run(bench, &phase);
	if (!status && phase.stopped)
		note("%s ended early, since its inserts had added half as many records again; "
		     "more --records make it longer",
		     mix->label);
	return status;
}

int run_workloads(struct bench *bench, const char *letters)
{
	struct workload workload = { .lock = PTHREAD_MUTEX_INITIALIZER };
	int status, err = lazy_load(&libm);

	if (err)
		return library_failure(err, "--workload");
	workload.zipf = zipf_over(bench->records);
	workload.inserting = xcalloc(bench->threads, sizeof(*workload.inserting));
	status = load_records(bench);
	for (size_t i = 0; i < ARRAY_SIZE(mixes) && !status; i++) {
		workload.mix = &mixes[i];
		if (strchr(letters, mixes[i].letter))
			status = run_mix(bench, &workload);
	}
	free(workload.inserting);
	return status;
}
