// SPDX-License-Identifier: MIT
/* On the NAND model: tenants that compete for the flash. */
#include <stdio.h>

#include "model.h"

#define BUSY_DEPTH 256 /* as many commands as the device has fibers */
#define SAMPLES 4000

static void shares(const void *arg)
{
	struct share shares[MODEL_TENANTS_MAX];
	struct contest contest = *(const struct contest *)arg;
	size_t count;

	contest.operations *= scaled(1, 4);
	count = contest_run(model_create(MEMORY_BYTES), &contest, shares);
	for (size_t i = 0; i < count; i++) {
		char name[48];

		(void)snprintf(name, sizeof(name), "tenant %zu at weight %u", i + 1,
			       shares[i].weight);
		figure_of(name, "share / due", shares[i].of_due);
		figure_of(name, "ops/s", shares[i].per_second);
	}
}

/* The first client is timed, and the others work until it is done. */
static void time_first(struct model *model, const char *name, struct client *clients, size_t count)
{
	static double latencies[SAMPLES];
	size_t samples = clients[0].limit;

	clients[0].latencies = latencies;
	clients_run(model, clients, count);
	for (size_t i = 1; i < count; i++)
		if (!clients[i].ended)
			die("%s did nothing", name);
	figure_of(name, "p50 us", percentile(latencies, samples, 0.5) * 1e6);
	figure_of(name, "p99 us", percentile(latencies, samples, 0.99) * 1e6);
	figure_of(name, "worst us", percentile(latencies, samples, 1) * 1e6);
	model_settle(model);
}

/* Returns how many of the neighbour's commands were refused. */
static uint64_t time_beside(struct model *model, const char *name, struct client timed,
			    struct client neighbour)
{
	struct client clients[] = { timed, neighbour };

	time_first(model, name, clients, ARRAY_SIZE(clients));
	return clients[1].refused;
}

static struct client flood(struct kvssd *kv, uint64_t records)
{
	return (struct client){ kv, PUTS, BUSY_DEPTH, .records = records };
}

static void reader(const void *arg)
{
	struct model *model = model_create(MEMORY_BYTES);
	uint64_t records = scaled(200000, 1000000);
	struct kvssd *kvs[4];
	struct client timed, at_quota;

	(void)arg;
	tenants_create(model, kvs, ARRAY_SIZE(kvs));
	tenants_fill(model, kvs, 2, records);
	tenants_read(model, kvs, 1, records, records / 5);
	timed = (struct client){ kvs[0], GETS, 1, records, .limit = SAMPLES };
	figure_of("a program and an erase", "us",
		  (sim_nand_mlc.program_ns + sim_nand_mlc.erase_ns) / 1e3);
	time_first(model, "alone", (struct client[]){ timed }, 1);
	time_beside(model, "a full scan", timed, (struct client){ kvs[1], SCANS, 1, .records = 1 });
	timed.limit = scaled(SAMPLES / 2, SAMPLES);
	time_beside(model, "a flooding writer", timed, flood(kvs[2], UINT32_MAX));
	time_first(model, "three flooding writers",
		   (struct client[]){ timed, flood(kvs[1], records), flood(kvs[2], records),
				      flood(kvs[3], records) },
		   4);
	tenant_set(model, kvs[1], KVSSD_WEIGHT_DEFAULT, stat_of(kvs[1]).bytes);
	/* Nine puts in ten overwrite, and leave garbage to collect. The rest are refused. */
	at_quota = flood(kvs[1], records + records / 9);
	at_quota.at_random = true;
	if (!time_beside(model, "a tenant at its quota", timed, at_quota))
		die("no put met the quota");
	timed.limit = SAMPLES;
	time_beside(model, "an index build", timed,
		    (struct client){ kvs[1], INDEX_BUILDS, 1, .records = 1 });
}

/* The first and the ninth tenant append to the same write stream. */
static void synced_writer(const void *arg)
{
	struct model *model = model_create(MEMORY_BYTES);
	struct kvssd *kvs[9];
	struct client timed;

	(void)arg;
	tenants_create(model, kvs, ARRAY_SIZE(kvs));
	timed = (struct client){ kvs[0], PUTS, 1, UINT32_MAX, 200, .flags = KVSSD_SYNC };
	time_first(model, "alone", (struct client[]){ timed }, 1);
	time_beside(model, "a flooding writer", timed, flood(kvs[1], UINT32_MAX));
	time_beside(model, "a flooding writer in its stream", timed, flood(kvs[8], UINT32_MAX));
}

void bench_isolation(void)
{
	static const struct {
		const char *name;
		struct contest contest;
	} contests[] = {
		{ "busy readers", { 3, BUSY_DEPTH, 15000, { 100, 200, 300 } } },
		{ "busy writers", { 0, BUSY_DEPTH, 40000, { 100, 200, 300 } } },
		{ "a busy reader and writer", { 1, BUSY_DEPTH, 50000, { 100, 100 } } },
		{ "busy writers far apart", { 0, BUSY_DEPTH, 40000, { 100, 1000 } } },
		{ "busy writers in one stream", { 0, BUSY_DEPTH, 50000, { 100, [8] = 300 } } },
		{ "twelve busy writers",
		  { 0, 8, 20000, { 100, 200, 300, 400, 100, 200, 300, 400, 400, 300, 200, 100 } } },
	};

	for (size_t i = 0; i < ARRAY_SIZE(contests); i++)
		trial(contests[i].name, "", shares, &contests[i].contest);
	trial("reader", "", reader, NULL);
	trial("synced writer", "", synced_writer, NULL);
}
