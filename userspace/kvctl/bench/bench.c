// SPDX-License-Identifier: MIT
#include <stdlib.h>

#include "bench/bench.h"
#include "command.h"
#include "interrupt.h"
#include "message.h"
#include "progress.h"
#include "units.h"

#define DEFAULT_BYTES (32U << 20)
#define THREADS_MAX 256
/* A cursor beyond the tenant's limit would end one of its real users'. */
#define SCANNING_THREADS_MAX (KVSSD_CURSORS_MAX / 2)
#define RECORD_OVERHEAD 128 /* at most, for its header and its entries in the trees */
#define LONG_TTL (30ULL * 24 * 3600 * 1000)

/* Leaves half of the room to real work. */
static uint64_t records_within(uint64_t room, uint64_t record_size, const char *workloads)
{
	uint64_t records = room / 2 / record_size;

	return records && workloads && strpbrk(workloads, "de") ? (records - 1) / 2 : records;
}

static int fit_to_room(struct bench *bench, const struct kvssd_tenant_stat *stat,
		       const char *workloads)
{
	const uint64_t size = KEY_LEN + bench->value_size, quota = stat->tenant.quota;
	const uint64_t used = stat->bytes + stat->snapshot_bytes;
	const char *name = bench->workers->tenant.name;
	uint64_t in_quota = UINT64_MAX, in_space = UINT64_MAX, fitting;

	if (quota)
		in_quota = records_within(quota > used ? quota - used : 0, size, workloads);
	/* Release 0.1.0 has no features, and does not tell a tenant its space. */
	if (stat->features)
		in_space = records_within(stat->available_bytes, size + RECORD_OVERHEAD, workloads);
	if (!in_quota)
		return failure("%s: the quota of %s leaves no room to measure in", name,
			       format_size(quota).text);
	if (!in_space)
		return failure("%s: the free space of %s leaves no room to measure in", name,
			       format_size(stat->available_bytes).text);
	fitting = in_quota < in_space ? in_quota : in_space;
	if (fitting < bench->records) {
		note("%s: using at most %s record%s, not %s, to stay within half of the free %s",
		     name, format_count(fitting).text, plural(fitting),
		     format_count(bench->records).text, fitting == in_quota ? "quota" : "space");
		bench->records = fitting;
	}
	return STATUS_OK;
}

static int fit_to_tenant(struct bench *bench, const char *workloads)
{
	const struct tenant *tenant = &bench->workers->tenant;
	struct kvssd_tenant_stat stat;
	char key[KEY_LEN];
	int err;

	/* What refuses this would refuse the cleanup too, though nothing had been stored. */
	make_key(bench, 0, key);
	err = kvssd_delete(tenant->kv, key, KEY_LEN, KVSSD_IF_PRESENT);
	if (!err || err == -ENOENT)
		err = kvssd_stat(tenant->kv, &stat);
	if (err)
		return tenant_failure(tenant, err);
	/* The records must outlast the run. They still expire, so that puts cost what others' do. */
	if (stat.tenant.ttl && stat.tenant.ttl < LONG_TTL)
		bench->ttl = LONG_TTL;
	return fit_to_room(bench, &stat, workloads);
}

static int parse_options(struct bench *bench, const struct args *args, const char *workloads)
{
	if (args_size(args, "value-size", &bench->value_size))
		return STATUS_USAGE;
	if (bench->value_size > KVSSD_VALUE_MAX)
		return usage_error("--value-size has a limit of %u MiB", KVSSD_VALUE_MAX >> 20);
	bench->records = DEFAULT_BYTES / (bench->value_size + 256);
	bench->seconds = args_flag(args, "operations") ? 0 : 2;
	if (args_number(args, "records", 1, RECORDS_MAX, &bench->records) ||
	    args_number(args, "depth", 1, DEPTH_MAX, &bench->depth) ||
	    args_number(args, "threads", 1, THREADS_MAX, &bench->threads) ||
	    args_number(args, "operations", 1, UINT64_MAX, &bench->operations) ||
	    args_number(args, "seconds", 1, 86400, &bench->seconds))
		return STATUS_USAGE;
	if (bench->operations && !workloads)
		return usage_error("--operations needs --workload");
	if (workloads && strchr(workloads, 'e') && bench->threads > SCANNING_THREADS_MAX)
		return usage_error("workload e takes at most %u threads, which leaves half of the "
				   "tenant's cursors to others",
				   SCANNING_THREADS_MAX);
	return STATUS_OK;
}

static int measure(struct bench *bench, const char *workloads)
{
	int status;

	interrupt_catch();
	status = workloads ? run_workloads(bench, workloads) : run_each_operation(bench);
	status = delete_records(bench) ?: status;
	progress_end();
	return status;
}

static int report(const struct bench *bench, const struct args *args, bool of_workloads)
{
	int status;

	if (args_flag(args, "json")) {
		print_json(bench);
		return STATUS_OK;
	}
	status = print_table(bench, of_workloads);
	if (of_workloads || args_flag(args, "histogram"))
		print_histograms(bench, of_workloads);
	return status;
}

static int run_bench(const struct args *args)
{
	struct bench bench = { .value_size = 1024,
			       .depth = 32,
			       .threads = 1,
			       .stderr_lock = PTHREAD_MUTEX_INITIALIZER };
	const char *workloads = args_value(args, "workload");
	int status;

	if (workloads && !strcmp(workloads, "all"))
		workloads = WORKLOADS;
	status = parse_options(&bench, args, workloads) ?: pick_prefix(&bench);
	if (status || (status = workers_open(&bench, args->operands[0])))
		return status;
	status = workers_close(&bench,
			       fit_to_tenant(&bench, workloads) ?: measure(&bench, workloads));
	status = status ?: report(&bench, args, workloads);
	free(bench.results);
	return status;
}

static const struct command_option options[] = {
	{ "workload", "a|b|c|d|e|f|all", .help = "load the records, and run this mix of YCSB" },
	{ "threads", "N", .help = "clients, each with a handle of its own; 1 by default" },
	{ "records", "N", .help = "the most to store; what fits in 32M by default" },
	{ "value-size", "SIZE", .help = "1K by default" },
	{ "depth", "N", .help = "the queue depth to measure besides 1; 32 by default" },
	{ "seconds", "N", .help = "the longest that a phase runs; 2 by default" },
	{ "operations", "N", .help = "end a workload after so many, and not after 2 s" },
	{ "histogram", .help = "draw the latencies, as --workload does" },
	{ "json", .help = "print an object for each phase" },
	{}
};

COMMAND(bench) = {
	.name = "bench",
	.operands = "TENANT",
	.summary = "measure puts, gets and deletes, or YCSB's workloads",
	.details =
		"It writes under a random key prefix of its own, within half of the free quota and\n"
		"space. It deletes those keys at the end, also after Ctrl-C, and touches no others.\n"
		"Gets come from caches unless the records outgrow the memory of device and host.\n"
		"\n"
		"  a  50% reads, 50% updates      d  95% reads of the newest, 5% inserts\n"
		"  b  95% reads, 5% updates       e  95% scans of up to 100 records, 5% inserts\n"
		"  c  only reads                  f  50% reads, 50% reads that then update\n",
	.examples = "kvctl bench data.img:alice\n"
		    "kvctl bench data.img:alice --workload a --threads 4\n"
		    "kvctl bench /dev/kvssd0 --value-size 32K --records 100000 --seconds 10\n",
	.options = options,
	.group = GROUP_DEVICES,
	.run = run_bench,
};
