// SPDX-License-Identifier: MIT
/* On the NAND model: what a put and a get cost in flash. */
#include "model.h"

#define GETS_TIMED 50000

struct sizes {
	size_t arena;
	uint64_t records;
};

static double reads_per_get(struct model *model, struct kvssd *kv, uint64_t records, uint64_t gets)
{
	uint64_t before = sim_counters(model->sim)->page_reads;

	tenants_read(model, &kv, 1, records, gets);
	return (double)(sim_counters(model->sim)->page_reads - before) / (double)gets;
}

static void fill_and_get(const void *arg)
{
	const struct sizes *sizes = arg;
	struct model *model = model_create(sizes->arena);
	uint64_t records = sizes->records;
	struct kvssd *kv;

	tenants_create(model, &kv, 1);
	tenants_fill(model, &kv, 1, records);
	figure("write amplification", (double)sim_counters(model->sim)->bytes_written /
					      (double)(records * (KEY_LEN + MODEL_VALUE_SIZE)));
	figure("reads per get while warming", reads_per_get(model, kv, records, records / 4));
	figure("reads per get", reads_per_get(model, kv, records, GETS_TIMED));
	figure("index MiB", (double)stat_of(kv).index_bytes / (1 << 20));
	figure("arena MiB", (double)sizes->arena / (1 << 20));
}

void bench_flash(void)
{
	trial("flash", "index fits", fill_and_get, &(struct sizes){ MEMORY_BYTES, 1000000 });
	trial("flash", "index does not fit", fill_and_get,
	      &(struct sizes){ scaled(16, 24) << 20, scaled(500000, 1000000) });
	trial("flash", "filters do not fit", fill_and_get,
	      &(struct sizes){ scaled(4, 8) << 20, scaled(500000, 1000000) });
}
