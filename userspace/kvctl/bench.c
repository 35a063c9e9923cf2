// SPDX-License-Identifier: MIT
/*
 * Measures a tenant through whatever transport its name picks. It touches only
 * keys under a random prefix of its own, checks what it reads, and deletes them.
 */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/random.h>

#include "command.h"
#include "interrupt.h"
#include "message.h"
#include "output.h"
#include "progress.h"
#include "table.h"
#include "target.h"
#include "units.h"

#define KEY_FORMAT "bench/%010" PRIx64 "/%07x"
#define KEY_LEN 24 /* the most that fits in one NVMe command */
#define RECORDS_MAX 0x8000000
#define DEPTH_MAX 256
#define DEFAULT_BYTES (32U << 20)
#define SCATTER 2654435761U /* a prime above RECORDS_MAX, so its multiples visit every record */

enum operation {
	OPERATION_PUT,
	OPERATION_SYNCED_PUT,
	OPERATION_GET,
	OPERATION_DELETE,
};

static const char *const operation_names[] = { "put", "synced put", "get", "delete" };

/* One command in flight. */
struct slot {
	char key[KEY_LEN + 1];
	char *value;
	uint32_t record;
	double started;
};

struct phase {
	enum operation operation;
	unsigned int depth;
	uint32_t count;
	double seconds;
	double median, p99;
};

struct bench {
	struct tenant tenant;
	uint64_t prefix;
	uint64_t records; /* the most to store */
	uint64_t value_size;
	uint64_t depth;
	uint64_t seconds;
	uint32_t stored; /* the records that may exist are those below this */
	struct slot slots[DEPTH_MAX];
	char *expected;
	float *latencies;
	struct phase phases[6];
	size_t phase_count;
};

/* Never a JSON object, so the tenant's queries and path indexes see no attribute in it. */
static void fill_value(const struct bench *bench, uint32_t record, char *value)
{
	for (size_t at = 0; at < bench->value_size; at += sizeof(uint64_t)) {
		uint64_t word = (bench->prefix + record + (at << 32)) * 0x9e3779b97f4a7c15 | 0x80;

		memcpy(value + at, &word, sizeof(word));
	}
}

static int start(struct bench *bench, struct kvssd_queue *queue, const struct phase *phase,
		 struct slot *slot, uint32_t turn)
{
	enum operation operation = phase->operation;

	if (operation == OPERATION_GET)
		slot->record = (uint64_t)turn * SCATTER % bench->stored;
	else
		slot->record = operation == OPERATION_DELETE ? turn : bench->stored++;
	snprintf(slot->key, sizeof(slot->key), KEY_FORMAT, bench->prefix & 0xffffffffff,
		 slot->record * SCATTER & 0xfffffff);
	if (operation <= OPERATION_SYNCED_PUT)
		fill_value(bench, slot->record, slot->value);
	slot->started = monotonic_seconds();
	if (operation == OPERATION_GET)
		return kvssd_queue_get(queue, slot->key, KEY_LEN, slot->value, bench->value_size,
				       slot);
	if (operation == OPERATION_DELETE)
		return kvssd_queue_delete(queue, slot->key, KEY_LEN, 0, slot);
	return kvssd_queue_put(queue, slot->key, KEY_LEN, slot->value, bench->value_size,
			       operation == OPERATION_SYNCED_PUT ? KVSSD_SYNC : 0, slot);
}

static int finish(struct bench *bench, struct phase *phase, const struct kvssd_completion *done,
		  double now)
{
	const struct slot *slot = done->tag;

	bench->latencies[phase->count++] = (float)(now - slot->started);
	if (done->result < 0)
		return tenant_failure(&bench->tenant, (int)done->result);
	if (phase->operation != OPERATION_GET)
		return STATUS_OK;
	fill_value(bench, slot->record, bench->expected);
	if ((uint64_t)done->result != bench->value_size ||
	    memcmp(slot->value, bench->expected, bench->value_size) != 0)
		return failure("%s: the key '%s' gave a wrong value", bench->tenant.name,
			       slot->key);
	return STATUS_OK;
}

