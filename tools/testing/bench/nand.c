// SPDX-License-Identifier: MIT
/*
 * kvssdd --nand as a host sees it. One command at a time should take what the model gives for its
 * I/O on idle dies, plus what it takes on the same server without the model.
 */
#include <stdlib.h>

#include "store.h"
#include "timing.h"

#define VALUE_SIZE 1024
#define RECORD_SIZE (VALUE_SIZE + KEY_LEN + 16) /* near enough, as the model counts sectors */
#define IMAGE_PAGE 4096

static void ignore(struct timeline *timeline, void *arg)
{
	(void)timeline, (void)arg;
}

static double modelled_us(enum fw_io_op op, uint32_t offset, uint32_t len)
{
	struct sim_nand_io io = { .op = op, .offset = offset, .len = len, .done = ignore };
	struct sim_nand_usage usage = { 0 };
	struct timeline timeline = { 0 };
	struct sim_dies *dies = sim_dies_create(&sim_nand_mlc, &timeline, &usage);

	sim_dies_start(dies, &io);
	while (timeline_next(&timeline) != FW_NEVER)
		timeline_fire_first(&timeline);
	sim_dies_destroy(dies);
	free(timeline.events);
	return (double)timeline.now / 1e3;
}

static void in_the_model(const void *arg)
{
	double reads[63];

	(void)arg;
	for (uint32_t i = 0; i < ARRAY_SIZE(reads); i++)
		reads[i] = modelled_us(FW_IO_READ, i * RECORD_SIZE, RECORD_SIZE);
	figure("get us", percentile(reads, ARRAY_SIZE(reads), 0.5));
	figure("synced put us", modelled_us(FW_IO_APPEND, 0, IMAGE_PAGE));
}

/* Each record is read once, so its value is not cached. */
static double median_us(struct kvssd *kv, bool puts, uint64_t first, uint64_t count)
{
	double *samples = allocate(count * sizeof(*samples)), median;
	char key[KEY_LEN], buf[VALUE_SIZE];

	for (uint64_t n = 0; n < count; n++) {
		uint64_t i = first + n * 2;
		ssize_t len = 0;
		double start;

		key_of(i, key);
		start = seconds();
		if (puts)
			store_kvssd.put(kv, i, key, value_of(i, 0), VALUE_SIZE, true);
		else
			len = store_kvssd.get(kv, i, key, buf, VALUE_SIZE);
		samples[n] = (seconds() - start) * 1e6;
		if (!puts)
			check_value(i, 0, buf, len, VALUE_SIZE);
	}
	median = percentile(samples, count, 0.5);
	free(samples);
	return median;
}

static void from_the_host(const void *option)
{
	const uint64_t gets = counted(4000, 10000), records = 2 * gets;
	struct kvssd *kv = fresh_image(256U << 20, KVSSD_MODE_LSM);
	struct server server;

	store_fill(&store_kvssd, kv, records, VALUE_SIZE);
	must(kvssd_close(kv));
	server_start(&server, option);
	/* Other records first, which bring the key tree into the cache. */
	median_us(server.kv, false, 0, gets);
	figure("get us", median_us(server.kv, false, 1, gets));
	figure("synced put us", median_us(server.kv, true, records, gets / 8));
	server_stop(&server);
}

/* The image is in memory, since a disk's flush varies by more than the model's program takes. */
void bench_nand(void)
{
	trial("--nand", "the model", in_the_model, NULL);
	trial_under("/dev/shm", "--nand", "without it", from_the_host, NULL);
	trial_under("/dev/shm", "--nand", "with it", from_the_host, "--nand=mlc");
}
