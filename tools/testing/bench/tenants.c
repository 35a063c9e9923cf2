// SPDX-License-Identifier: MIT
/* On the NAND model: a tree for each tenant, against one tenant with prefixed keys. */
#include <stdio.h>

#include "model.h"

#define TENANTS_MAX 8

struct tenancy {
	bool one_tenant;
	size_t tenants;
};

struct reads {
	double filter_loads, pages;
};

/* The quick form shrinks the memory with the data. */
static struct model *scaled_model(bool one_tenant)
{
	struct model *model = model_create(scaled(MEMORY_BYTES / 8, MEMORY_BYTES));

	model->one_tenant = one_tenant;
	return model;
}

static uint64_t records_each(void)
{
	return scaled(100000, 1000000);
}

static struct reads reads_of(const struct model *model, struct kvssd **kvs, size_t count)
{
	struct reads reads = { 0 };

	for (size_t i = 0; i < (model->one_tenant ? 1 : count); i++) {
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
	struct reads before = reads_of(model, kvs, count), after;

	figure_as("gets/s", suffix, tenants_read(model, kvs, count, records_each(), gets));
	after = reads_of(model, kvs, count);
	figure_as("filter loads per get", suffix,
		  (after.filter_loads - before.filter_loads) / (double)(gets * count));
	figure_as("reads per get", suffix, (after.pages - before.pages) / (double)(gets * count));
}

/* The nearest to the paper's set-up, in which no part of a tree stays in memory. */
static void time_starved_gets(struct model *model, struct kvssd **kvs, size_t count)
{
	model->config.arena_size = scaled(FW_ARENA_MIN, 2 * FW_ARENA_MIN);
	model_remount(model);
	time_gets(model, kvs, count, " with little memory");
}

static void trees(const void *arg)
{
	const struct tenancy *tenancy = arg;
	struct model *model = scaled_model(tenancy->one_tenant);
	uint64_t records = records_each();
	size_t count = tenancy->tenants;
	struct kvssd *kvs[TENANTS_MAX];
	double depth = 0;

	tenants_create(model, kvs, count);
	figure("puts/s", (double)(records * count) / tenants_fill(model, kvs, count, records));
	tenants_read(model, kvs, count, records, records / 10);
	time_gets(model, kvs, count, "");
	for (size_t i = 0; i < count; i++)
		depth += (double)stat_of(kvs[i]).tree_depth;
	figure("tree depth", depth / (double)count);
	time_starved_gets(model, kvs, count);
}

/* The neighbour has filled the cache before it falls idle. */
static void idle_neighbour(const void *one_tenant)
{
	struct model *model = scaled_model(*(const bool *)one_tenant);
	uint64_t records = records_each();
	struct kvssd *kv, *large;

	tenants_create(model, &kv, 1);
	tenants_fill(model, &kv, 1, records);
	tenants_read(model, &kv, 1, records, records);
	time_gets(model, &kv, 1, " alone");

	tenants_create(model, &large, 1);
	tenants_fill(model, &large, 1, 3 * records);
	tenants_read(model, &large, 1, 3 * records, records / 2);
	tenants_read(model, &kv, 1, records, records);
	time_gets(model, &kv, 1, " beside");
}

void bench_tenants(void)
{
	static const char *const names[] = { "1 tenant", "2 tenants", "4 tenants", "6 tenants",
					     "8 tenants" };

	for (int shared = 0; shared < 2; shared++) {
		const char *layout = shared ? "shared tree" : "own trees";

		for (size_t i = 0; i < ARRAY_SIZE(names); i++)
			trial(names[i], layout, trees, &(struct tenancy){ shared, i ? 2 * i : 1 });
		trial("idle neighbour", layout, idle_neighbour, &(bool){ shared });
	}
}
