// SPDX-License-Identifier: MIT
/* Phases of one kind of operation, in which each thread keeps a queue full. */
#include <stdlib.h>

#include "bench/bench.h"
#include "message.h"
#include "units.h"

/* One command in flight. */
struct slot {
	char key[KEY_LEN];
	char *value;
	struct kvssd_batch *batch; /* only a batch can queue a put with a ttl */
	double started;
};

/* False if none is left. Gets share nothing between threads, so that they can scale. */
static bool next_record(struct worker *worker, uint64_t turn, uint32_t *record)
{
	struct bench *bench = worker->bench;
	struct phase *phase = worker->phase;

	if (phase->operations[0] == OPERATION_GET) {
		turn = turn * bench->threads + worker->index;
		*record = turn * SCATTER % phase->limit;
		return turn < phase->limit;
	}
	turn = __atomic_fetch_add(&phase->claimed, 1, __ATOMIC_RELAXED);
	if (turn >= phase->limit)
		return false;
	*record =
		phase->is_cleanup ? turn : __atomic_fetch_add(&bench->stored, 1, __ATOMIC_RELAXED);
	return true;
}

static int start_put(const struct bench *bench, struct kvssd_queue *queue, struct slot *slot,
		     unsigned int flags)
{
	int err;

	if (!bench->ttl)
		return kvssd_queue_put(queue, slot->key, KEY_LEN, slot->value, bench->value_size,
				       flags, slot);
	err = slot->batch ? 0 : kvssd_batch_new(&slot->batch);
	if (err)
		return err;
	kvssd_batch_clear(slot->batch);
	return kvssd_batch_ttl(slot->batch, bench->ttl) ?:
		       kvssd_batch_put(slot->batch, slot->key, KEY_LEN, slot->value, bench->value_size, 0) ?:
		       kvssd_queue_write(queue, slot->batch, flags, slot);
}

static int start(struct worker *worker, struct kvssd_queue *queue, struct slot *slot,
		 uint32_t record)
{
	enum operation operation = worker->phase->operations[0];
	const struct bench *bench = worker->bench;

	make_key(bench, record, slot->key);
	if (operation <= OPERATION_SYNCED_PUT)
		fill_value(bench, slot->key, 0, slot->value);
	slot->started = monotonic_seconds();
	if (operation == OPERATION_GET)
		return kvssd_queue_get(queue, slot->key, KEY_LEN, slot->value, bench->value_size,
				       slot);
	if (operation == OPERATION_DELETE)
		return kvssd_queue_delete(queue, slot->key, KEY_LEN, 0, slot);
	return start_put(bench, queue, slot, operation == OPERATION_SYNCED_PUT ? KVSSD_SYNC : 0);
}

static int finish(struct worker *worker, const struct kvssd_completion *done, double now)
{
	const struct slot *slot = done->tag;

	histogram_add(worker->histograms, now - slot->started);
	if (done->result < 0)
		return worker_failure(worker, (int)done->result);
	if (worker->phase->operations[0] != OPERATION_GET)
		return STATUS_OK;
	return check_value(worker, slot->key, slot->value, done->result);
}

static int drive(struct worker *worker, struct kvssd_queue *queue, struct slot *slots)
{
	const unsigned int depth = worker->phase->depth;
	struct kvssd_completion done[DEPTH_MAX];
	int status = STATUS_OK, ready;
	bool goes_on = true;
	uint64_t turn = 0;

	for (ready = 0; ready < (int)depth; ready++)
		done[ready].tag = &slots[ready];
	while (!status) {
		uint32_t record;
		double now;

		for (int i = 0; i < ready && goes_on; i++) {
			int err;

			goes_on = next_record(worker, turn, &record);
			err = goes_on ? start(worker, queue, done[i].tag, record) : 0;
			if (err)
				return worker_failure(worker, err);
			turn += goes_on;
		}
		if (worker->histograms->count == turn)
			break;
		ready = kvssd_queue_wait(queue, done, 1, depth);
		if (ready < 0 && ready != -EINTR)
			return worker_failure(worker, ready);
		now = monotonic_seconds();
		for (int i = 0; i < ready && !status; i++)
			status = finish(worker, &done[i], now);
		goes_on &= worker_goes_on(worker, now);
	}
	return status;
}

static int work(struct worker *worker)
{
	const unsigned int depth = worker->phase->depth;
	const size_t stride = worker->bench->value_size + sizeof(uint64_t);
	char *values = calloc(depth, worker->phase->is_cleanup ? 1 : stride);
	struct slot slots[DEPTH_MAX] = {};
	struct kvssd_queue *queue;
	int status, err;

	err = values ? kvssd_queue_new(worker->tenant.kv, depth, &queue) : -ENOMEM;
	if (err) {
		free(values);
		return worker_failure(worker, err);
	}
	for (size_t i = 0; i < depth; i++)
		slots[i].value = worker->phase->is_cleanup ? NULL : values + i * stride;
	status = drive(worker, queue, slots);
	kvssd_queue_free(queue);
	for (size_t i = 0; i < depth; i++)
		kvssd_batch_free(slots[i].batch);
	free(values);
	return status;
}

static int run(struct bench *bench, enum operation operation, unsigned int depth, uint64_t limit,
	       bool is_timed)
{
	struct phase phase = { .label = operation_names[operation],
			       .work = work,
			       .operations = { operation },
			       .depth = depth,
			       .limit = limit,
			       .is_timed = is_timed,
			       .is_cleanup = operation == OPERATION_DELETE,
			       .syncs = operation != OPERATION_GET };

	return phase_run(bench, &phase);
}

int run_each_operation(struct bench *bench)
{
	const unsigned int depth = bench->depth;
	int status = run(bench, OPERATION_SYNCED_PUT, 1, (bench->records + 9) / 10, true);

	if (!status && depth > 1)
		status = run(bench, OPERATION_PUT, 1, (bench->records - bench->stored) / 2, true);
	if (!status)
		status = run(bench, OPERATION_PUT, depth, bench->records - bench->stored, true);
	if (!status && depth > 1)
		status = run(bench, OPERATION_GET, 1, bench->stored, true);
	return status ?: run(bench, OPERATION_GET, depth, bench->stored, true);
}

int load_records(struct bench *bench)
{
	return run(bench, OPERATION_PUT, bench->depth, bench->records, false);
}

int delete_records(struct bench *bench)
{
	if (run(bench, OPERATION_DELETE, bench->depth, bench->stored, false))
		return failure("keys that start with '%s' may be left over", bench->prefix);
	return STATUS_OK;
}
