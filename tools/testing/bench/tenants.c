// SPDX-License-Identifier: MIT
/* On the NAND model: a tree for each tenant, against the baselines that share one. */
#include <stdio.h>

#include "model.h"

#define TENANTS_MAX 8

struct reads {
	double filter_loads, pages;
};

/* The quick form shrinks the memory with the data. */
static struct model *scaled_model(void)
{
	return model_create(scaled(MEMORY_BYTES / 8, MEMORY_BYTES));
}

static uint64_t records_each(void)
{
	return scaled(100000, 1000000);
}

static struct reads reads_of(struct kvssd **kvs, size_t count)
{
	struct reads reads = { 0 };

	for (size_t i = 0; i < count; i++) {
		struct kvssd_tenant_stat stat = stat_of(kvs[i]);

		reads.filter_loads += (double)stat.filter_loads;
		reads.pages += (double)stat.flash_page_reads;
	}
	return reads;
}

static void figure_as(const char *metric, const char *suffix, double value)
{
	char name[64];

	(void)snprintf(name, sizeof(name), "%s%s", metric, suffix);
	figure(name, value);
}

static void time_gets(struct model *model, struct kvssd **kvs, size_t count, const char *suffix)
{
	uint64_t gets = scaled(5000, 50000);
	struct reads before = reads_of(kvs, count), after;

	figure_as("gets/s", suffix, tenants_read(model, kvs, count, records_each(), gets));
	after = reads_of(kvs, count);
	figure_as("filter loads per get", suffix,
		  (after.filter_loads - before.filter_loads) / (double)(gets * count));
	figure_as("reads per get", suffix, (after.pages - before.pages) / (double)(gets * count));
}

static void trees(const void *arg)
{
	struct model *model = scaled_model();
	uint64_t records = records_each();
	size_t count = *(const size_t *)arg;
	struct kvssd *kvs[TENANTS_MAX];

	tenants_create(model, kvs, count);
	figure("puts/s", (double)(records * count) / tenants_fill(model, kvs, count, records));
	tenants_read(model, kvs, count, records, records / 10);
	time_gets(model, kvs, count, " as shipped");
}

/* The neighbour has filled the cache before it falls idle. */
static void idle_neighbour(const void *unused)
{
	struct model *model = scaled_model();
	uint64_t records = records_each();
	struct kvssd *kv, *large;

	(void)unused;
	tenants_create(model, &kv, 1);
	tenants_fill(model, &kv, 1, records);
	tenants_read(model, &kv, 1, records, records);
	time_gets(model, &kv, 1, " alone as shipped");

	tenants_create(model, &large, 1);
	tenants_fill(model, &large, 1, 3 * records);
	tenants_read(model, &large, 1, 3 * records, records / 2);
	tenants_read(model, &kv, 1, records, records);
	time_gets(model, &kv, 1, " beside as shipped");
}

void bench_tenants(void)
{
	static const char *const names[] = { "1 tenant", "2 tenants", "4 tenants", "6 tenants",
					     "8 tenants" };

	for (size_t i = 0; i < ARRAY_SIZE(names); i++)
		trial(names[i], "own trees", trees, &(size_t){ i ? 2 * i : 1 });
	trial("idle neighbour", "own trees", idle_neighbour, NULL);
}