/* Keeps phase->depth commands in flight until limit have run. Only deletes ignore the clock. */
static int drive(struct bench *bench, struct kvssd_queue *queue, struct phase *phase,
		 uint32_t limit)
{
	const double deadline = monotonic_seconds() + (double)bench->seconds;
	struct kvssd_completion done[DEPTH_MAX];
	int status = STATUS_OK, ready;
	uint32_t turn = 0;

	for (ready = 0; ready < (int)phase->depth; ready++)
		done[ready].tag = &bench->slots[ready];
	while (!status) {
		double now;

		for (int i = 0; i < ready && turn < limit; i++) {
			int err = start(bench, queue, phase, done[i].tag, turn++);

			if (err)
				return tenant_failure(&bench->tenant, err);
		}
		if (phase->count == turn)
			break;
		ready = kvssd_queue_wait(queue, done, 1, phase->depth);
		if (ready < 0 && ready != -EINTR)
			return tenant_failure(&bench->tenant, ready);
		now = monotonic_seconds();
		for (int i = 0; i < ready && !status; i++)
			status = finish(bench, phase, &done[i], now);
		if (phase->operation != OPERATION_DELETE && (now > deadline || interrupted()))
			limit = turn;
		progress_update(phase->count * bench->value_size, phase->count);
	}
	return status;
}

static int compare_latencies(const void *a, const void *b)
{
	return (*(const float *)a > *(const float *)b) - (*(const float *)a < *(const float *)b);
}

/* The time of writes includes their final sync. */
static int run_phase(struct bench *bench, enum operation operation, unsigned int depth,
		     uint32_t limit)
{
	struct phase phase = { .operation = operation, .depth = depth };
	double started = monotonic_seconds();
	struct kvssd_queue *queue;
	int status, err;

	if (!limit || (interrupted() && operation != OPERATION_DELETE))
		return STATUS_OK;
	err = kvssd_queue_new(bench->tenant.kv, depth, &queue);
	if (err)
		return tenant_failure(&bench->tenant, err);
	progress_start(operation_names[operation], 0);
	status = drive(bench, queue, &phase, limit);
	kvssd_queue_free(queue);
	if (status)
		return status;
	err = operation == OPERATION_GET ? 0 : kvssd_sync(bench->tenant.kv);
	if (err)
		return tenant_failure(&bench->tenant, err);

	phase.seconds = monotonic_seconds() - started;
	qsort(bench->latencies, phase.count, sizeof(float), compare_latencies);
	phase.median = bench->latencies[phase.count / 2];
	phase.p99 = bench->latencies[(uint64_t)phase.count * 99 / 100];
	bench->phases[bench->phase_count++] = phase;
	return STATUS_OK;
}

static int run_phases(struct bench *bench)
{
	const unsigned int depth = bench->depth;
	int status = run_phase(bench, OPERATION_SYNCED_PUT, 1, (bench->records + 9) / 10);

	if (!status && depth > 1)
		status = run_phase(bench, OPERATION_PUT, 1, (bench->records - bench->stored) / 2);
	if (!status)
		status = run_phase(bench, OPERATION_PUT, depth, bench->records - bench->stored);
	if (!status && depth > 1)
		status = run_phase(bench, OPERATION_GET, 1, bench->stored);
	if (!status)
		status = run_phase(bench, OPERATION_GET, depth, bench->stored);
	if (run_phase(bench, OPERATION_DELETE, depth, bench->stored))
		return failure("keys that start with 'bench/%010" PRIx64 "/' may be left over",
			       bench->prefix);
	return status;
}

/* Leaves half of what the quota still allows to the tenant's real work. */
static int fit_to_quota(struct bench *bench)
{
	struct kvssd_tenant_stat stat;
	int err = kvssd_stat(bench->tenant.kv, &stat);
	uint64_t room, fitting;

	if (err)
		return tenant_failure(&bench->tenant, err);
	if (!stat.tenant.quota)
		return STATUS_OK;
	room = stat.tenant.quota > stat.bytes ? stat.tenant.quota - stat.bytes : 0;
	fitting = room / 2 / (KEY_LEN + bench->value_size);
	if (!fitting)
		return failure("%s: the quota of %s leaves no room to measure in",
			       bench->tenant.name, format_size(stat.tenant.quota).text);
	if (fitting < bench->records)
		bench->records = fitting;
	return STATUS_OK;
}

static void print_json(const struct bench *bench)
{
	for (const struct phase *phase = bench->phases; phase < bench->phases + bench->phase_count;
	     phase++)
		buffer_printf(&output,
			      "{\"operation\":\"%s\",\"depth\":%u,\"value_size\":%" PRIu64
			      ",\"count\":%u,\"seconds\":%.6f,\"per_second\":%.1f,"
			      "\"median_us\":%.2f,\"p99_us\":%.2f}\n",
			      operation_names[phase->operation], phase->depth, bench->value_size,
			      phase->count, phase->seconds, phase->count / phase->seconds,
			      phase->median * 1e6, phase->p99 * 1e6);
}

static int print_table(const struct bench *bench)
{
	static const char *const headers[] = { "OPERATION", "DEPTH",  "COUNT", "PER SECOND",
					       "DATA/s",    "MEDIAN", "P99",   NULL };
	struct table *table = table_new(TABLE_ALIGNED, headers);

	for (const struct phase *phase = bench->phases; phase < bench->phases + bench->phase_count;
	     phase++) {
		double rate = phase->count / phase->seconds;
		struct figure data = format_size((uint64_t)(rate * (double)bench->value_size));

		table_text(table, operation_names[phase->operation]);
		table_number(table, format_count(phase->depth).text);
		table_number(table, format_count(phase->count).text);
		table_number(table, format_count((uint64_t)rate).text);
		table_number(table, phase->operation == OPERATION_DELETE ? "" : data.text);
		table_number(table, format_duration(phase->median).text);
		table_number(table, format_duration(phase->p99).text);
		table_end_row(table);
	}
	return table_finish(table, STATUS_OK);
}

static int parse_options(struct bench *bench, const struct args *args)
{
	*bench = (struct bench){ .value_size = 1024, .depth = 32, .seconds = 2 };
	if (args_size(args, "value-size", &bench->value_size))
		return STATUS_USAGE;
	if (bench->value_size > KVSSD_VALUE_MAX)
		return usage_error("--value-size has a limit of %u MiB", KVSSD_VALUE_MAX >> 20);
	bench->records = DEFAULT_BYTES / (bench->value_size + 256);
	if (args_number(args, "records", 1, RECORDS_MAX, &bench->records) ||
	    args_number(args, "depth", 1, DEPTH_MAX, &bench->depth) ||
	    args_number(args, "seconds", 1, 86400, &bench->seconds))
		return STATUS_USAGE;
	if (getrandom(&bench->prefix, 5, 0) != 5)
		return system_failure("cannot pick a key prefix");
	return STATUS_OK;
}

static int measure(struct bench *bench)
{
	const size_t stride = bench->value_size + sizeof(uint64_t);
	char *values = xcalloc(bench->depth + 1, stride);
	int status;

	for (size_t i = 0; i < bench->depth; i++)
		bench->slots[i].value = values + i * stride;
	bench->expected = values + bench->depth * stride;
	bench->latencies = xcalloc(bench->records, sizeof(float));
	interrupt_catch();
	status = run_phases(bench);
	progress_end();
	free(bench->latencies);
	free(values);
	return status;
}

static int run_bench(const struct args *args)
{
	struct bench bench;
	int status = parse_options(&bench, args);

	if (status || (status = tenant_open(&bench.tenant, args->operands[0], O_RDWR)))
		return status;
	status = tenant_close(&bench.tenant, true, fit_to_quota(&bench) ?: measure(&bench));
	if (status)
		return status;
	if (!args_flag(args, "json"))
		return print_table(&bench);
	print_json(&bench);
	return STATUS_OK;
}

static const struct command_option options[] = {
	{ "records", "N", .help = "the most to store; what fits in 32M by default" },
	{ "value-size", "SIZE", .help = "1K by default" },
	{ "depth", "N", .help = "commands in flight, beside 1; 32 by default" },
	{ "seconds", "N", .help = "the longest that a phase runs; 2 by default" },
	{ "json", .help = "print an object for each phase" },
	{}
};

COMMAND(bench) = {
	.name = "bench",
	.operands = "TENANT",
	.summary = "measure puts, gets and deletes on a tenant",
	.details =
		"It writes under a random key prefix of its own, within half of the free quota, and\n"
		"deletes those keys at the end, also after Ctrl-C. Other records are untouched.\n"
		"Gets come from caches unless the records outgrow the memory of device and host.\n",
	.examples = "kvctl bench data.img:alice\n"
		    "kvctl bench /dev/kvssd0 --value-size 32K --records 100000 --seconds 10\n",
	.options = options,
	.group = GROUP_DEVICES,
	.run = run_bench,
};
